//! Reading armor and pool files one character at a time, and counting their lines.

use std::io::{self, Read};

use encoding_rs::{Decoder, UTF_8};
use zeroize::Zeroizing;

/// How many bytes are read from the source at once.
const READ_BYTES: usize = 32 << 10;

/// Returns whether `c` is not displayed. This is Unicode's property Default_Ignorable_Code_Point.
pub(crate) fn is_invisible(c: char) -> bool {
    matches!(u32::from(c),
        0xad | 0x34f | 0x61c | 0x115f..=0x1160 | 0x17b4..=0x17b5 | 0x180b..=0x180f | 0x200b..=0x200f
        | 0x202a..=0x202e | 0x2060..=0x206f | 0x3164 | 0xfe00..=0xfe0f | 0xfeff | 0xffa0
        | 0xfff0..=0xfff8 | 0x1bca0..=0x1bca3 | 0x1d173..=0x1d17a | 0xe0000..=0xe0fff)
}

/// Reads characters from a source in UTF-8, or in UTF-16 if it starts with that BOM. Bytes that do
/// not decode become U+FFFD.
pub(crate) struct TextReader<R> {
    pub(crate) source: R,
    /// Converts the source's UTF-8 or UTF-16 to characters. It is `None` once the source has ended.
    decoder: Option<Decoder>,
    /// A buffer for the source's bytes before they are decoded.
    read_buffer: Zeroizing<Vec<u8>>,
    /// The text that the latest read from the source has given, after any text that a mark keeps.
    decoded: Zeroizing<String>,
    /// How many bytes of text came before `decoded`.
    dropped_len: u64,
    /// The offset in the whole text of the earliest [`Mark`] that is in use.
    earliest_mark_offset: Option<u64>,
    /// How many bytes of `decoded` the caller has taken.
    consumed_len: usize,
    /// The line number of the next character, from 1. A line ends in LF, CRLF or CR.
    pub(crate) line: u64,
    /// The last character that was consumed, not counting NUL.
    pub(crate) previous_char: char,
}

/// A saved offset in the text, to which [`TextReader::reset_to_mark`] returns.
pub(crate) struct Mark {
    offset: u64,
    line: u64,
    previous_char: char,
    /// The reader's `earliest_mark_offset` before this mark was set.
    earlier_mark: Option<u64>,
}

impl<R: Read> TextReader<R> {
    pub(crate) fn new(source: R) -> Self {
        Self {
            source,
            decoder: Some(UTF_8.new_decoder()),
            read_buffer: Zeroizing::new(vec![0; READ_BYTES]),
            decoded: Zeroizing::new(String::new()),
            dropped_len: 0,
            earliest_mark_offset: None,
            consumed_len: 0,
            line: 1,
            previous_char: ' ',
        }
    }

    /// Returns the buffered text without consuming it, and reads more if the buffer is empty. The
    /// result is empty only at the end of the source.
    pub(crate) fn fill_buffer(&mut self) -> io::Result<&str> {
        while self.consumed_len == self.decoded.len()
            && let Some(decoder) = &mut self.decoder
        {
            let len = self.source.read(&mut self.read_buffer)?;
            let is_end = len == 0;
            let unneeded_len = self
                .earliest_mark_offset
                .map_or(self.consumed_len, |offset| (offset - self.dropped_len) as usize);
            self.decoded.drain(..unneeded_len);
            self.dropped_len += unneeded_len as u64;
            self.consumed_len -= unneeded_len;
            self.decoded.reserve(decoder.max_utf8_buffer_length(len).expect("a small length"));
            let _ = decoder.decode_to_string(&self.read_buffer[..len], &mut self.decoded, is_end);
            if is_end {
                self.decoder = None;
            }
        }
        Ok(&self.decoded[self.consumed_len..])
    }

    /// Consumes `len` bytes of the buffered text. The caller has checked that they are ASCII, have
    /// `line_feeds` LFs, and have an LF after every CR.
    pub(crate) fn consume_ascii(&mut self, len: usize, line_feeds: u64) {
        let consumed_text = &self.decoded[self.consumed_len..][..len];
        self.line +=
            line_feeds - u64::from(self.previous_char == '\r' && consumed_text.starts_with('\n'));
        self.previous_char = consumed_text.chars().next_back().unwrap_or(self.previous_char);
        self.consumed_len += len;
    }

    /// Marks the current offset. The text after it stays in memory until [`Self::reset_to_mark`].
    pub(crate) fn set_mark(&mut self) -> Mark {
        let offset = self.dropped_len + self.consumed_len as u64;
        let earlier_mark = self.earliest_mark_offset;
        self.earliest_mark_offset = earlier_mark.or(Some(offset));
        Mark { offset, line: self.line, previous_char: self.previous_char, earlier_mark }
    }

    /// Returns to `mark`, which must be the latest mark that is in use.
    pub(crate) fn reset_to_mark(&mut self, mark: Mark) {
        self.consumed_len = (mark.offset - self.dropped_len) as usize;
        self.line = mark.line;
        self.previous_char = mark.previous_char;
        self.earliest_mark_offset = mark.earlier_mark;
    }

    /// Returns the next character without consuming it, or `None` at the end.
    pub(crate) fn peek(&mut self) -> io::Result<Option<char>> {
        loop {
            match self.fill_buffer() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                text => return Ok(text?.chars().next()),
            }
        }
    }

    /// Consumes and returns the next character, or returns `None` at the end.
    pub(crate) fn next(&mut self) -> io::Result<Option<char>> {
        let Some(c) = self.peek()? else { return Ok(None) };
        self.consumed_len += c.len_utf8();
        self.line += u64::from(c == '\r' || (c == '\n' && self.previous_char != '\r'));
        // UTF-16 without a BOM has a NUL between CR and LF.
        if c != '\0' {
            self.previous_char = c;
        }
        Ok(Some(c))
    }
}
