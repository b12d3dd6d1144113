//! Shows a progress bar on standard error. There is at most one bar at a time, and any part of the
//! program may advance or hide it.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::os::signals;

/// How long the work must run before the progress bar appears, so that quick commands show no bar.
const SHOW_DELAY: Duration = Duration::from_secs(1);

/// The unit in which a progress bar counts the work.
#[derive(Clone, Copy)]
pub enum ProgressUnit {
    /// Bytes of data. The bar shows their number and the speed.
    Bytes,
    /// Terms of the series that computes digits of pi. The bar shows a percentage.
    Terms,
}

/// A progress bar that has been started, with its start time. It may not be visible yet.
struct ActiveBar {
    bar: ProgressBar,
    /// The time at which the work started, plus any time that was spent waiting for the user.
    started_at: Instant,
}

/// Whether `-q` has turned off the progress bar.
static IS_DISABLED: AtomicBool = AtomicBool::new(false);
/// The program's one progress bar, or `None` if no bar is running or the bar is paused.
static ACTIVE_BAR: Mutex<Option<ActiveBar>> = Mutex::new(None);

/// Locks and returns the program's progress bar, which is `None` if no bar is running.
fn lock_active_bar() -> MutexGuard<'static, Option<ActiveBar>> {
    ACTIVE_BAR.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps every later call of [`start_progress`] from showing a progress bar.
pub(super) fn disable_progress() {
    IS_DISABLED.store(true, Ordering::Relaxed);
}

/// A guard that ends the progress bar, and clears it from the screen, when it is dropped.
pub struct ProgressGuard(());

/// Starts a progress bar, which appears after [`SHOW_DELAY`] and lasts until the returned guard is
/// dropped. `total_amount` is the amount of work in `unit`, or `None` if that is not known.
///
/// No bar is shown if `is_enabled` is false, which is for a bar that would mix with the command's
/// result. There is also no bar with `-q`, or if standard error is not a terminal.
pub fn start_progress(
    is_enabled: bool,
    unit: ProgressUnit,
    total_amount: Option<u64>,
) -> ProgressGuard {
    if is_enabled && !IS_DISABLED.load(Ordering::Relaxed) && io::stderr().is_terminal() {
        // The bar has no colours, so there is nothing for NO_COLOR to turn off.
        let template = match (unit, total_amount) {
            (ProgressUnit::Bytes, Some(_)) => {
                "{wide_bar} {bytes}/{total_bytes}  {bytes_per_sec}  {eta} left"
            }
            (ProgressUnit::Bytes, None) => "{bytes}  {bytes_per_sec}  {elapsed}",
            (ProgressUnit::Terms, _) => "{wide_bar} {percent}%  {eta} left",
        };
        let bar = ProgressBar::with_draw_target(total_amount, ProgressDrawTarget::hidden());
        bar.set_style(ProgressStyle::with_template(template).expect("a valid template"));
        *lock_active_bar() = Some(ActiveBar { bar, started_at: Instant::now() });
    }
    ProgressGuard(())
}

impl Drop for ProgressGuard {
    fn drop(&mut self) {
        if let Some(ActiveBar { bar, .. }) = lock_active_bar().take() {
            bar.finish_and_clear();
            signals::update_cleanup_list(|cleanup_list| cleanup_list.has_progress_bar = false);
        }
    }
}

/// Adds `amount`, in the bar's unit, to the work that is done. Does nothing if there is no bar.
pub fn advance_progress(amount: u64) {
    update_bar(|bar| bar.inc(amount));
}

/// Sets the progress bar to `completed_amount` out of `total_amount`, in the bar's unit. Does
/// nothing if there is no bar.
pub fn set_progress(completed_amount: u64, total_amount: u64) {
    update_bar(|bar| {
        bar.set_length(total_amount);
        bar.set_position(completed_amount);
    });
}

/// Calls `apply_change` with the progress bar, if there is one. First it makes the bar visible if
/// the work has run for longer than [`SHOW_DELAY`].
fn update_bar(apply_change: impl FnOnce(&ProgressBar)) {
    if let Some(ActiveBar { bar, started_at }) = &*lock_active_bar() {
        if bar.is_hidden() && started_at.elapsed() > SHOW_DELAY {
            bar.set_draw_target(ProgressDrawTarget::stderr());
            signals::update_cleanup_list(|cleanup_list| {
                cleanup_list.has_progress_bar = !bar.is_hidden()
            });
        }
        apply_change(bar);
    }
}

/// Calls `write_output` and returns its result. The progress bar is taken off the screen during the
/// call, so that it does not mix with what `write_output` prints.
pub fn hide_progress<T>(write_output: impl FnOnce() -> T) -> T {
    let bar = lock_active_bar().as_ref().map(|active_bar| active_bar.bar.clone());
    match bar {
        Some(bar) => bar.suspend(write_output),
        None => write_output(),
    }
}

/// Calls `wait_for_user`, which waits for the user, and returns its result. The progress bar is
/// hidden during the call, and the wait does not count towards the delay before the bar appears.
pub fn pause_progress<T>(wait_for_user: impl FnOnce() -> T) -> T {
    let Some(ActiveBar { bar, started_at }) = lock_active_bar().take() else {
        return wait_for_user();
    };
    let working_time = started_at.elapsed();
    let result = bar.suspend(wait_for_user);
    bar.reset_eta();
    *lock_active_bar() = Some(ActiveBar { bar, started_at: Instant::now() - working_time });
    result
}
