//! Reads and writes the header of a sealed file: all the bytes before the chunks.
//!
//! The *key part* is everything before the checksum, and says how to get the master key. The *tail*
//! is the last three fields. The *commitment* is derived together with the file's keys, so it shows
//! whether a key is the right one.
//!
//! | bytes | field |
//! |---|---|
//! | 8 | magic |
//! | 1 | version |
//! | | how to get the master key: see [`v1`] and [`v2`] |
//! | 4 | checksum of all the other bytes |
//! | 24 | file salt |
//! | 32 | commitment |

mod fields;
pub(crate) mod repair;
pub(crate) mod v1;
pub(crate) mod v2;

use std::borrow::Cow;
use std::io::{self, Read};

use sha2::{Digest, Sha256};

use crate::format::stream::chunks;
use crate::{Cost, Error, KeyKind, Pool};
pub(crate) use fields::MAGIC;
use fields::read_field;

/// The offset of the version byte in a header.
const VERSION_OFFSET: usize = MAGIC.len();
/// The format versions that this release can read.
const VERSIONS: [u8; 2] = [1, 2];
/// The length in bytes of the checksum, which distinguishes a damaged header from a wrong key.
const CHECKSUM_LEN: usize = 4;
/// The length in bytes of the random salt that makes each file's keys different.
const FILE_SALT_LEN: usize = 24;
/// The length in bytes of the key commitment, which shows whether a key is the file's key.
const COMMITMENT_LEN: usize = 32;
/// The length in bytes of the fields that end every header: checksum, file salt and commitment.
const TAIL_LEN: usize = CHECKSUM_LEN + FILE_SALT_LEN + COMMITMENT_LEN;

/// The part of a header before the checksum, which says how to get the master key. It is the same
/// in all files that share a master key.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum KeyParams {
    /// Version 1: Argon2id derives the master key from passphrases, with these parameters.
    Passphrases(v1::KdfParams),
    /// Version 2: each slot contains the master key, encrypted to one recipient.
    Recipients(v2::Slots),
}

impl KeyParams {
    /// Returns the bytes of the header from the magic up to, but not including, the checksum.
    fn to_bytes(&self) -> Cow<'_, [u8]> {
        match self {
            Self::Passphrases(kdf_params) => kdf_params.to_bytes().into(),
            Self::Recipients(slots) => slots.bytes().into(),
        }
    }

    /// Returns the bytes that represent these parameters when a file's AES key and commitment are
    /// derived. So the commitment no longer matches if the parameters are changed.
    pub(crate) fn to_kdf_context(&self) -> Vec<u8> {
        match self {
            Self::Passphrases(kdf_params) => kdf_params.to_bytes(),
            Self::Recipients(slots) => Sha256::digest(slots.bytes()).to_vec(),
        }
    }

    /// Returns the key derivation parameters of a file for passphrases, or `None` for a file for
    /// recipients.
    pub(crate) fn kdf(&self) -> Option<v1::KdfParams> {
        if let Self::Passphrases(kdf_params) = self { Some(*kdf_params) } else { None }
    }

    /// Returns the number of rounds of the pad. A file for recipients always has one round.
    pub(crate) fn rounds(&self) -> usize {
        self.kdf().map_or(1, |kdf_params| kdf_params.rounds.into())
    }

    /// Returns the length in bytes of a whole header that has these parameters.
    pub(crate) fn header_len(&self) -> u64 {
        (self.to_bytes().len() + TAIL_LEN) as u64
    }
}

/// The header of a sealed file, which says what is needed to decrypt the file.
///
/// Nothing in a header is authenticated until a key has opened the file.
#[derive(Clone, Debug)]
pub struct Header {
    /// What is needed to get the master key: Argon2's parameters, or the recipients' slots.
    pub(crate) params: KeyParams,
    /// Random bytes that give this file its own keys, even if it shares its master key.
    pub(crate) file_salt: [u8; FILE_SALT_LEN],
    /// A value that is derived together with the file's keys. Only the right master key gives it.
    pub(crate) commitment: [u8; COMMITMENT_LEN],
}

impl Header {
    /// Reads the header of a binary sealed file and nothing more, so `source` is left where a
    /// [`Reader`](crate::Reader) starts. To accept armor too, use [`open`](crate::open).
    ///
    /// # Errors
    /// [`Error::NotSealed`], [`Error::Unsupported`], [`Error::Damaged`] or [`Error::Io`].
    pub fn read(source: impl Read) -> Result<Self, Error> {
        Self::read_into(&mut Vec::new(), source)
    }

