//! One MIME *part*: a header and a body. A whole mail is a part too.
//!
//! mailparse parses the fields and decodes the bodies. Its `parse_mail` is not used, because that
//! builds the tree of all parts before any limit can be checked.

use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine};
use mailparse::body::Body;
use mailparse::{ParsedContentType, parse_content_type, parse_header};

use super::boundary::{find_boundary, split_parts};
use super::field::{find_file_name, strip_comments};
use super::limits::{ParseBudget, create_limit_error};
use crate::file_type::saved_mail::{MAX_MAIL_HEADER_BYTES, split_lines};
use crate::parse_error::ParseError;

/// A part whose header has been parsed.
pub struct Part<'a> {
    pub content_type: ParsedContentType,
    /// The boundary between the children, if this is a `multipart/…` part that names one.
    boundary: Option<String>,
    /// The file name, if the part is an attachment that has one.
    pub name: Option<String>,
    /// The value of `Content-Transfer-Encoding`, in lower case.
    transfer_encoding: Option<String>,
    /// The body as it is stored in the mail, not yet decoded.
    pub raw_body: &'a [u8],
}

impl<'a> Part<'a> {
    /// Parses the header at the start of `bytes`. `default_type` applies if the header names none.
    pub fn parse(
        bytes: &'a [u8],
        default_type: &str,
        budget: &mut ParseBudget,
    ) -> Result<Self, ParseError> {
        budget.count_part()?;
        let names = ["Content-Type", "Content-Disposition", "Content-Transfer-Encoding"];
        let mut field_values = [None, None, None];
        let mut rest = bytes;
        let mut from_first_invalid_line = None;
        while let Some(line) = split_lines(rest).next() {
            if line.trim_ascii().is_empty() {
                rest = &rest[line.len()..];
                break;
            }
            let field = parse_header(rest).ok().filter(|(field, _)| {
                let name = field.get_key_raw();
                name.iter().all(u8::is_ascii_graphic) && rest.get(name.len()) == Some(&b':')
            });
            let len = field.as_ref().map_or(line.len(), |&(_, len)| len);
            if let Some((field, _)) = field {
                let is_named = |name: &&str| field.get_key_ref().eq_ignore_ascii_case(name);
                if let Some(index) = names.iter().position(is_named) {
                    budget.count_field(len)?;
                    field_values[index].get_or_insert_with(|| field.get_value());
                }
            } else {
                from_first_invalid_line.get_or_insert(rest);
            }
            rest = &rest[len..];
            if bytes.len() - rest.len() > MAX_MAIL_HEADER_BYTES {
                return Err(create_limit_error("a header of more than 1 MiB"));
            }
        }
        // Text that was copied from a mail program may have no blank line after its few fields.
        let is_mime = field_values.iter().any(Option::is_some);
        let raw_body = from_first_invalid_line.filter(|_| !is_mime).unwrap_or(rest);

        let [type_field, disposition_field, encoding_field] = field_values;
        let type_field = type_field.as_deref().unwrap_or(default_type);
        let disposition_field = disposition_field.unwrap_or_default();
        let content_type = parse_content_type(&strip_comments(type_field));
        let boundary = find_boundary(&content_type, type_field, raw_body);
        let name = find_file_name(type_field, &disposition_field);
        let transfer_encoding =
            encoding_field.map(|field| strip_comments(&field).trim().to_ascii_lowercase());
        Ok(Self { content_type, boundary, name, transfer_encoding, raw_body })
    }

    /// Returns whether the part's type is `text/…`.
    pub fn is_text(&self) -> bool {
        self.content_type.mimetype.starts_with("text/")
    }

    /// Returns the body with its base64 or quoted-printable undone. It is borrowed only if the body
    /// has no such encoding. Characters that are not base64 are ignored, as RFC 2045 requires.
    pub fn decode_body(&self) -> Cow<'a, [u8]> {
        let create_body = |bytes| Body::new(bytes, &self.content_type, &self.transfer_encoding);
        match create_body(self.raw_body) {
            Body::Base64(base64) => {
                base64.get_decoded().unwrap_or_else(|_| decode_lenient_base64(self.raw_body)).into()
            }
            Body::QuotedPrintable(_) => {
                // Each LF may become CRLF. Decoding all at once would take seven times the size.
                let line_count = memchr::memchr_iter(b'\n', self.raw_body).count();
                let mut decoded_bytes = Vec::with_capacity(self.raw_body.len() + line_count);
                for lines in split_line_groups(self.raw_body) {
                    if let Body::QuotedPrintable(lines) = create_body(lines) {
                        decoded_bytes.extend(lines.get_decoded().unwrap_or_default());
                    }
                }
                decoded_bytes.into()
            }
            _ => self.raw_body.into(),
        }
    }

    /// Returns the parts inside a `multipart/…` part, as [`split_parts`] does. Other parts have
    /// none.
    pub fn iter_children(&self) -> impl Iterator<Item = (&'a [u8], bool)> + use<'a> {
        split_parts(self.raw_body, self.boundary.as_deref())
    }
}

/// Splits `text` into groups of whole lines, of at most 256 KiB each. Only a longer line is split
/// itself.
fn split_line_groups(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let Some(prefix) = text.get(..256 << 10) else {
            return (!text.is_empty()).then(|| std::mem::take(&mut text));
        };
        text.split_off(..=memchr::memrchr(b'\n', prefix).unwrap_or(prefix.len() - 1))
    })
}

/// Decodes `base64` without the characters outside its alphabet. The data ends at its padding, at
/// its last complete group, or at the separator line of a footer that a mailing list has appended.
fn decode_lenient_base64(base64: &[u8]) -> Vec<u8> {
    let is_symbol = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+/=".contains(byte);
    let is_data = |line: &&[u8]| !line.starts_with(b"--") && !line.starts_with(b"__");
    let mut symbols: Vec<u8> = Vec::with_capacity(base64.len());
    symbols.extend(split_lines(base64).take_while(is_data).flatten().filter(is_symbol));
    let padded_end = symbols.iter().position(|&byte| byte == b'=').map(|offset| offset / 4 * 4 + 4);
    symbols.truncate(padded_end.unwrap_or(usize::MAX).min(symbols.len() / 4 * 4));
    let without_last_group = &symbols[..symbols.len().saturating_sub(4)];
    let decode_result = BASE64_STANDARD.decode(&symbols);
    decode_result.or_else(|_| BASE64_STANDARD.decode(without_last_group)).unwrap_or_default()
}
