//! The steps that `rekey` and `edit` share for replacing a sealed file in place: locking the file,
//! and checking that writing it again would lose nothing.

use std::io::Read;
use std::path::Path;

use pi_otp::{Body, Header};

use crate::input::{Input, sealed};
use crate::location::Location;
use crate::os;
use crate::output::Output;
use crate::path::follow_link_chain;
use crate::protected::ProtectedFiles;
use crate::report::{CliError, ErrorCause, Result};

/// Locks `input`, and opens the output that will replace it at `path`. It fails if another program
/// has the lock. On Windows, `input` must be closed before the output is committed.
pub fn begin_replacement(
    path: &Path,
    input: &Input,
    protected_files: &ProtectedFiles,
) -> Result<Output> {
    if !os::file::try_lock_file(&input.file) {
        return Err(CliError::from_system_message(
            "is locked by another program, perhaps a rekey or an edit",
        ));
    }
    let location = match &input.parent {
        Some(directory) => Location { directory: directory.clone(), path: path.to_owned() },
        None => Location::from_path(&follow_link_chain(path).last().unwrap_or_default())?,
    };
    let lock_file = input.file.try_clone()?;
    let mut output = Output::open_replacement(
        location,
        input.stat,
        lock_file,
        protected_files,
        &input.reporter,
    )?;
    output.name.clone_from(&input.name);
    Ok(output)
}

/// Reads the header of the sealed file `input`, which will be replaced, and returns the header and
/// the body.
///
/// Unlike [`sealed::open_sealed_file`], it rejects a saved mail and armor with other text
/// before it, because the replacement would lose that text.
pub fn open_rewritable_file(input: &mut Input) -> Result<(Header, Body<&mut Input>)> {
    // Whatever else is wrong with a mail, it is not rewritten.
    let mark_as_mail = |error: CliError| match error.cause {
        ErrorCause::Io(_) => error,
        _ => error.with_cause(ErrorCause::OtherText),
    };
    if sealed::extract_from_mail(input).map_err(mark_as_mail)? {
        return Err(CliError::from_request_message(
            "is a mail, and rewriting it would lose the other text",
        )
        .with_cause(ErrorCause::OtherText)
        .with_hint("save just the armor, or the attachment, in a file of its own"));
    }
    let hint = "only a sealed file can be changed in place; 'pi-otp encrypt FILE' makes one";
    let (header, body) = sealed::open_sealed_file(input)
        .map_err(|error| error.replace_hint_if(ErrorCause::NotEncrypted, hint))?;
    reject_other_text(&body)?;
    Ok((header, body))
}

/// Fails if the armor comes with other text or undecodable bytes, which a replacement would lose.
///
/// It knows only the part of `body` that has been read. To detect text after the armor, call it
/// again when the whole body has been read.
pub fn reject_other_text(body: &Body<impl Read>) -> Result<()> {
    if body.has_other_text() {
        let message = "has other text or undecodable bytes besides the armor, and rewriting \
                       it would lose them";
        let hint = "save just the armor in a file of its own, as UTF-8 with plain hyphens";
        return Err(CliError::from_request_message(message)
            .with_cause(ErrorCause::OtherText)
            .with_hint(hint));
    }
    Ok(())
}
