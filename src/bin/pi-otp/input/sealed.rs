//! Opens an input that should be a sealed file. The input may be binary, armor, a saved mail that
//! contains a sealed file, or armor that is pasted at a terminal.

use std::io::{self, Read, Seek, SeekFrom};
use std::num::NonZeroUsize;

use pi_otp::internal::{
    self, ForeignFile, MAGIC_IN_BASE64, MAX_MAIL_HEADER_BYTES, SIGNATURE_BYTES, find_file_in_mail,
    has_sealed_magic, is_probably_sealed, open_decoded_armor,
};
use pi_otp::{ArmorReader, Body, Error, Header};

use super::{Input, paste, read_terminal_input};
use crate::location::Location;
use crate::os::FileStat;
use crate::path::has_sealed_extension;
use crate::report::{CliError, ErrorCause, Result, hints, progress};

/// Reads the header of the sealed file in `input`. Returns the header, and a reader for the body
/// that follows it.
///
/// Unlike [`pi_otp::open`], this also accepts a saved mail, and armor that is pasted at
/// a terminal. If the input is not a pi-otp file, the error says what kind of file it seems to be.
pub fn open_sealed_file(input: &mut Input) -> Result<(Header, Body<&mut Input>)> {
    if input.is_terminal() {
        progress::pause_progress(|| read_pasted_armor(input))?;
    }
    extract_from_mail(input)?;
    if input.is_decoded_armor {
        return open_decoded_armor(input).map_err(|error| add_armor_header_hint(error.into()));
    }
    let prefix = input.peek_bytes(SIGNATURE_BYTES)?;
    let prefix = prefix[..prefix.len().min(MAX_MAIL_HEADER_BYTES)].to_vec();
    pi_otp::open(input).map_err(|error| explain_open_error(error, &prefix))
}

/// Converts an error from opening a sealed file to an error, with a hint that depends on the
/// input's first bytes, `prefix`. Armor with a damaged header gets the hint to copy it again. For
/// an input that is not a pi-otp file, the error says what kind of file it seems to be.
fn explain_open_error(error: Error, prefix: &[u8]) -> CliError {
    if !matches!(error, Error::NotSealed) {
        let is_armor = matches!(Header::read(prefix), Err(Error::NotSealed));
        return if is_armor { add_armor_header_hint(error.into()) } else { error.into() };
    }
    let kind = ForeignFile::from_signature(prefix);
    let mut error = CliError::from(error).with_optional_hint(hints::get_foreign_file_hint(kind));
    if matches!(kind, None | Some(ForeignFile::Empty | ForeignFile::Other(_))) {
        error = error.with_cause(ErrorCause::NotEncrypted);
    }
    kind.into_iter().fold(error, CliError::with_detail)
}

/// Adjusts an `error` from reading a header from armor. A damaged header there usually means a lost
/// line, so the hint is to copy the armor again, and no command suggests salvage.
fn add_armor_header_hint(error: CliError) -> CliError {
    if error.cause != ErrorCause::DamagedData {
        return error;
    }
    error.with_cause(ErrorCause::Other).replace_hint(hints::COPY_ARMOR_AGAIN_HINT)
}

/// If `input` is a saved mail that contains a sealed file, replaces the contents of `input` with
/// that sealed file. Returns whether this call has replaced the contents.
pub fn extract_from_mail(input: &mut Input) -> Result<bool> {
    if input.is_replaced {
        return Ok(false);
    }
    let len = input.stat.len;
    let Some(file) = find_file_in_mail(input, len, |input, len| Ok(input.peek_bytes(len)?))? else {
        return Ok(false);
    };
    if let Some(warning) = file.warning {
        let warning = format!("{}: {warning}", input.name);
        input.reporter.report_warning_once(&warning, &warning);
    }
    input.replace_contents(file.bytes, file.is_armor);
    input.armor_error = file.armor_error;
    Ok(true)
}

/// Returns whether the entry at `location` is a sealed file, or may have been meant to be one. That
/// is so if its name ends in `.piotp`, or if it is a regular file that is empty or starts like a
/// sealed file.
pub fn may_be_sealed_file(location: &Location) -> bool {
    let is_empty_or_sealed =
        |stat: FileStat| stat.is_file() && (stat.len == 0 || is_sealed_file(location));
    has_sealed_extension(&location.path) || location.read_stat().is_ok_and(is_empty_or_sealed)
}

