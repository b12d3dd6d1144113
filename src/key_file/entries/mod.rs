//! Finding the keys in a file of recipients or identities.
//!
//! Editors and mail programs may have wrapped, indented or quoted the lines, so a key can be spread
//! over several of them. This module only finds each key's text, and does not check the key.

mod entry;
mod line_error;
mod lines;
mod ssh;
mod syntax;

use zeroize::Zeroizing;

use crate::parse_error::{LineErrorKind, UnusableKind};
pub use entry::KeyEntry;
pub use line_error::KEY_FILE_STARTS_IN_BASE64;
use line_error::{classify_joined_keys, classify_text_after_key, classify_unknown_line};
use lines::{Lines, join_wrapped_key};
pub use syntax::is_ssh_public_key_base64;
use syntax::{PEM_BEGIN, count_keys, get_age_key_len, has_key_inside_a_word, has_secret_key};

/// The maximum size of a file of recipients or identities, in bytes.
pub const MAX_KEY_FILE_BYTES: usize = 2 << 20;

/// How the first line begins in the secret keys of other tools.
const OTHER_TOOL_PREFIXES: [(&str, UnusableKind); 7] = [
    ("AGE-PLUGIN-", UnusableKind::AgePlugin),
    ("age-encryption.org/", UnusableKind::AgeEncryptedFile),
    ("-----BEGIN AGE", UnusableKind::AgeEncryptedFile),
    ("-----BEGIN PGP", UnusableKind::OpenPgp),
    ("PuTTY-User-Key-File", UnusableKind::Putty),
    ("---- BEGIN SSH2 ENCRYPTED PRIVATE KEY", UnusableKind::Ssh2),
    ("---- BEGIN SSH2 PRIVATE KEY", UnusableKind::Ssh2),
];

/// Returns the entries of a key file, each with the number of its first line. Of several lines in a
/// row that have no key at all, only the first is an entry.
pub fn find_key_entries(bytes: &[u8]) -> Vec<(usize, KeyEntry)> {
    let text = lines::normalise_text(bytes);
    let mut lines = lines::split_lines(&text);
    let is_single_line = lines.len() == 1;
    let mut entries = Vec::new();
    while let Some((line_number, line)) = lines.next() {
        let entry = if has_key_in_comment(line, is_single_line) {
            Some(KeyEntry::InvalidLine(classify_joined_keys(line)))
        } else {
            read_entry(line, &mut lines)
        };
        let Some(entry) = entry else { continue };
        // Lines without a key after the start of another tool's file belong to that file.
        let continues_last_entry = has_no_key(&entry)
            && entries.last().is_some_and(|(_, last_entry)| {
                has_no_key(last_entry) || matches!(last_entry, KeyEntry::OtherTool(_))
            });
        if !continues_last_entry {
            entries.push((line_number, entry));
        }
    }
    entries
}

/// Returns whether the entry is a line in which nothing looks like a key.
fn has_no_key(entry: &KeyEntry) -> bool {
    matches!(entry, KeyEntry::InvalidLine(LineErrorKind::NotAKey | LineErrorKind::NotText))
}

/// Returns whether a key has probably come into the comment of `line` because a line end was lost.
/// Skipping that key would silently drop a recipient or an identity.
fn has_key_in_comment(line: &str, is_single_line: bool) -> bool {
    let Some((before_comment, comment)) = line.split_once('#') else { return false };
    // One key is expected in the comment that `keygen` writes, and in a line that the user has
    // commented out. Options of `authorized_keys` may have a `#` before their key too.
    let is_commented_out =
        before_comment.is_empty() && !is_single_line && !has_key_inside_a_word(comment);
    let is_in_options = !before_comment.is_empty() && count_keys(before_comment) == 0;
    let may_have_one_key =
        comment.starts_with(" public key: ") || is_commented_out || is_in_options;
    count_keys(comment) > usize::from(may_have_one_key)
}