    /// Reads a header as [`Header::read`] does, and leaves every byte that was read in `bytes`.
    /// After an error, the caller can then try to read those bytes as armor.
    pub(crate) fn read_into(bytes: &mut Vec<u8>, mut source: impl Read) -> Result<Self, Error> {
        read_up_to(bytes, &mut source, v2::SLOTS_START)?;
        let version = check_magic_and_version(bytes);
        if version.is_err() && is_valid_except_for_magic_and_version(bytes, &mut source)? {
            return Err(Error::damaged_header(
                "the header, at byte 0, has a changed magic or version",
            ));
        }
        let version = version?;
        let len = get_declared_len(version, bytes);
        read_up_to(bytes, &mut source, len.unwrap_or(0))?;
        if bytes.len() < len.unwrap_or(v2::SLOTS_START) {
            let reason = format!("the header is truncated at byte {}", bytes.len());
            return Err(Error::damaged_header(reason));
        }
        if len.is_none() {
            let reason = "the header, at byte 0, gives its slots an impossible length";
            return Err(Error::damaged_header(reason));
        }
        if !has_valid_checksum(bytes) {
            let reason = "the header, at byte 0, does not match its checksum";
            return Err(Error::damaged_header(reason));
        }
        Self::parse(version, bytes)
    }

    /// Parses `bytes`, a complete header of this `version` whose checksum has been checked.
    fn parse(version: u8, bytes: &[u8]) -> Result<Self, Error> {
        let (key_part, tail) = bytes.split_at(bytes.len() - TAIL_LEN);
        let params = match version {
            1 => KeyParams::Passphrases(v1::KdfParams::parse(key_part)?),
            _ => KeyParams::Recipients(v2::Slots::parse(key_part)?),
        };
        let file_salt = read_field(tail, CHECKSUM_LEN);
        let commitment = read_field(tail, CHECKSUM_LEN + FILE_SALT_LEN);
        Ok(Self { params, file_salt, commitment })
    }

    /// Returns the format version: 1 for a file that passphrases open, and 2 for a file that an
    /// [`Identity`](crate::Identity) opens.
    pub fn version(&self) -> u8 {
        if self.params.kdf().is_some() { 1 } else { 2 }
    }

    /// Returns the number of rounds of the file's pad. A version 1 file needs one passphrase for
    /// each round. A version 2 file has one round and needs no passphrase.
    pub fn rounds(&self) -> usize {
        self.params.rounds()
    }

    /// Returns whether the file needs a pool other than pi. A version 2 file never does.
    pub fn needs_pool_file(&self) -> bool {
        self.params.kdf().is_some_and(|kdf_params| kdf_params.pool_file)
    }

    /// Returns the Argon2 cost of deriving the file's key. If the file is not trusted, check the
    /// cost before deriving the key.
    ///
    /// A version 2 file does not use Argon2. For such a file this returns the default cost, so the
    /// result is always safe to use for a new key.
    pub fn cost(&self) -> Cost {
        self.params.kdf().map_or_else(Cost::default, |kdf_params| kdf_params.cost)
    }

    /// Returns the number of Argon2 lanes, which is Argon2's degree of parallelism. For a version 2
    /// file, which does not use Argon2, this returns 4, as a new key would have.
    pub fn lanes(&self) -> u8 {
        self.params.kdf().map_or(v1::DEFAULT_LANES, |kdf_params| kdf_params.lanes)
    }

    /// Returns the kind of each recipient's slot, with `None` for a kind that this release does not
    /// know. A header does not say who the recipients are. For a version 1 file the list is empty.
    pub fn slots(&self) -> Vec<Option<KeyKind>> {
        match &self.params {
            KeyParams::Passphrases(_) => Vec::new(),
            KeyParams::Recipients(slots) => slots.iter().map(|(kind, _)| kind).collect(),
        }
    }

    /// Returns an ID that is equal for all files that one [`Key`](crate::Key) can open, so a cache
    /// of keys can be indexed by it. The ID is not secret.
    pub fn key_id(&self) -> [u8; 32] {
        Sha256::digest(self.params.to_bytes()).into()
    }

