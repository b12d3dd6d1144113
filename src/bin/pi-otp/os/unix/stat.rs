//! Reads a file's metadata and identity.
// The types of the fields of `Stat` differ between systems.
#![allow(clippy::unnecessary_cast)]

use std::fs::File;
use std::io;
use std::path::Path;

use pi_otp::internal::Timestamp;
use rustix::fs::{self, FileType, Stat};

use super::file_id::FileId;
use crate::os::{FileKind, FileStat};

impl FileStat {
    /// Returns the metadata of the open `file`.
    pub fn from_file(file: &File) -> io::Result<Self> {
        Ok(convert_stat(&fs::fstat(file)?))
    }

    /// Returns the metadata of the file at `path`, and follows symbolic links. This neither waits
    /// for a FIFO nor affects a device.
    pub fn from_path(path: &Path) -> io::Result<Self> {
        Ok(convert_stat(&fs::stat(path)?))
    }

    /// Returns the metadata of the file at `path`. A symbolic link at its end is not followed.
    pub fn from_path_no_follow(path: &Path) -> io::Result<Self> {
        Ok(convert_stat(&fs::lstat(path)?))
    }
}

/// Converts the result of a `stat` call.
pub(super) fn convert_stat(stat: &Stat) -> FileStat {
    let kind = convert_file_type(FileType::from_raw_mode(stat.st_mode));
    let mut id = FileId {
        device: stat.st_dev as u64,
        inode: stat.st_ino as u64,
        #[cfg(target_os = "macos")]
        created: (stat.st_birthtime, stat.st_birthtime_nsec),
    };
    if kind == FileKind::BlockDevice {
        (id.device, id.inode) = (stat.st_rdev as u64, 0);
    }
    FileStat {
        id,
        kind,
        len: stat.st_size as u64,
        modified: Timestamp::new(stat.st_mtime as i64, stat.st_mtime_nsec as u32),
        changed: Timestamp::new(stat.st_ctime as i64, stat.st_ctime_nsec as u32),
        mode: stat.st_mode as u32 & 0o7777,
        owner: (stat.st_uid, stat.st_gid),
        has_other_links: stat.st_nlink > 1,
    }
}

/// Converts the system's `file_type`.
pub(super) fn convert_file_type(file_type: FileType) -> FileKind {
    match file_type {
        FileType::RegularFile => FileKind::File,
        FileType::Directory => FileKind::Directory,
        FileType::Symlink => FileKind::Symlink,
        FileType::Fifo => FileKind::Pipe,
        FileType::Socket => FileKind::Socket,
        FileType::BlockDevice => FileKind::BlockDevice,
        FileType::CharacterDevice | FileType::Unknown => FileKind::Other,
    }
}
