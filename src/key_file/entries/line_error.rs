//! Classifying the error in a line of a key file. Nothing here repairs a line.

use super::lines::split_first_word;
use super::syntax::{PEM_BEGIN, count_keys, has_secret_key, starts_with_ssh_key_type};
use crate::parse_error::LineErrorKind;

/// How a whole key file begins when it is encoded in base64. These encode `-----BEGIN`,
/// `AGE-SECRET-KEY-`, `# created` and `# public key`.
pub const KEY_FILE_STARTS_IN_BASE64: [&str; 4] =
    ["LS0tLS1CRUdJT", "QUdFLVNFQ1JFVC1LRVkt", "IyBjcmVhdGVk", "IyBwdWJsaWMga2V5"];

/// Returns the kind of error in `line`, which does not start with a key.
pub fn classify_unknown_line(line: &str) -> LineErrorKind {
    if line.starts_with("<<<<<<<") {
        LineErrorKind::ConflictMarker
    } else if line.starts_with("---- BEGIN SSH2 PUBLIC") {
        LineErrorKind::PuttyPublicKey
    } else if KEY_FILE_STARTS_IN_BASE64.iter().any(|prefix| line.starts_with(prefix)) {
        LineErrorKind::Base64File
    } else if line.contains(['\0', char::REPLACEMENT_CHARACTER]) {
        LineErrorKind::NotText
    } else if count_keys(line) == 0 {
        LineErrorKind::NotAKey
    } else if has_escaped_line_end(line) {
        LineErrorKind::EscapedLineEnds
    } else if let (first_word, rest) = split_first_word(line)
        && starts_with_ssh_key_type(rest)
        && first_word.ends_with(|c: char| c.is_ascii_alphanumeric() || c == '=')
    {
        LineErrorKind::HostName
    } else {
        LineErrorKind::TextBeforeKey { is_secret: has_secret_key(line) }
    }
}

/// Returns the kind of error in `line`, which starts with a key, and has more text than belongs
/// there.
pub fn classify_text_after_key(line: &str) -> LineErrorKind {
    if count_keys(line) > 1 || has_escaped_line_end(line) {
        classify_joined_keys(line)
    } else {
        LineErrorKind::TextAfterKey
    }
}

/// Returns the kind of error in `line`, which has the contents of several lines.
pub fn classify_joined_keys(line: &str) -> LineErrorKind {
    if has_escaped_line_end(line) {
        LineErrorKind::EscapedLineEnds
    } else if line.contains('#') || line.contains(PEM_BEGIN) {
        LineErrorKind::LostLineEnds
    } else {
        LineErrorKind::SecondKey
    }
}

fn has_escaped_line_end(line: &str) -> bool {
    line.contains("\\n")
}
