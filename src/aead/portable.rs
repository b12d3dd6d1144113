//! AES-256-GCM in pure Rust. It is used in the browser, because aws-lc does not build for
//! WebAssembly.

use aes_gcm::{AeadInOut, Aes256Gcm, KeyInit};

/// An AES-256-GCM key that is wiped when dropped. It is boxed so that a move leaves no copy behind.
pub(crate) struct Cipher(Box<Aes256Gcm>);

impl Cipher {
    /// Prepares the cipher for a 256-bit AES key.
    pub(crate) fn new(key: &[u8; 32]) -> Self {
        Self(Box::new(Aes256Gcm::new(key.into())))
    }

    /// Encrypts `plaintext`, and writes the ciphertext and then the tag to `sealed_bytes`, which
    /// must be exactly one tag longer than `plaintext`. A nonce must never be used twice with the
    /// same key.
    pub(crate) fn seal(&self, nonce: [u8; 12], plaintext: &[u8], sealed_bytes: &mut [u8]) {
        let (ciphertext, tag) = sealed_bytes.split_at_mut(plaintext.len());
        ciphertext.copy_from_slice(plaintext);
        let computed_tag = self.0.encrypt_inout_detached(&nonce.into(), &[], ciphertext.into());
        tag.copy_from_slice(&computed_tag.expect("a piece is short enough"));
    }

    /// Decrypts `sealed_bytes`, which is ciphertext and then a tag, into `plaintext`, which must be
    /// exactly one tag shorter. Returns whether the tag is valid. If it is not, `plaintext` must
    /// not be used.
    pub(crate) fn open(&self, nonce: [u8; 12], sealed_bytes: &[u8], plaintext: &mut [u8]) -> bool {
        let (ciphertext, tag) = sealed_bytes.split_at(plaintext.len());
        let tag = tag.try_into().expect("the lengths agree");
        plaintext.copy_from_slice(ciphertext);
        self.0.decrypt_inout_detached(&nonce.into(), &[], plaintext.into(), tag).is_ok()
    }
}