/// Reads the entry that starts in `line`, and takes from `lines` any further lines of it. Returns
/// `None` for what is skipped, such as a comment.
fn read_entry<'a>(line: &'a str, lines: &mut Lines<'a>) -> Option<KeyEntry> {
    if line.starts_with('#') {
        skip_key_in_comment(line, lines);
        None
    } else if let Some(len) = get_age_key_len(line) {
        Some(read_age_key(line, len, lines))
    } else if let Some(&(_, kind)) =
        OTHER_TOOL_PREFIXES.iter().find(|(prefix, _)| line.starts_with(prefix))
    {
        let is_joined = count_keys(line) > 1;
        Some(if is_joined {
            KeyEntry::InvalidLine(classify_joined_keys(line))
        } else {
            KeyEntry::OtherTool(kind)
        })
    } else if line.starts_with(PEM_BEGIN) {
        read_pem(line, lines)
    } else {
        let create_invalid_entry = || KeyEntry::InvalidLine(classify_unknown_line(line));
        Some(ssh::read_public_key(line, lines).unwrap_or_else(create_invalid_entry))
    }
}

/// Skips the rest of a public key that ends `comment`, if it was wrapped onto the next `lines`. An
/// identity file has such a comment.
fn skip_key_in_comment<'a>(comment: &'a str, lines: &mut Lines<'a>) {
    let last_word = comment.rsplit(' ').next().unwrap_or_default();
    join_wrapped_key(last_word, get_age_key_len(last_word).unwrap_or(0), lines);
}

/// Reads a public or secret key in age's form, which starts `line` and should have `len`
/// characters.
fn read_age_key<'a>(line: &'a str, len: usize, lines: &mut Lines<'a>) -> KeyEntry {
    let (key, rest) = join_wrapped_key(line, len, lines);
    let key = Zeroizing::new(key);
    let is_one_word = key.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    if !is_one_word || count_keys(&key) > 1 || !(rest.is_empty() || rest.starts_with('#')) {
        KeyEntry::InvalidLine(classify_text_after_key(line))
    } else if key["age".len()..].starts_with('-') {
        KeyEntry::Secret(key)
    } else {
        KeyEntry::Public { key: key.to_string(), has_options: false }
    }
}

/// Reads the block of PEM that `line` begins. Returns `None` for `EC PARAMETERS`, which only
/// precede a key.
fn read_pem<'a>(line: &'a str, lines: &mut Lines<'a>) -> Option<KeyEntry> {
    let (label, after_label) = line[PEM_BEGIN.len()..].split_once("--").unwrap_or_default();
    if label.starts_with("PI-OTP") && !has_secret_key(line) {
        // This is armor, which has its own reader.
        return Some(KeyEntry::InvalidLine(LineErrorKind::NotAKey));
    }
    if !after_label.trim_start_matches('-').is_empty() {
        return Some(KeyEntry::InvalidLine(classify_joined_keys(line)));
    }
    let mut base64_text = Zeroizing::new(String::new());
    for (_, line) in lines {
        if line.starts_with("-----END") {
            // Joining files that lack a final line end puts the next key after the END line.
            if count_keys(line) > 0 || line.contains('#') {
                return Some(KeyEntry::InvalidLine(LineErrorKind::KeyAfterEndLine));
            }
            break;
        }
        base64_text.extend(line.split_whitespace());
    }
    match label.strip_suffix("PRIVATE KEY") {
        Some(format) => {
            Some(KeyEntry::PemSecret { format: format.trim().to_owned(), base64: base64_text })
        }
        None if label.ends_with("PARAMETERS") => None,
        None if label.ends_with("PUBLIC KEY") || label == "CERTIFICATE" => {
            Some(KeyEntry::InvalidLine(LineErrorKind::PemPublicKey))
        }
        None => Some(KeyEntry::InvalidLine(LineErrorKind::NotAKey)),
    }
}
