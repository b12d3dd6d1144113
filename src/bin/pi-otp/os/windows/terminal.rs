//! Opens the console as the program's terminal, and reads from it without echo.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Foundation::WAIT_OBJECT_0;
use windows_sys::Win32::System::Console::*;
use windows_sys::Win32::System::Threading::WaitForSingleObject;

use super::console::{get_modes, read_units, set_modes, to_utf8};
pub use super::console::{is_terminal_path, open_terminal, open_terminal_for_writing};
use crate::os::signals;

/// If no input arrives for this many milliseconds, pasted text is taken to be complete.
const PASTE_TIMEOUT_MS: u32 = 100;

/// The words that tell the user how to end input that is typed at the console.
pub const END_OF_INPUT_HINT: &str = "press Ctrl-Z and Enter on a line of its own";

/// Returns whether `console` has input waiting, or gets some within [`PASTE_TIMEOUT_MS`].
fn has_input(console: &File) -> bool {
    // SAFETY: the handle is open.
    unsafe { WaitForSingleObject(console.as_raw_handle(), PASTE_TIMEOUT_MS) == WAIT_OBJECT_0 }
}

/// A guard that turns off the console's echo and line buffering, so that each key can be read at
/// once and is not shown. Ctrl-C still works. Dropping the guard restores the console.
pub struct NoEchoGuard {
    console: File,
    /// The console's modes from before echo was turned off.
    original_modes: CONSOLE_MODE,
    /// The UTF-8 bytes of the last character that have not been returned yet.
    unread_bytes: VecDeque<u8>,
}

impl NoEchoGuard {
    /// Turns off echo on `console` until the result is dropped or a fatal signal ends the program.
    pub fn new(console: &File) -> io::Result<Self> {
        let original_modes = get_modes(console)?;
        let to_restore = (console.try_clone()?, original_modes);
        let guard =
            Self { console: console.try_clone()?, original_modes, unread_bytes: VecDeque::new() };
        signals::update_cleanup_list(|cleanup_list| cleanup_list.terminal = Some(to_restore));
        let disabled_modes = ENABLE_ECHO_INPUT | ENABLE_LINE_INPUT | ENABLE_VIRTUAL_TERMINAL_INPUT;
        set_modes(console, (original_modes & !disabled_modes) | ENABLE_PROCESSED_INPUT)?;
        Ok(guard)
    }

    /// Returns whether more input arrives within [`PASTE_TIMEOUT_MS`], as it does during a paste.
    pub fn has_more_input(&self) -> bool {
        has_input(&self.console)
    }

    /// Waits for the next byte of typed text, in UTF-8, and returns it. Returns `None` at the end
    /// of input.
    pub fn read_byte(&mut self) -> io::Result<Option<u8>> {
        while self.unread_bytes.is_empty() {
            match read_units(&self.console, 1) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Ok(code_units) if code_units.is_empty() => return Ok(None),
                code_units => self.unread_bytes = to_utf8(&self.console, code_units?)?.into(),
            }
        }
        Ok(self.unread_bytes.pop_front())
    }
}

impl Drop for NoEchoGuard {
    fn drop(&mut self) {
        // This fails only if the console has been closed.
        let _ = set_modes(&self.console, self.original_modes);
        signals::update_cleanup_list(|cleanup_list| cleanup_list.terminal = None);
    }
}

/// Reads input until the console is silent for a moment, and gives it to `consume_bytes` in parts,
/// as UTF-8.
pub fn read_rest_of_paste(console: &File, mut consume_bytes: impl FnMut(&[u8])) {
    // Events are read and not text, since a read of text would wait if only a key's release is
    // left.
    let mut event = INPUT_RECORD::default();
    let mut event_count = 0;
    while has_input(console) {
        // SAFETY: the handle is open_terminal, and there is space for one event.
        if unsafe { ReadConsoleInputW(console.as_raw_handle(), &mut event, 1, &mut event_count) }
            == 0
        {
            break;
        }
        // SAFETY: these fields are integers, for which all bits are valid.
        let (key_event, code_unit) =
            unsafe { (event.Event.KeyEvent, event.Event.KeyEvent.uChar.UnicodeChar) };
        if u32::from(event.EventType) == KEY_EVENT && key_event.bKeyDown != 0 && code_unit != 0 {
            let code_units = vec![code_unit; key_event.wRepeatCount.max(1).into()];
            consume_bytes(String::from_utf16_lossy(&code_units).as_bytes());
        }
    }
}
