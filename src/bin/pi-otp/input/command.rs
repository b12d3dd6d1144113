//! Reads the standard output of a command, and treats the command's failure as a read error.

use std::io::{self, Read};
use std::process::{Child, Command, Stdio};

use super::Input;
use crate::os;
use crate::report::{CliError, Reporter, Result, WithPath, format_path};

/// The standard output of a running command. A read reports the end of the input only after the
/// command has exited with status 0, and fails after any other exit.
///
/// Dropping it closes the pipe, which ends the command at its next write, as in a shell pipeline.
pub struct CommandInput {
    /// The pipe from the command. Reading it directly ignores the command's exit status.
    pub pipe: Input,
    child: Child,
}

impl CommandInput {
    /// Starts `command`, and waits for its first byte or its exit. Fails if the command cannot be
    /// started, or fails without any output.
    pub fn spawn_command(command: &mut Command, reporter: &Reporter) -> Result<Self> {
        // The arguments may contain a password, so messages show only the program.
        let name = format!("the command {}", format_path(command.get_program().as_ref()));
        let mut child = command.stdout(Stdio::piped()).spawn().with_path(&name)?;
        let mut input =
            Self { pipe: Input::new(os::process::take_stdout(&mut child), name, reporter)?, child };
        if input.pipe.peek_bytes(1)?.is_empty() {
            input.wait_for_success()?;
        }
        Ok(input)
    }

    /// Waits for the command to exit, and fails unless its exit status is 0.
    fn wait_for_success(&mut self) -> Result<()> {
        let status = self.child.wait().with_path(&self.pipe.name)?;
        status.success().ok_or_else(|| {
            CliError::from_system_message(format!("failed ({status})")).with_path(&self.pipe.name)
        })
    }
}

impl Read for CommandInput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.pipe.read(buffer)?;
        if len == 0 && !buffer.is_empty() {
            self.wait_for_success()?;
        }
        Ok(len)
    }
}
