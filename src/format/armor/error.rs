//! What can be wrong with the text of armor, and what has probably caused it.

use std::io;

use crate::error::{ArmorDamageCause, Error};

/// An error in the text of armor, and its line number. It converts to an [`Error`], or to an
/// `io::Error` with that error inside.
#[derive(Clone, Copy, PartialEq)]
pub struct ArmorError {
    pub(super) kind: ArmorErrorKind,
    /// The line number, from 1.
    pub(crate) line: u64,
}

/// What is wrong with the text of armor.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ArmorErrorKind {
    /// This character is not base64, and is not one that the reader skips.
    InvalidCharacter(char),
    /// A dash is among the base64, and does not start the END line.
    UnexpectedDash,
    /// An `=` comes too early in a group of four characters, or more data follows it.
    UnexpectedPadding,
    /// The base64 does not decode, or does not end with a whole group of four characters.
    InvalidBase64,
    /// The base64 of a sealed file has no BEGIN line, and the text has another message.
    NoBeginLine,
    /// The input ends before the END line.
    NoEndLine,
    /// Git has put the markers of a merge conflict into the base64.
    ConflictMarker,
    /// The text is joined with a sealed file that is binary, or is armor in another encoding.
    JoinedFile,
    /// A different message follows the END line, and is not quoted more deeply.
    SecondMessage {
        /// Whether git's markers of a merge conflict are around the two messages.
        is_conflict: bool,
    },
}

impl From<ArmorError> for Error {
    fn from(ArmorError { kind, line }: ArmorError) -> Self {
        kind.into_error(line)
    }
}

impl From<ArmorError> for io::Error {
    fn from(error: ArmorError) -> Self {
        Error::from(error).into()
    }
}

impl ArmorErrorKind {
    /// Creates the error of this kind in line number `line`, counted from 1.
    fn into_error(self, line: u64) -> Error {
        let format_reason =
            |description: &str| format!("line {line} of the armor has {description}");
        let reason = match self {
            Self::InvalidCharacter('\\') => {
                format_reason("a backslash (\\), which suggests a JSON string, or RTF")
            }
            Self::InvalidCharacter(c) => format_reason(&format!(
                "'{c}' (U+{:04X}), {}",
                u32::from(c),
                describe_likely_origin(c)
            )),
            Self::UnexpectedDash => format_reason(
                "an unexpected dash (-), which suggests hyphenation or a changed END line",
            ),
            Self::UnexpectedPadding => format_reason(
                "an unexpected '=', which suggests quoted-printable, or a missing part",
            ),
            Self::InvalidBase64 => {
                format!("the armor has lost or gained characters by line {line}")
            }
            Self::NoBeginLine => {
                format!("the message at line {line} has no BEGIN line")
            }
            Self::NoEndLine => format!("the armor is truncated at line {line}: it has no END line"),
            Self::ConflictMarker => format_reason("git's conflict marker from an unfinished merge"),
            Self::JoinedFile => {
                return Error::invalid(
                    "the armor is joined with a second message, which is binary or in another \
                     encoding; keep only one",
                );
            }
            Self::SecondMessage { is_conflict } => {
                let cause = if is_conflict { ", between git's conflict markers" } else { "" };
                let reason =
                    format!("a second message begins at line {line}{cause}; keep only one");
                return Error::invalid(reason);
            }
        };
        Error::Damaged {
            reason,
            file_offset: None,
            plaintext_offset: None,
            line: Some(line),
            armor_cause: self.get_likely_cause(),
        }
    }

    /// Returns what has probably caused this kind of error, if the kind indicates a cause.
    fn get_likely_cause(self) -> Option<ArmorDamageCause> {
        match self {
            Self::InvalidCharacter('\\') => Some(ArmorDamageCause::Backslashes),
            Self::InvalidCharacter('<' | '&') => Some(ArmorDamageCause::Html),
            Self::UnexpectedPadding => Some(ArmorDamageCause::QuotedPrintable),
            Self::ConflictMarker => Some(ArmorDamageCause::MergeConflict),
            _ => None,
        }
    }
}

/// Returns the end of a message that says how the character `c` may have come into armor.
fn describe_likely_origin(c: char) -> &'static str {
    match c {
        '<' | '&' => "which suggests HTML",
        '%' => "which suggests the encoding of a URL",
        '"' | '\'' | ',' => "which suggests quoted strings, as in a list or in CSV",
        '.' | '…' | '[' => "which suggests that it was shortened for display",
        '?' => "which suggests an encoding that lacked a character",
        _ => "which does not belong",
    }
}
