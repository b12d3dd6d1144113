//! Parsing an identity file, which contains secret keys, and unlocking the locked ones.

use std::io::Read;
use std::num::NonZeroUsize;

use memchr::memmem;
use zeroize::Zeroizing;

use super::entries::{KeyEntry, find_key_entries};
use super::pem_key;
use super::secret_keys::{LockedIdentity, SecretKeys, StoredIdentity};
use crate::format::armor::find_all_armor;
use crate::format::header::MAGIC;
use crate::parse_error::{LineErrorKind, ParseError, ParseErrorKind, UnusableKey};
use crate::sealed::open_decoded_armor;
use crate::secret::run_and_wipe_stack;
use crate::{Error, Header, Identity, Key, Passphrase, Pool, Reader};

/// Returns the secret keys in the bytes of an identity file. A file without one is an error.
///
/// The file may join several key files: text with plain keys and armor, and then binary sealed
/// files.
pub fn parse_identity_file(bytes: &[u8]) -> Result<SecretKeys, ParseError> {
    let mut binary_starts: Vec<_> = memmem::find_iter(bytes, &MAGIC).collect();
    // A file whose magic bytes are damaged is still recognised by the rest of its header.
    if binary_starts.is_empty() && !matches!(Header::read(bytes), Err(Error::NotSealed)) {
        binary_starts.push(0);
    }
    let text = &bytes[..binary_starts.first().copied().unwrap_or(bytes.len())];
    let mut sealed_identities = Vec::new();
    for armor in find_all_armor(text) {
        if let Some(error) = armor.error {
            return Err(Error::from(error).into());
        }
        sealed_identities.push(parse_sealed_identity(&armor.bytes)?);
    }
    let has_armor = !sealed_identities.is_empty();
    binary_starts.push(bytes.len());
    for range in binary_starts.windows(2) {
        sealed_identities.push(parse_sealed_identity(&bytes[range[0]..range[1]])?);
    }
    let (mut keys, has_public_key) = run_and_wipe_stack(|| parse_text_keys(text, has_armor))?;
    keys.locked.extend(sealed_identities);
    if keys.unlocked.len() + keys.locked.len() + keys.unusable.len() > 0 {
        Ok(keys)
    } else if has_public_key {
        let reason = "contains a public key, which cannot decrypt";
        Err(ParseError::new(ParseErrorKind::PublicKeyAsIdentity, reason))
    } else {
        Err(Error::invalid("contains no secret key").into())
    }
}

/// Returns the identities that need no passphrase in `prefix`, the first bytes of a file. The list
/// is empty if `prefix` has anything that an identity file may not have.
pub fn find_leading_identities(prefix: &[u8]) -> Vec<Identity> {
    // Parsing every file would take longer than decrypting it. The last pattern is for UTF-16.
    let patterns = ["SECRET-KEY-", "secret-key-", "PRIVATE KEY", "K\0E\0Y"];
    if !patterns.iter().any(|pattern| memmem::find(prefix, pattern.as_bytes()).is_some()) {
        return Vec::new();
    }
    // `prefix` may end in the middle of a key.
    let whole_lines = &prefix[..memchr::memrchr(b'\n', prefix).unwrap_or(0)];
    let keys = parse_identity_file(prefix).or_else(|_| parse_identity_file(whole_lines));
    keys.map_or_default(|keys| keys.unlocked)
}

/// Returns the locked identity that is the binary sealed file `file`.
fn parse_sealed_identity(file: &[u8]) -> Result<LockedIdentity, ParseError> {
    let (header, mut body) = open_decoded_armor(file)?;
    if header.version() != 1 {
        let reason = "is encrypted to public keys, so it is not an identity file";
        return Err(ParseError::new(ParseErrorKind::IdentityEncryptedToRecipients, reason));
    }
    let mut chunks = Vec::new();
    body.read_to_end(&mut chunks)?;
    // Nothing marks the end of a sealed file, so text after it would look like damage.
    if ["AGE-SECRET-KEY-", "-----BEGIN "]
        .iter()
        .any(|key_marker| memmem::find(&chunks, key_marker.as_bytes()).is_some())
    {
        let reason = "has other keys after a locked key that is binary";
        return Err(ParseError::new(ParseErrorKind::TextAfterSealedIdentity, reason));
    }
    Ok(LockedIdentity::Sealed { header, chunks })
}

