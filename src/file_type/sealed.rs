//! Detecting from the start of an input whether it is a sealed file.

use std::io::Read;

use crate::format::header::MAGIC;
use crate::{ArmorReader, Error};

/// The number of first bytes that is enough to recognise a file by its signature. Every sealed file
/// is longer, so waiting for this many bytes of a pipe never delays one.
pub const SIGNATURE_BYTES: usize = 32;

/// Returns whether `source` starts like a sealed file, binary or armor. The file may be damaged.
pub fn is_probably_sealed(source: impl Read) -> bool {
    !matches!(crate::open(source), Err(Error::NotSealed | Error::Io(_)))
}

/// Returns whether `prefix` has the magic bytes of a sealed file, directly or inside armor.
///
/// This is stricter than [`is_probably_sealed`]: text that only mentions the BEGIN line does not
/// count.
pub fn has_sealed_magic(prefix: &[u8]) -> bool {
    if prefix.starts_with(&MAGIC) {
        return true;
    }
    let Ok(mut armor_reader) = ArmorReader::new(prefix) else { return false };
    let mut first_bytes = [0; MAGIC.len()];
    armor_reader.read_exact(&mut first_bytes).is_ok() && first_bytes == MAGIC
}
