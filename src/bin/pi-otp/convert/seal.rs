//! Seals one input into its output, so that neither a torn copy nor a failed command's empty output
//! replaces a good file.

use std::num::NonZeroUsize;

use pi_otp::Key;
use pi_otp::internal::{FileSalt, Timestamp};

use crate::input::Input;
use crate::input::change::is_modified_since;
use crate::input::watch::{report_double_encryption, watch_for_sealed_file};
use crate::output::Output;
use crate::report::{CliError, Result, WithPath};

/// Encrypts all of `input` with `key` into `output`, as armor if `is_armor` is true, and returns
/// the salt of the sealed file. The input must track its changes.
///
/// If another program changes the input, an atomic output is started again with a new salt. A
/// stream cannot be, so for a stream the only retries come before the first byte is sealed.
pub fn seal_input(
    input: &mut Input,
    output: &mut Output,
    is_armor: bool,
    key: &Key,
    threads: NonZeroUsize,
) -> Result<FileSalt> {
    let seal_input = |input: &mut Input, output: &mut Output| {
        output.seal_plaintext(
            is_armor,
            key,
            watch_for_sealed_file(input, report_double_encryption),
            threads,
        )
    };
    if !output.is_atomic() {
        // The prompt may have taken long, and a change during it does not matter.
        let opened_stat = input.stat;
        input.restart_reading()?;
        let is_recently_modified =
            input.stat != opened_stat || is_modified_since(&input.stat, Timestamp::now());
        if is_recently_modified && input.stat.is_file() && input.stat.len > 0 {
            input.wait_for_stable_contents()?;
        }
        return seal_input(input, output);
    }
    let mut is_retry = false;
    input.retry_on_change(|input| {
        if std::mem::replace(&mut is_retry, true) {
            let name = output.name.clone();
            output
                .as_atomic_file()
                .map_or(Ok(()), |file| file.discard_contents())
                .with_path(name)?;
        }
        seal_input(input, output)
    })
}

/// Fails if `output` would replace an existing file, and `input` is an empty pipe or descriptor,
/// such as standard input. This keeps `failing-command | pi-otp encrypt -f -o backup` from
/// replacing the backup with empty contents.
///
/// A terminal is not checked here, because its text is typed only after the passphrase. Use
/// [`read_typed_text`] for it.
pub fn reject_empty_stream(input: &mut Input, output: &Output) -> Result<()> {
    if input.is_terminal() { Ok(()) } else { reject_empty_input(input, output) }
}

/// If `input` is a terminal, reads all of the typed text into memory, and checks it as
/// [`reject_empty_stream`] checks other inputs.
pub fn read_typed_text(input: &mut Input, output: &Output) -> Result<()> {
    input.buffer_typed_text()?;
    if input.is_terminal() { reject_empty_input(input, output) } else { Ok(()) }
}

/// Fails if `input` is an empty pipe or descriptor, and `output` would replace an existing file.
fn reject_empty_input(input: &mut Input, output: &Output) -> Result<()> {
    let is_stream = input.stat.is_pipe() || input.is_descriptor;
    if output.replaces_file() && is_stream && input.peek_bytes(1)?.is_empty() {
        let message = format!("not replaced, because {} gave no bytes", input.name);
        return Err(CliError::from_request_message(message)
            .with_path(&output.name)
            .with_hint("a command has probably failed, or a variable is not set"));
    }
    Ok(())
}
