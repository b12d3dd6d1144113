//! Reading the first message of a text as a stream, and checking that no other one competes with
//! it.

use std::fmt;
use std::io::{self, BufRead, Chain, Cursor, Read};

use sha2::{Digest, Sha256};

use super::decoder::{Decoder, DecoderState};
use super::error::{ArmorError, ArmorErrorKind};
use super::lexer::Lexer;
use super::scanner::MagicScanner;
use super::search::MAX_SEARCH_CHARS;
use crate::Error;

/// How many first bytes of two messages are compared, besides their lengths. Even the longest
/// header is shorter, and no two headers are the same. Hashing all bytes would slow down large
/// messages.
const COMPARED_BYTES: u64 = 2 << 20;

/// Decodes the armor in a text, and gives the bytes of the sealed file. To read armor and binary
/// files alike, use [`open`](crate::open).
///
/// The armor may be quoted, indented or wrapped again. It may have other line ends, typographic
/// dashes or invisible characters, be in UTF-16, and have other text around it. Reading fails with
/// [`Error::Damaged`] at a character that does not belong.
///
/// A later message is skipped if it is the same message, or if it is quoted more deeply, as in a
/// reply. Any other second message, also a binary one, makes reading fail with [`Error::Invalid`].
pub struct ArmorReader<R> {
    lexer: Lexer<MagicScanner<Chain<Cursor<Vec<u8>>, R>>>,
    decoder: Decoder,
    /// How many `>` are before the message's BEGIN line.
    quote_depth: usize,
    /// What has been decoded so far, to recognise a copy of the message.
    fingerprint: MessageFingerprint,
    /// Whether the text after the END line is still to be searched for a second message.
    must_check_rest: bool,
    /// Decoded bytes. The cursor shows how many of them the caller has taken.
    decoded: Cursor<Vec<u8>>,
}

/// Enough of a message's bytes to distinguish it from every other sealed file.
#[derive(Default)]
struct MessageFingerprint {
    /// The hash of the first [`COMPARED_BYTES`] bytes.
    start: Sha256,
    len: u64,
}

impl MessageFingerprint {
    /// Adds `bytes`, the next bytes of the message.
    fn update(&mut self, bytes: &[u8]) {
        let hashed_len = COMPARED_BYTES.saturating_sub(self.len) as usize;
        self.start.update(&bytes[..bytes.len().min(hashed_len)]);
        self.len += bytes.len() as u64;
    }

    fn matches_fingerprint(&self, other_fingerprint: &Self) -> bool {
        self.len == other_fingerprint.len
            && self.start.clone().finalize() == other_fingerprint.start.clone().finalize()
    }
}

impl<R: Read> ArmorReader<R> {
    /// Reads `source` up to the BEGIN line. A sentence that only mentions that line is skipped.
    ///
    /// # Errors
    /// [`Error::NotSealed`] if no BEGIN line comes after at most 64 KiB of other text, or
    /// [`Error::Io`].
    pub fn new(source: R) -> Result<Self, Error> {
        Self::with_start(Vec::new(), source)
    }

    /// Reads up to the BEGIN line, in a text whose first bytes, `prefix`, were already read from
    /// `source`.
    pub(crate) fn with_start(mut prefix: Vec<u8>, mut source: R) -> Result<Self, Error> {
        source.by_ref().take(2u64.saturating_sub(prefix.len() as u64)).read_to_end(&mut prefix)?;
        // The format allows any bytes before the BEGIN line, and `>>` appends ASCII armor even to a
        // letter in UTF-16. So if the text is not armor in UTF-16, its BOM is removed.
        let mut is_utf16 = matches!(prefix[..], [0xff, 0xfe, ..] | [0xfe, 0xff, ..]);
        if is_utf16 {
            source.by_ref().take(2 * MAX_SEARCH_CHARS as u64).read_to_end(&mut prefix)?;
            is_utf16 = Lexer::new(&prefix[..]).find_first_message()?;
            if !is_utf16 {
                prefix[0] = b'?';
            }
        }
        let mut lexer = Lexer::new(MagicScanner::new(Cursor::new(prefix).chain(source), is_utf16));
        if !lexer.find_first_message()? {
            return Err(Error::NotSealed);
        }
        let quote_depth = lexer.state.begin_quote_depth;
        let mut decoder = Decoder::new();
        if let Some(error) = lexer.get_missing_begin_line_error() {
            decoder.state = DecoderState::Ended(Some(error));
        }
        Ok(Self {
            quote_depth,
            lexer,
            decoder,
            fingerprint: MessageFingerprint::default(),
            must_check_rest: true,
            decoded: Cursor::new(Vec::new()),
        })
    }

    /// Makes the reader end at the END line, without looking for a second message. Use this for a
    /// source that has no end of its own, such as a terminal.
    #[must_use]
    pub fn stop_at_end_line(self) -> Self {
        Self { must_check_rest: false, ..self }
    }

    /// Returns whether the text read so far has anything besides the armor.
    pub(crate) fn has_other_text(&self) -> bool {
        self.lexer.state.has_other_text
    }

    /// Reads the text after the END line. Returns the error if it has a second message.
    fn find_second_message(&mut self) -> io::Result<Option<ArmorError>> {
        while self.lexer.find_message(MAX_SEARCH_CHARS)? {
            self.lexer.state.has_other_text = true;
            let (line, lexer_state) = (self.lexer.text.line, self.lexer.state);
            let mut fingerprint = MessageFingerprint::default();
            let error =
                Decoder::decode_message(&mut self.lexer, |bytes| fingerprint.update(bytes))?;
            let is_copy = error.is_none() && fingerprint.matches_fingerprint(&self.fingerprint);
            if !is_copy && lexer_state.begin_quote_depth <= self.quote_depth {
                let kind =
                    ArmorErrorKind::SecondMessage { is_conflict: lexer_state.has_conflict_marker };
                return Ok(Some(ArmorError { kind, line }));
            }
        }
        self.lexer.state.has_other_text |= self.lexer.text.peek()?.is_some();
        if self.lexer.text.source.has_match {
            return Ok(Some(ArmorError {
                kind: ArmorErrorKind::JoinedFile,
                line: self.lexer.text.line,
            }));
        }
        Ok(self.lexer.get_missing_begin_line_error())
    }
}

impl<R: Read> Read for ArmorReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoded.fill_buf()?.is_empty() {
            match self.decoder.state {
                DecoderState::Ended(Some(error)) => return Err(error.into()),
                DecoderState::Ended(None) if !self.must_check_rest => break,
                DecoderState::Ended(None) => {
                    self.decoder.state = DecoderState::Ended(self.find_second_message()?);
                    self.must_check_rest = false;
                }
                _ => {
                    self.decoded.set_position(0);
                    self.decoded.get_mut().clear();
                    self.decoder.decode_next(&mut self.lexer, self.decoded.get_mut())?;
                    self.fingerprint.update(self.decoded.get_ref());
                }
            }
        }
        self.decoded.read(buffer)
    }
}

impl<R> fmt::Debug for ArmorReader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ArmorReader(..)")
    }
}
