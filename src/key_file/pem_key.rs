//! Reading a secret key in *PEM*, which is base64 between a BEGIN line and an END line.

use base64::prelude::{BASE64_STANDARD, Engine};
use pkcs8::der::asn1::{AnyRef, OctetStringRef};
use pkcs8::der::{self, Decode, Reader};
use pkcs8::{AlgorithmIdentifierRef, ObjectIdentifier, Version};
use ssh_key::{Cipher, PrivateKey};
use zeroize::Zeroizing;

use super::secret_keys::{LockedIdentity, StoredIdentity};
use crate::parse_error::{ParseError, ParseErrorKind, UnusableKey, UnusableKind};
use crate::secret::run_and_wipe_stack;
use crate::{Error, Identity};

/// The identifier of Ed25519 in PKCS#8.
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");
/// The names of common types of key, each with its name in OpenSSH or its identifier in PKCS#8.
const TYPE_NAMES: [(&str, &str); 9] = [
    ("RSA", "ssh-rsa"),
    ("DSA", "ssh-dss"),
    ("RSA", "1.2.840.113549.1.1.1"),
    ("RSA-PSS", "1.2.840.113549.1.1.10"),
    ("DSA", "1.2.840.10040.4.1"),
    ("EC", "1.2.840.10045.2.1"),
    ("X25519 in PKCS#8", "1.3.101.110"),
    ("X448", "1.3.101.111"),
    ("Ed448", "1.3.101.113"),
];
/// The first bytes of a secret key in OpenSSH's format.
const OPENSSH_MAGIC: &[u8] = b"openssh-key-v1\0";

/// Parses the key that starts in `line`. `format` is the words before `PRIVATE KEY` in its BEGIN
/// line.
pub fn parse_pem_key(
    format: &str,
    base64_text: &str,
    line: usize,
) -> Result<StoredIdentity, ParseError> {
    let bytes = Zeroizing::new(BASE64_STANDARD.decode(base64_text).unwrap_or_default());
    let parsed_key = match format {
        "OPENSSH" => parse_openssh(&bytes, line),
        "" => parse_pkcs8(&bytes, line),
        "ENCRYPTED" => Some(create_unusable_identity(line, UnusableKind::LockedPkcs8, "")),
        // The older formats have the key's type here, such as RSA or EC.
        key_type => Some(create_unusable_identity(line, UnusableKind::OtherType, key_type)),
    };
    parsed_key.ok_or_else(create_damaged_key_error)
}

/// Decrypts an OpenSSH key. A wrong passphrase gives [`Error::WrongKey`].
pub fn unlock_openssh(key: &PrivateKey, passphrase: &str) -> Result<Identity, ParseError> {
    run_and_wipe_stack(|| match key.decrypt(passphrase) {
        Ok(key) => convert_openssh_key(&key).ok_or_else(create_damaged_key_error),
        Err(ssh_key::Error::Crypto) => Err(Error::wrong_key("wrong passphrase").into()),
        Err(_) => Err(create_damaged_key_error()),
    })
}

fn create_damaged_key_error() -> ParseError {
    ParseError::new(ParseErrorKind::DamagedKey, "the secret key is damaged or truncated")
}

/// Describes a key that cannot be used. `name` is its type or its cipher, as the file gives it.
fn create_unusable_identity(line: usize, kind: UnusableKind, name: &str) -> StoredIdentity {
    const MAX_NAME_CHARS: usize = 64;
    let name =
        TYPE_NAMES.iter().find(|(_, id)| *id == name).map_or(name, |(common_name, _)| common_name);
    StoredIdentity::Unusable(UnusableKey {
        line,
        kind,
        name: name.chars().take(MAX_NAME_CHARS).collect(),
    })
}

/// Parses a key in PKCS#8. Returns `None` if it is damaged.
fn parse_pkcs8(bytes: &[u8], line: usize) -> Option<StoredIdentity> {
    // The crate's `PrivateKeyInfo` rejects the way in which 1Password and ring write the public
    // key. That comes last, and is not needed.
    let read_fields = |fields: &mut der::SliceReader<'_>| {
        fields.decode::<Version>()?;
        let algorithm = fields.decode::<AlgorithmIdentifierRef>()?.oid;
        let key = Zeroizing::new(fields.decode::<&OctetStringRef>()?.as_bytes().to_vec());
        fields.read_slice(fields.remaining_len())?;
        der::Result::Ok((algorithm, key))
    };
    let (algorithm, key) = AnyRef::from_der(bytes).ok()?.sequence(read_fields).ok()?;
    if algorithm != ED25519 {
        return Some(create_unusable_identity(
            line,
            UnusableKind::OtherType,
            &algorithm.to_string(),
        ));
    }
    let seed = <&OctetStringRef>::from_der(&key).ok()?.as_bytes().try_into().ok()?;
    Some(StoredIdentity::Unlocked(Identity::from_ed25519_seed(seed)))
}

/// Parses a key in OpenSSH's format. Returns `None` if it is damaged.
fn parse_openssh(bytes: &[u8], line: usize) -> Option<StoredIdentity> {
    let (cipher, key_type) = parse_openssh_cipher_and_type(bytes)?;
    if key_type != "ssh-ed25519" {
        return Some(create_unusable_identity(line, UnusableKind::OtherType, key_type));
    }
    if matches!(Cipher::new(cipher), Err(_) | Ok(Cipher::TdesCbc)) {
        return Some(create_unusable_identity(line, UnusableKind::OtherCipher, cipher));
    }
    let key = PrivateKey::from_bytes(bytes).ok()?;
    if key.is_encrypted() {
        Some(StoredIdentity::Locked(LockedIdentity::Ssh(key.into())))
    } else {
        convert_openssh_key(&key).map(StoredIdentity::Unlocked)
    }
}

/// Returns the names of an OpenSSH key's cipher and type. The ssh-key crate gives these only for
/// the keys that it supports.
fn parse_openssh_cipher_and_type(bytes: &[u8]) -> Option<(&str, &str)> {
    /// Splits off a string, which has its length in the four bytes before it.
    fn split_string(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
        let (len, rest) = bytes.split_first_chunk()?;
        rest.split_at_checked(u32::from_be_bytes(*len) as usize)
    }
    let (cipher, rest) = split_string(bytes.strip_prefix(OPENSSH_MAGIC)?)?;
    let (_kdf_name, rest) = split_string(rest)?;
    let (_kdf_options, rest) = split_string(rest)?;
    let (_key_count, rest) = rest.split_first_chunk::<4>()?;
    let (public_key, _) = split_string(rest)?;
    let (key_type, _) = split_string(public_key)?;
    Some((str::from_utf8(cipher).ok()?, str::from_utf8(key_type).ok()?))
}

/// Converts an OpenSSH key to an identity. Returns `None` if the key is locked or is not Ed25519.
fn convert_openssh_key(key: &PrivateKey) -> Option<Identity> {
    Some(Identity::from_ed25519_seed(key.key_data().ed25519()?.private.as_ref()))
}
