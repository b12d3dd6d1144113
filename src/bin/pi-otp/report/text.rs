//! Formats text for messages, so that it shows no secret key and cannot control the terminal.

use std::fmt::Display;
use std::path::Path;

use pi_otp::internal::KEY_FILE_STARTS_IN_BASE64;

/// How secret keys begin, apart from the BEGIN line of PEM: age's two kinds, and the base64 inside
/// OpenSSH's format and inside PKCS#8 for Ed25519.
const SECRET_KEY_PREFIXES: [&str; 6] = [
    "AGE-SECRET-KEY-1",
    "AGE-SECRET-KEY-PQ-1",
    "b3BlbnNzaC1rZXkt",
    "MC4CAQAwBQYDK2Vw",
    "MFECAQEwBQYDK2Vw",
    "MFMCAQEwBQYDK2Vw",
];

/// Returns whether the text of the command-line `argument` contains a secret key of age or in PEM.
/// That happens if the user passes the key itself instead of its file's name. No file is read.
pub fn contains_secret_key(argument: &Path) -> bool {
    find_secret_key(&argument.to_string_lossy()).is_some()
}

/// Returns `text` with everything from the first secret key to the end replaced by an explanation.
/// Any message may quote a key, since the user may have typed it in place of a file name or a flag.
pub(super) fn redact_secret_key(mut text: String) -> String {
    if let Some(key_start) = find_secret_key(&text) {
        let explanation = "(a secret key)... the rest of this message is hidden; \
                           put the key in a file, and name that file with -i";
        text.replace_range(key_start.., explanation);
    }
    text
}

/// Returns the byte offset of the first secret key of age or in PEM in `text`, or `None` if there
/// is none. A key is recognized by its prefix, in upper or lower case.
fn find_secret_key(text: &str) -> Option<usize> {
    let text = text.to_ascii_uppercase();
    let key_prefixes = SECRET_KEY_PREFIXES.iter().chain(&KEY_FILE_STARTS_IN_BASE64);
    let other_keys = key_prefixes.filter_map(|prefix| text.find(&prefix.to_ascii_uppercase()));
    let pem_key = text.find("-----BEGIN ").filter(|&offset| text[offset..].contains("PRIVATE KEY"));
    other_keys.chain(pem_key).min()
}

/// Returns `path` as text that is safe to show, as [`format_name_bytes`] does. A backslash stays as
/// it is where it separates directories.
pub fn format_path(path: &Path) -> String {
    format_name_bytes(path.as_os_str().as_encoded_bytes(), !std::path::is_separator('\\'))
}

/// Returns `name` as text that is safe to show. Control characters are escaped, and a byte that is
/// not UTF-8 becomes an escape such as `\xe9`. If `escapes_backslash` is true, a backslash is
/// doubled, so that no two names give the same text.
pub fn format_name_bytes(name: &[u8], escapes_backslash: bool) -> String {
    let mut text = String::with_capacity(name.len());
    for chunk in name.utf8_chunks() {
        if escapes_backslash && chunk.valid().contains('\\') {
            text += &chunk.valid().replace('\\', r"\\");
        } else {
            text += chunk.valid();
        }
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    escape_controls(&text)
}

/// Parses an escape of [`format_name_bytes`] at the start of `text`, which is what follows its
/// backslash. Returns the bytes that it stands for, and the rest of `text`.
pub fn parse_escape(text: &str) -> Option<(Vec<u8>, &str)> {
    Some(match text.split_at_checked(1)? {
        ("\\", rest) => (b"\\".into(), rest),
        ("n", rest) => (b"\n".into(), rest),
        ("r", rest) => (b"\r".into(), rest),
        ("t", rest) => (b"\t".into(), rest),
        ("x", rest) => (vec![u8::from_str_radix(rest.get(..2)?, 16).ok()?], &rest[2..]),
        ("u", rest) => {
            let (digits, rest) = rest.strip_prefix('{')?.split_once('}')?;
            (char::from_u32(u32::from_str_radix(digits, 16).ok()?)?.to_string().into(), rest)
        }
        _ => return None,
    })
}

/// Returns `text` with an escape such as `\n` or `\u{202e}` in place of each character that could
/// control the terminal, break the line or change the direction of the text.
pub(super) fn escape_controls(text: &str) -> String {
    if text.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        return text.to_owned();
    }
    let mut escaped_text = String::with_capacity(text.len());
    for c in text.chars() {
        // The ranges are Unicode's line and paragraph separators, and its bidirectional controls.
        if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            escaped_text.extend(c.escape_default());
        } else {
            escaped_text.push(c);
        }
    }
    escaped_text
}

/// Returns `count` followed by `noun`, with an "s" unless the count is 1: "1 page" or "2 pages".
pub fn format_count(count: impl Display, noun: &str) -> String {
    format!("{count} {noun}{}", if count.to_string() == "1" { "" } else { "s" })
}
