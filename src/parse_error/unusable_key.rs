//! Secret keys that are valid, but that pi-otp cannot use.

use std::fmt;

/// A secret key that pi-otp skips. `Display` gives a sentence such as "line 3 has a key of…".
#[derive(Clone, Debug, PartialEq)]
pub struct UnusableKey {
    /// The number of the key's first line in its file, from 1.
    pub line: usize,
    /// Why the key cannot be used.
    pub kind: UnusableKind,
    /// The name of the key's type or cipher, for the kinds that have one.
    pub(crate) name: String,
}

/// Why a secret key cannot be used.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum UnusableKind {
    /// The key is in a file that age has encrypted.
    AgeEncryptedFile,
    /// Only an age plugin can use the key.
    AgePlugin,
    /// The key is in PKCS#8, and is locked with a passphrase.
    LockedPkcs8,
    /// The key is an OpenPGP key.
    OpenPgp,
    /// The key is an OpenSSH key that is locked with a cipher that pi-otp does not have.
    OtherCipher,
    /// The key's type is not Ed25519.
    OtherType,
    /// The key is in a `.ppk` file of PuTTY.
    Putty,
    /// The key is in the SSH2 format of Tectia, which PuTTYgen exports too.
    Ssh2,
}

impl fmt::Display for UnusableKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { line, kind, name } = self;
        let description = match kind {
            UnusableKind::AgeEncryptedFile => "a file that age has encrypted",
            UnusableKind::AgePlugin => "an identity of an age plugin",
            UnusableKind::LockedPkcs8 => "a PKCS#8 key that is locked with a passphrase",
            UnusableKind::OpenPgp => "an OpenPGP block",
            UnusableKind::OtherCipher => &format!("a key that is locked with the cipher {name}"),
            UnusableKind::OtherType => &format!("a key of the type {name}"),
            UnusableKind::Putty => "a key in PuTTY's format",
            UnusableKind::Ssh2 => "a key in the SSH2 format",
        };
        write!(f, "line {line} has {description}, which pi-otp cannot use")
    }
}
