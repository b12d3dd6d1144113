//! Prompts for a passphrase at the terminal, and reads it without showing what is typed.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};
use std::sync::Once;
use std::time::Duration;

use pi_otp::Passphrase;
use rpassword::ConfigBuilder;
use zeroize::Zeroizing;

use super::progress;
use crate::os::terminal::{self, NoEchoGuard};
use crate::os::{FileStat, descriptor};
use crate::report::{CliError, Result, WithPath};

/// The escape sequence that a terminal sends before pasted text, if an earlier program has left
/// "bracketed paste" mode turned on.
const PASTE_START: &str = "\x1b[200~";
/// The escape sequence that a terminal in "bracketed paste" mode sends after pasted text.
const PASTE_END: &str = "\x1b[201~";

/// The passphrase that the user typed, or an error that says why the typed text is not a valid
/// passphrase. After such an error the user may try again.
pub type PromptResponse = Result<Zeroizing<String>>;

/// Shows `prompt_text` on the terminal, and reads a passphrase without echo.
///
/// The outer error means that prompting again is useless, because the terminal has failed or its
/// input has ended. The inner error, in the [`PromptResponse`], means that the text is not a valid
/// passphrase.
pub fn read_passphrase(prompt_text: &str) -> Result<PromptResponse> {
    let terminal_input = terminal::open_terminal();
    let terminal_output = terminal::open_terminal_for_writing();
    let (Some(terminal_input), Some(terminal_output)) = (&terminal_input, &terminal_output) else {
        return Err(CliError::from_request_message("the terminal is no longer available"));
    };
    wait_for_pager();
    let read_answer = || {
        let mut reader = CheckedLineReader {
            terminal: NoEchoGuard::new(terminal_input)?,
            line: VecDeque::new(),
        };
        descriptor::write_bytes(terminal_output, format!("{prompt_text}: ").as_bytes())?;
        let config = ConfigBuilder::new().input_reader(&mut reader).output_discard().build();
        let read_result = rpassword::read_password_with_config(config).map(Zeroizing::new);
        let _ = descriptor::write_bytes(terminal_output, b"\n");
        read_result
    };
    match read_answer() {
        Err(error) if error.kind() == ErrorKind::InvalidData => {
            Ok(Err(CliError::from_request_message(error)))
        }
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
            Err(CliError::from_request_message("no passphrase was given"))
        }
        read_result => {
            let text = read_result.with_path("the terminal")?;
            Ok(Passphrase::new(&text).map(|_| text).map_err(CliError::from))
        }
    }
}

/// Prints `message` as a line on the terminal, to tell the user why a typed passphrase was refused.
/// The message is part of the prompt, so `-q` does not silence it.
pub fn print_to_terminal(message: &str) {
    if let Some(terminal) = terminal::open_terminal_for_writing() {
        let line = format!("{message}\n");
        let _ = progress::hide_progress(|| descriptor::write_bytes(terminal, line.as_bytes()));
    }
}

/// If standard output is a pipe, waits briefly so that a pager has time to start. Only the first
/// call waits. In `pi-otp decrypt | less`, a pager that started while the terminal's echo was off
/// would leave the echo off when it exits.
fn wait_for_pager() {
    const PAGER_START_TIME: Duration = Duration::from_millis(150);
    const STDOUT_FD: i32 = 1;
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let stdout = descriptor::duplicate_inherited_output(STDOUT_FD)
            .and_then(|stdout| FileStat::from_file(&stdout));
        if stdout.is_ok_and(|stdout| stdout.is_pipe()) {
            std::thread::sleep(PAGER_START_TIME);
        }
    });
}

/// Reads the terminal one line at a time for `rpassword`, which applies editing keys like
/// backspace.
///
/// It rejects input that `rpassword` would silently change: invalid UTF-8, and control keys that do
/// not edit the line. It stops at the end of the line, so what the user types ahead stays unread.
struct CheckedLineReader {
    /// The terminal, with its echo turned off.
    terminal: NoEchoGuard,
    /// The bytes of the current line that `rpassword` has not read yet.
    line: VecDeque<u8>,
}

impl CheckedLineReader {
    /// Reads and returns the typed keys up to and including Enter or Ctrl-D, without the escape
    /// sequences around pasted text. Editing keys such as backspace are left in the text.
    ///
    /// Fails with `InvalidData` for invalid UTF-8, other control keys, or a paste of several lines.
    fn read_line(&mut self) -> io::Result<String> {
        /// The keys that end a line: Enter (as LF or CR) and Ctrl-D.
        const LINE_END_KEYS: [char; 3] = ['\n', '\r', '\x04'];
        /// The control keys that a line may contain: Enter, backspace, Ctrl-D, Ctrl-U and Ctrl-W.
        const EDITING_KEYS: &str = "\r\n\x08\x7f\x04\x15\x17";
        let mut keys = Vec::new();
        let mut in_paste = false;
        let mut has_ended = false;
        // A paste is read to its end, so that none of it reaches the shell.
        while !has_ended || (in_paste && self.terminal.has_more_input()) {
            let byte = self.terminal.read_byte().ok().flatten();
            // The end of the input must be an error, since `rpassword` would treat it as Enter.
            let byte =
                byte.ok_or_else(|| CliError::from_request_message("no passphrase was given"))?;
            keys.push(byte);
            has_ended |= LINE_END_KEYS.contains(&byte.into());
            for (sequence, starts_paste) in [(PASTE_START, true), (PASTE_END, false)] {
                if let Some(preceding_keys) = keys.strip_suffix(sequence.as_bytes()) {
                    keys.truncate(preceding_keys.len());
                    in_paste = starts_paste;
                }
            }
        }
        let reject_input = |message| Err(io::Error::new(ErrorKind::InvalidData, message));
        let Ok(text) = str::from_utf8(&keys) else {
            return reject_input("what was typed is not UTF-8; check the terminal's encoding");
        };
        let line_len = text.find(LINE_END_KEYS).map_or(text.len(), |end| end + 1);
        let (line, rest) = text.split_at(line_len);
        if !rest.trim().is_empty() {
            return reject_input("what was pasted has more than one line");
        }
        if line.contains(|c: char| c.is_control() && !EDITING_KEYS.contains(c)) {
            return reject_input(
                "a passphrase cannot contain a tab, an arrow key or another control key",
            );
        }
        Ok(line.to_owned())
    }
}

impl Read for CheckedLineReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.line.is_empty() {
            self.line = self.read_line()?.into_bytes().into();
        }
        self.line.read(buffer)
    }
}
