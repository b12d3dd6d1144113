//! Writes small files in batches on the executor, while the calling thread reads more members.
//!
//! So these files are not created in the order of the archive. The order matters only for members
//! that have the same path, and the caller can ask whether a path is still queued.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::sync::Arc;
use std::thread::Scope;

use pi_otp::internal::Executor;

use super::staging::{NewFile, StagingDirectory};
use crate::report::Result;

/// The maximum length in bytes of a queued file. A larger file is decrypted on several threads,
/// which leaves no thread free for the queue.
pub const MAX_QUEUED_FILE_LEN: u64 = 512 << 10;
/// The maximum number of files in a batch.
const MAX_BATCH_FILES: usize = 64;
/// A batch takes no more files once they need this many bytes of memory.
const FULL_BATCH_BYTES: usize = 512 << 10;
/// The number of threads that write files, including the calling one. More would only wait for the
/// lock of the directory.
const THREAD_COUNT: usize = 2;
/// The maximum number of batches that wait in memory.
const MAX_PENDING_BATCHES: usize = 4;

/// Files that wait to be written, each with its contents.
type Batch = Vec<(NewFile, Vec<u8>)>;

/// Collects small files into batches, and writes each full batch on the executor. Dropping it waits
/// for the batches that have started, and discards the others.
pub struct SmallFileQueue<'scope> {
    /// Writes a batch, and returns it so that its paths can be forgotten.
    executor: Executor<'scope, Batch, Result<Batch>>,
    /// The files that have not been submitted yet.
    batch: Batch,
    /// About how many bytes of memory `batch` needs.
    batch_bytes: usize,
    /// The hashes of the paths of all files that may not have been written yet.
    path_hashes: HashSet<u64>,
    hasher: RandomState,
}

impl<'scope> SmallFileQueue<'scope> {
    /// Creates a queue that writes its files into `staging_directory`, on a thread of `scope`.
    pub fn new(scope: &'scope Scope<'scope, '_>, staging_directory: Arc<StagingDirectory>) -> Self {
        // A worker thread may outlive this queue, and must not keep the directory open then.
        let staging_directory = Arc::downgrade(&staging_directory);
        let write_batch = move |batch: Batch| {
            let staging_directory =
                staging_directory.upgrade().expect("the transaction outlives its tasks");
            let mut cursor = staging_directory.writer.create_cursor();
            for (file, contents) in &batch {
                staging_directory
                    .write_file(&mut cursor, file, |mut file| Ok(file.write_all(contents)?))?;
            }
            Ok(batch)
        };
        Self {
            executor: Executor::new(scope, THREAD_COUNT, write_batch),
            batch: Vec::new(),
            batch_bytes: 0,
            path_hashes: HashSet::new(),
            hasher: RandomState::new(),
        }
    }

    /// Returns whether a file with this `path` may have been queued and not yet written.
    pub fn may_contain(&self, path: &[u8]) -> bool {
        self.path_hashes.contains(&self.hasher.hash_one(path))
    }

    /// Queues `file` to be written with `contents`. An error may be about any queued file.
    pub fn push_file(&mut self, file: NewFile, contents: Vec<u8>) -> Result<()> {
        self.path_hashes.insert(self.hasher.hash_one(&file.path));
        self.batch_bytes +=
            contents.len() + file.path.len() + file.extended_attributes.memory_len();
        self.batch.push((file, contents));
        if self.batch.len() < MAX_BATCH_FILES && self.batch_bytes < FULL_BATCH_BYTES {
            return Ok(());
        }
        self.submit_batch(MAX_PENDING_BATCHES)
    }

    /// Waits until all queued files have been written. More files may be queued afterwards.
    pub fn flush_files(&mut self) -> Result<()> {
        self.submit_batch(0)
    }

    /// Submits the current batch, and waits until at most `max_pending_count` batches are pending.
    fn submit_batch(&mut self, max_pending_count: usize) -> Result<()> {
        self.batch_bytes = 0;
        self.executor.submit_task(std::mem::take(&mut self.batch));
        while self.executor.pending_count() > max_pending_count
            && let Some(write_result) = self.executor.take_result()
        {
            for (file, _) in write_result? {
                self.path_hashes.remove(&self.hasher.hash_one(&file.path));
            }
        }
        Ok(())
    }
}
