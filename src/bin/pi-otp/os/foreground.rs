//! Runs an interactive program, such as an editor, that takes over the terminal and Ctrl-C.

use std::io;
use std::process::{Child, Command, ExitStatus};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::process::terminate_child;
use super::signals::{self, EDITOR_HANDLES_CTRL_C, SignalPostponeGuard};

/// How long an editor may take to restore the terminal and exit, after it was asked to exit. After
/// this time it is killed.
const TERMINATION_TIMEOUT: Duration = Duration::from_secs(3);
/// The pause between two checks of whether the editor has exited or a fatal signal has arrived.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Runs the interactive `command`, waits for it, and returns its exit status.
///
/// While it runs, this program ignores Ctrl-C and Ctrl-\, which are meant for the command. Any
/// other fatal signal ends the command too. `_signals` proves that the caller has postponed
/// signals.
pub fn run_foreground_command(
    command: &mut Command,
    _signals: &SignalPostponeGuard,
) -> io::Result<ExitStatus> {
    EDITOR_HANDLES_CTRL_C.store(true, Ordering::SeqCst);
    let status =
        signals::check_pending_signal().and_then(|()| command.spawn()).and_then(wait_for_exit);
    EDITOR_HANDLES_CTRL_C.store(false, Ordering::SeqCst);
    status
}

/// Waits until `child` exits. If this program gets a fatal signal during the wait, the child is
/// asked to exit, and is killed if it still runs after [`TERMINATION_TIMEOUT`].
fn wait_for_exit(mut child: Child) -> io::Result<ExitStatus> {
    let mut terminated_at: Option<Instant> = None;
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        if let Some(termination_time) = terminated_at {
            if termination_time.elapsed() > TERMINATION_TIMEOUT {
                child.kill()?;
            }
        } else if signals::get_pending_signal().is_some() {
            terminate_child(&mut child);
            terminated_at = Some(Instant::now());
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}
