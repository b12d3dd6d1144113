//! Helpers that several modules in `credentials` share.

use crate::common::*;

/// Breaks every line of `text` after each `width` bytes, even within a word, as a mail server does.
fn hard_wrap(text: &str, width: usize) -> String {
    let parts = text.lines().flat_map(|line| line.as_bytes().chunks(width));
    parts.map(|part| format!("{}\n", str::from_utf8(part).unwrap())).collect()
}

/// Wraps `text` at spaces into lines of at most `width` bytes, as a mail program does. A word is
/// broken only if it is longer than a line.
fn word_wrap(text: &str, width: usize) -> String {
    let mut wrapped_text = String::new();
    for mut line in text.lines() {
        while line.len() > width {
            let end = line[..=width].rfind(' ').unwrap_or(width);
            wrapped_text += &format!("{}\n", &line[..end]);
            line = line[end..].trim_start();
        }
        wrapped_text += &format!("{line}\n");
    }
    wrapped_text
}

/// Returns the files that a key file's `text` may become in editors, mail and chat: with other
/// encodings and line endings, with invisible characters, quoted, or wrapped.
pub fn build_saved_key_file_variants(text: &str) -> Vec<Vec<u8>> {
    let mut variants = [text, &text.replace('\n', "\r\n")].map(encode_in_all_encodings).concat();
    let quoted_text: String =
        word_wrap(text, 72).lines().map(|line| format!("> {line} \n")).collect();
    let rewritten_texts = [
        text.replace('\n', "\r"),
        text.trim_end().to_owned(),
        text.replace('\n', " \n\n\t"),
        // No-break spaces and zero-width spaces.
        text.replace(' ', "\u{a0}").replace('A', "A\u{200b}"),
        // Joining files that each have a BOM puts BOMs at the start of later lines.
        text.replace('\n', "\n\u{feff}"),
        quoted_text,
        word_wrap(text, 76),
        word_wrap(text, 78).replace('\n', "\r\r\n"),
        hard_wrap(text, 64),
        hard_wrap(text, 76),
        hard_wrap(text, 998),
    ];
    variants.extend(rewritten_texts.map(String::into_bytes));
    // The comment is in Latin-1, so the file is not valid UTF-8.
    variants.push([b"# Jos\xe9\n", text.as_bytes()].concat());
    variants
}
