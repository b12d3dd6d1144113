//! Everything that depends on the operating system. No other part of the program has `cfg`,
//! `unsafe` or direct system calls.
//!
//! `unix/` and `windows/` have the same public modules with the same functions. The comments in
//! `unix/` give the full contract of each function. Those in `windows/` give a summary, and say how
//! Windows differs.
#![allow(unsafe_code)]

mod cleanup;
pub mod extended;
pub mod file_system;
mod foreground;
pub mod signals;
#[cfg_attr(unix, path = "unix/mod.rs")]
#[cfg_attr(windows, path = "windows/mod.rs")]
mod system;

mod stat;

use std::ffi::OsString;

pub use foreground::run_foreground_command;
pub use stat::{FileKind, FileStat, MAX_CLOCK_TICK, get_clock_tick, is_unlinked_from};
pub use system::directory::Directory;
pub use system::file_id::FileId;
pub use system::{
    access, attributes, descriptor, executable, file, links, name, process, state, terminal,
};

/// The rule that decides the permissions (the Unix mode) of an output file.
#[derive(Clone, Copy, PartialEq)]
pub enum ModePolicy {
    /// Only the owner may read and write the file: its mode is at most 0600.
    Private,
    /// The file gets what the umask allows, but no more than the file that it replaces has.
    Umask,
    /// The file gets exactly the mode of the file that it replaces.
    SameAsReplaced,
}

impl ModePolicy {
    /// Returns the mode with which to create the file, before the umask is applied. `old_stat` is
    /// the file that will be replaced, if any, and its mode limits the result. The owner always
    /// gets read and write permission, which is needed to set attributes.
    pub fn get_creation_mode(self, old_stat: Option<&FileStat>) -> u32 {
        let max_mode = match self {
            Self::Private => 0o600,
            Self::Umask => 0o666,
            Self::SameAsReplaced => 0o777,
        };
        max_mode & (old_stat.map_or(0o777, |old_stat| old_stat.mode) | 0o600)
    }
}

impl Directory {
    /// Returns whether the directory can be listed, and has no entries.
    pub fn is_empty(&self) -> bool {
        self.read_entries().is_ok_and(|mut entries| entries.next().is_none())
    }

    /// Returns the number of the file system that the directory is on, or `None` after an error.
    pub fn read_device(&self) -> Option<u64> {
        FileStat::from_file(self.as_file()).ok().map(|stat| stat.id.device())
    }
}

/// One entry of a [`Directory`], as listing the directory gives it.
pub struct DirectoryEntry {
    pub name: OsString,
    pub kind: FileKind,
}
