//! The limits that keep the time and the memory for a mail in proportion to its size.

use crate::parse_error::{ParseError, ParseErrorKind};

/// The size of the largest mail, in bytes. A mail is read into memory.
pub const MAX_MAIL_BYTES: usize = 64 << 20;
/// The size of the largest `Content-` field that is parsed, in bytes. The time to parse a field can
/// grow with the square of its size.
const MAX_FIELD_BYTES: usize = 4 << 10;
/// How many levels of parts within parts are searched. A forwarded mail takes about three.
pub const MAX_NESTING_DEPTH: usize = 32;
/// The most parts and armored messages together, in all mails of a file.
const MAX_PARTS: usize = 10_000;
/// The most bytes of parsed `Content-` fields, in all mails of a file.
const MAX_ALL_FIELDS_BYTES: usize = 2 << 20;

/// Returns the error for a mail that has `description`, such as "more than 10,000 parts".
pub fn create_limit_error(description: &str) -> ParseError {
    ParseError::new(
        ParseErrorKind::UnreadableMail,
        format!("is a mail over the limits: it has {description}"),
    )
}

/// The remaining amounts of the limits that apply to a whole file.
pub struct ParseBudget {
    remaining_parts: usize,
    remaining_field_bytes: usize,
    /// The bytes for decoded copies of attached mails, which stay in memory while they are
    /// searched.
    remaining_attached_mail_bytes: usize,
}

impl ParseBudget {
    /// Returns the initial budget for a file of `len` bytes.
    pub fn from_file_len(len: usize) -> Self {
        let remaining_attached_mail_bytes = len + len / 2 + (1 << 20);
        Self {
            remaining_parts: MAX_PARTS,
            remaining_field_bytes: MAX_ALL_FIELDS_BYTES,
            remaining_attached_mail_bytes,
        }
    }

    /// Counts one part, or one armored message.
    pub fn count_part(&mut self) -> Result<(), ParseError> {
        subtract_from_budget(&mut self.remaining_parts, 1, "more than 10,000 parts and messages")
    }

    /// Counts a header field of `len` bytes that is about to be parsed.
    pub fn count_field(&mut self, len: usize) -> Result<(), ParseError> {
        if len > MAX_FIELD_BYTES {
            return Err(create_limit_error("a Content- field of more than 4 KiB"));
        }
        subtract_from_budget(
            &mut self.remaining_field_bytes,
            len,
            "more than 2 MiB of Content- fields",
        )
    }

    /// Counts the decoded copy of an attached mail, which has `len` bytes.
    pub fn count_attached_mail(&mut self, len: usize) -> Result<(), ParseError> {
        subtract_from_budget(
            &mut self.remaining_attached_mail_bytes,
            len,
            "too many large, encoded mails within each other",
        )
    }
}

/// Subtracts `amount` from `remaining_budget`. If `remaining_budget` is too small, it returns the
/// limit error for `description`.
fn subtract_from_budget(
    remaining_budget: &mut usize,
    amount: usize,
    description: &str,
) -> Result<(), ParseError> {
    *remaining_budget =
        remaining_budget.checked_sub(amount).ok_or_else(|| create_limit_error(description))?;
    Ok(())
}
