//! Detects the type of an input from its first bytes: a sealed file, a saved mail, or a file in
//! another format.

pub mod foreign;
pub mod saved_mail;
pub mod sealed;
