//! The lines of a key file, and joining a key that an editor or a mail program has wrapped.

use std::iter::Peekable;

use super::syntax::{get_age_key_len, is_base64, starts_with_ssh_key_type};
use crate::text::is_invisible;

/// Returns the text of a key file with one kind of line end, one kind of space, and no invisible
/// characters.
///
/// The text is UTF-8, unless a BOM says UTF-16. Keys are ASCII, so a comment may contain bytes that
/// do not decode.
pub fn normalise_text(bytes: &[u8]) -> String {
    let text = encoding_rs::UTF_8.decode(bytes).0.replace("\r\n", "\n").replace('\r', "\n");
    text.replace(is_invisible, "").replace(|c: char| c.is_whitespace() && c != '\n', " ")
}

/// The unread lines of a key file, each with its number from 1. Blank lines are omitted, and so are
/// the spaces and the `>` of quoting at the start of a line.
pub type Lines<'a> = Peekable<std::vec::IntoIter<(usize, &'a str)>>;

/// Splits normalised text into its lines.
pub fn split_lines(text: &str) -> Lines<'_> {
    let lines = text.lines().map(|line| line.trim_start_matches(['>', ' ']).trim_end());
    let lines: Vec<_> = (1..).zip(lines).filter(|(_, line)| !line.is_empty()).collect();
    lines.into_iter().peekable()
}

/// Joins the words of a key that may be wrapped, first from `rest` and then from the next `lines`.
///
/// It stops when the key has `len` characters, or when the next word cannot be part of it. Returns
/// the key, and the text that follows the key on its last line.
pub fn join_wrapped_key<'a>(
    mut rest: &'a str,
    len: usize,
    lines: &mut Lines<'a>,
) -> (String, &'a str) {
    let mut key = String::new();
    while key.len() < len {
        if rest.is_empty() {
            rest = take_key_continuation(lines).unwrap_or_default();
        }
        if rest.is_empty() || !(key.is_empty() || may_continue_key(rest)) {
            break;
        }
        let (word, after_word) = split_first_word(rest);
        key += word;
        rest = after_word;
    }
    (key, rest)
}

/// Takes the next line, if it may continue a wrapped key.
pub fn take_key_continuation<'a>(lines: &mut Lines<'a>) -> Option<&'a str> {
    lines.next_if(|(_, next_line)| may_continue_key(next_line)).map(|(_, next_line)| next_line)
}

/// Returns whether the first word of `text` can be the middle of a key, and starts no new entry.
fn may_continue_key(text: &str) -> bool {
    let (word, rest) = split_first_word(text);
    word.chars().all(is_base64)
        && get_age_key_len(word).is_none()
        && !starts_with_ssh_key_type(rest)
}

/// Returns the first word of `text`, and the text after it without leading spaces.
pub fn split_first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(' ').unwrap_or((text, ""));
    (word, rest.trim_start())
}
