//! Finding a second sealed file that the lexer cannot see, because it is not in the text's
//! encoding.

use std::io::{self, Read};

use memchr::memmem;

use super::search::MAGIC_IN_BASE64;
use crate::format::header::MAGIC;

/// The length in bytes of both patterns that a [`MagicScanner`] searches for.
const PATTERN_LEN: usize = MAGIC.len();

/// A reader that passes the bytes of a text through, and searches them for the start of a binary
/// sealed file. In a UTF-16 text it also searches for the start of ASCII armor. `cat` makes both.
pub(super) struct MagicScanner<R> {
    source: R,
    /// Whether the text is decoded as UTF-16.
    is_utf16: bool,
    /// The last bytes that were read, since a pattern may span two reads.
    tail: Vec<u8>,
    /// Whether a pattern has been read.
    pub(super) has_match: bool,
}

impl<R> MagicScanner<R> {
    pub(super) fn new(source: R, is_utf16: bool) -> Self {
        Self { source, is_utf16, tail: Vec::new(), has_match: false }
    }

    /// Returns whether `bytes` contain a pattern.
    fn contains_pattern(&self, bytes: &[u8]) -> bool {
        memmem::find(bytes, &MAGIC).is_some()
            || (self.is_utf16 && memmem::find(bytes, &MAGIC_IN_BASE64).is_some())
    }
}

impl<R: Read> Read for MagicScanner<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.source.read(buffer)?;
        let (head, rest) = buffer[..len].split_at(len.min(PATTERN_LEN));
        self.tail.extend(head);
        self.has_match |=
            self.contains_pattern(&self.tail) || self.contains_pattern(&buffer[..len]);
        self.tail.extend(&rest[rest.len().saturating_sub(PATTERN_LEN)..]);
        self.tail.drain(..self.tail.len().saturating_sub(PATTERN_LEN));
        Ok(len)
    }
}
