//! AES-256-GCM with the `ring` crate. ring works only in place and does not wipe its keys, so this
//! module copies the data and wipes the key.

use std::mem::MaybeUninit;

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, Tag, UnboundKey};
use zeroize::Zeroizing;

/// Returns whether ring's AES-256-GCM is faster than aws-lc's on this processor and system.
pub(super) fn is_faster() -> bool {
    is_x86_feature_detected!("vaes")
        && is_x86_feature_detected!("vpclmulqdq")
        && (cfg!(windows) || !crate::cpu::has_avx512())
}

/// An AES-256-GCM key for ring that is wiped when dropped.
///
/// The key is always initialised: `MaybeUninit` is only there so that it can be wiped. It is boxed
/// so that a move leaves no copy behind.
pub(crate) struct Cipher(Box<Zeroizing<MaybeUninit<LessSafeKey>>>);

// If ring's key type needed `Drop`, it would own other memory, which `Cipher` would not wipe.
const _: () = assert!(!std::mem::needs_drop::<LessSafeKey>());

impl Cipher {
    /// Prepares the cipher for a 256-bit AES key.
    pub(super) fn new(key: &[u8; 32]) -> Self {
        let key = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).expect("a key of 32 bytes"));
        Self(Box::new(Zeroizing::new(MaybeUninit::new(key))))
    }

    /// Returns ring's key, which encrypts and decrypts.
    #[allow(unsafe_code)]
    fn key(&self) -> &LessSafeKey {
        // SAFETY: `new` initialises the key, and nothing changes it until `self` is dropped.
        unsafe { self.0.assume_init_ref() }
    }

    /// Encrypts `plaintext` into `ciphertext`, which must have the same length, and writes the tag
    /// to `tag`. A nonce must never be used twice with the same key.
    pub(super) fn seal(
        &self,
        nonce: [u8; 12],
        plaintext: &[u8],
        ciphertext: &mut [u8],
        tag: &mut [u8],
    ) {
        let nonce = Nonce::assume_unique_for_key(nonce);
        ciphertext.copy_from_slice(plaintext);
        let computed_tag = self.key().seal_in_place_separate_tag(nonce, Aad::empty(), ciphertext);
        tag.copy_from_slice(computed_tag.expect("a piece is short enough").as_ref());
    }

    /// Decrypts the ciphertext `ciphertext` into `plaintext`, which must have the same length.
    /// Returns whether `tag` is valid. If it is not, `plaintext` must not be used.
    pub(super) fn open(
        &self,
        nonce: [u8; 12],
        ciphertext: &[u8],
        tag: &[u8],
        plaintext: &mut [u8],
    ) -> bool {
        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag = Tag::try_from(tag).expect("the lengths agree");
        plaintext.copy_from_slice(ciphertext);
        self.key().open_in_place_separate_tag(nonce, Aad::empty(), tag, plaintext, 0..).is_ok()
    }
}
