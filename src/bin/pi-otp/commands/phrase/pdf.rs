//! Extracts the text of a PDF by running poppler's `pdftotext`. No other extractor is tried,
//! because it would split words differently and so give a different passphrase.

use std::io::{self, Read};
use std::path::Path;
use std::process::{ChildStdout, Command, Stdio};

use crate::input::Input;
use crate::path;
use crate::report::{CliError, Result};

/// Returns whether `path` has the extension `.pdf`, in upper or lower case, or `input` starts with
/// the PDF signature. It consumes no bytes of `input`.
pub fn is_pdf(path: &Path, input: &mut Input) -> Result<bool> {
    const SIGNATURE: &[u8] = b"%PDF-";
    let has_pdf_extension =
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("pdf"));
    Ok(has_pdf_extension || input.peek_bytes(SIGNATURE.len())?.starts_with(SIGNATURE))
}

/// Runs `pdftotext` on a PDF, calls `read_text` with the extracted text, and returns its result.
/// `input` is the PDF, opened from `path`. If `read_text` stops before the end of the text,
/// `pdftotext` is killed, and that is not an error.
pub fn extract_text<T>(
    path: &Path,
    input: &mut Input,
    read_text: impl FnOnce(&mut ChildStdout) -> Result<T>,
) -> Result<T> {
    // If `pdftotext` cannot open the file by its path, it gets the PDF on its standard input.
    let passes_path = input.can_seek() && path::get_input_descriptor(path).is_none();
    // The prefix `./` keeps `pdftotext` from taking the name for a flag or a URL.
    let operand = if passes_path { Path::new(".").join(path) } else { "-".into() };
    let mut command = Command::new("pdftotext");
    command.arg("-q").arg(operand).arg("-").stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => {
            CliError::from_system_message("reading a PDF needs pdftotext, which is not installed")
                .with_hint("install poppler (on Debian, poppler-utils)")
        }
        _ => CliError::from(error).with_detail("pdftotext could not be started"),
    })?;
    let mut child_stdin = child.stdin.take().expect("standard input is piped");
    let mut text = child.stdout.take().expect("standard output is piped");
    // This cannot deadlock, because `pdftotext` writes nothing until it has read the whole PDF. If
    // it stops reading early, its exit status says why.
    let copy_result = if passes_path { Ok(0) } else { io::copy(input, &mut child_stdin) };
    drop(child_stdin);
    let result = read_text(&mut text);
    let has_unread_text = text.read(&mut [0]).is_ok_and(|len| len > 0);
    if has_unread_text {
        child.kill()?;
    }
    if !child.wait()?.success() && !has_unread_text {
        let message = "pdftotext cannot read it: it is broken, encrypted or not a PDF";
        return Err(CliError::from_request_message(message)
            .with_hint("run pdftotext on the file to see the reason"));
    }
    // A broken pipe to `pdftotext` is ignored. If it were returned, it would be taken for a closed
    // standard output, and the program would end silently.
    match copy_result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => result,
    }
}
