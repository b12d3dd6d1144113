//! Encrypts and decrypts the chunks of a sealed file, given the keys of that file.
//!
//! A *piece* is up to 16 KiB of plaintext. A *chunk* is a piece after encryption, followed by its
//! authentication tag.
//!
//! This module knows nothing about headers. `Writer::new` and `Reader::new`, which handle them, are
//! in [`crate::sealed`].

pub(crate) mod chunks;
pub(crate) mod reader;
pub(crate) mod reseal;
pub(crate) mod writer;
