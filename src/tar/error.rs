//! The reasons why a tar cannot be read.

use std::io;

use super::compression::decoder::DecodeError;
use crate::Error;

/// The result of any step of reading a tar.
pub(super) type Result<T> = std::result::Result<T, TarError>;

/// Why a tar could not be read. For every variant except `Stream`, the sealed file is intact.
#[derive(Debug)]
pub enum TarError {
    /// The sealed file could not be read or is damaged, or the contents could not be written.
    Stream(Error),
    /// The plaintext is compressed with Zstandard, and cannot be decompressed.
    Decompression(DecodeError),
    /// The plaintext is not a tar. The value says how it is compressed, if it seems to be.
    NotATar(Option<Compression>),
    /// The data ends inside a member or before the tar's end marker, or it has a gap there.
    Truncated,
    /// A header has a wrong checksum or an invalid field.
    BadHeader,
    /// A pax record is malformed.
    BadPaxRecord,
    /// The map of a sparse file cannot be parsed, or does not fit the file.
    BadSparseMap,
    /// A sparse file is in GNU tar's pax format 0.0 or 0.1.
    OldSparseFormat,
    /// A long name, a pax header or a member's extended attributes have more than 1 MiB.
    MetadataTooLong,
    /// A sparse file has more than 2^24 extents.
    TooManyExtents,
    /// Bytes other than zeros follow the tar's end marker.
    DataAfterEnd,
}

/// A format in which tars are often compressed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Compression {
    /// The format of `.tar.gz` files.
    Gzip,
    /// The format of `.tar.bz2` files.
    Bzip2,
    /// The format of `.tar.xz` files.
    Xz,
    /// The format of `.tar.zst` files.
    Zstd,
}

impl Compression {
    /// Returns the format of the data that starts with `first_bytes`, if it is one of these.
    pub(super) fn from_signature(first_bytes: &[u8]) -> Option<Self> {
        match first_bytes {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', ..] => Some(Self::Bzip2),
            [0xfd, b'7', b'z', b'X', b'Z', ..] => Some(Self::Xz),
            // The second pattern is a skippable frame, with which pzstd starts.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }
}

impl From<Error> for TarError {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(error) => error
                .downcast()
                .map_or_else(|error| Self::Stream(Error::Io(error)), Self::Decompression),
            error => Self::Stream(error),
        }
    }
}

impl From<io::Error> for TarError {
    fn from(error: io::Error) -> Self {
        Error::from(error).into()
    }
}