/// Returns whether the regular file at `location` starts like a sealed file, binary or armor. The
/// file may still be damaged. Returns `false` if the file cannot be read.
pub fn is_sealed_file(location: &Location) -> bool {
    location.open_file().is_ok_and(|file| file.is_some_and(is_probably_sealed))
}

/// Returns whether `prefix`, the first bytes of an input, has the magic bytes of a sealed file,
/// directly or inside armor.
pub fn has_sealed_prefix(prefix: &[u8]) -> bool {
    // Looking for armor in every small file would take longer than encrypting the file. So a quick
    // search comes first, for letters that every sealed file has: "OTP", or "TP" in UTF-16.
    let contains_text = |needle: &[u8]| memchr::memmem::find(prefix, needle).is_some();
    (contains_text(b"OTP") || contains_text(b"T\0P")) && has_sealed_magic(prefix)
}

/// Returns whether the regular file at `location` has the magic bytes of a sealed file: directly,
/// inside armor, or in base64 as in a mail's attachment. Unlike [`is_sealed_file`], this is fast
/// for other files, and reports a read error.
pub fn check_sealed_magic(location: &Location) -> io::Result<bool> {
    /// The most bytes before the magic bytes in armor: 64 KiB of text and the BEGIN line, in
    /// UTF-16.
    const CHECKED_BYTES: usize = 132 << 10;
    let mut prefix = Vec::new();
    let Some(file) = location.open_file()? else { return Ok(false) };
    file.take(CHECKED_BYTES as u64).read_to_end(&mut prefix)?;
    Ok(has_sealed_prefix(&prefix) || memchr::memmem::find(&prefix, &MAGIC_IN_BASE64).is_some())
}

/// Repairs one flipped bit in the header at the start of `input`, so that [`open_sealed_file`]
/// reads the correct header. Only the copy in memory is changed, not the file.
///
/// Returns whether a bit was repaired. Input from a terminal is never repaired.
pub fn repair_header(input: &mut Input, threads: NonZeroUsize) -> Result<bool> {
    if input.is_terminal() {
        return Ok(false);
    }
    extract_from_mail(input)?;
    // A read error is ignored here, because the header may lie before the offset of the error. A
    // later read meets the same error when it reaches that offset.
    let _ = input.peek_bytes(internal::MAX_REPAIRABLE_HEADER_LEN);
    Ok(internal::repair_header(input.lookahead.get_mut(), threads))
}

/// Prompts the user to paste armor at the terminal `input`, and replaces the contents of `input`
/// with the decoded bytes.
fn read_pasted_armor(input: &mut Input) -> Result<()> {
    input.reporter.report_note("paste the message, down to its END line, and press Enter");
    let text = paste::read_pasted_text(input)?;
    let armor_reader =
        ArmorReader::new(&text[..]).map_err(|error| explain_open_error(error, &text))?;
    input.replace_contents(read_terminal_input(armor_reader)?, true);
    Ok(())
}

/// Computes the length in bytes of a sealed file's plaintext from the length of its unread `body`.
/// The result is not authenticated. If the body cannot seek, as with armor or a pipe, this reads it
/// to its end.
pub fn measure_plaintext_len(header: &Header, body: &mut Body<&mut Input>) -> Result<u64> {
    let body_len = if can_seek(body)? {
        measure_remaining_len(body)?
    } else {
        io::copy(body, &mut io::sink())?
    };
    Ok(header.plaintext_len(body_len)?)
}

/// Returns whether the `body` of a sealed file supports seeking. Armor, a pipe and a file that was
/// extracted from a mail do not.
pub fn can_seek(body: &mut impl Seek) -> io::Result<bool> {
    match body.stream_position() {
        Ok(_) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::NotSeekable => Ok(false),
        Err(error) => Err(error),
    }
}

/// Returns the number of bytes from the current position of `body` to its end, and leaves the
/// position unchanged. Fails if `body` cannot seek, as with armor or a pipe.
pub fn measure_remaining_len(body: &mut impl Seek) -> io::Result<u64> {
    let position = body.stream_position()?;
    let end = body.seek(SeekFrom::End(0))?;
    body.seek(SeekFrom::Start(position))?;
    Ok(end.saturating_sub(position))
}
