//! The list of things to undo when a fatal signal ends the program.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::File;
use std::sync::Arc;

use super::Directory;
use super::system::TerminalModes;

/// What has to be undone, and what has to be printed, before a fatal signal ends the program.
pub struct CleanupList {
    /// The temporary files and directories to remove, by their random names, each with the
    /// directory that contains it. On Unix, a directory's files must be listed too.
    pub temporaries: BTreeMap<OsString, Arc<Directory>>,
    /// The terminal whose echo is turned off, if any, and the modes to restore on that terminal.
    pub(super) terminal: Option<(File, TerminalModes)>,
    /// Whether a progress bar is on the screen, so that its line has to be cleared or ended.
    pub has_progress_bar: bool,
    /// A warning for standard error, in case the program has to end at once and so leaves files
    /// behind. It is empty if there is nothing to warn of.
    pub exit_warning: String,
}

/// A function that the system's signal handler calls for a fatal signal. It must neither allocate
/// memory nor wait for a lock.
///
/// `may_postpone` says whether the program can go on running after this signal. The function either
/// ends the program, or returns `true` if the program will end later, or `false` to ignore the
/// signal.
pub type SignalCallback = fn(signal: i32, may_postpone: bool) -> bool;
