//! Reading a passphrase from the *source* that a flag names: a file, a file descriptor, an
//! environment variable or a command.

use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind, Read};
use std::time::{Duration, Instant};

use pi_otp::Passphrase;
use pi_otp::internal::KnownFileType;
use zeroize::Zeroizing;

use super::command::{SecretCommand, contains_line_ending, read_bounded_bytes};
use super::files::KeyFiles;
use super::line::{LineError, decode_single_line};
use crate::args::PassphraseFlag;
use crate::input::{self, Input};
use crate::os;
use crate::report::{CliError, Result, WithPath};

/// The maximum number of bytes that a passphrase's file, variable or command may supply.
const MAX_SOURCE_BYTES: usize = 64 << 10;
/// The size in bytes of the largest binary key file that fits in a passphrase when written as hex.
const MAX_BINARY_KEY_BYTES: u64 = 2048;
/// How long a pipe must stay silent after a complete line before the passphrase counts as complete.
const PIPE_IDLE_TIMEOUT: Duration = Duration::from_secs(1);

/// The origin from which one passphrase flag gets its passphrase. It can be read only once.
pub enum PassphraseSource {
    /// The open file of `--passphrase-file`.
    File(Box<Input>),
    /// The open file descriptor of `--passphrase-fd`.
    Descriptor(Box<Input>),
    /// The name of the environment variable of `--passphrase-env`.
    Variable(OsString),
    /// The shell command of `--passphrase-command`, which prints the passphrase.
    Command(SecretCommand),
}

/// Returns the source of each of the passphrase `flags`, in the same order. It opens files and
/// descriptors through `files`, and checks that variables are set, but does not read a passphrase
/// or run a command.
pub fn open_sources(
    flags: Vec<PassphraseFlag>,
    files: &mut KeyFiles,
) -> Result<Vec<PassphraseSource>> {
    const ROLE: &str = "a passphrase file";
    let passphrase_variables = PassphraseFlag::list_variable_names(&flags);
    let mut sources = Vec::new();
    for flag in flags {
        sources.push(match flag {
            PassphraseFlag::File(path) => {
                let input = files.open_key_file(&path, input::format_input_name(&path), ROLE)?;
                PassphraseSource::File(Box::new(input))
            }
            PassphraseFlag::Fd(fd) => {
                let path = os::descriptor::get_descriptor_path(fd)
                    .ok_or_else(|| create_unsupported_descriptor_error(fd))?;
                let input = files.open_key_file(&path, format!("descriptor {fd}"), ROLE)?;
                PassphraseSource::Descriptor(Box::new(input))
            }
            PassphraseFlag::Env(name) => {
                if std::env::var_os(&name).is_none() {
                    return Err(create_unset_variable_error(&name));
                }
                PassphraseSource::Variable(name)
            }
            PassphraseFlag::Command(command_line) => PassphraseSource::Command(SecretCommand {
                command_line,
                secret_variables: passphrase_variables.clone(),
            }),
        });
    }
    Ok(sources)
}

/// Returns the error for the file descriptor `fd`, which a program cannot inherit on this system.
fn create_unsupported_descriptor_error(fd: i32) -> CliError {
    CliError::from_request_message(format!("descriptor {fd}: on this system only 0 can be read"))
        .with_hint("use standard input, or a flag that ends in -file, -env or -command")
}

/// Returns the error for a passphrase variable that is not set.
///
/// A user who types `"$PASS"` instead of `PASS` gives the passphrase itself as `name`. So the
/// message shows `name` only if it looks like the name of a variable.
fn create_unset_variable_error(name: &OsStr) -> CliError {
    let name = name.to_string_lossy();
    let is_name_character = |c: char| c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_';
    if name.starts_with(char::is_uppercase) && name.chars().all(is_name_character) {
        return CliError::from_request_message(format!("variable {name}: is not set"));
    }
    CliError::from_request_message("the passphrase variable is not set")
        .with_hint("give its name, without a $, and export it")
}

impl PassphraseSource {
    /// Reads the passphrase, checks that it is valid, and returns its text without normalising it.
    ///
    /// `is_new` says that the passphrase will encrypt something, so a pipe is read until it closes.
    /// `flag_prefix` is `--passphrase` or `--new-passphrase`, and is used in hints.
    pub fn read_passphrase(self, is_new: bool, flag_prefix: &str) -> Result<Zeroizing<String>> {
        let mut file_len = None;
        let name;
        let bytes = match self {
            Self::Descriptor(input) if input.stat.is_pipe() => {
                name = input.name.clone();
                read_bounded_bytes(
                    PassphrasePipe { input, is_new, idle_since: None, has_noted_wait: false },
                    MAX_SOURCE_BYTES,
                )
            }
            Self::File(input) | Self::Descriptor(input) => {
                name = input.name.clone();
                file_len = input.stat.is_file().then_some(input.stat.len);
                read_bounded_bytes(input, MAX_SOURCE_BYTES)
            }
            Self::Variable(variable_name) => {
                name = format!("variable {}", variable_name.display());
                let value = std::env::var_os(&variable_name).unwrap_or_default();
                Ok(Zeroizing::new(value.into_encoded_bytes()))
            }
            Self::Command(command) => {
                name = "the passphrase command".to_owned();
                command.read_output(MAX_SOURCE_BYTES)
            }
        };
        bytes.and_then(|bytes| parse_passphrase(&bytes, file_len, flag_prefix)).with_path(name)
    }
}

