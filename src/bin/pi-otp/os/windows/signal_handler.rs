//! Handles Ctrl-C, Ctrl-Break and the closing of the console, and ends the program after them.
//!
//! These console events are treated as fatal signals. Windows has no signal numbers, so the number
//! of such a signal is the exit code with which it ends the program.

use std::io;
use std::sync::OnceLock;

use windows_sys::Win32::Foundation::STATUS_CONTROL_C_EXIT;
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, TerminateProcess};

use super::win32::check_status;
use super::{console, descriptor};
use crate::os::cleanup::{CleanupList, SignalCallback};

/// The signal number, and exit code, that stands for both Ctrl-C and Ctrl-Break.
pub const KEYBOARD_SIGNALS: [i32; 1] = [STATUS_CONTROL_C_EXIT];
/// The exit code after the reader of the output has closed the pipe. A Unix shell reports the same
/// code for SIGPIPE.
pub const BROKEN_PIPE_SIGNAL: i32 = 141;
/// The exit code after the console was closed. A Unix shell reports the same code for SIGHUP.
const CLOSED_CONSOLE_SIGNAL: i32 = 129;

/// The function to call for a console event. It is a static because Windows passes no data of the
/// program's own to a console handler.
static ON_SIGNAL: OnceLock<SignalCallback> = OnceLock::new();

/// Installs a handler that calls `on_signal` for Ctrl-C, Ctrl-Break and the closing of the console.
pub fn install_handlers(on_signal: SignalCallback) -> io::Result<()> {
    ON_SIGNAL.get_or_init(|| on_signal);
    // SAFETY: the handler is an ordinary function, and Windows runs it on a new thread.
    check_status(unsafe { SetConsoleCtrlHandler(Some(handle_console_event), 1) })
}

/// Does nothing, because on Windows [`install_handlers`] already covers every console event.
pub fn install_rare_signal_handlers(_on_signal: SignalCallback) {}

/// Handles a console event such as Ctrl-C, on a thread that Windows starts for it. This returns
/// only if the event is to be ignored. The result 1 tells Windows that the event was handled.
extern "system" fn handle_console_event(event: u32) -> i32 {
    let is_from_keyboard = [CTRL_C_EVENT, CTRL_BREAK_EVENT].contains(&event);
    let signal = if is_from_keyboard { STATUS_CONTROL_C_EXIT } else { CLOSED_CONSOLE_SIGNAL };
    let will_end_later = ON_SIGNAL.get().is_some_and(|on_signal| on_signal(signal, true));
    // When the console closes, Windows ends the program as soon as this handler returns, or after
    // five seconds. So wait here, to give the other threads time to clean up.
    if will_end_later {
        loop {
            std::thread::park();
        }
    }
    1
}

/// Undoes what `cleanup_list` lists, and then ends the program with `signal` as its exit code.
pub fn run_cleanup_and_exit(cleanup_list: &CleanupList, signal: i32) -> ! {
    for (name, directory) in &cleanup_list.temporaries {
        let _ = directory.remove_file(name);
    }
    if let Some((terminal, modes)) = &cleanup_list.terminal {
        let _ = console::set_modes(terminal, *modes);
    }
    if (cleanup_list.terminal.is_some() || cleanup_list.has_progress_bar)
        && let Some(terminal_output) = console::open_terminal_for_writing()
    {
        let _ = console::write_text(&terminal_output, "\n");
    }
    let _ = descriptor::write_bytes(io::stderr(), cleanup_list.exit_warning.as_bytes());
    // `exit` would run the exit handlers while other threads are still working.
    // SAFETY: the call only ends this process.
    unsafe { TerminateProcess(GetCurrentProcess(), signal as u32) };
    std::process::exit(signal)
}
