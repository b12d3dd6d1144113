//! Finding the messages in a text.
//!
//! A *message* is a BEGIN line with the base64 that follows it. A sentence may also mention the
//! BEGIN line, as in "copy everything from … to the end". Such a line is only text.

use std::io::{self, Read};

use super::error::{ArmorError, ArmorErrorKind};
use super::lexer::Lexer;
use super::marker::{MarkerMatcher, Token};

/// How many characters are searched for a message: 64 KiB of other text, and the BEGIN line.
pub(super) const MAX_SEARCH_CHARS: usize = (64 << 10) + 256;

/// How many characters after a BEGIN line are read to decide whether it starts a message. That is
/// enough to get past the HTML between two lines.
const MAX_LOOK_AHEAD_CHARS: usize = 1024;
/// The base64 with which every sealed file starts.
pub const MAGIC_IN_BASE64: [u8; 8] = *b"iVBJT1RQ";
/// After a BEGIN line, this much of it is enough, so that armor which is truncated is noticed too.
const SHORT_MAGIC_LEN: usize = 4;
/// The number of base64 characters in a whole line of armor.
const LINE_SYMBOLS: usize = 64;

/// What comes after a BEGIN line.
#[derive(PartialEq)]
enum AfterBeginLine {
    /// Base64, so this is a message. It may be damaged.
    Base64,
    /// More of a sentence.
    Words,
    /// Too little text to decide, as when a message has lost nearly all of its base64.
    Unclear,
}

impl<R: Read> Lexer<R> {
    /// Reads up to the first closing dash of the BEGIN line of the text's first message. Returns
    /// false if there is none within [`MAX_SEARCH_CHARS`] characters.
    ///
    /// If no BEGIN line has base64 after it, an unclear one counts, so that its damage is reported.
    pub(super) fn find_first_message(&mut self) -> io::Result<bool> {
        let mut remaining_chars = MAX_SEARCH_CHARS;
        while self.find_begin_line(&mut remaining_chars)? {
            match self.look_ahead(Self::read_after_begin_line)? {
                AfterBeginLine::Base64 => return Ok(true),
                AfterBeginLine::Words => self.state.has_other_text = true,
                AfterBeginLine::Unclear => {
                    let has_later_message =
                        self.look_ahead(|lexer| lexer.find_message(remaining_chars))?;
                    self.state.has_other_text |= has_later_message;
                    return if has_later_message {
                        self.find_message(remaining_chars)
                    } else {
                        Ok(true)
                    };
                }
            }
        }
        Ok(false)
    }

    /// Reads up to the first closing dash of the next BEGIN line that has base64 after it. Returns
    /// false if there is none within `remaining_chars` characters.
    pub(super) fn find_message(&mut self, mut remaining_chars: usize) -> io::Result<bool> {
        while self.find_begin_line(&mut remaining_chars)? {
            if self.look_ahead(Self::read_after_begin_line)? == AfterBeginLine::Base64 {
                return Ok(true);
            }
            self.state.has_other_text = true;
        }
        Ok(false)
    }

    /// Returns an error if the text so far has an unquoted message whose BEGIN line is missing.
    /// Another message must then not be opened instead.
    pub(super) fn get_missing_begin_line_error(&self) -> Option<ArmorError> {
        let line = self.state.line_without_begin?;
        Some(ArmorError { kind: ArmorErrorKind::NoBeginLine, line })
    }

