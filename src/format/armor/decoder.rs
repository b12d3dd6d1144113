//! Decoding one message, from its BEGIN line to its END line.

use std::io::{self, Read};

use base64::Engine;

use super::engine::BASE64;
use super::error::{ArmorError, ArmorErrorKind};
use super::lexer::Lexer;
use super::marker::{MarkerMatcher, Token};

/// The part of its message that a [`Decoder`] has reached.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum DecoderState {
    /// The words of the BEGIN line have been read, and more of its closing dashes may follow.
    InBeginLine,
    /// The decoder is in the base64 data.
    InData,
    /// An `=` has been read, so no more data may follow.
    InPadding,
    /// The END line has been read, or the text has this error.
    Ended(Option<ArmorError>),
}

/// Decodes the message whose BEGIN line a [`Lexer`] has just found.
pub(super) struct Decoder {
    /// The part of the message that the decoder has reached.
    pub(super) state: DecoderState,
    /// Recognises the END line among the base64 characters.
    end_marker: MarkerMatcher,
    /// The line number of the first dash after the BEGIN line. That dash must start the END line.
    dash_line: Option<u64>,
    /// Base64 characters that have been read, but not yet decoded.
    symbols: Vec<u8>,
}

impl Decoder {
    pub(super) fn new() -> Self {
        Self {
            state: DecoderState::InBeginLine,
            end_marker: MarkerMatcher::END,
            dash_line: None,
            symbols: Vec::new(),
        }
    }

    /// Decodes a whole message, and gives its bytes to `on_bytes` in parts. Returns its error, if
    /// any.
    pub(super) fn decode_message(
        lexer: &mut Lexer<impl Read>,
        mut on_bytes: impl FnMut(&[u8]),
    ) -> io::Result<Option<ArmorError>> {
        let mut decoder = Self::new();
        let mut decoded_bytes = Vec::new();
        loop {
            if let DecoderState::Ended(error) = decoder.state {
                return Ok(error);
            }
            match decoder.decode_next(lexer, &mut decoded_bytes) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => result?,
            }
            on_bytes(&decoded_bytes);
            decoded_bytes.clear();
        }
    }

    /// Reads one token or several plain lines, and decodes them into `decoded_bytes`, which must be
    /// empty. The message must not have ended.
    pub(super) fn decode_next(
        &mut self,
        lexer: &mut Lexer<impl Read>,
        decoded_bytes: &mut Vec<u8>,
    ) -> io::Result<()> {
        let is_in_data = self.state == DecoderState::InData && !self.end_marker.has_partial_match();
        if !(is_in_data && lexer.read_plain_lines(&mut self.symbols)?) {
            self.state = match lexer.next()? {
                Some((_, '<')) if lexer.state.has_conflict_marker => {
                    create_error_state(ArmorErrorKind::ConflictMarker, lexer.text.line)
                }
                Some((token, c)) => self.handle_token(token, c, lexer.text.line),
                None => create_error_state(ArmorErrorKind::NoEndLine, lexer.text.line),
            };
        }
        let whole_groups = self.symbols.len() / 4 * 4;
        if whole_groups > 0
            && BASE64.decode_vec(&self.symbols[..whole_groups], decoded_bytes).is_err()
        {
            decoded_bytes.clear();
            self.state = create_error_state(ArmorErrorKind::InvalidBase64, lexer.text.line);
        }
        self.symbols.drain(..whole_groups);
        Ok(())
    }

    /// Handles one token between the markers, whose character is `c`, and returns the new state.
    fn handle_token(&mut self, token: Token, c: char, line: u64) -> DecoderState {
        match token {
            Token::Other => {
                return match self.dash_line {
                    Some(dash_line) if dash_line < line => {
                        create_error_state(ArmorErrorKind::UnexpectedDash, dash_line)
                    }
                    _ => create_error_state(ArmorErrorKind::InvalidCharacter(c), line),
                };
            }
            Token::Symbol(_) => {}
            _ if self.state == DecoderState::InBeginLine => return DecoderState::InBeginLine,
            Token::Dash => self.dash_line = self.dash_line.or(Some(line)),
            Token::Ignorable | Token::Undecodable => {}
        }
        let data_symbols = self.end_marker.push_token(token);
        if let Some(dash_line) = self.dash_line
            && !self.end_marker.has_partial_match()
        {
            return create_error_state(ArmorErrorKind::UnexpectedDash, dash_line);
        }
        let mut is_padded = self.state == DecoderState::InPadding;
        for symbol in data_symbols {
            let is_unexpected = if symbol == b'=' { self.symbols.len() % 4 < 2 } else { is_padded };
            if is_unexpected {
                return create_error_state(ArmorErrorKind::UnexpectedPadding, line);
            }
            is_padded = symbol == b'=';
            self.symbols.push(symbol);
        }
        if !self.end_marker.is_complete() {
            if is_padded { DecoderState::InPadding } else { DecoderState::InData }
        } else if self.symbols.is_empty() {
            DecoderState::Ended(None)
        } else {
            create_error_state(ArmorErrorKind::InvalidBase64, line)
        }
    }
}

/// Returns the state of a decoder that has found an error of this `kind` in line number `line`.
fn create_error_state(kind: ArmorErrorKind, line: u64) -> DecoderState {
    DecoderState::Ended(Some(ArmorError { kind, line }))
}
