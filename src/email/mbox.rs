//! Splitting an mbox file into its mails.

use crate::file_type::saved_mail::{MBOX_SEPARATOR, split_lines, starts_with_fields};

/// Returns each mail of an mbox file, without its separator line. Any other file is returned whole,
/// as one mail.
pub fn split_mbox(mut file: &[u8]) -> impl Iterator<Item = &[u8]> {
    let is_mbox = file.starts_with(MBOX_SEPARATOR);
    std::iter::from_fn(move || {
        let separator = split_lines(file).next()?;
        if !is_mbox {
            return Some(std::mem::take(&mut file));
        }
        let rest = &file[separator.len()..];
        // Not every program escapes "From " in a mail's text, so a header has to follow.
        let end = memchr::memmem::find_iter(rest, MBOX_SEPARATOR).find(|&offset| {
            rest[..offset].ends_with(b"\n") && starts_with_fields(&rest[offset..]) == Some(true)
        });
        let mail;
        (mail, file) = rest.split_at(end.unwrap_or(rest.len()));
        Some(mail)
    })
}
