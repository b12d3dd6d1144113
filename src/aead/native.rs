//! AES-256-GCM in assembly, from aws-lc or ring, whichever is faster on this processor.
//!
//! aws-lc is faster with AVX-512. Without AVX-512, and on Windows, it falls back to 128-bit
//! registers, and ring's code for 256-bit registers then takes half the time.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

#[cfg(target_arch = "x86_64")]
use super::ring;

/// An AES-256-GCM key in one of the two native libraries. It is wiped when dropped.
pub(crate) enum Cipher {
    /// The implementation of aws-lc, which is used unless ring is faster.
    AwsLc(LessSafeKey),
    /// The implementation of ring, which is faster on some x86-64 processors.
    #[cfg(target_arch = "x86_64")]
    Ring(ring::Cipher),
}

impl Cipher {
    /// Creates a cipher for `key` with the library that is faster on this processor.
    pub(crate) fn new(key: &[u8; 32]) -> Self {
        #[cfg(target_arch = "x86_64")]
        if ring::is_faster() {
            return Self::Ring(ring::Cipher::new(key));
        }
        Self::aws_lc(key)
    }

    /// Creates a cipher for `key` that uses aws-lc, even if ring would be faster.
    pub(super) fn aws_lc(key: &[u8; 32]) -> Self {
        Self::AwsLc(LessSafeKey::new(
            UnboundKey::new(&AES_256_GCM, key).expect("a key of 32 bytes"),
        ))
    }

    /// Encrypts `plaintext`, and writes the ciphertext and then the tag to `sealed_bytes`, which
    /// must be exactly one tag longer than `plaintext`. A nonce must never be used twice with the
    /// same key.
    pub(crate) fn seal(&self, nonce: [u8; 12], plaintext: &[u8], sealed_bytes: &mut [u8]) {
        let (ciphertext, tag) = sealed_bytes.split_at_mut(plaintext.len());
        match self {
            Self::AwsLc(key) => {
                let nonce = Nonce::assume_unique_for_key(nonce);
                let result = key.seal_out_of_place_scatter(
                    nonce,
                    Aad::empty(),
                    plaintext,
                    ciphertext,
                    &[],
                    tag,
                );
                result.expect("the lengths agree");
            }
            #[cfg(target_arch = "x86_64")]
            Self::Ring(cipher) => cipher.seal(nonce, plaintext, ciphertext, tag),
        }
    }

    /// Decrypts `sealed_bytes`, which is ciphertext and then a tag, into `plaintext`, which must be
    /// exactly one tag shorter. Returns whether the tag is valid. If it is not, `plaintext` must
    /// not be used.
    pub(crate) fn open(&self, nonce: [u8; 12], sealed_bytes: &[u8], plaintext: &mut [u8]) -> bool {
        let (ciphertext, tag) = sealed_bytes.split_at(plaintext.len());
        match self {
            Self::AwsLc(key) => {
                let nonce = Nonce::assume_unique_for_key(nonce);
                key.open_separate_gather(nonce, Aad::empty(), ciphertext, tag, plaintext).is_ok()
            }
            #[cfg(target_arch = "x86_64")]
            Self::Ring(cipher) => cipher.open(nonce, ciphertext, tag, plaintext),
        }
    }
}
