//! Tests `phrase`, which generates or derives a passphrase.

mod book;
mod bytes;
mod pdf;
mod random;
