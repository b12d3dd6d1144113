//! `pi-otp phrase bytes`: makes a passphrase from the bytes at given offsets of any regular file.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use crate::args::size::{Span, parse_span};
use crate::hex;
use crate::report::{CliError, Reporter, Result, format_count};

/// Print the bytes at the given offsets of any file, as hex
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  pi-otp phrase bytes photo.jpg 5000+8 0x4000 70K+8")]
pub struct Args {
    /// A file that both the sender and the receiver have
    file: PathBuf,
    /// Byte ranges, counting from 0; the default LENGTH is 1
    #[arg(value_name = "START[+LENGTH]", required = true, value_parser = parse_span)]
    spans: Vec<Span>,
}

/// Runs `pi-otp phrase bytes`: prints the given ranges of the file as one line of hex. It checks
/// that all ranges are within the file before it prints anything.
pub fn run_phrase_bytes(args: &Args, reporter: &Reporter) -> Result<()> {
    let (mut input, mut output) = super::open_input_and_stdout(&args.file, reporter)?;
    let name = input.name.clone();
    let reject_request =
        |message: String| Err(CliError::from_request_message(message).with_path(&name));
    if !input.can_seek() {
        return reject_request("bytes can be picked only from a regular file".into());
    }
    let file_size = input.seek(SeekFrom::End(0))?;
    let list_ranges = || args.spans.iter().map(|span| (span.start, span.length.unwrap_or(1)));
    for (start, length) in list_ranges() {
        if length == 0 {
            return Err(CliError::from_request_message(format!(
                "the range at {start} has no bytes"
            )));
        }
        if start.checked_add(length).is_none_or(|end| end > file_size) {
            let file_size = format_count(file_size, "byte");
            return reject_request(format!(
                "the range at {start} goes past the end: the file has {file_size}"
            ));
        }
    }
    for (start, length) in list_ranges() {
        input.seek(SeekFrom::Start(start))?;
        let copied_len = io::copy(&mut input.by_ref().take(length), &mut hex::Writer(&mut output))?;
        if copied_len < length {
            return Err(
                CliError::from_system_message("it shrank while it was read").with_path(input.name)
            );
        }
    }
    input.check_file_unchanged()?;
    output.write_all(b"\n")?;
    output.commit_output()
}
