//! Recognising a saved mail by its header, and extracting it from the file that contains it.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};

/// The size of the largest header of a mail or of a part, in bytes.
pub const MAX_MAIL_HEADER_BYTES: usize = 1 << 20;

/// The start of the line that is before each mail in an mbox file.
pub const MBOX_SEPARATOR: &[u8] = b"From ";
/// A mail's header has at least one of these fields.
const REQUIRED_FIELDS: [&str; 3] = ["From", "Content-Type", "Content-Transfer-Encoding"];

/// Returns whether `prefix` begins with the header fields of a mail, and one of them names the
/// sender or describes the content. Returns `None` if `prefix` is too short to decide.
pub fn has_mail_header(prefix: &[u8]) -> Option<bool> {
    starts_with_fields(&normalise_mail(&prefix[..prefix.len().min(MAX_MAIL_HEADER_BYTES)]))
}

/// Returns the result of [`has_mail_header`] for `text`, which is normalised already.
pub fn starts_with_fields(text: &[u8]) -> Option<bool> {
    for (line_index, line) in split_lines(strip_emlx_wrapper(text)).enumerate() {
        let name_len = line.iter().position(|&byte| !byte.is_ascii_graphic() || byte == b':')?;
        let (name, rest) = line.split_at(name_len);
        let is_named = |expected: &&str| name.eq_ignore_ascii_case(expected.as_bytes());
        let is_mbox_separator = line_index == 0 && line.starts_with(MBOX_SEPARATOR);
        match rest[0] {
            b':' if REQUIRED_FIELDS.iter().any(is_named) => return Some(true),
            b':' if !name.is_empty() => {}
            // A line that starts with white space continues the field before it.
            b' ' | b'\t' if name.is_empty() || is_mbox_separator => {}
            _ => return Some(false),
        }
    }
    None
}

/// Returns `saved_bytes` without the conversions that an editor or PowerShell may have applied to a
/// mail: a BOM, UTF-16, or lines that end in CR alone. Other bytes stay as they are, because a mail
/// may have binary parts.
pub fn normalise_mail(saved_bytes: &[u8]) -> Cow<'_, [u8]> {
    let mut mail = decode_if_bom(saved_bytes);
    if mail.contains(&b'\r') && !mail.trim_ascii_end().contains(&b'\n') {
        mail.to_mut().iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    mail
}

/// Removes a BOM from `bytes`, and converts UTF-16 to UTF-8.
fn decode_if_bom(bytes: &[u8]) -> Cow<'_, [u8]> {
    match Encoding::for_bom(bytes) {
        None => bytes.into(),
        Some((encoding, bom_len)) if encoding == UTF_8 => bytes[bom_len..].into(),
        Some((encoding, _)) => {
            let mut text = encoding.decode(bytes).0.into_owned();
            // `bytes` may end in the middle of a character, which must not count as a wrong one.
            text.retain(|c| c != char::REPLACEMENT_CHARACTER);
            text.into_bytes().into()
        }
    }
}

/// Returns the mail in an `.emlx` file of Apple Mail, which has the mail's length in its first line
/// and other data after the mail. From any other file it only removes leading white space.
pub fn strip_emlx_wrapper(file: &[u8]) -> &[u8] {
    let first_line = split_lines(file).next().unwrap_or_default();
    let len = str::from_utf8(first_line).ok().and_then(|line| line.trim().parse::<usize>().ok());
    let rest = &file[first_line.len()..];
    match len {
        Some(len) => rest.get(..len).unwrap_or(rest),
        None => file.trim_ascii_start(),
    }
}

/// Splits `text` into lines, each with its line end.
pub fn split_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
}