/// Returns the secret keys that are directly in `text`, and whether it has a public key. If the
/// text `has_armor`, it may also have any other words, as a letter does.
fn parse_text_keys(text: &[u8], has_armor: bool) -> Result<(SecretKeys, bool), ParseError> {
    let mut keys = SecretKeys::default();
    let mut has_public_key = false;
    for (line, entry) in find_key_entries(text) {
        let parse_result = match entry {
            KeyEntry::Secret(key) => {
                key.parse().map(StoredIdentity::Unlocked).map_err(ParseError::from)
            }
            KeyEntry::PemSecret { format, base64 } => {
                pem_key::parse_pem_key(&format, &base64, line)
            }
            KeyEntry::OtherTool(kind) => {
                Ok(StoredIdentity::Unusable(UnusableKey { line, kind, name: String::new() }))
            }
            // A mail program may have wrapped the comment, which puts its public key on a new line.
            KeyEntry::Public { .. }
            | KeyEntry::UnusablePublic(_)
            | KeyEntry::InvalidLine(LineErrorKind::PemPublicKey) => {
                has_public_key = true;
                continue;
            }
            KeyEntry::InvalidLine(
                LineErrorKind::NotAKey
                | LineErrorKind::NotText
                | LineErrorKind::TextBeforeKey { is_secret: false },
            ) if has_armor => continue,
            KeyEntry::InvalidLine(kind) => {
                let reason = format!("line {line} {kind}");
                return Err(ParseError::new(ParseErrorKind::InvalidLine(kind), reason));
            }
        };
        match parse_result.map_err(|error| error.with_line(line))? {
            StoredIdentity::Unlocked(key) => keys.unlocked.push(key),
            StoredIdentity::Locked(key) => keys.locked.push(key),
            StoredIdentity::Unusable(key) => keys.unusable.push(key),
        }
    }
    Ok((keys, has_public_key))
}

impl LockedIdentity {
    /// Decrypts the secret keys. A wrong passphrase gives [`Error::WrongKey`]. The result has no
    /// locked keys.
    ///
    /// Pass the passphrases as the user gave them, because OpenSSH does not normalise Unicode.
    pub fn unlock(
        &self,
        passphrases: &[impl AsRef<str>],
        pool: &Pool,
        threads: NonZeroUsize,
    ) -> Result<SecretKeys, ParseError> {
        let mut texts = passphrases.iter().map(AsRef::as_ref);
        match self {
            Self::Ssh(key) => {
                let identity = pem_key::unlock_openssh(key, texts.next().unwrap_or_default())?;
                Ok(SecretKeys { unlocked: vec![identity], ..SecretKeys::default() })
            }
            Self::Sealed { header, chunks } => {
                let passphrases = texts.map(Passphrase::new).collect::<Result<Vec<_>, _>>()?;
                let key = Key::for_header(header, &passphrases, pool, threads)?;
                decrypt_identity_file(header, chunks, &key)
            }
        }
    }
}

/// Decrypts a sealed identity file, and returns the secret keys in it.
fn decrypt_identity_file(
    header: &Header,
    chunks: &[u8],
    key: &Key,
) -> Result<SecretKeys, ParseError> {
    let mut text = Zeroizing::new(Vec::new());
    Reader::new(chunks, header, key)?.read_to_end(&mut text)?;
    let keys = parse_identity_file(&text)?;
    if !keys.locked.is_empty() {
        let reason = "is locked twice, and pi-otp removes only one lock";
        return Err(ParseError::new(ParseErrorKind::IdentityLockedTwice, reason));
    }
    Ok(keys)
}
