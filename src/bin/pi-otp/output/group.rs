//! Commits files so that a power cut or a failing disk loses neither an old file nor a new one.
//!
//! Every atomic file goes through the steps below. The files of a *group* take each step together,
//! and one `syncfs` call may then serve all of them.
//!
//! 1. Sync the contents, because a name must never lead to an incomplete file.
//! 2. If an unnamed file will replace another file, give it a temporary name and sync it again. An
//!    unnamed file has a link count of 0. Unless the new count of 1 is on the disk too, ext4
//!    without a journal deletes the file after a power cut.
//! 3. Give the file its final name. The old file is kept until this step.
//! 4. Sync the name, and the link count if that is new, because exit code 0 promises that the name
//!    is stored.

use std::collections::HashMap;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use pi_otp::internal::map_in_parallel;

use super::atomic::{AtomicFile, NamedFile};
use super::committed::CommittedOutputs;
use super::sync_method::SyncMethod;
use super::temporary::TemporaryName;
use super::{Output, OutputSink};
use crate::os::file::sync_file;
use crate::os::file_system::FileSystemSync;
use crate::path::get_parent_directory;
use crate::report::{CliError, Result, WithPath};

/// If at least this many files in one directory need temporary names, those names are put
/// into a temporary subdirectory.
const MIN_FILES_FOR_TEMPORARY_DIRECTORY: usize = 8;
/// The text that is added to an error if a file has its final name, but syncing that name failed.
const NAME_NOT_SYNCED_MESSAGE: &str = "the new file is in place, but its name could not be synced";

/// Output files that are synced and named together, which is faster than committing each
/// separately.
///
/// `F` is [`AtomicFile`] until the files get their final names, and [`NamedFile`] after that.
pub struct CommitGroup<F> {
    /// How the group's files are synced to the disk.
    method: SyncMethod,
    /// Syncs the whole file system of the first file. It is `None` if each file is synced alone.
    ///
    /// Each group has its own, because the system reports a failed write only once for each open
    /// file. If two groups shared one, only the first to sync would see an error of either group.
    file_system_sync: Option<FileSystemSync>,
    /// Whether a sync of the whole file system has failed for this group.
    has_syncfs_failed: bool,
    /// The group's files, in the order in which they were added.
    members: Vec<GroupMember<F>>,
    /// The temporary directories that contain the temporary names of the group's files. This field
    /// must come after `members`, so that the directories are empty when they are dropped.
    temporary_directories: Vec<TemporaryName>,
}

/// One output file of a [`CommitGroup`], or the error that has ended its commit.
struct GroupMember<F> {
    /// The output's name in messages.
    name: String,
    /// Whether the group's sync of a whole file system covers this file. If not, it is synced
    /// alone.
    uses_syncfs: bool,
    /// The file, or the error of one of the commit's steps. A file that fails a step is dropped,
    /// and takes no later step.
    file: Result<F>,
}

impl GroupMember<AtomicFile> {
    /// Returns whether this file and `other_file` are in the same open directory.
    fn is_sibling(&self, other_file: &AtomicFile) -> bool {
        self.file
            .as_ref()
            .is_ok_and(|file| Arc::ptr_eq(&file.location.directory, &other_file.location.directory))
    }
}

/// Syncs one file, gives it its final name, and syncs that name. `name` is its name in messages.
pub(super) fn commit_single_file(name: String, file: AtomicFile) -> Result<()> {
    let mut group = CommitGroup::new(SyncMethod::SEQUENTIAL, 1);
    group.add_file(name, file);
    group.sync_contents();
    group.prepare_replacements();
    group.link_final_names(None).finish_commit().collect()
}

impl CommitGroup<AtomicFile> {
    /// Creates an empty group for at most `max_files` files, which will be synced by `sync_method`.
    /// A group for one file never syncs the whole file system.
    pub fn new(mut sync_method: SyncMethod, max_files: usize) -> Self {
        sync_method.uses_syncfs &= max_files > 1;
        Self {
            method: sync_method,
            file_system_sync: None,
            has_syncfs_failed: false,
            members: Vec::with_capacity(max_files),
            temporary_directories: Vec::new(),
        }
    }

    /// Adds the completely written `output` to the group. Outputs must be added in the order in
    /// which they were written.
    ///
    /// # Panics
    /// If the output is not an atomic file.
    pub fn add_output(&mut self, output: Output) {
        let OutputSink::Atomic(file) = output.sink else {
            panic!("only an atomic file can be added to a group")
        };
        self.add_file(output.name, *file);
    }