    /// Checks that `pool` is of the kind that the file needs: pi or a pool file. This needs no
    /// passphrase, so it can be done before asking for one.
    ///
    /// # Errors
    /// [`Error::WrongKey`] if `pool` is pi and the file needs a pool file, or the reverse.
    pub fn check_pool(&self, pool: &Pool) -> Result<(), Error> {
        if self.needs_pool_file() && pool.is_pi() {
            return Err(Error::wrong_key("it needs the pool file that it was made with, not pi"));
        }
        if !self.needs_pool_file() && !pool.is_pi() {
            return Err(Error::wrong_key("it needs pi as its pool, not a pool file"));
        }
        Ok(())
    }

    /// Computes the length of the plaintext from `body_len`, the number of bytes that follow the
    /// header. The result is not authenticated.
    ///
    /// # Errors
    /// [`Error::Damaged`] if no sealed file has that length.
    pub fn plaintext_len(&self, body_len: u64) -> Result<u64, Error> {
        chunks::compute_plaintext_len(self.params.header_len(), body_len)
    }

    /// Returns the whole header as it is stored in a file, including its checksum.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let key_part = self.params.to_bytes();
        let remaining_fields = [&self.file_salt[..], &self.commitment].concat();
        [
            &key_part[..],
            &compute_checksum(Sha256::new_with_prefix(&key_part), &remaining_fields),
            &remaining_fields,
        ]
        .concat()
    }
}

/// Appends bytes from `source` to `bytes` until `bytes` has the length `len` or the source ends.
fn read_up_to(bytes: &mut Vec<u8>, source: impl Read, len: usize) -> io::Result<()> {
    source.take(len.saturating_sub(bytes.len()) as u64).read_to_end(bytes).map(drop)
}

/// Checks the magic and the version in `prefix`, the first bytes of a file, and returns the
/// version.
///
/// A file that ends before its version byte counts as version 1, so that the caller reports it as
/// truncated.
fn check_magic_and_version(prefix: &[u8]) -> Result<u8, Error> {
    if !is_magic_prefix(prefix) {
        return Err(Error::NotSealed);
    }
    let version = prefix.get(VERSION_OFFSET).copied().unwrap_or(1);
    if !VERSIONS.contains(&version) {
        return Err(Error::unsupported(format!("format version {version}")));
    }
    Ok(version)
}

/// Returns whether `prefix` begins with the magic, or is a non-empty prefix of the magic.
fn is_magic_prefix(prefix: &[u8]) -> bool {
    !prefix.is_empty() && prefix.iter().zip(MAGIC).all(|(&byte, magic_byte)| byte == magic_byte)
}

/// Returns the length in bytes of the header that begins with `prefix`, assuming that it has this
/// `version`. Returns `None` for version 2 if the length of the slots is missing or out of range.
fn get_declared_len(version: u8, prefix: &[u8]) -> Option<usize> {
    Some(TAIL_LEN + if version == 1 { v1::KEY_PART_LEN } else { v2::find_slots_end(prefix)? })
}

/// Returns whether the header would match its checksum if it had the right magic and a known
/// version. This distinguishes a damaged sealed file from a file in another format.
///
/// `bytes` contains what has been read so far. More is appended from `source` as needed.
fn is_valid_except_for_magic_and_version(
    bytes: &mut Vec<u8>,
    mut source: impl Read,
) -> io::Result<bool> {
    for version in VERSIONS {
        let Some(len) = get_declared_len(version, bytes) else { continue };
        read_up_to(bytes, &mut source, len)?;
        let repair_start = |rest| [&MAGIC[..], &[version], rest].concat();
        if bytes
            .get(VERSION_OFFSET + 1..len)
            .is_some_and(|rest| has_valid_checksum(&repair_start(rest)))
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Returns whether the checksum stored in `header`, a complete header, matches its other bytes.
fn has_valid_checksum(header: &[u8]) -> bool {
    let (key_part, tail) = header.split_at(header.len() - TAIL_LEN);
    compute_checksum(Sha256::new_with_prefix(key_part), &tail[CHECKSUM_LEN..])
        == tail[..CHECKSUM_LEN]
}

/// Finishes a header's checksum, which is the start of a SHA-256 hash. The hasher `prefix_hasher`
/// has already hashed the first of the covered bytes, and `remaining_bytes` contains the rest of
/// them.
fn compute_checksum(prefix_hasher: Sha256, remaining_bytes: &[u8]) -> [u8; CHECKSUM_LEN] {
    read_field(&prefix_hasher.chain_update(remaining_bytes).finalize(), 0)
}
