//! Identities: the secret keys that open files which were encrypted to public keys.

use std::fmt;
use std::io::{self, Write};
use std::str::FromStr;

use curve25519_dalek::edwards::EdwardsPoint;
use sha2::{Digest, Sha512};

use super::{encoding, slot};
use crate::secret::{Secret, run_and_wipe_stack};
use crate::{Error, KeyKind, Recipient};

/// The Bech32 prefix of each kind of secret key, in lower case.
const PREFIXES: encoding::Prefixes =
    [(KeyKind::X25519, "age-secret-key-"), (KeyKind::MlKem768X25519, "age-secret-key-pq-")];

/// The secret key that opens what was encrypted to one [`Recipient`]. It is wiped when dropped, and
/// `Debug` does not show it.
///
/// It is parsed from `AGE-SECRET-KEY-1…` or `AGE-SECRET-KEY-PQ-1…`.
pub struct Identity {
    pub(super) kind: KeyKind,
    /// The 32 secret bytes from which the key pair is derived.
    pub(super) secret: Secret,
    /// Whether the key came from an `ssh-ed25519` key. Its recipient is then shown in SSH's format.
    is_ssh: bool,
}

impl Identity {
    /// Generates a random identity of the given kind.
    ///
    /// # Errors
    /// [`Error::Io`] if the system has no randomness.
    pub fn generate(kind: KeyKind) -> Result<Self, Error> {
        Ok(Self { kind, secret: Secret::generate()?, is_ssh: false })
    }

    /// Returns the identity of an `ssh-ed25519` key, given the seed from its private key file.
    pub fn from_ed25519_seed(seed: &[u8; 32]) -> Self {
        let secret = run_and_wipe_stack(|| Secret::from_slice(&Sha512::digest(seed)[..32]));
        Self { kind: KeyKind::X25519, secret, is_ssh: true }
    }

    /// Returns the public key that belongs to this identity.
    pub fn recipient(&self) -> Recipient {
        let Self { kind, secret, is_ssh } = self;
        run_and_wipe_stack(|| {
            if *is_ssh {
                Recipient::from_ssh(EdwardsPoint::mul_base_clamped(*secret.bytes()))
            } else {
                Recipient::from_age(*kind, slot::derive_public_key(*kind, secret))
            }
        })
    }

    /// Writes the secret key to `sink` as `AGE-SECRET-KEY-…`, with no line ending.
    ///
    /// # Errors
    /// Any error from writing to `sink`.
    pub fn write_secret(&self, mut sink: impl Write) -> io::Result<()> {
        run_and_wipe_stack(|| {
            let mut text = encoding::encode_key(PREFIXES, self.kind, self.secret.bytes());
            text.make_ascii_uppercase();
            sink.write_all(text.as_bytes())
        })
    }
}

impl FromStr for Identity {
    type Err = Error;

    /// Parses `AGE-SECRET-KEY-1…` or `AGE-SECRET-KEY-PQ-1…`, ignoring white space around it.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `text` is not such a key. The message never contains `text`.
    fn from_str(text: &str) -> Result<Self, Error> {
        let parse_text = || match encoding::decode_key(PREFIXES, text.trim())? {
            (kind, secret) if secret.len() == 32 => {
                Ok(Self { kind, secret: Secret::from_slice(&secret), is_ssh: false })
            }
            _ => Err("does not have 32 bytes"),
        };
        run_and_wipe_stack(parse_text)
            .map_err(|reason| Error::invalid(format!("the secret key {reason}")))
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Identity(..)")
    }
}
