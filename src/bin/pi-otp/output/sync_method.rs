//! Chooses how to sync many files to the disk in less time than syncing each separately takes.

use std::num::NonZeroUsize;
use std::path::Path;

use crate::os::Directory;
use crate::os::file_system::FileSystemSync;

/// The minimum number of files for which a run syncs the whole file system instead of each file.
/// Such a sync also waits for other programs' data, so it is not worthwhile for fewer files.
const MIN_FILES_FOR_SYNCFS: usize = 32;
/// The number of threads that sync separate files at the same time. They only wait for the disk or
/// the network, so their number does not depend on the number of cores.
const SYNC_THREAD_COUNT: usize = 16;

/// How a run syncs its files to the disk: with one call for the whole file system, or each file
/// separately on some number of threads.
#[derive(Clone, Copy)]
pub struct SyncMethod {
    /// Whether files share one sync of their whole file system, where that is reliable.
    pub uses_syncfs: bool,
    /// The number of threads that sync files or directories which need a sync each.
    pub thread_count: usize,
}

impl SyncMethod {
    /// The method that syncs each file separately, on a single thread.
    pub const SEQUENTIAL: Self = Self { uses_syncfs: false, thread_count: 1 };
    /// The method that syncs the whole file system if possible, and is otherwise sequential.
    pub const SYNCFS: Self = Self { uses_syncfs: true, thread_count: 1 };

    /// Chooses the sync method for a run that writes `file_count` files in or below `directory`.
    /// `threads` is the run's thread count. If it is 1, syncing uses only one thread too.
    pub fn new(directory: &Path, file_count: usize, threads: NonZeroUsize) -> Self {
        let supports_syncfs =
            |directory: Directory| FileSystemSync::from_file(directory.as_file()).is_some();
        Self {
            uses_syncfs: file_count >= MIN_FILES_FOR_SYNCFS
                && Directory::open_path(directory).is_ok_and(supports_syncfs),
            thread_count: if threads.get() == 1 { 1 } else { SYNC_THREAD_COUNT },
        }
    }
}
