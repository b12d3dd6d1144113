//! Runs a shell command that prints a secret: a passphrase, or identities.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::process::{Child, Stdio};

use zeroize::Zeroizing;

use crate::os;
use crate::os::descriptor::StreamReader;
use crate::report::{CliError, Result};

/// The command of `--passphrase-command` or `--identity-command`. Its line may contain the secret,
/// so no message shows it.
pub struct SecretCommand {
    pub command_line: OsString,
    /// The environment variables that contain passphrases. The command must not see them.
    pub secret_variables: Vec<OsString>,
}

impl SecretCommand {
    /// Runs the command in the shell, and returns its standard output. Fails if the command fails.
    ///
    /// A command that prints more than `max_len` bytes is killed, and the output so far is returned
    /// for the caller to reject as too long.
    pub fn read_output(self, max_len: usize) -> Result<Zeroizing<Vec<u8>>> {
        let mut command = os::process::create_shell_command(&self.command_line);
        command
            .stdin(os::terminal::open_terminal().map_or(Stdio::null(), Stdio::from))
            .stdout(Stdio::piped());
        for name in self.secret_variables {
            command.env_remove(name);
        }
        let mut child = command.spawn()?;
        let pipe = os::process::take_stdout(&mut child);
        let output = CommandOutput {
            child: &mut child,
            pipe,
            reader: StreamReader::default(),
            has_line: false,
        };
        let bytes = read_bounded_bytes(output, max_len);
        let was_read_to_end = bytes.as_ref().is_ok_and(|bytes| bytes.len() <= max_len);
        if !was_read_to_end {
            child.kill()?;
        }
        let status = child.wait()?;
        if was_read_to_end && !status.success() {
            return Err(CliError::from_system_message(format!("failed ({status})")));
        }
        bytes
    }
}

/// A reader for the standard output of a [`SecretCommand`].
///
/// The command may leave a background process, such as an agent, that keeps the pipe open. So the
/// output also ends when the command has exited, and has either failed or printed a complete line.
struct CommandOutput<'a> {
    child: &'a mut Child,
    /// The reading end of the command's standard output.
    pipe: File,
    /// Reads `pipe` with a timeout.
    reader: StreamReader,
    /// Whether a line ending has arrived.
    has_line: bool,
}

impl Read for CommandOutput<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // This comes before the read, so that no output from just before the exit is missed.
        let status = self.child.try_wait()?;
        let is_finished = status.is_some_and(|status| self.has_line || !status.success());
        match self.reader.read_with_timeout(&self.pipe, buffer) {
            Ok(len) => {
                self.has_line |= contains_line_ending(&buffer[..len]);
                Ok(len)
            }
            Err(error) if error.kind() == ErrorKind::Interrupted && is_finished => Ok(0),
            Err(error) => Err(error),
        }
    }
}

/// Returns whether `bytes` contain a CR or an LF.
pub fn contains_line_ending(bytes: &[u8]) -> bool {
    bytes.iter().any(|byte| b"\r\n".contains(byte))
}

/// Reads `reader` to its end, but at most one byte more than `max_len`. That extra byte
/// tells the caller that the input is too long.
pub fn read_bounded_bytes(reader: impl Read, max_len: usize) -> Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(max_len + 1));
    reader.take(max_len as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}
