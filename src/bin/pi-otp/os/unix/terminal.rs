//! Opens the controlling terminal, and reads from it without echo.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

use rustix::event::PollFlags;
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex, Termios};

use super::descriptor::{self, StreamReader};
use crate::os::signals;

/// If no input arrives for this many milliseconds, pasted text is taken to be complete.
const PASTE_TIMEOUT_MS: u16 = 100;

/// The words that tell the user how to end input that is typed at the terminal.
pub const END_OF_INPUT_HINT: &str = "press Ctrl-D on a line of its own";

/// Opens the controlling terminal, for reading what the user types. Returns `None` if there is no
/// terminal, as under cron or a service manager.
pub fn open_terminal() -> Option<File> {
    File::options().read(true).write(true).open("/dev/tty").ok()
}

/// Opens the controlling terminal, for writing a prompt. Returns `None` if there is no terminal.
pub fn open_terminal_for_writing() -> Option<File> {
    open_terminal()
}

/// Returns whether `path` is the name of a terminal, such as `/dev/tty`. Only the name is checked,
/// because opening a device may have effects: for example, closing a tape drive rewinds the tape.
pub fn is_terminal_path(path: &Path) -> bool {
    let path = path.to_string_lossy();
    ["/dev/tty", "/dev/pts/", "/dev/console"].iter().any(|prefix| path.starts_with(prefix))
}

/// A guard that turns off a terminal's echo and line buffering, so that each key can be read at
/// once and is not shown. Ctrl-C still sends its signal. Dropping the guard restores the terminal.
pub struct NoEchoGuard {
    terminal: File,
    /// The terminal's modes from before echo was turned off.
    original_modes: Termios,
    /// The modes without echo, to set again if a shell has changed them.
    no_echo_modes: Termios,
}

impl NoEchoGuard {
    /// Turns off echo on `terminal` until the result is dropped or a fatal signal ends the program.
    pub fn new(terminal: &File) -> io::Result<Self> {
        // A background job stops at this call until it is in the foreground. So the modes that it
        // reads next are its own, and not those of the shell.
        termios::tcdrain(terminal)?;
        let original_modes = termios::tcgetattr(terminal)?;
        let mut no_echo_modes = original_modes.clone();
        no_echo_modes.local_modes -= LocalModes::ECHO | LocalModes::ECHONL | LocalModes::ICANON;
        no_echo_modes.special_codes[SpecialCodeIndex::VMIN] = 1;
        no_echo_modes.special_codes[SpecialCodeIndex::VTIME] = 0;
        // Ctrl-Z is disabled, because after it some shells would be left without echo.
        no_echo_modes.special_codes[SpecialCodeIndex::VSUSP] = libc::_POSIX_VDISABLE;

        let to_restore = (terminal.try_clone()?, original_modes.clone());
        let guard = Self { terminal: terminal.try_clone()?, original_modes, no_echo_modes };
        signals::update_cleanup_list(|cleanup_list| cleanup_list.terminal = Some(to_restore));
        termios::tcsetattr(terminal, OptionalActions::Now, &guard.no_echo_modes)?;
        Ok(guard)
    }

    /// Returns whether more input arrives within [`PASTE_TIMEOUT_MS`], as it does during a paste.
    pub fn has_more_input(&self) -> bool {
        descriptor::is_ready(&self.terminal, PollFlags::IN, Some(PASTE_TIMEOUT_MS))
    }

    /// Waits for the next byte from the terminal, and returns it. Returns `None` at the end of
    /// input.
    pub fn read_byte(&mut self) -> io::Result<Option<u8>> {
        let mut byte = [0];
        loop {
            match StreamReader::default().read_with_timeout(&self.terminal, &mut byte) {
                // If the process was stopped during the read, the shell has turned the echo on.
                Err(error) if error.kind() == ErrorKind::Interrupted => {
                    termios::tcsetattr(&self.terminal, OptionalActions::Now, &self.no_echo_modes)?;
                }
                read_result => return Ok((read_result? > 0).then_some(byte[0])),
            }
        }
    }
}

impl Drop for NoEchoGuard {
    fn drop(&mut self) {
        // This fails only if the terminal has been closed.
        let _ = termios::tcsetattr(&self.terminal, OptionalActions::Now, &self.original_modes);
        signals::update_cleanup_list(|cleanup_list| cleanup_list.terminal = None);
    }
}

/// Reads input until the terminal is silent for a moment, and gives it to `consume_bytes` in parts.
pub fn read_rest_of_paste(terminal: &File, mut consume_bytes: impl FnMut(&[u8])) {
    let _no_echo = NoEchoGuard::new(terminal);
    let mut buffer = [0; 4096];
    while descriptor::is_ready(terminal, PollFlags::IN, Some(PASTE_TIMEOUT_MS))
        && let Ok(len @ 1..) = rustix::io::read(terminal, &mut buffer)
    {
        consume_bytes(&buffer[..len]);
    }
}