    /// Reads up to the first closing dash of the next BEGIN line, and subtracts what it has read
    /// from `remaining_chars`. Returns false if the text or `remaining_chars` ends first.
    fn find_begin_line(&mut self, remaining_chars: &mut usize) -> io::Result<bool> {
        let mut visible_chars = 0;
        let mut after_nul = false;
        // The latest eight symbols, one in each byte.
        let mut last_symbols = 0_u64;
        while *remaining_chars > 0
            && let Some((token, c)) = self.next()?
        {
            // A single NUL does not count, since in UTF-16 it is half of a character.
            *remaining_chars -= usize::from(c != '\0' || after_nul);
            after_nul = c == '\0';
            visible_chars += usize::from(matches!(token, Token::Symbol(_) | Token::Other));
            if let Token::Symbol(symbol) = token {
                last_symbols = last_symbols << 8 | u64::from(symbol);
                if last_symbols.to_be_bytes() == MAGIC_IN_BASE64 && self.state.quote_depth == 0 {
                    self.state.line_without_begin.get_or_insert(self.text.line);
                }
            }
            if self.state.begin.is_complete() {
                self.state.has_other_text |=
                    visible_chars > self.state.begin.matched_symbols().count();
                return Ok(true);
            }
        }
        self.state.has_other_text |= visible_chars > 0;
        Ok(false)
    }

    /// Reads on from a BEGIN line, until it is known what follows that line.
    ///
    /// Base64 is a line's worth of symbols with no space between them, or a shorter run that is
    /// intact up to an END line. The start of a sealed file counts too, whatever is before it.
    fn read_after_begin_line(&mut self) -> io::Result<AfterBeginLine> {
        let begin_line = self.text.line;
        let mut end_matcher = MarkerMatcher::END;
        let mut symbols = Vec::new();
        let mut words = WordDetector::default();
        let mut invalid_char_count = 0;
        let mut is_on_begin_line = false;
        for _ in 0..MAX_LOOK_AHEAD_CHARS {
            let Some((token, c)) = self.next()? else { break };
            // The spaces in the END line do not make a sentence.
            words.push_token(token, c, end_matcher.has_partial_match());
            invalid_char_count += usize::from(token == Token::Other);
            is_on_begin_line |= words.is_in_text && self.text.line == begin_line;
            symbols.extend(end_matcher.push_token(token));
            // One invalid character may be damage. With more, this is probably a URL.
            let is_line = symbols.len() >= LINE_SYMBOLS && invalid_char_count <= 1;
            let is_short_message = end_matcher.is_complete()
                && symbols.len() >= MAGIC_IN_BASE64.len()
                && symbols.len() % 4 == 0
                && invalid_char_count == 0;
            let has_enough_symbols = is_line || is_short_message;
            if symbols.ends_with(&MAGIC_IN_BASE64[..SHORT_MAGIC_LEN])
                || (has_enough_symbols && !words.has_two_words)
            {
                return Ok(AfterBeginLine::Base64);
            }
            if end_matcher.is_complete() || self.state.begin.is_complete() {
                break;
            }
        }
        // Lines of base64 that were wrapped and then joined have spaces too, but no punctuation.
        let may_be_base64 =
            invalid_char_count == 0 && (end_matcher.is_complete() || symbols.len() >= LINE_SYMBOLS);
        let is_sentence = (words.has_two_words || is_on_begin_line) && !may_be_base64;
        Ok(if is_sentence { AfterBeginLine::Words } else { AfterBeginLine::Unclear })
    }
}

/// Detects a space between two words of one line, which base64 does not have.
#[derive(Default)]
struct WordDetector {
    has_two_words: bool,
    /// Whether the current line has had a word.
    is_in_text: bool,
    /// Whether a space has followed that word.
    is_after_space: bool,
}

impl WordDetector {
    /// Processes the next character, `c`, which is `token`. A space before it does not count if
    /// `ignores_space` is true.
    fn push_token(&mut self, token: Token, c: char, ignores_space: bool) {
        match (token, c) {
            (_, '\n' | '\r') => (self.is_in_text, self.is_after_space) = (false, false),
            (_, ' ') => self.is_after_space = self.is_in_text,
            (Token::Ignorable | Token::Undecodable, _) => {}
            _ => {
                self.has_two_words |= self.is_after_space && !ignores_space;
                self.is_in_text |= token != Token::Dash;
                self.is_after_space = false;
            }
        }
    }
}
