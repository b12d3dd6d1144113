//! Divides a list of jobs into groups, and chooses how many threads process them.

use std::num::NonZeroUsize;
use std::ops::Range;

use super::list::InputEntry;
use crate::os::descriptor;
use crate::output::SyncMethod;

/// The maximum number of files in a group whose outputs share one `syncfs`. A larger group would be
/// only a little faster.
const MAX_GROUP_FILES_WITH_SYNCFS: usize = 250;
/// The maximum number of files in a group whose outputs are synced separately. It is low because a
/// network mount may keep a large buffer for each open file.
const MAX_GROUP_FILES_WITH_FSYNC: usize = 32;
/// A group takes no more files once its inputs total this many bytes, and a file of this size runs
/// alone. Writing this much takes longer than a sync, so larger groups gain little.
const FULL_GROUP_BYTES: u64 = 32 << 20;
/// The maximum number of groups that are processed at once. Groups are committed one at a time, so
/// further ones would only wait.
const MAX_PARALLEL_GROUPS: usize = 16;
/// How many groups may be open beside those that are processed: one that is being committed, and
/// one that waits for that.
const FINISHED_GROUPS: usize = 2;
/// How many file descriptors each file needs while it waits for its group to be committed: one for
/// its output, one for its directory, and for `rekey` one for the old file.
const DESCRIPTORS_PER_FILE: usize = 3;
/// How many file descriptors a group needs apart from those: for the current input, the directories
/// above the input and the output, and syncs.
const DESCRIPTORS_PER_GROUP: usize = 30;

/// The limits that keep a run within the number of files that the process may have open.
pub struct Schedule {
    /// The number of groups that are processed at once.
    pub parallel_group_count: usize,
    /// The maximum number of files in one group.
    max_group_files: usize,
}

impl Schedule {
    /// Chooses the limits for a run of `file_count` files on `threads` threads. This may raise the
    /// process's soft limit on open files.
    pub fn new(file_count: usize, sync_method: SyncMethod, threads: NonZeroUsize) -> Self {
        if file_count <= 2 {
            return Self { parallel_group_count: 1, max_group_files: 1 };
        }
        // With `syncfs`, one thread is usually waiting for the disk. An extra one keeps all cores
        // busy.
        let extra_count = usize::from(sync_method.uses_syncfs && threads.get() > 1);
        let group_count = (threads.get() + extra_count).min(MAX_PARALLEL_GROUPS);
        let size_limit = if sync_method.uses_syncfs {
            MAX_GROUP_FILES_WITH_SYNCFS
        } else {
            MAX_GROUP_FILES_WITH_FSYNC
        };
        let group_size = file_count.div_ceil(group_count).min(size_limit);
        let descriptor_count = descriptor::reserve_descriptors(
            (group_count + FINISHED_GROUPS)
                * (DESCRIPTORS_PER_GROUP + group_size * DESCRIPTORS_PER_FILE),
        );
        // A group needs descriptors for at least one file. With too few, there are fewer groups.
        let max_group_count = descriptor_count / (DESCRIPTORS_PER_GROUP + DESCRIPTORS_PER_FILE);
        let parallel_group_count =
            max_group_count.saturating_sub(FINISHED_GROUPS).clamp(1, group_count);
        let remaining_count = (descriptor_count / (parallel_group_count + FINISHED_GROUPS))
            .saturating_sub(DESCRIPTORS_PER_GROUP);
        Self {
            parallel_group_count,
            max_group_files: (remaining_count / DESCRIPTORS_PER_FILE).clamp(1, group_size),
        }
    }

    /// Returns the indices of the group of `jobs` that begins at `start_index`, or `None` if that
    /// job has to run alone, after all earlier jobs have ended.
    ///
    /// That is so for a stream, for a large file, for the first job, which prompts and runs Argon2,
    /// and for the last job, which wipes the passphrases.
    pub fn find_group<'a>(
        &self,
        jobs: &[impl AsRef<InputEntry<'a>>],
        start_index: usize,
    ) -> Option<Range<usize>> {
        let mut total_bytes = 0;
        let fits_in_group = |&index: &usize| {
            let entry = jobs[index].as_ref();
            let len = entry.get_expected_len().unwrap_or_default();
            let is_full = total_bytes >= FULL_GROUP_BYTES;
            total_bytes += len;
            !(is_full
                || index == 0
                || entry.is_stream()
                || entry.depends_on_earlier
                || len >= FULL_GROUP_BYTES)
        };
        let last_index = (start_index..jobs.len() - 1)
            .take(self.max_group_files)
            .take_while(fits_in_group)
            .last()?;
        Some(start_index..last_index + 1)
    }
}
