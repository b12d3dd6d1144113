//! Extracting the sealed file from a saved mail, where it is armor in the text or an attachment.

mod boundary;
mod candidate;
mod field;
mod html;
mod limits;
mod mbox;
mod part;
mod search;

use std::io;

use crate::Error;
use crate::file_type::foreign::{ForeignFile, OUTLOOK_MAGIC};
use crate::file_type::saved_mail::{
    MAX_MAIL_HEADER_BYTES, has_mail_header, normalise_mail, strip_emlx_wrapper,
};
use crate::file_type::sealed::SIGNATURE_BYTES;
use crate::format::armor::find_all_armor;
use crate::format::header::MAGIC;
use crate::parse_error::{ParseError, ParseErrorKind};
pub use candidate::FileInMail;
use limits::{MAX_MAIL_BYTES, ParseBudget, create_limit_error};
use mbox::split_mbox;
use part::Part;

/// If `input` is a saved mail, returns the sealed file in it. Returns `None` if the input is to be
/// read as any other file, because it is not a mail or no part of it has a sealed file.
///
/// `len` is the input's size, or less if that is unknown. `peek(input, n)` must return at least the
/// first `n` bytes without consuming them, or all bytes of a shorter input. Only an input that
/// starts like a mail is asked for many bytes.
pub fn find_file_in_mail<T>(
    input: &mut T,
    len: u64,
    peek_bytes: impl Fn(&mut T, usize) -> io::Result<&[u8]>,
) -> Result<Option<FileInMail>, ParseError> {
    let is_outlook_file = peek_bytes(input, SIGNATURE_BYTES)?.starts_with(OUTLOOK_MAGIC);
    if !is_outlook_file && !starts_with_mail_header(input, &peek_bytes)? {
        return Ok(None);
    }
    let is_known_too_long = len > MAX_MAIL_BYTES as u64;
    let saved_bytes = peek_bytes(
        input,
        if is_known_too_long { MAX_MAIL_HEADER_BYTES } else { MAX_MAIL_BYTES + 1 },
    )?;
    if is_known_too_long || saved_bytes.len() > MAX_MAIL_BYTES {
        let is_plain_text = !is_outlook_file
            && is_single_plain_text_part(
                &saved_bytes[..saved_bytes.len().min(MAX_MAIL_HEADER_BYTES)],
            );
        return if is_plain_text { Ok(None) } else { Err(create_limit_error("more than 64 MiB")) };
    }
    if is_outlook_file {
        find_armor_in_outlook_file(saved_bytes).map(Some)
    } else {
        find_file_in_mbox(saved_bytes)
    }
}

/// Returns whether `input` starts with the header of a mail. It peeks no further than it must.
fn starts_with_mail_header<T>(
    input: &mut T,
    peek_bytes: impl Fn(&mut T, usize) -> io::Result<&[u8]>,
) -> io::Result<bool> {
    let mut peek_len = SIGNATURE_BYTES;
    loop {
        let prefix = peek_bytes(input, peek_len)?;
        let may_read_more = (peek_len..MAX_MAIL_HEADER_BYTES).contains(&prefix.len());
        match has_mail_header(prefix) {
            None if may_read_more => peek_len = 2 * prefix.len(),
            result => return Ok(result == Some(true)),
        }
    }
}

/// Returns whether the mail that begins with `prefix` is only plain text, with no attachment. Such
/// a mail can be read as a stream, like any other text.
fn is_single_plain_text_part(prefix: &[u8]) -> bool {
    let prefix = normalise_mail(prefix);
    Part::parse(strip_emlx_wrapper(&prefix), "text/plain", &mut ParseBudget::from_file_len(0))
        .is_ok_and(|part| {
            part.content_type.mimetype == "text/plain" && part.decode_body() == part.raw_body
        })
}

/// Returns the sealed file in a saved mail, or in an mbox file of several mails.
fn find_file_in_mbox(saved_bytes: &[u8]) -> Result<Option<FileInMail>, ParseError> {
    let mut budget = ParseBudget::from_file_len(saved_bytes.len());
    let mut candidates = Vec::new();
    for mail in split_mbox(strip_emlx_wrapper(&normalise_mail(saved_bytes))) {
        candidates.extend(search::search_mail(mail, &mut budget)?);
    }
    candidate::select_candidate(candidates)
}

/// Returns the armor in an Outlook `.msg` file. That format is not parsed, so this works only if
/// the armor lies in one piece, and nothing else in the file may be the sealed file.
fn find_armor_in_outlook_file(saved_bytes: &[u8]) -> Result<FileInMail, ParseError> {
    let mut budget = ParseBudget::from_file_len(saved_bytes.len());
    let candidates =
        find_all_armor(saved_bytes).map(|armor| budget.count_part().map(|()| armor.into()));
    let has_attachment = memchr::memmem::find(saved_bytes, &MAGIC).is_some();
    match candidate::select_candidate(candidate::remove_quoted_candidates(
        candidates.collect::<Result<_, _>>()?,
    )) {
        Ok(Some(file)) if file.armor_error.is_none() && !has_attachment => Ok(file),
        _ => {
            let reason = format!("{}; {}", Error::NotSealed, ForeignFile::OutlookOrWord);
            Err(ParseError::new(ParseErrorKind::UnreadableMail, reason))
        }
    }
}