    /// Sets the execute bit and the modification time of a completely written file, and adds the
    /// file to the group. `name` is its name in messages.
    fn add_file(&mut self, name: String, file: AtomicFile) {
        let finish_result = file.finish_contents();
        file.apply_execute_bit();
        file.apply_modified_time();
        // The first file was opened before any file of the group was written, so a sync through its
        // descriptor reports the write errors of all of them.
        if self.method.uses_syncfs && self.members.is_empty() {
            self.file_system_sync = FileSystemSync::from_file(file.file());
        }
        let uses_syncfs = match self.members.last() {
            Some(last_member) if last_member.is_sibling(&file) => last_member.uses_syncfs,
            _ => self
                .file_system_sync
                .as_ref()
                .is_some_and(|file_system_sync| file_system_sync.contains_file(file.file())),
        };
        self.members.push(GroupMember {
            name,
            uses_syncfs,
            file: finish_result.map(|()| file).map_err(Into::into),
        });
    }

    /// Syncs the contents of all the group's files to the disk. This is step 1 of a commit. If a
    /// file fails, its error is kept for [`CommitGroup::finish_commit`] to return.
    pub fn sync_contents(&mut self) {
        self.sync_selected_files(|_| true, AtomicFile::sync_and_flush_file, |error| error);
    }

    /// Gives a temporary name to each unnamed file that will replace another file, and
    /// syncs those files again. This is step 2 of a commit. After it, SIGKILL can leave temporary
    /// names behind.
    pub fn prepare_replacements(&mut self) {
        self.link_temporary_names();
        self.sync_selected_files(
            AtomicFile::is_newly_linked,
            |file| sync_file(file.file()),
            |error| error,
        );
    }

    /// Discards the first file that has failed because the disk or the quota is full, and all later
    /// files. They might still fit if each is committed alone.
    ///
    /// A failed `syncfs` does not count. Such a file system reserves space when data is written, so
    /// the error means that the disk itself has failed.
    pub fn truncate_at_full_storage(&mut self) {
        let is_storage_full = |member: &GroupMember<AtomicFile>| {
            member.file.as_ref().is_err_and(CliError::is_storage_full)
        };
        if let Some(index) = self.members.iter().position(is_storage_full)
            && !self.has_syncfs_failed
        {
            self.members.truncate(index);
        }
    }

    /// Returns, for each file in the order in which they were added, the state of its commit. The
    /// caller can cancel a commit by storing an error.
    pub fn list_results(&mut self) -> impl Iterator<Item = &mut Result<AtomicFile>> {
        self.members.iter_mut().map(|member| &mut member.file)
    }

    /// Gives a temporary name to each unnamed file that will replace another file.
    ///
    /// Many temporary names would make their directory grow, and ext4 then moves old entries into
    /// the new disk block. If a failing disk loses that block, old files lose their names. So the
    /// temporary names of many files in one directory go into a subdirectory, which adds only one
    /// entry.
    fn link_temporary_names(&mut self) {
        let needs_temporary_name = |member: &&mut GroupMember<AtomicFile>| {
            member.file.as_ref().is_ok_and(AtomicFile::needs_temporary_name)
        };
        let mut members: Vec<_> = self.members.iter_mut().filter(needs_temporary_name).collect();
        for siblings in members.chunk_by_mut(|a, b| b.file.as_ref().is_ok_and(|b| a.is_sibling(b)))
        {
            // Only `syncfs` stores the subdirectory without further system calls.
            let use_subdirectory =
                siblings.len() >= MIN_FILES_FOR_TEMPORARY_DIRECTORY && siblings[0].uses_syncfs;
            let subdirectory = match &siblings[0].file {
                Ok(file) if use_subdirectory => {
                    TemporaryName::create_directory(&file.location, &file.reporter).ok()
                }
                _ => None,
            };
            let preferred_sibling = subdirectory.as_ref().and_then(|name| name.locate_child().ok());
            for member in siblings {
                if let Ok(file) = &mut member.file
                    && let Err(error) = file.link_temporary_name(preferred_sibling.as_ref())
                {
                    member.file = Err(error.into());
                }
            }
            if let Some(subdirectory) = subdirectory {
                self.temporary_directories.push(subdirectory);
            }
        }
    }

