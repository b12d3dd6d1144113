//! What each character means in armor, and how the *markers*, the BEGIN and END lines, are found.

use crate::text::is_invisible;

/// The first line of armor.
pub(super) const BEGIN_LINE: &str = "-----BEGIN PI-OTP ENCRYPTED FILE-----";
/// The last line of armor.
pub(super) const END_LINE: &str = "-----END PI-OTP ENCRYPTED FILE-----";

/// The meaning of one character for the reader of armor.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Token {
    /// A character of base64, or the `=` of its padding. The letters of a marker are symbols too.
    Symbol(u8),
    /// A hyphen, or a typographic dash that a word processor has made of it.
    Dash,
    /// A character that is always skipped: white space, an invisible one, or the `>` of quoting.
    Ignorable,
    /// A control character, or bytes that do not decode. It counts as a dash where a marker has a
    /// dash, and is skipped elsewhere. So Latin-1, and UTF-16 without a BOM, can be read too.
    Undecodable,
    /// Any other character. Inside armor it is damage.
    Other,
}

impl Token {
    pub(super) fn from_char(c: char) -> Self {
        match c {
            'A'..='Z' | 'a'..='z' | '0'..='9' | '+' | '/' | '=' => Self::Symbol(c as u8),
            '-' | '\u{2010}'..='\u{2015}' | '\u{2212}' => Self::Dash,
            _ if c == '>' || c.is_whitespace() || is_invisible(c) => Self::Ignorable,
            _ if c == char::REPLACEMENT_CHARACTER || c.is_control() => Self::Undecodable,
            _ => Self::Other,
        }
    }
}

/// Looks for the BEGIN line or the END line in tokens that come one at a time. The match is
/// complete at the first dash after the line's words.
#[derive(Clone, Copy)]
pub(super) struct MarkerMatcher {
    /// The line to look for, without its spaces, and with one hyphen for each run of hyphens.
    pattern: &'static [u8],
    /// How many bytes of `pattern` the latest tokens have matched.
    matched_len: usize,
    /// Whether the latest token that was not ignorable can count as a dash.
    after_dash: bool,
}

impl MarkerMatcher {
    /// A matcher for [`BEGIN_LINE`] that has seen no token yet.
    pub(super) const BEGIN: Self = Self::new(b"-BEGINPI-OTPENCRYPTEDFILE-");
    /// A matcher for [`END_LINE`] that has seen no token yet.
    pub(super) const END: Self = Self::new(b"-ENDPI-OTPENCRYPTEDFILE-");

    const fn new(pattern: &'static [u8]) -> Self {
        Self { pattern, matched_len: 0, after_dash: false }
    }

    /// Returns whether the latest tokens match at least the first dash of the marker.
    pub(super) fn has_partial_match(&self) -> bool {
        self.matched_len > 0
    }

    /// Returns whether the whole marker has been matched.
    pub(super) fn is_complete(&self) -> bool {
        self.matched_len == self.pattern.len()
    }

    /// Returns the letters of the match so far. They are base64 data if the match fails later.
    pub(super) fn matched_symbols(&self) -> impl Iterator<Item = u8> + use<> {
        let pattern = self.pattern;
        pattern[..self.matched_len].iter().copied().filter(|&byte| byte != b'-')
    }

    /// Processes the next `token`. Returns the symbols, from this token or from earlier ones, that
    /// are now known not to be part of the marker.
    pub(super) fn push_token(&mut self, token: Token) -> impl Iterator<Item = u8> + use<> {
        let mut previous_match = Self::new(self.pattern);
        let mut latest_symbol = None;
        if !self.continue_match(token) {
            previous_match = *self;
            // If the token before this one was a dash, the marker may really start there.
            self.matched_len = usize::from(self.after_dash);
            if !self.continue_match(token) {
                self.matched_len = 0;
                if let Token::Symbol(symbol) = token {
                    latest_symbol = Some(symbol);
                }
            }
        }
        if token != Token::Ignorable {
            self.after_dash = matches!(token, Token::Dash | Token::Undecodable);
        }
        previous_match.matched_symbols().chain(latest_symbol)
    }

    /// Advances the match by `token` or skips it. Returns false if the token contradicts the
    /// marker.
    fn continue_match(&mut self, token: Token) -> bool {
        match (token, self.pattern[self.matched_len]) {
            (Token::Dash | Token::Undecodable, b'-') => self.matched_len += 1,
            (Token::Symbol(symbol), expected) if symbol == expected => self.matched_len += 1,
            (Token::Dash, _) => return self.pattern[..self.matched_len].ends_with(b"-"),
            (Token::Ignorable | Token::Undecodable, _) => {}
            (Token::Symbol(_) | Token::Other, _) => return false,
        }
        true
    }
}
