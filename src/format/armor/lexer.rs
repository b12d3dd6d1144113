//! Turning text into the tokens of armor, and recording the BEGIN lines and the quoting in it.

use std::io::{self, Read};

use super::marker::{MarkerMatcher, Token};
use crate::text::TextReader;

/// The number of `<` with which git starts a merge conflict.
const CONFLICT_MARKER_LEN: usize = 7;

/// Reads text as the tokens of armor.
pub(super) struct Lexer<R> {
    /// The characters of the input, with their line numbers.
    pub(super) text: TextReader<R>,
    /// The state after the tokens that have been read.
    pub(super) state: LexerState,
}

/// What a [`Lexer`] knows about the text that it has read.
#[derive(Clone, Copy)]
pub(super) struct LexerState {
    /// Recognises a BEGIN line. It is complete only directly after that line's first closing dash.
    pub(super) begin: MarkerMatcher,
    /// The quote depth of the line in which the latest BEGIN line started.
    pub(super) begin_quote_depth: usize,
    /// Whether a line has started with git's marker for a merge conflict.
    pub(super) has_conflict_marker: bool,
    /// Whether something was skipped that may be the user's own text, such as a letter around
    /// armor.
    pub(super) has_other_text: bool,
    /// The number of an unquoted line in which a sealed file starts as base64, with no BEGIN line.
    pub(super) line_without_begin: Option<u64>,
    /// The *quote depth* of the current line: how many `>` are before its first visible character.
    pub(super) quote_depth: usize,
    /// Whether the current line has had a visible character other than `>`.
    is_after_quoting: bool,
}

impl LexerState {
    /// Updates the quote depth for the next character, `c`, which is `token`.
    fn update_quote_depth(&mut self, token: Token, c: char) {
        match (token, c) {
            (_, '\n' | '\r') => (self.quote_depth, self.is_after_quoting) = (0, false),
            (_, '>') => self.quote_depth += usize::from(!self.is_after_quoting),
            (Token::Ignorable | Token::Undecodable, _) => {}
            _ => self.is_after_quoting = true,
        }
    }
}

impl<R: Read> Lexer<R> {
    pub(super) fn new(source: R) -> Self {
        let initial_state = LexerState {
            begin: MarkerMatcher::BEGIN,
            begin_quote_depth: 0,
            has_conflict_marker: false,
            has_other_text: false,
            line_without_begin: None,
            quote_depth: 0,
            is_after_quoting: false,
        };
        Self { text: TextReader::new(source), state: initial_state }
    }

    /// Returns the next token with its character, or `None` at the end of the text.
    pub(super) fn next(&mut self) -> io::Result<Option<(Token, char)>> {
        if self.state.begin.is_complete() {
            self.state.begin = MarkerMatcher::BEGIN;
        }
        let previous_char = self.text.previous_char;
        let Some(c) = self.text.next()? else { return Ok(None) };
        // In UTF-16 without a BOM, the dash U+2212 is the bytes 0x12 and '"', in either order.
        let is_utf16_dash_byte =
            c == '"' && (previous_char == '\x12' || self.text.peek()? == Some('\x12'));
        let token = if is_utf16_dash_byte { Token::Ignorable } else { Token::from_char(c) };
        if c == '<' && !self.state.is_after_quoting {
            self.state.has_conflict_marker |=
                self.look_ahead(Self::read_rest_of_conflict_marker)?;
        }
        // Bytes that do not decode are skipped, but may be someone's words in another encoding.
        self.state.has_other_text |= c == char::REPLACEMENT_CHARACTER;
        self.state.update_quote_depth(token, c);
        // The letter B comes only once in the BEGIN line.
        if c == 'B' {
            self.state.begin_quote_depth = self.state.quote_depth;
        }
        let _ = self.state.begin.push_token(token);
        Ok(Some((token, c)))
    }

    /// Returns the result of `read_ahead`, and restores the state so that the same text is read
    /// again.
    pub(super) fn look_ahead<T>(&mut self, read_ahead: impl FnOnce(&mut Self) -> T) -> T {
        let (mark, saved_state) = (self.text.set_mark(), self.state);
        let result = read_ahead(self);
        self.text.reset_to_mark(mark);
        self.state = saved_state;
        result
    }

    /// Returns whether the `<` that was just read is the first of a conflict marker.
    fn read_rest_of_conflict_marker(&mut self) -> io::Result<bool> {
        for _ in 1..CONFLICT_MARKER_LEN {
            if self.text.next()? != Some('<') {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Reads many characters at once, as long as they are base64, line ends, spaces or `>`, and
    /// appends the base64 to `symbols`. Returns whether it read anything. This is the fast path.
    pub(super) fn read_plain_lines(&mut self, symbols: &mut Vec<u8>) -> io::Result<bool> {
        if self.state.begin.has_partial_match() {
            return Ok(false);
        }
        let text = self.text.fill_buffer()?.as_bytes();
        let mut rest = text;
        let mut line_count = 0;
        loop {
            // Lines of 64 characters, as pi-otp writes them, are the usual case.
            while let Some((line, [b'\n', following_bytes @ ..])) = rest.split_first_chunk::<64>()
                && is_all_base64(line)
            {
                symbols.extend_from_slice(line);
                rest = following_bytes;
                line_count += 1;
            }
            let (base64, following_bytes) = rest.split_at(count_base64_prefix(rest));
            symbols.extend_from_slice(base64);
            rest = following_bytes;
            match rest {
                [b'\n', ..] => line_count += 1,
                [b'\r', b'\n', ..] | [b' ' | b'>', ..] => {}
                _ => break,
            }
            rest = &rest[1..];
        }
        let len = text.len() - rest.len();
        let last_line = text[..len].iter().rposition(|&byte| byte == b'\n').unwrap_or(0);
        for c in text[last_line..len].iter().map(|&byte| char::from(byte)) {
            self.state.update_quote_depth(Token::from_char(c), c);
            if self.state.is_after_quoting {
                break;
            }
        }
        self.text.consume_ascii(len, line_count);
        Ok(len > 0)
    }
}

/// Returns whether all bytes are in base64's alphabet, without `=`. It uses no branch and no table,
/// so that the compiler can use vector instructions.
fn is_all_base64<const N: usize>(bytes: &[u8; N]) -> bool {
    bytes.iter().fold(true, |is_all_valid, &byte| {
        let is_letter = (byte | 0x20).wrapping_sub(b'a') < 26;
        let is_slash_or_digit = byte.wrapping_sub(b'/') < 11;
        is_all_valid & (is_letter | is_slash_or_digit | (byte == b'+'))
    })
}

/// Returns how many bytes at the start of `text` are base64.
fn count_base64_prefix(text: &[u8]) -> usize {
    let full_len =
        32 * text.as_chunks::<32>().0.iter().take_while(|chunk| is_all_base64(chunk)).count();
    full_len + text[full_len..].iter().take_while(|&&byte| is_all_base64(&[byte])).count()
}
