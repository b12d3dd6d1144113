//! Recipients: the public keys to which files can be encrypted.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use curve25519_dalek::edwards::{CompressedEdwardsY, EdwardsPoint};
use curve25519_dalek::montgomery::MontgomeryPoint;

use super::{encoding, slot};
use crate::{Error, KeyKind};

/// The Bech32 prefix of each kind of public key.
const PREFIXES: encoding::Prefixes =
    [(KeyKind::X25519, "age"), (KeyKind::MlKem768X25519, "age1pq")];
/// The first word of an OpenSSH public key of the only supported type.
const SSH_TYPE: &str = "ssh-ed25519";
/// The bytes before the Ed25519 point in SSH's binary encoding of a public key: the length of the
/// type name, the type name, and the length of the point.
const SSH_KEY_PREFIX: &[u8] = b"\0\0\0\x0bssh-ed25519\0\0\0\x20";

/// Someone's public key, to which anyone can encrypt.
///
/// It is parsed from `age1…`, `age1pq1…` or `ssh-ed25519 … comment`, and displayed in the same
/// way, without the comment. The same key in two different formats compares as equal.
#[derive(Clone)]
pub struct Recipient {
    pub(super) kind: KeyKind,
    /// The bytes of the public key, in the encoding that HPKE takes.
    pub(super) key: Vec<u8>,
    /// The Ed25519 point, if this is an SSH key. It is kept to display the key in SSH's format.
    ssh: Option<CompressedEdwardsY>,
}

impl Recipient {
    /// Returns the algorithm of this key, which is also the kind of its slot in a header.
    pub fn kind(&self) -> KeyKind {
        self.kind
    }

    /// Creates a recipient that is displayed in age's format from the key's bytes, without checking
    /// them.
    pub(super) fn from_age(kind: KeyKind, key: Vec<u8>) -> Self {
        Self { kind, key, ssh: None }
    }

    /// Creates an X25519 recipient from the point of an `ssh-ed25519` key, without checking the
    /// point.
    pub(super) fn from_ssh(point: EdwardsPoint) -> Self {
        let key = point.to_montgomery().to_bytes().into();
        Self { kind: KeyKind::X25519, key, ssh: Some(point.compress()) }
    }

    /// Returns whether a secret key can exist for this public key.
    ///
    /// Nobody could open a file that is encrypted to any other key. If the key is a point of small
    /// order, everybody could.
    fn is_valid(&self) -> bool {
        // Both kinds of key end in an X25519 key. Converting the point back to its X25519 form
        // shows whether it was encoded canonically.
        let is_point = |&u: &[u8; 32]| {
            MontgomeryPoint(u).to_edwards(0).is_some_and(|point| {
                !point.is_small_order() && point.is_torsion_free() && point.to_montgomery().0 == u
            })
        };
        slot::is_public_key(self.kind, &self.key) && self.key.last_chunk().is_some_and(is_point)
    }
}

impl FromStr for Recipient {
    type Err = Error;

    /// Parses `age1…`, `age1pq1…` or `ssh-ed25519 … comment`.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `text` is not a valid public key. The message never contains `text`,
    /// which may be a secret key that was given by mistake.
    fn from_str(text: &str) -> Result<Self, Error> {
        parse_recipient(text).map_err(|reason| Error::invalid(format!("the public key {reason}")))
    }
}

/// Parses and validates a public key in age's or SSH's format. An error is the rest of a sentence
/// that starts with "the public key".
fn parse_recipient(text: &str) -> Result<Recipient, &'static str> {
    let mut words = text.split_whitespace();
    let has_age_prefix =
        |word: &str| word.get(..4).is_some_and(|prefix| prefix.eq_ignore_ascii_case("age1"));
    let recipient = match (words.next(), words.next()) {
        (Some(SSH_TYPE), encoded_key) => {
            let bytes = BASE64_STANDARD.decode(encoded_key.unwrap_or_default()).unwrap_or_default();
            let point = bytes.strip_prefix(SSH_KEY_PREFIX).and_then(|point| point.try_into().ok());
            let point =
                point.ok_or("is mistyped or truncated: it does not decode to an Ed25519 key")?;
            CompressedEdwardsY(point).decompress().map(Recipient::from_ssh)
        }
        (Some(word), None) if has_age_prefix(word) => {
            let (kind, key) = encoding::decode_key(PREFIXES, word)?;
            Some(Recipient::from_age(kind, key.to_vec()))
        }
        _ => return Err("is not of the form age1..., age1pq1... or ssh-ed25519 ..."),
    };
    recipient.filter(Recipient::is_valid).ok_or("is not valid: no secret key belongs to it")
}

impl fmt::Display for Recipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.ssh {
            Some(point) => {
                write!(
                    f,
                    "{SSH_TYPE} {}",
                    BASE64_STANDARD.encode([SSH_KEY_PREFIX, &point.0].concat())
                )
            }
            None => f.write_str(&encoding::encode_key(PREFIXES, self.kind, &self.key)),
        }
    }
}

impl fmt::Debug for Recipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Recipient({self})")
    }
}

impl PartialEq for Recipient {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, &self.key) == (other.kind, &other.key)
    }
}

impl Eq for Recipient {}

impl Hash for Recipient {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key.hash(state);
    }
}
