//! Gives the members of an archive to the tar encoder, in the order of the walk.
//!
//! Reading a small file costs a few system calls and little else. So the executor reads batches of
//! small files into memory ahead of time. A large file is read only when it is the next member.

use std::io::{self, ErrorKind, Read};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::Scope;

use pi_otp::internal::{Executor, Extent, Member, MemberKind, MemberSource};

use super::entries::{EntryError, EntryStream, PackEntry};
use super::hard_links::HardLinks;
use super::load::{Contents, LoadResult, LoadRules, LoadedMember};
use crate::os::descriptor;
use crate::report::{CliError, ErrorHandling, Result};

/// The maximum number of entries in a batch.
const MAX_BATCH_ENTRIES: usize = 64;
/// The maximum number of directories that stay open for the entries of one batch.
const MAX_BATCH_DIRECTORIES: usize = 16;
/// The maximum number of batches that are read ahead, and of threads that read them.
const MAX_PENDING_BATCHES: usize = 4;

/// What has been packed, and what could not be.
#[derive(Default)]
pub struct PackSummary {
    /// The number of members that are directories.
    pub directory_count: usize,
    /// The number of members that are regular files.
    pub file_count: usize,
    /// The number of members that are links.
    pub link_count: usize,
    /// The error of each file or directory that was left out because it could not be read.
    pub errors: Vec<CliError>,
    /// The file whose error has ended the archive in the middle of its contents, if any.
    pub(super) interrupted_file: Option<PathBuf>,
}

/// Supplies the members of an archive from the disk.
pub struct FileSource<'a> {
    entries: EntryStream<'a>,
    rules: &'a LoadRules<'a>,
    executor:
        Executor<'a, Vec<std::result::Result<PackEntry, EntryError>>, Vec<Result<LoadResult>>>,
    /// The number of directories that may stay open for the entries of one batch.
    max_batch_directories: usize,
    /// The rest of the batch that is being encoded.
    batch: std::vec::IntoIter<Result<LoadResult>>,
    /// The contents of the current member, and the path of its file.
    current_contents: (Contents, PathBuf),
    /// The extents of the current member, if it is a sparse file.
    current_extents: Option<Arc<[Extent]>>,
    hard_links: HardLinks,
    /// Whether an entry that cannot be read is left out, instead of ending the archive.
    may_omit_files: bool,
    /// Whether an entry has been deleted, and the operands have not been checked since.
    has_deleted_entry: bool,
    summary: PackSummary,
}

impl<'a> FileSource<'a> {
    /// Creates a source for `entries`, which it loads by `rules` on up to `threads` threads of
    /// `scope`. If `may_omit_files` is true, an unreadable entry is omitted.
    pub fn new(
        scope: &'a Scope<'a, '_>,
        entries: EntryStream<'a>,
        rules: &'a LoadRules<'a>,
        may_omit_files: bool,
        threads: NonZeroUsize,
    ) -> Self {
        let load_entry = |entry| match entry {
            Ok(entry) => rules.load_entry(entry, true),
            Err(EntryError { path, error, is_operand }) => {
                rules.skip_entry_if_deleted(error.into(), &path, is_operand)
            }
        };
        let load_batch = move |batch: Vec<_>| batch.into_iter().map(load_entry).collect();
        let batch_count = MAX_PENDING_BATCHES + 1;
        let descriptor_count = descriptor::reserve_descriptors(batch_count * MAX_BATCH_DIRECTORIES);
        Self {
            entries,
            rules,
            executor: Executor::new(scope, threads.get().min(MAX_PENDING_BATCHES), load_batch),
            max_batch_directories: (descriptor_count / batch_count).max(1),
            batch: Vec::new().into_iter(),
            current_contents: Default::default(),
            current_extents: None,
            hard_links: HardLinks::default(),
            may_omit_files,
            has_deleted_entry: false,
            summary: PackSummary::default(),
        }
    }

    /// Stops reading ahead, and returns what has been packed.
    pub fn into_summary(self) -> PackSummary {
        self.summary
    }

    /// Submits the next entries as one batch. Returns `false` if there were none.
    fn submit_batch(&mut self) -> bool {
        let mut batch = Vec::with_capacity(MAX_BATCH_ENTRIES);
        let mut directory_count = 0;
        let mut last_directory = std::ptr::null();
        while batch.len() < MAX_BATCH_ENTRIES
            && directory_count <= self.max_batch_directories
            && let Some(entry) = self.entries.next()
        {
            if let Ok(PackEntry { location, .. }) = &entry {
                let directory = Arc::as_ptr(&location.directory);
                directory_count +=
                    usize::from(std::mem::replace(&mut last_directory, directory) != directory);
            }
            batch.push(entry);
        }
        let has_entries = !batch.is_empty();
        if has_entries {
            self.executor.submit_task(batch);
        }
        has_entries
    }

    /// Returns the next entry that could be loaded, or `None` after the last one.
    fn load_next_member(&mut self) -> Result<Option<Box<LoadedMember>>> {
        loop {
            let Some(mut result) = self.batch.next() else {
                while self.executor.pending_count() < MAX_PENDING_BATCHES && self.submit_batch() {}
                let batch = match self.executor.take_result() {
                    Some(batch) => batch,
                    None if std::mem::take(&mut self.has_deleted_entry) => {
                        self.entries.find_missing_operands().map(Err).collect()
                    }
                    None => return Ok(None),
                };
                self.batch = batch.into_iter();
                continue;
            };
            if let Ok(LoadResult::TooLarge(entry)) = result {
                result = self.rules.load_entry(entry, false);
            }
            match result {
                Ok(LoadResult::Loaded(loaded_member)) => return Ok(Some(loaded_member)),
                Ok(LoadResult::Deleted) => self.has_deleted_entry = true,
                Ok(_) => {}
                Err(error) if self.may_omit_files && error.handling == ErrorHandling::Continue => {
                    self.summary.errors.push(error);
                }
                Err(error) => return Err(error),
            }
        }
    }
}

impl MemberSource for FileSource<'_> {
    /// Returns the next member. A file that came earlier under another name is a hard link.
    fn load_member(&mut self) -> io::Result<Option<Member>> {
        self.current_contents = Default::default();
        let Some(loaded_member) = self.load_next_member()? else {
            let PackSummary { directory_count, file_count, link_count, errors, .. } = &self.summary;
            if directory_count + file_count + link_count == 0 && errors.is_empty() {
                return Err(CliError::from_request_message("found nothing to pack").into());
            }
            return Ok(None);
        };
        let LoadedMember { mut member, stat, path, contents, mut extents } = *loaded_member;
        if let Some(first_name) = self.hard_links.find_or_add_file(stat, &path, &member.name) {
            member.kind = MemberKind::HardLink(first_name);
            member.extended_attributes = Default::default();
            extents = None;
        }
        *match member.kind {
            MemberKind::Directory => &mut self.summary.directory_count,
            MemberKind::File(_) => &mut self.summary.file_count,
            _ => &mut self.summary.link_count,
        } += 1;
        self.current_contents = (contents, path);
        self.current_extents = extents;
        Ok(Some(member))
    }

    fn get_extents(&self) -> Option<&[Extent]> {
        self.current_extents.as_deref()
    }
}

impl Read for FileSource<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (contents, path) = &mut self.current_contents;
        contents.read(buffer).inspect_err(|error| {
            if error.kind() != ErrorKind::Interrupted {
                self.summary.interrupted_file = Some(path.clone());
            }
        })
    }
}