/// A reader for a pipe that carries a passphrase, and whose writer may never close it.
///
/// It reports the end of the input when a complete line is followed by [`PIPE_IDLE_TIMEOUT`] of
/// silence. For a new passphrase it waits until the pipe closes instead. Otherwise a second line
/// that came late would go unnoticed, and a file would be encrypted with the first line alone.
struct PassphrasePipe {
    input: Box<Input>,
    /// Whether the passphrase will encrypt something, so that the pipe must be read to its end.
    is_new: bool,
    /// When the latest bytes arrived. It is `None` until a line ending has arrived.
    idle_since: Option<Instant>,
    /// Whether the note about waiting for the pipe to close has been printed.
    has_noted_wait: bool,
}

impl Read for PassphrasePipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.input.read(buffer) {
            Ok(len) => {
                let has_line = self.idle_since.is_some() || contains_line_ending(&buffer[..len]);
                self.idle_since = has_line.then(Instant::now);
                Ok(len)
            }
            // While a pipe is silent, `Input` returns `Interrupted` at short intervals.
            Err(error)
                if error.kind() == ErrorKind::Interrupted
                    && self
                        .idle_since
                        .is_some_and(|idle_since| idle_since.elapsed() >= PIPE_IDLE_TIMEOUT) =>
            {
                if !self.is_new {
                    return Ok(0);
                }
                if !std::mem::replace(&mut self.has_noted_wait, true) {
                    let name = &self.input.name;
                    self.input.reporter.report_note(format!(
                        "{name}: waiting until the pipe is closed, to be sure that the new \
                         passphrase is complete"
                    ));
                }
                Err(error)
            }
            Err(error) => Err(error),
        }
    }
}

/// Decodes `bytes` as one line of text, and returns the line if it is a valid passphrase.
///
/// The other parameters only choose the hint of an error. `file_len` is the file's size if the
/// bytes come from a regular file, and `flag_prefix` is `--passphrase` or `--new-passphrase`.
fn parse_passphrase(
    bytes: &[u8],
    file_len: Option<u64>,
    flag_prefix: &str,
) -> Result<Zeroizing<String>> {
    let binary_key_hint = match file_len {
        Some(len @ ..=MAX_BINARY_KEY_BYTES) => {
            format!("use {flag_prefix}-command 'pi-otp phrase bytes FILE 0+{len}'")
        }
        Some(_) => format!("use {flag_prefix}-command 'sha256sum < FILE'"),
        // Without pipefail, the pipeline would succeed even if its first command fails.
        None => format!(r#"use {flag_prefix}-command 'bash -o pipefail -c "... | sha256sum"'"#),
    };
    if bytes.len() > MAX_SOURCE_BYTES {
        return Err(CliError::from_request_message("is over 64 KiB, too long for a passphrase")
            .with_hint(format!("if it is a key file, {binary_key_hint}")));
    }
    match decode_single_line(bytes) {
        Ok(text) if text.contains(|c: char| c.is_control() && c != '\t') => {
            Err(CliError::from_request_message("contains a control character")
                .with_hint(format!("if it is a binary key, {binary_key_hint}")))
        }
        Ok(text) => {
            Passphrase::new(&text)?;
            Ok(text)
        }
        Err(LineError::NotText) => Err(CliError::from_request_message(
            "is not text in UTF-8, or in UTF-16 with a byte-order mark",
        )
        .with_hint(format!("save text as UTF-8; for a binary key, {binary_key_hint}"))),
        Err(LineError::BlankFirstLine) => {
            Err(CliError::from_request_message("starts with a blank line")
                .with_hint("put the passphrase on the first line"))
        }
        Err(LineError::SeveralLines) => Err(CliError::from_request_message(
            "has more than one line, but a passphrase must be a single line",
        )
        .with_hint(get_multiline_hint(bytes, flag_prefix))),
    }
}

/// Returns the hint for a passphrase source whose `bytes` have several lines. They may be another
/// kind of file, such as a secret key, that was given by mistake.
fn get_multiline_hint(bytes: &[u8], flag_prefix: &str) -> String {
    match KnownFileType::from_text(&encoding_rs::UTF_8.decode(bytes).0) {
        Some(file) => crate::report::hints::get_known_file_hint(file).to_owned(),
        // A plain pipeline would succeed even if its first command fails.
        None => format!(
            "if the first line is the passphrase, use {flag_prefix}-command \
             'text=$(...) && printf %s \"$text\" | head -1'"
        ),
    }
}
