//! The metadata of a file, in the same form on every system. Each system's `stat` module has the
//! constructors.

use std::io::ErrorKind;
use std::path::Path;

use pi_otp::internal::{Attributes, Timestamp};

use super::system::file_id::FileId;

/// The tick of the coarsest file system clock, which is that of FAT, in nanoseconds.
pub const MAX_CLOCK_TICK: i128 = 2 * Timestamp::SECOND;

/// The type of a file.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(windows, expect(dead_code))]
pub enum FileKind {
    File,
    Directory,
    /// A symbolic link, or on Windows a junction.
    Symlink,
    /// A pipe or a FIFO.
    Pipe,
    Socket,
    /// A disk or a partition.
    BlockDevice,
    /// Any other device, or a link that only WSL can follow.
    Other,
}

/// The metadata of a file at one moment. If a later value is equal, it describes the same file, and
/// that file is taken to be unchanged.
#[derive(Clone, Copy, PartialEq)]
pub struct FileStat {
    /// Identifies the file, whatever name it has.
    pub id: FileId,
    pub kind: FileKind,
    /// The size of the file in bytes.
    pub len: u64,
    /// The modification time, which any program can set.
    pub modified: Timestamp,
    /// The status change time (ctime), which only the system sets. Windows counts it from 1601 and
    /// FAT has none, so use it only for comparisons.
    pub changed: Timestamp,
    /// The permission bits, with the set-ID and sticky bits. Windows gets typical Unix values.
    pub mode: u32,
    /// The user ID and the group ID of the owner. Both are 0 on Windows.
    pub owner: (u32, u32),
    /// Whether the file has more than one hard link.
    pub has_other_links: bool,
}

impl FileStat {
    /// Returns whether this is a regular file.
    pub fn is_file(&self) -> bool {
        self.kind == FileKind::File
    }

    /// Returns whether this is a directory.
    pub fn is_dir(&self) -> bool {
        self.kind == FileKind::Directory
    }

    /// Returns whether this is a symbolic link.
    pub fn is_symlink(&self) -> bool {
        self.kind == FileKind::Symlink
    }

    /// Returns whether this is a pipe, a FIFO or a socket.
    pub fn is_pipe(&self) -> bool {
        matches!(self.kind, FileKind::Pipe | FileKind::Socket)
    }

    /// Returns whether the file stores what is written to it and can seek.
    pub fn is_storage(&self) -> bool {
        matches!(self.kind, FileKind::File | FileKind::BlockDevice)
    }

    /// Returns whether this is a regular file whose mode shows the owner's execute bit.
    pub fn is_executable(&self) -> bool {
        self.is_file() && self.mode & 0o100 != 0
    }

    /// Returns the part of the metadata that an archive stores.
    pub fn to_attributes(self) -> Attributes {
        Attributes { mode: self.mode, owner: self.owner, modified: self.modified }
    }
}

/// Returns whether `path` no longer leads to `file`: it leads to another file, or does not exist.
/// Returns `false` if the path cannot be examined, for example for lack of permission.
pub fn is_unlinked_from(file: FileId, path: &Path) -> bool {
    match FileStat::from_path(path) {
        Ok(current_stat) => current_stat.id != file,
        Err(error) => error.kind() == ErrorKind::NotFound,
    }
}

/// Returns a number of nanoseconds within which the clock of the file system that has stored `time`
/// will tick.
pub fn get_clock_tick(time: Timestamp) -> i128 {
    let fine_tick = Timestamp::SECOND / 50;
    if time.subsec_nanos() == 0 { MAX_CLOCK_TICK + fine_tick } else { fine_tick }
}
