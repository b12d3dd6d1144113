//! Finds file systems that are in RAM, and syncs a whole file system with one call.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

/// Returns the directories that may be in RAM, best first: `$XDG_RUNTIME_DIR`, `/dev/shm` on Linux,
/// and the temporary directory. [`is_ram_with_space`] tells whether one really is in RAM.
pub fn list_ram_directory_candidates() -> impl Iterator<Item = PathBuf> {
    let runtime_directory = std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from);
    let shared_memory = cfg!(target_os = "linux").then(|| "/dev/shm".into());
    runtime_directory.into_iter().chain(shared_memory).chain([std::env::temp_dir()])
}

/// Returns whether `directory` is on a file system in RAM (tmpfs) that has at least `bytes` free.
#[cfg(target_os = "linux")]
pub fn is_ram_with_space(directory: &Path, bytes: u64) -> bool {
    let Ok(fs_stats) = rustix::fs::statfs(directory) else { return false };
    let is_unlimited = fs_stats.f_blocks == 0;
    let free_bytes = fs_stats.f_bavail.saturating_mul(fs_stats.f_bsize as u64);
    fs_stats.f_type == libc::TMPFS_MAGIC as rustix::fs::FsWord
        && (is_unlimited || free_bytes >= bytes)
}

/// Would return whether `directory` is in RAM and has `bytes` free. Always returns `false`, because
/// only Linux's tmpfs is recognized as being in RAM.
#[cfg(not(target_os = "linux"))]
pub fn is_ram_with_space(_directory: &Path, _bytes: u64) -> bool {
    false
}

/// Syncs all files of one file system to the disk with a single `syncfs` call.
///
/// The call is made on an open file. It reports the writes that have failed anywhere on that file
/// system since the file was opened. Each error is reported only once, so two threads must not
/// share a `FileSystemSync`.
#[cfg(target_os = "linux")]
pub struct FileSystemSync {
    /// An open file on the file system, for the `syncfs` call.
    file: File,
    /// The device number of the file system.
    device: u64,
}

#[cfg(target_os = "linux")]
impl FileSystemSync {
    /// Returns a `FileSystemSync` for the file system that contains `file`.
    ///
    /// Returns `None` unless `syncfs` is known to store everything there and to report errors. That
    /// is not so for FUSE and network mounts, or for any file system before Linux 5.8.
    pub fn from_file(file: &File) -> Option<Self> {
        use libc::{BTRFS_SUPER_MAGIC, EXT4_SUPER_MAGIC, TMPFS_MAGIC, XFS_SUPER_MAGIC};
        let system_info = rustix::system::uname();
        let version_numbers =
            system_info.release().to_str().ok()?.split(['.', '-']).map(str::parse::<u32>);
        let is_recent = version_numbers.map_while(Result::ok).ge([5, 8]);
        let fs_type = rustix::fs::fstatfs(file).ok()?.f_type;
        let known_types = [EXT4_SUPER_MAGIC, XFS_SUPER_MAGIC, BTRFS_SUPER_MAGIC, TMPFS_MAGIC];
        let is_known = known_types.map(|magic| magic as rustix::fs::FsWord).contains(&fs_type);
        if !(is_recent && is_known) {
            return None;
        }
        Some(Self {
            file: file.try_clone().ok()?,
            device: super::FileStat::from_file(file).ok()?.id.device(),
        })
    }

    /// Returns whether `file` is on the file system that [`Self::sync_file_system`] syncs.
    pub fn contains_file(&self, file: &File) -> bool {
        super::FileStat::from_file(file).is_ok_and(|stat| stat.id.device() == self.device)
    }

    /// Writes all pending changes on the file system to the disk, and waits until they are stored.
    pub fn sync_file_system(&self) -> io::Result<()> {
        rustix::fs::syncfs(&self.file)?;
        // Without a journal, ext4 writes its last metadata only after it has flushed the disk's own
        // cache. So flush that cache once more.
        self.file.sync_all()
    }
}

/// Stands in for the type that syncs a whole file system at once. Only Linux has a system call for
/// that, so on other systems no value of this type can exist.
#[cfg(not(target_os = "linux"))]
pub enum FileSystemSync {}

#[cfg(not(target_os = "linux"))]
impl FileSystemSync {
    /// Always returns `None`, because this system cannot sync a whole file system at once.
    pub fn from_file(_file: &File) -> Option<Self> {
        None
    }

    /// On Linux, returns whether a sync includes `file`. On this system it can never be called.
    pub fn contains_file(&self, _file: &File) -> bool {
        match *self {}
    }

    /// On Linux, syncs the whole file system. On this system it can never be called.
    pub fn sync_file_system(&self) -> io::Result<()> {
        match *self {}
    }
}
