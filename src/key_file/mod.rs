//! Parses *key files*, which contain recipients (public keys) or identities (secret keys), and
//! collects their keys.
//!
//! The program and the web page share this code. An error has its cause as data, and the caller
//! chooses the hint for it.

pub mod entries;
pub mod identity_file;
pub mod identity_set;
mod pem_key;
pub mod recipient_set;
pub mod secret_keys;
