//! Encrypts a master key into a slot, and decrypts it again, with HPKE (RFC 9180). This is the only
//! module that uses the `hpke` crate.
//!
//! Every function here may leave secrets on the stack. The caller must wipe them.

use hpke::aead::AesGcm256;
use hpke::kdf::HkdfSha256;
use hpke::kem::{X25519HkdfSha256, XWing};
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};
use zeroize::Zeroizing;

use crate::KeyKind;
use crate::secret::Secret;

/// HPKE's `info` input, which binds the encryption to its use in a pi-otp slot.
const HPKE_INFO: &[u8] = b"pi-otp v2 slot";

/// Calls a generic function with the key encapsulation mechanism (KEM) of a [`KeyKind`] as its type
/// parameter.
macro_rules! with_kem {
    ($kind:expr, $function:ident $arguments:tt) => {
        match $kind {
            KeyKind::X25519 => $function::<X25519HkdfSha256> $arguments,
            KeyKind::MlKem768X25519 => $function::<XWing> $arguments,
        }
    };
}

/// Returns whether HPKE accepts `bytes` as a public key of this kind. HPKE validates the ML-KEM
/// part of a key, but not the X25519 part.
pub(super) fn is_public_key(kind: KeyKind, bytes: &[u8]) -> bool {
    fn is_public_key<K: Kem>(bytes: &[u8]) -> bool {
        K::PublicKey::from_bytes(bytes).is_ok()
    }
    with_kem!(kind, is_public_key(bytes))
}

/// Returns the bytes of the public key that belongs to the secret key `secret`.
pub(super) fn derive_public_key(kind: KeyKind, secret: &Secret) -> Vec<u8> {
    fn derive_public_key<K: Kem>(secret: &Secret) -> Vec<u8> {
        K::sk_to_pk(&convert_private_key::<K>(secret)).to_bytes().to_vec()
    }
    with_kem!(kind, derive_public_key(secret))
}

/// Encrypts `master_key` to the public key `public`, and returns the body of the slot.
///
/// The public key must have been validated. HPKE panics if the system has no randomness, so the
/// caller must already have got random bytes successfully.
pub(super) fn seal_slot(kind: KeyKind, public: &[u8], master_key: &Secret) -> Vec<u8> {
    fn seal_slot<K: Kem>(public: &[u8], master_key: &[u8]) -> Vec<u8> {
        let (encapsulated_key, ciphertext) = K::PublicKey::from_bytes(public)
            .and_then(|public_key| {
                hpke::single_shot_seal::<AesGcm256, HkdfSha256, K>(
                    &OpModeS::Base,
                    &public_key,
                    HPKE_INFO,
                    master_key,
                    &[],
                )
            })
            .expect("a valid recipient");
        [&encapsulated_key.to_bytes()[..], &ciphertext].concat()
    }
    with_kem!(kind, seal_slot(public, master_key.bytes()))
}

/// Decrypts the slot body `body` with the secret key `secret`, and returns the master key. Returns
/// `None` if the slot does not open with this key. `body` must have the right length for `kind`.
pub(super) fn open_slot(kind: KeyKind, secret: &Secret, body: &[u8]) -> Option<Secret> {
    fn open_slot<K: Kem>(secret: &Secret, body: &[u8]) -> Option<Vec<u8>> {
        let (encapsulated_key, ciphertext) = body.split_at(K::EncappedKey::size());
        let private_key = convert_private_key::<K>(secret);
        let encapsulated_key = K::EncappedKey::from_bytes(encapsulated_key).ok()?;
        hpke::single_shot_open::<AesGcm256, HkdfSha256, K>(
            &OpModeR::Base,
            &private_key,
            &encapsulated_key,
            HPKE_INFO,
            ciphertext,
            &[],
        )
        .ok()
    }
    let master_key = Zeroizing::new(with_kem!(kind, open_slot(secret, body))?);
    Some(Secret::from_slice(&master_key))
}

/// Converts the bytes of a secret key to HPKE's type for the KEM `K`.
fn convert_private_key<K: Kem>(secret: &Secret) -> K::PrivateKey {
    K::PrivateKey::from_bytes(secret.bytes()).expect("any 32 bytes are a secret key")
}
