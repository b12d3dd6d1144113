//! Checking whether a valid passphrase is weak, or has characters that are hard to type again.

use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use unicode_normalization::UnicodeNormalization;

use crate::Recipient;
use crate::key_file::entries::is_ssh_public_key_base64;
use crate::text::is_invisible;

/// A new passphrase with fewer characters than this counts as short.
const MIN_RECOMMENDED_CHARS: usize = 12;

/// The first eight bytes of the digests that a hash program prints if the command before it has
/// failed. Each pair is for empty input, and for one line feed, as from `echo "$UNSET"`.
const EMPTY_INPUT_DIGESTS: [[u64; 2]; 16] = [
    [0xd41d8cd98f00b204, 0x68b329da9893e340], // MD5
    [0xda39a3ee5e6b4b0d, 0xadc83b19e793491b], // SHA-1
    [0xd14a028c2a3a2bc9, 0x48837a787f076735], // SHA-224
    [0xe3b0c44298fc1c14, 0x01ba4719c80b6fe9], // SHA-256
    [0x38b060a751ac9638, 0xec664e889ed6c1b2], // SHA-384
    [0xcf83e1357eefb8bd, 0xbe688838ca8686e5], // SHA-512
    [0xc672b8d1ef56ed28, 0x03fe1ceaa32b17bf], // SHA-512/256
    [0x6b4e03423667dbb7, 0x789273e7012d1d3a], // SHA3-224
    [0xa7ffc6f8bf1ed766, 0xa78f2c566b243946], // SHA3-256
    [0x0c63a75b845e4f7d, 0x50b02220a63bff17], // SHA3-384
    [0xa69f73cca23a9ac5, 0x7186d65cda74aa1f], // SHA3-512
    [0x786a02f742015903, 0xca6914d2e33b83f2], // BLAKE2b
    [0x0e5751c026e543b2, 0x5b4b01a4a3892ea3], // BLAKE2b-256
    [0x69217a3079908094, 0x6fa16ac015c6513f], // BLAKE2s
    [0xaf1349b9f5f9a1a6, 0x295192ea1ec8566d], // BLAKE3
    [0x9c1185a5c5e9fc54, 0xc0da025038ed83c6], // RIPEMD-160
];

/// A kind of file whose first line is always the same, so that this line is no secret.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KnownFileType {
    /// An RTF, HTML or XML document.
    Markup,
    /// A key file of pi-otp, age, SSH or OpenPGP.
    Key,
}

impl KnownFileType {
    /// Recognises a file that was given as a passphrase by mistake, by the start of its text.
    pub fn from_text(text: &str) -> Option<Self> {
        let starts_with_any =
            |prefixes: &[&str]| prefixes.iter().any(|prefix| text.starts_with(prefix));
        if starts_with_any(&["{\\rtf1", "<!DOCTYPE", "<?xml"]) {
            Some(Self::Markup)
        } else if starts_with_any(&[
            "-----BEGIN ",
            "---- BEGIN SSH2 ",
            "PuTTY-User-Key-File-",
            "# created: ",
            "# public key: ",
        ]) {
            Some(Self::Key)
        } else {
            None
        }
    }
}

/// A reason why a new passphrase is easy to guess. `Display` gives a sentence about it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Weakness {
    /// The passphrase has too few characters.
    Short,
    /// The passphrase is the line with which all files of this kind start.
    KnownFirstLine(KnownFileType),
    /// The passphrase is a public key, which is no secret.
    PublicKey,
    /// The passphrase contains the digest of empty input, which is no secret.
    EmptyInputDigest,
}

impl Weakness {
    /// Returns the worst reason why `passphrase` is easy to guess, if there is one.
    pub fn from_passphrase(passphrase: &str) -> Option<Self> {
        if let Some(file) = KnownFileType::from_text(passphrase) {
            Some(Self::KnownFirstLine(file))
        } else if is_public_key(passphrase) {
            Some(Self::PublicKey)
        } else if contains_empty_input_digest(passphrase) {
            Some(Self::EmptyInputDigest)
        } else {
            (passphrase.nfc().count() < MIN_RECOMMENDED_CHARS).then_some(Self::Short)
        }
    }

    /// Returns whether the passphrase is known to others, so that nothing may be encrypted with it.
    pub fn is_publicly_known(self) -> bool {
        self != Self::Short
    }
}

impl fmt::Display for Weakness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Short => write!(f, "the passphrase is under {MIN_RECOMMENDED_CHARS} characters"),
            Self::KnownFirstLine(_) => {
                f.write_str("the passphrase is a file's first line, which anyone can guess")
            }
            Self::PublicKey => {
                f.write_str("the passphrase is a public key, so anyone who has that could decrypt")
            }
            Self::EmptyInputDigest => {
                f.write_str("the passphrase is the digest of empty input, which anyone can guess")
            }
        }
    }
}

/// Returns whether `passphrase` is a line with a public key: one of age, or an SSH key or
/// certificate of any type. The line may have other words, such as options and a comment.
fn is_public_key(passphrase: &str) -> bool {
    let is_key = |word: &str| word.parse::<Recipient>().is_ok() || is_ssh_public_key_base64(word);
    passphrase.split_whitespace().any(is_key)
}

/// Returns whether `passphrase` contains one of [`EMPTY_INPUT_DIGESTS`], in hex or in base64. Hash
/// programs print other text around a digest, and users may shorten it.
fn contains_empty_input_digest(passphrase: &str) -> bool {
    /// The number of base64 characters that eight bytes determine.
    const BASE64_PREFIX_LEN: usize = 10;
    EMPTY_INPUT_DIGESTS.as_flattened().iter().any(|digest| {
        let mut base64_digest = BASE64_STANDARD.encode(digest.to_be_bytes());
        base64_digest.truncate(BASE64_PREFIX_LEN);
        let encoded_digests = [format!("{digest:016x}"), format!("{digest:016X}"), base64_digest];
        encoded_digests.iter().any(|encoded_digest| passphrase.contains(encoded_digest))
    })
}

/// Returns whether a character is invisible, or looks like an ordinary space but is not one.
pub fn is_hidden_character(c: char) -> bool {
    is_invisible(c) || (c.is_whitespace() && c != ' ')
}

/// Returns a warning if `passphrase` has an invisible character, or a space at its start or end.
///
/// The warning does not say which character it is or where, because that is part of the secret.
pub fn find_hidden_character_warning(passphrase: &str) -> Option<&'static str> {
    if passphrase.contains(is_hidden_character) {
        Some(
            "the passphrase contains a character that cannot be seen, such as a no-break or \
             zero-width space, and that character counts",
        )
    } else if passphrase.trim() != passphrase {
        Some("the passphrase has a space at one end, and that space counts")
    } else {
        None
    }
}
