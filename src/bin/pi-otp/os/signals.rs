//! Cleans up before a fatal signal ends the program.
//!
//! A fatal signal is a signal that ends a program by default, such as SIGINT or SIGTERM. On
//! Windows, Ctrl-C, Ctrl-Break and the closing of the console count as fatal signals.
//!
//! The signal handler does the cleanup itself, so cleanup works even if no thread can be started.
//! The handler never waits for the lock on the [`CleanupList`] list. If a thread has that lock, the
//! thread ends the program when it releases the lock. A handler cannot undo everything: it cannot
//! remove a directory tree, for example. Code that makes such things calls [`postpone_signals`],
//! and then cleans up by itself.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::cleanup::CleanupList;
use super::system::signal_handler::{self, run_cleanup_and_exit};

/// The program's one list of things to undo when a fatal signal arrives.
static CLEANUP: Mutex<CleanupList> = Mutex::new(CleanupList {
    temporaries: BTreeMap::new(),
    terminal: None,
    has_progress_bar: false,
    exit_warning: String::new(),
});
/// The number of the last fatal signal that arrived, or 0 if none has arrived.
static PENDING_SIGNAL: AtomicI32 = AtomicI32::new(0);
/// Whether a [`SignalPostponeGuard`] guard exists, so that a fatal signal does not end the program
/// at once.
static IS_POSTPONED: AtomicBool = AtomicBool::new(false);
/// Whether this program ignores Ctrl-C and Ctrl-\, because they are meant for the editor that is
/// running in the same terminal.
pub(super) static EDITOR_HANDLES_CTRL_C: AtomicBool = AtomicBool::new(false);

/// Installs the handlers that clean up after a fatal signal. Call this once, at the start.
pub fn install_signal_handlers() -> io::Result<()> {
    // Some systems allocate memory when a mutex is first used, and the handler must not allocate.
    drop(lock_cleanup());
    signal_handler::install_handlers(handle_signal)
}

/// Calls `update_list` with the list of things to undo after a fatal signal, and returns its
/// result.
///
/// A fatal signal that arrives during the call takes effect only afterwards. So `update_list` can
/// create a file and add it to the list, and no signal ends the program between the two steps.
pub fn update_cleanup_list<T>(update_list: impl FnOnce(&mut CleanupList) -> T) -> T {
    let result = update_list(&mut lock_cleanup());
    if let Some(signal) = get_pending_signal()
        && !IS_POSTPONED.load(Ordering::SeqCst)
    {
        run_cleanup_and_exit(&lock_cleanup(), signal);
    }
    result
}

/// A guard that postpones fatal signals. While it exists, such a signal only makes
/// [`check_pending_signal`] fail. The signal ends the program when the guard is dropped.
pub struct SignalPostponeGuard(());

/// Postpones fatal signals until the returned guard is dropped, so that the caller has time to
/// clean up. Until then the caller should call [`check_pending_signal`] regularly.
pub fn postpone_signals() -> SignalPostponeGuard {
    IS_POSTPONED.store(true, Ordering::SeqCst);
    signal_handler::install_rare_signal_handlers(handle_signal);
    SignalPostponeGuard(())
}

impl Drop for SignalPostponeGuard {
    fn drop(&mut self) {
        IS_POSTPONED.store(false, Ordering::SeqCst);
        // This ends the program if a signal is pending.
        update_cleanup_list(|_| {});
    }
}

/// Returns an error if a fatal signal has arrived, so that the caller stops its work.
pub fn check_pending_signal() -> io::Result<()> {
    match get_pending_signal() {
        Some(signal) => Err(io::Error::other(format!("ended by signal {signal}"))),
        None => Ok(()),
    }
}

/// Returns the number of a fatal signal that has arrived but has not ended the program yet, if any.
pub(super) fn get_pending_signal() -> Option<i32> {
    let signal = PENDING_SIGNAL.load(Ordering::SeqCst);
    (signal != 0).then_some(signal)
}

/// Cleans up and ends the program as SIGPIPE would. Call this when the reader of the output has
/// closed the pipe.
pub fn exit_with_sigpipe() -> ! {
    run_cleanup_and_exit(&lock_cleanup(), signal_handler::BROKEN_PIPE_SIGNAL)
}

/// Locks the [`CleanupList`] list, even if a thread has panicked while it had the lock.
fn lock_cleanup() -> MutexGuard<'static, CleanupList> {
    CLEANUP.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Reacts to a fatal signal. This runs inside the signal handler, and usually ends the program.
///
/// Returns `true` if the program will end later: either a thread has locked the [`CleanupList`]
/// list, or signals are postponed and `may_postpone` is true. Returns `false` if the signal is
/// ignored, because it is a Ctrl-C or the like that is meant for the editor.
fn handle_signal(signal: i32, may_postpone: bool) -> bool {
    if signal_handler::KEYBOARD_SIGNALS.contains(&signal)
        && EDITOR_HANDLES_CTRL_C.load(Ordering::SeqCst)
    {
        return false;
    }
    PENDING_SIGNAL.store(signal, Ordering::SeqCst);
    let is_postponed = may_postpone && IS_POSTPONED.load(Ordering::SeqCst);
    if !is_postponed && let Ok(cleanup_list) = CLEANUP.try_lock() {
        run_cleanup_and_exit(&cleanup_list, signal);
    }
    true
}
