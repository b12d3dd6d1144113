//! Shows everything that the user sees besides a command's result: errors, hints, warnings, notes,
//! the passphrase prompt and the progress bar.
//!
//! A message has one of three levels, which is chosen by its meaning:
//!
//! | level | meaning | with `-q` | exit status |
//! |---|---|---|---|
//! | [`Reporter::report_error`] | work is missing or unreliable | printed | not 0 |
//! | [`Reporter::report_warning`] | something was left out, or is at risk | printed | 0 |
//! | [`Reporter::report_note`] | advice, counts, progress, skipped sockets | hidden | 0 |

mod error;
pub mod hints;
pub mod progress;
pub mod prompt;
mod text;

use std::collections::HashSet;
use std::fmt::Display;
use std::io;
use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use pi_otp::internal::lock_mutex;

pub use error::{CliError, ErrorCause, ErrorHandling, ExitStatus, Result, WithPath};
pub use text::{contains_secret_key, format_count, format_name_bytes, format_path, parse_escape};

use crate::os::{FileKind, descriptor, signals};

/// Prints the errors, warnings and notes of a run to standard error, and gives the run's exit
/// status. Clones share their state, and any thread may use them.
#[derive(Clone, Default)]
pub struct Reporter(Arc<ReporterState>);

/// The state that all clones of a [`Reporter`] share.
#[derive(Default)]
struct ReporterState {
    /// Whether notes are hidden.
    is_quiet: AtomicBool,
    /// The exit status of the first error, once there has been one.
    first_error_status: OnceLock<ExitStatus>,
    /// The topics that [`Reporter::report_warning_once`] has been called with.
    warned_topics: Mutex<HashSet<String>>,
}

impl Reporter {
    /// Turns off notes and the progress bar for the rest of the run, as `-q` asks.
    pub fn enable_quiet_mode(&self) {
        self.0.is_quiet.store(true, Ordering::Relaxed);
        progress::disable_progress();
    }

    /// Prints `error` and its hint. The first error of a run decides the exit status. For a closed
    /// output pipe, this prints nothing and ends the program as SIGPIPE would.
    pub fn report_error(&self, error: CliError) {
        if error.handling == ErrorHandling::ClosedPipe {
            signals::exit_with_sigpipe();
        }
        self.0.first_error_status.get_or_init(|| error.status);
        print_message("error", &error);
        if let Some(hint) = &error.hint {
            print_message("hint", hint);
        }
    }

    /// Prints the `usage` text unchanged, as the error for a command line that lacks arguments.
    pub fn report_usage(&self, usage: &str) {
        self.0.first_error_status.get_or_init(|| ExitStatus::Request);
        let _ = write_stderr(usage);
    }

    /// Reports the error in `result`, if there is one, so that the caller can continue with other
    /// work. Returns the value of a successful `result`.
    pub fn report_result<T>(&self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.report_error(error)).ok()
    }

    /// Returns whether any error has been reported.
    pub fn has_errors(&self) -> bool {
        self.0.first_error_status.get().is_some()
    }

    /// Returns the status of the first error, if there has been one.
    pub fn get_first_status(&self) -> Option<ExitStatus> {
        self.0.first_error_status.get().copied()
    }

    /// Returns the exit code for the run: that of the first error, or 0.
    pub fn get_exit_code(&self) -> ExitCode {
        self.get_first_status().map_or(0, |status| status as u8).into()
    }

    /// Prints `warning`, even with `-q`.
    pub fn report_warning(&self, warning: impl Display) {
        print_message("warning", warning);
    }

    /// Prints `warning`, unless this run has already warned about the same `topic`. The topic is
    /// only a key, and is not shown.
    pub fn report_warning_once(&self, topic: &str, warning: impl Display) {
        if lock_mutex(&self.0.warned_topics).insert(topic.to_owned()) {
            self.report_warning(warning);
        }
    }

    /// Warns that `property` of the file at `path`, such as "mode", could not be kept. `None` means
    /// that nothing was lost. A run prints only one such warning.
    pub fn warn_of_lost_property(&self, path: &Path, property: Option<&str>) {
        if let Some(property) = property {
            let warning = format!("{}: its {property} could not be kept", format_path(path));
            self.report_warning_once("lost property", warning);
        }
    }

    /// Warns, once for each path, that the file at `path` is left out. `reason` follows the words
    /// "skipped, as".
    pub fn warn_of_skipped_file(&self, path: &Path, reason: &str) {
        let name = format_path(path);
        self.report_warning_once(
            &format!("skipped {name}"),
            format!("{name}: skipped, as {reason}"),
        );
    }

    /// Reports that the special file at `path`, of this `kind`, is left out. A socket gets only a
    /// note, because the program that uses it creates it again.
    pub fn report_special_file(&self, path: &Path, kind: FileKind) {
        if kind == FileKind::Socket {
            self.report_note(format!("{}: skipped, as it is a socket", format_path(path)));
        } else {
            self.warn_of_skipped_file(path, "it is a special file");
        }
    }

    /// Prints the informational message `note`, unless `-q` was given.
    pub fn report_note(&self, note: impl Display) {
        if !self.0.is_quiet.load(Ordering::Relaxed) {
            print_message("note", note);
        }
    }
}

/// Prints the line `pi-otp: LABEL: TEXT` to standard error. Any secret key is removed from `text`,
/// and control characters are escaped.
fn print_message(label: &str, text: impl Display) {
    let text = text::escape_controls(&text::redact_secret_key(text.to_string()));
    // If standard error fails, there is nowhere to report that. The exit code still has the
    // outcome.
    let _ = write_stderr(&format!("pi-otp: {label}: {text}\n"));
}

/// Writes `text` to standard error unchanged, and hides the progress bar during the write.
pub fn write_stderr(text: &str) -> io::Result<()> {
    progress::hide_progress(|| descriptor::write_bytes(io::stderr(), text.as_bytes()))
}
