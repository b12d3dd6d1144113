//! Listing all messages of a text that is in memory, such as a part of a mail.

use super::decoder::Decoder;
use super::error::ArmorError;
use super::lexer::Lexer;

/// One message of a text, decoded.
pub struct Armor {
    /// The decoded bytes. If there is an error, these are the bytes before it.
    pub bytes: Vec<u8>,
    /// What is wrong with the message's text, if anything.
    pub error: Option<ArmorError>,
    /// The number of the BEGIN line, from 1.
    pub line: u64,
    /// How many `>` are before the BEGIN line.
    pub quote_depth: usize,
}

/// An iterator over the messages of a text.
pub struct ArmorIter<'a>(Lexer<&'a [u8]>);

/// Returns every message in `text`, however much other text there is.
pub fn find_all_armor(text: &[u8]) -> ArmorIter<'_> {
    ArmorIter(Lexer::new(text))
}

impl Iterator for ArmorIter<'_> {
    type Item = Armor;

    fn next(&mut self) -> Option<Armor> {
        let Self(lexer) = self;
        // Reading from memory cannot fail.
        lexer.find_message(usize::MAX).ok()?.then_some(())?;
        let (line, quote_depth) = (lexer.text.line, lexer.state.begin_quote_depth);
        let mut bytes = Vec::new();
        let error = Decoder::decode_message(lexer, |chunk| bytes.extend(chunk)).ok()?;
        Some(Armor { bytes, error, line, quote_depth })
    }
}

impl ArmorIter<'_> {
    /// Returns the error for an unquoted message that was skipped, because its BEGIN line is
    /// missing.
    pub fn get_missing_begin_line_error(&self) -> Option<ArmorError> {
        self.0.get_missing_begin_line_error()
    }
}