    /// Gives each file its final name, in the order in which the files were added. This is step 3
    /// of a commit.
    ///
    /// If `earlier_outputs` is given, a file fails rather than replace one of those outputs, and
    /// each file that gets its name is added to them.
    pub fn link_final_names(
        self,
        mut earlier_outputs: Option<&mut CommittedOutputs>,
    ) -> CommitGroup<NamedFile> {
        let name_member = |GroupMember { name, uses_syncfs, file }: GroupMember<AtomicFile>| {
            let file = file.and_then(|file| match &mut earlier_outputs {
                Some(earlier_outputs) => link_and_record_output(file, earlier_outputs),
                None => file.link_final_name(),
            });
            GroupMember { name, uses_syncfs, file }
        };
        let members = self.members.into_iter().map(name_member).collect();
        CommitGroup {
            method: self.method,
            file_system_sync: self.file_system_sync,
            has_syncfs_failed: self.has_syncfs_failed,
            members,
            temporary_directories: Vec::new(),
        }
    }
}

/// Gives `file` its final name, and adds that name to `earlier_outputs`. Fails if the name leads to
/// one of the earlier outputs of this run.
fn link_and_record_output(
    file: AtomicFile,
    earlier_outputs: &mut CommittedOutputs,
) -> Result<NamedFile> {
    let path = file.location.path.clone();
    // If the path is a symbolic link, the link itself is replaced, and not the file that it leads
    // to.
    if file.may_replace() && file.location.read_stat().is_ok_and(|stat| !stat.is_symlink()) {
        earlier_outputs.check_output_path(&path)?;
    }
    match file.link_final_name() {
        Ok(named_file) => {
            earlier_outputs.add_output(&path);
            Ok(named_file)
        }
        Err(error) => {
            // If an earlier output has the name, report that, since the hint to use -f is no help.
            earlier_outputs.check_output_path(&path)?;
            Err(error)
        }
    }
}

impl CommitGroup<NamedFile> {
    /// Syncs the files' final names to the disk. This is step 4 of a commit, the last one. Returns
    /// the outcome of the whole commit for each file, in the order in which the files were added.
    pub fn finish_commit(mut self) -> impl Iterator<Item = Result<()>> {
        // Each directory is synced once, by the first thread that needs it.
        let mut directories: HashMap<PathBuf, OnceLock<Result<()>>> = HashMap::new();
        for member in self.members.iter().filter(|member| !member.uses_syncfs) {
            if let Ok(file) = &member.file {
                directories
                    .entry(get_parent_directory(&file.location.path).to_owned())
                    .or_default();
            }
        }
        let sync_name = |file: &NamedFile| {
            if let Some(newly_linked) = &file.newly_linked {
                sync_file(newly_linked)?;
            }
            let directory = get_parent_directory(&file.location.path);
            let sync_result = directories[directory]
                .get_or_init(|| Ok(file.location.directory.sync_entries()?));
            Ok(sync_result.clone()?)
        };
        self.sync_selected_files(
            |_| true,
            sync_name,
            |error| error.with_detail(NAME_NOT_SYNCED_MESSAGE),
        );
        self.members
            .into_iter()
            .map(|GroupMember { name, file, .. }| file.map(drop).with_path(name))
    }
}

impl<F: Sync> CommitGroup<F> {
    /// Syncs the files for which `needs_sync` returns true. One sync of the whole file system
    /// serves all the files that it covers, and `sync_one` is called for each other file.
    ///
    /// A file that fails is replaced by its error, to which `explain_error` can add text. The
    /// system does not say which write has failed, so an error of `syncfs` fails all its files.
    fn sync_selected_files(
        &mut self,
        needs_sync: impl Fn(&F) -> bool,
        sync_one: impl Fn(&F) -> io::Result<()> + Sync,
        explain_error: impl Fn(CliError) -> CliError,
    ) {
        let selected_members =
            self.members.iter_mut().filter(|member| member.file.as_ref().is_ok_and(&needs_sync));
        let (syncfs_members, other_members): (Vec<_>, Vec<_>) =
            selected_members.partition(|member| member.uses_syncfs);

        if !syncfs_members.is_empty()
            && let Some(file_system_sync) = &self.file_system_sync
            && let Err(error) = file_system_sync.sync_file_system()
        {
            self.has_syncfs_failed = true;
            let error = explain_error(error.into());
            for member in syncfs_members {
                member.file = Err(error.clone());
            }
        }

        let sync_member = |member: &&mut GroupMember<F>| match &member.file {
            Ok(file) => sync_one(file),
            Err(_) => Ok(()),
        };
        let sync_results = map_in_parallel(&other_members, self.method.thread_count, sync_member);
        for (member, sync_result) in other_members.into_iter().zip(sync_results) {
            if let Err(error) = sync_result {
                member.file = Err(explain_error(error.into()));
            }
        }
    }
}
