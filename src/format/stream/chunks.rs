//! Encrypts one piece of plaintext into one chunk, and decrypts it again. Encryption XORs the piece
//! with the pad and then applies AES-256-GCM.

use std::fmt;

use zeroize::Zeroizing;

use crate::aead::{Cipher, TAG_LEN};
use crate::{Error, Pad};

/// The length in bytes of every piece of plaintext except the last, which is always shorter.
pub const PIECE_LEN: usize = 16 << 10;
/// The length in bytes of every chunk except the last: an encrypted piece and its tag.
pub(crate) const CHUNK_LEN: usize = PIECE_LEN + TAG_LEN;
/// The maximum number of chunks in a sealed file.
pub(crate) const MAX_CHUNKS: u64 = 1 << 38;

/// The keys that encrypt and decrypt the chunks of one file. They are wiped when dropped.
///
/// [`Key::unlock`](crate::Key::unlock) returns them, and
/// [`Reader::with_keys`](crate::Reader::with_keys) takes them.
pub struct FileKeys {
    /// The file's pad, which is XORed with the plaintext before it is sealed.
    pub(crate) pad: Pad,
    /// The file's AES-256-GCM key, which seals and opens each chunk.
    pub(crate) cipher: Cipher,
    /// The value that is XORed with a chunk's index to give the chunk's nonce.
    pub(crate) base_nonce: Zeroizing<[u8; 12]>,
    /// The length of the file's header in bytes. It is used to report the file offset of damage.
    pub(crate) header_len: u64,
}

impl FileKeys {
    /// Encrypts `piece` as chunk number `index` into `chunk`, which must be exactly one tag longer.
    /// `piece` is overwritten. Fails if `index` is beyond the format's limit.
    pub(crate) fn seal(&self, index: u64, piece: &mut [u8], chunk: &mut [u8]) -> Result<(), Error> {
        if index >= MAX_CHUNKS {
            return Err(Error::invalid(
                "the plaintext of a sealed file must be smaller than 4 PiB",
            ));
        }
        self.pad.apply(index * PIECE_LEN as u64, piece)?;
        self.cipher.seal(self.compute_nonce(index), piece, chunk);
        Ok(())
    }

    /// Checks and decrypts `chunk`, which is chunk number `index`, into `piece`, which must be
    /// exactly one tag shorter. After an error, the contents of `piece` must not be used.
    pub(crate) fn open(&self, index: u64, chunk: &[u8], piece: &mut [u8]) -> Result<(), Error> {
        self.verify(index, chunk, piece)?;
        self.remove_pad(index, piece)
    }

    /// Checks the tag of `chunk`, which is chunk number `index`, and returns [`Error::Damaged`] if
    /// it is not valid. On success, `piece` contains the plaintext still XORed with the pad.
    pub(crate) fn verify(&self, index: u64, chunk: &[u8], piece: &mut [u8]) -> Result<(), Error> {
        if self.is_tag_valid(index, chunk, piece) {
            Ok(())
        } else {
            Err(self.create_damage_error(index, chunk))
        }
    }

    /// Returns whether `chunk` has a valid tag for chunk number `index`.
    ///
    /// If so, the start of `piece` contains the plaintext still XORed with the pad. `piece` may be
    /// longer than that plaintext.
    pub(crate) fn is_tag_valid(&self, index: u64, chunk: &[u8], piece: &mut [u8]) -> bool {
        let Some(len) = chunk.len().checked_sub(TAG_LEN) else { return false };
        index < MAX_CHUNKS && self.cipher.open(self.compute_nonce(index), chunk, &mut piece[..len])
    }

    /// XORs `piece` with the pad for piece number `index`. After [`FileKeys::verify`], this gives
    /// the plaintext.
    pub(crate) fn remove_pad(&self, index: u64, piece: &mut [u8]) -> Result<(), Error> {
        self.pad.apply(index * PIECE_LEN as u64, piece)
    }

    /// Returns the error for `chunk`, which is chunk number `index` and whose tag is not valid.
    ///
    /// Bytes that were appended to the file look like a part of its last chunk, so the message
    /// names that cause too.
    pub(crate) fn create_damage_error(&self, index: u64, chunk: &[u8]) -> Error {
        if index >= MAX_CHUNKS {
            return create_damaged_chunk_error(
                self.header_len,
                index,
                "is beyond the maximum number of chunks",
            );
        }
        let description = match chunk.len() {
            ..TAG_LEN => "is missing: the file is truncated",
            CHUNK_LEN => "was changed, or bytes were added to the file",
            _ => "was changed or truncated, or bytes were added after the end",
        };
        create_damaged_chunk_error(self.header_len, index, description)
    }

    /// Returns the AES-GCM nonce of chunk number `index`: the base nonce XOR the index.
    fn compute_nonce(&self, index: u64) -> [u8; 12] {
        let mut nonce = *self.base_nonce;
        nonce[4..].iter_mut().zip(index.to_be_bytes()).for_each(|(byte, mask)| *byte ^= mask);
        nonce
    }
}

impl fmt::Debug for FileKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("FileKeys(..)")
    }
}

/// Computes the length of a file's plaintext from `chunk_bytes`, the total length of its chunks.
///
/// Returns [`Error::Damaged`] if no sealed file has that length. `header_len` is used only for the
/// offset in that error.
pub(crate) fn compute_plaintext_len(header_len: u64, chunk_bytes: u64) -> Result<u64, Error> {
    let full_chunks = chunk_bytes / CHUNK_LEN as u64;
    let last_chunk_len = chunk_bytes % CHUNK_LEN as u64;
    if last_chunk_len < TAG_LEN as u64 || full_chunks >= MAX_CHUNKS {
        return Err(create_damaged_chunk_error(
            header_len,
            full_chunks,
            "cannot be the last: no sealed file has this length",
        ));
    }
    Ok(full_chunks * PIECE_LEN as u64 + last_chunk_len - TAG_LEN as u64)
}

/// Returns an [`Error::Damaged`] that gives the offsets of chunk number `index` in the file and in
/// the plaintext. `description` is the end of the message, such as "is missing".
fn create_damaged_chunk_error(header_len: u64, index: u64, description: &str) -> Error {
    let file_offset = header_len.saturating_add(index * CHUNK_LEN as u64);
    let plaintext_offset = index * PIECE_LEN as u64;
    Error::Damaged {
        reason: format!(
            "chunk {index}, which starts at byte {file_offset}, \
             or byte {plaintext_offset} of the plaintext, {description}"
        ),
        file_offset: Some(file_offset),
        plaintext_offset: Some(plaintext_offset),
        line: None,
        armor_cause: None,
    }
}
