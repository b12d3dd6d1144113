//! Opens, reads and writes the Windows console, and converts between its UTF-16 and UTF-8.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal};
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::ptr::null;

use windows_sys::Win32::Foundation::{ERROR_OPERATION_ABORTED, SetLastError};
use windows_sys::Win32::System::Console::*;

use super::name;
use super::win32::{check_status, has_error_code};

/// The maximum number of UTF-16 code units to read or write in one call. A console may refuse more.
const MAX_UNITS_PER_CALL: usize = 8192;
/// The character that the console delivers for Ctrl-Z, which ends typed input.
const CTRL_Z: u16 = 0x1a;
/// The UTF-16 code units that are the first half of a character with two units.
const HIGH_SURROGATES: std::ops::Range<u16> = 0xd800..0xdc00;

/// Opens the console, for reading what the user types. Returns `None` if there is no console, or if
/// the user cannot see it. That is so in a terminal that works with pipes, like an older Git Bash.
pub fn open_terminal() -> Option<File> {
    let is_invisible = io::stderr().is_terminal() && !is_console(&io::stderr());
    open_console("CONIN$").filter(|_| !is_invisible)
}

/// Opens the console, for writing a prompt. Returns `None` if there is no console.
pub fn open_terminal_for_writing() -> Option<File> {
    open_console("CONOUT$")
}

/// Opens the console device `name`, which is `CONIN$` or `CONOUT$`. Returns `None` if there is no
/// console. It is opened for both reading and writing, which is needed to get and set its modes.
fn open_console(name: &str) -> Option<File> {
    File::options().read(true).write(true).open(name).ok().filter(is_console)
}

/// Returns whether `path` is a name of the console: `CON`, `CONIN$` or `CONOUT$`.
pub fn is_terminal_path(path: &Path) -> bool {
    matches!(name::get_device_name(path).as_deref(), Some("CON" | "CONIN$" | "CONOUT$"))
}

pub(super) fn is_console(file: &impl AsRawHandle) -> bool {
    get_modes(file).is_ok()
}

/// Returns the mode flags of `console`, such as echo. Fails if the handle is not a console.
pub(super) fn get_modes(console: &impl AsRawHandle) -> io::Result<CONSOLE_MODE> {
    let mut modes = 0;
    // SAFETY: the call accepts any handle.
    check_status(unsafe { GetConsoleMode(console.as_raw_handle(), &mut modes) })?;
    Ok(modes)
}

/// Sets the mode flags of `console`, such as echo, to `modes`.
pub(super) fn set_modes(console: &File, modes: CONSOLE_MODE) -> io::Result<()> {
    // SAFETY: the call accepts any handle.
    check_status(unsafe { SetConsoleMode(console.as_raw_handle(), modes) })
}

/// Writes all of `text` to the console as UTF-16, so that the console's code page does not matter.
pub(super) fn write_text(console: &File, mut text: &str) -> io::Result<()> {
    let handle = console.as_raw_handle();
    while !text.is_empty() {
        let (chunk, rest) = text.split_at(text.floor_char_boundary(MAX_UNITS_PER_CALL));
        let code_units: Vec<u16> = chunk.encode_utf16().collect();
        let len = code_units.len() as u32;
        let mut written_len = 0;
        // SAFETY: `code_units` contains `len` code units.
        check_status(unsafe {
            WriteConsoleW(handle, code_units.as_ptr(), len, &mut written_len, null())
        })?;
        if written_len != len {
            return Err(ErrorKind::WriteZero.into());
        }
        text = rest;
    }
    Ok(())
}

/// Waits for the next line that is typed at `console`, and returns it as UTF-8. A very long line
/// comes in several parts. The result is empty for the end of input: Ctrl-Z at the start of a line.
pub(super) fn read_line(console: &File) -> io::Result<Vec<u8>> {
    let code_units = read_units(console, MAX_UNITS_PER_CALL)?;
    if code_units.first() == Some(&CTRL_Z) { Ok(Vec::new()) } else { to_utf8(console, code_units) }
}

/// Waits for input from the console, and returns at most `max_units` UTF-16 code units. Fails with
/// `Interrupted` if Ctrl-C has ended the read.
pub(super) fn read_units(console: &File, max_units: usize) -> io::Result<Vec<u16>> {
    let mut code_units = vec![0_u16; max_units];
    let mut len = 0;
    // SAFETY: the buffer has space for `max_units` code units.
    unsafe {
        SetLastError(0);
        let buffer = code_units.as_mut_ptr().cast();
        check_status(ReadConsoleW(
            console.as_raw_handle(),
            buffer,
            max_units as u32,
            &mut len,
            null(),
        ))?;
    }
    // Ctrl-C ends the read before its handler runs, and must not be mistaken for the end of input.
    if len == 0 && has_error_code(&io::Error::last_os_error(), &[ERROR_OPERATION_ABORTED]) {
        return Err(ErrorKind::Interrupted.into());
    }
    code_units.truncate(len as usize);
    Ok(code_units)
}

/// Converts UTF-16 code units that were read from `console` to UTF-8. If `code_units` ends in the
/// middle of a character, this first reads the rest of that character. Fails for invalid UTF-16.
pub(super) fn to_utf8(console: &File, mut code_units: Vec<u16>) -> io::Result<Vec<u8>> {
    if code_units.last().is_some_and(|code_unit| HIGH_SURROGATES.contains(code_unit)) {
        code_units.extend(read_units(console, 1)?);
    }
    Ok(String::from_utf16(&code_units).map_err(io::Error::other)?.into())
}
