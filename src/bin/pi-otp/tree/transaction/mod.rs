//! Writes a tree that appears in its destination completely or not at all.
//!
//! Each *member* of the tree is first *staged*: a [`TreeWriter`] creates it in a staging directory,
//! which is inside a private directory in the destination. Only when all members are complete and
//! synced are they moved. A member's path is a relative byte string with `/` between its
//! components, and is not empty. It has no empty, `.` or `..` component.

mod commit;
mod destination;
mod error;
mod links;
mod moves;
mod path_list;
mod read_only;
mod small_files;
mod staging;

use std::fs::File;
use std::io::{self, ErrorKind};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::Scope;

use pi_otp::internal::{
    ExtendedAttributes, Member, PathConflict, ROOT_NODE, Relocation, split_first_component,
    split_last_component,
};

pub use destination::{Destination, OverlapPolicy};
use error::explain_creation_error;
pub use error::{add_member_name, format_member_name, mark_name_as_unusable};
use read_only::ReadOnlyDirectories;
use small_files::SmallFileQueue;
use staging::{NewFile, StagingDirectory};

use super::{Cursor, LinkPolicy, PrivateDirectory, TreeWriter, permissions};
use crate::location::Location;
use crate::os::FileKind;
use crate::os::name::{bytes_to_path, is_invalid_name_error, is_too_long};
use crate::os::signals::SignalPostponeGuard;
use crate::output::SyncMethod;
use crate::path::generate_temporary_name;
use crate::report::{CliError, ErrorCause, Reporter, Result};

/// A tree that is being staged. [`Self::commit_members`] moves it to the destination, and dropping
/// this value without a commit removes it.
///
/// A member replaces an earlier one that has the same path, unless that is a directory with
/// contents.
pub struct Transaction<'a> {
    destination: &'a Destination<'a>,
    /// Writes in the destination, when the members are moved there.
    destination_writer: TreeWriter,
    /// Writes small files on other threads. It is `None` if only one thread may be used.
    small_files: Option<SmallFileQueue<'a>>,
    staging: Arc<StagingDirectory>,
    /// The calling thread's cursor in the staging directory.
    cursor: Cursor,
    read_only_directories: ReadOnlyDirectories,
    /// Whether any symbolic link has been staged.
    has_symlinks: bool,
    /// The directory that contains the staging directory. It is the last field, so that the other
    /// fields have released their threads, memory and handles by the time that it is removed.
    private_directory: PrivateDirectory<'a>,
}

impl<'a> Transaction<'a> {
    /// Creates the private directory in `destination`, which must exist. `signal_guard` proves that
    /// fatal signals are postponed, so that there is time to remove that directory.
    ///
    /// If `threads` is more than 1, threads of `scope` write the small files. An error may then be
    /// about an earlier member than the one that is being added.
    pub fn new(
        destination: &'a Destination<'a>,
        scope: &'a Scope<'a, '_>,
        threads: NonZeroUsize,
        signal_guard: &'a SignalPostponeGuard,
        reporter: &Reporter,
    ) -> io::Result<Self> {
        let root_cursor = Cursor::open_root(destination.path, LinkPolicy::Reject)?;
        let private_directory =
            destination.create_private_directory(root_cursor.clone(), signal_guard, reporter)?;
        let staging_directory =
            Arc::new(StagingDirectory::new(&private_directory.location, reporter)?);
        let mut destination_writer = TreeWriter::new(root_cursor, SyncMethod::SYNCFS, reporter);
        destination_writer.permissions = staging_directory.writer.permissions;
        Ok(Self {
            destination,
            destination_writer,
            small_files: (threads.get() > 1)
                .then(|| SmallFileQueue::new(scope, Arc::clone(&staging_directory))),
            cursor: staging_directory.writer.create_cursor(),
            staging: staging_directory,
            read_only_directories: ReadOnlyDirectories::default(),
            has_symlinks: false,
            private_directory,
        })
    }

    /// From now on, creates each directory that has no member of its own for its owner alone. Call
    /// this when headers may have been lost, since such a directory may have been private.
    pub fn restrict_implicit_directories(&self) {
        self.staging.writer.has_private_parents.store(true, Ordering::Relaxed);
    }

    /// Stages the directory `member` at `path`, and any missing parents. The directory gets its
    /// mode, owner and time only in [`Self::commit_members`].
    pub fn add_directory(&mut self, path: &[u8], member: &Member) -> Result<()> {
        if self.staging.writer.lock_directories().find_node(path).is_none() {
            let location = self.prepare_member(path)?;
            if self.staging.has_exact_name(&location, path)? {
                location.remove_file()?;
            }
            self.create_directories(path)?;
        }
        let ExtendedAttributes { access_acl, default_acl, user } = &member.extended_attributes;
        if !user.is_empty() {
            let directory = self.cursor.seek_directory(&bytes_to_path(path))?;
            let lost_property = permissions::apply_user_attributes(
                directory.as_file(),
                &member.extended_attributes,
            );
            self.staging.writer.reporter.warn_of_lost_property(&bytes_to_path(path), lost_property);
        }
        let mut directories = self.staging.writer.lock_directories();
        let id = directories.insert_path(path)?;
        directories[id].attributes = Some(member.attributes);
        directories[id].acls = (access_acl.is_some() || default_acl.is_some()).then(|| {
            let (access_acl, default_acl) = (access_acl.clone(), default_acl.clone());
            Box::new(ExtendedAttributes { access_acl, default_acl, user: Vec::new() })
        });
        Ok(())
    }

    /// Returns whether a file of `len` bytes should be passed to [`Self::queue_file`].
    pub fn should_queue_file(&self, len: u64) -> bool {
        self.small_files.is_some() && len <= small_files::MAX_QUEUED_FILE_LEN
    }

    /// Stages the regular file `member` at `path`, with these `contents`. Another thread may write
    /// it later.
    pub fn queue_file(&mut self, path: &[u8], member: &Member, contents: Vec<u8>) -> Result<()> {
        self.prepare_path(path)?;
        let queue =
            self.small_files.as_mut().expect("only a transaction with threads queues files");
        queue.push_file(NewFile::new(path, member), contents)
    }

    /// Stages the regular file `member` at `path`, and calls `write_contents` to fill it. If that
    /// fails, an earlier member with this path stays.
    pub fn write_file(
        &mut self,
        path: &[u8],
        member: &Member,
        write_contents: impl FnOnce(&File) -> Result<()>,
    ) -> Result<()> {
        self.prepare_path(path)?;
        self.staging.write_file(&mut self.cursor, &NewFile::new(path, member), write_contents)
    }

    /// Waits for the queued files. If this succeeds, every file that has been added exists in the
    /// staging directory.
    pub fn flush_files(&mut self) -> Result<()> {
        self.small_files.as_mut().map_or(Ok(()), SmallFileQueue::flush_files)
    }

    /// Moves a staged member, with everything below it, to an unused path. Does nothing if the
    /// member could not be staged.
    pub fn relocate_member(
        &mut self,
        Relocation { old_path, new_path }: &Relocation,
    ) -> Result<()> {
        if self.get_staged_kind(old_path)?.is_none() {
            return Ok(());
        }
        let old_location = self.cursor.locate_entry(&bytes_to_path(old_path))?;
        self.staging.writer.record_change(&mut self.cursor)?;
        old_location.move_entry(&self.prepare_member(new_path)?, false)?;
        self.staging.writer.record_change(&mut self.cursor)?;
        self.staging.clear_listings();
        let mut directories = self.staging.writer.lock_directories();
        match directories.find_node(old_path) {
            Some(id) => Ok(directories.move_node(id, new_path)?),
            None => Ok(()),
        }
    }

    /// Takes a staged member, with everything below it, out of the transaction. Does nothing if
    /// there is no member at `path`. No file may be queued.
    pub fn discard_member(&mut self, path: &[u8]) -> Result<()> {
        if self.get_staged_kind(path)?.is_none() {
            return Ok(());
        }
        let private_location = &self.private_directory.location;
        let directory = private_location.open_directory()?.into();
        let target =
            Location { directory, path: private_location.path.join(generate_temporary_name()?) };
        Ok(self.cursor.locate_entry(&bytes_to_path(path))?.move_entry(&target, false)?)
    }

    /// Returns the type of what has been staged at `path`, or `None` if there is nothing.
    pub fn get_staged_kind(&mut self, path: &[u8]) -> Result<Option<FileKind>> {
        let (parent, _) = split_last_component(path);
        if self.staging.writer.lock_directories().find_node(parent).is_none() || path.is_empty() {
            return Ok(None);
        }
        self.wait_for_file(path)?;
        match self.cursor.locate_entry(&bytes_to_path(path)).and_then(|entry| entry.find_stat()) {
            Err(error)
                if matches!(error.kind(), ErrorKind::InvalidFilename | ErrorKind::NotFound)
                    || error.raw_os_error().is_some_and(is_invalid_name_error) =>
            {
                Ok(None)
            }
            stat => Ok(stat?.map(|stat| stat.kind)),
        }
    }

    /// If a file with this `path` may still be queued, waits for all queued files.
    fn wait_for_file(&mut self, path: &[u8]) -> Result<()> {
        let is_queued = self.small_files.as_ref().is_some_and(|queue| queue.may_contain(path));
        if is_queued { self.flush_files() } else { Ok(()) }
    }

    /// Does what [`Self::prepare_path`] does, and returns the location for the member `path`.
    fn prepare_member(&mut self, path: &[u8]) -> Result<Location> {
        self.prepare_path(path)?;
        Ok(self.cursor.locate_entry(&bytes_to_path(path))?)
    }

    /// Creates the missing parents of the member `path`, and removes an earlier empty directory
    /// that has this path.
    fn prepare_path(&mut self, path: &[u8]) -> Result<()> {
        // Without this check, a name of 1 MiB would first create many thousands of directories.
        if is_too_long(&bytes_to_path(path)) {
            return Err(CliError::from_system_message("File name too long")
                .with_cause(ErrorCause::UnusableMember));
        }
        let (parent, name) = split_last_component(path);
        if parent.is_empty() {
            self.destination.check_top_level_name(name)?;
        }
        self.create_directories(parent)?;
        if self.staging.writer.lock_directories().find_node(path).is_some() {
            self.flush_files()?;
            let path = bytes_to_path(path);
            if self.cursor.seek_directory(&path)?.read_entries()?.next().is_some() {
                return Err(PathConflict::NonEmptyDirectory.into());
            }
            self.staging.writer.remove_directory(&mut self.cursor, &path)?;
        }
        self.wait_for_file(path)
    }

    /// Creates the directory `path` and its parents, except for those that have been staged
    /// already. Fails if an earlier member, such as a link, has one of those paths.
    fn create_directories(&mut self, path: &[u8]) -> Result<()> {
        let (parent, missing_path) = self.staging.writer.lock_directories().find_deepest_node(path);
        if missing_path.is_empty() {
            return Ok(());
        }
        // Only the first missing directory can conflict, since the others are below it.
        let (name, _) = split_first_component(missing_path);
        let first_missing = &path[..path.len() - missing_path.len() + name.len()];
        if parent == ROOT_NODE {
            self.destination.check_top_level_name(name)?;
        }
        match self.get_staged_kind(first_missing)? {
            None => {}
            Some(FileKind::Symlink) => return Err(PathConflict::SymlinkAsParent.into()),
            Some(FileKind::Directory) => {
                return Err(mark_name_as_unusable(CliError::from_request_message(format!(
                    "the file system treats {} and an earlier directory as the same",
                    format_member_name(first_missing)
                ))));
            }
            Some(_) => return Err(PathConflict::FileAsParent(first_missing.into()).into()),
        }
        let create_result =
            self.staging.writer.create_directories(&mut self.cursor, &bytes_to_path(path));
        create_result.map(drop).map_err(explain_creation_error)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::path::Path;

    use pi_otp::internal::{Attributes, MemberKind, Timestamp};

    use super::*;
    use crate::os::{FileStat, signals};
    use crate::protected::ProtectedFiles;
    use crate::tree::test_support::*;

    /// Stages a file with the text "new" at each of `paths` for the destination `root`, and commits
    /// them if `should_commit` is true.
    fn write_files(
        root: &Path,
        overlap_policy: OverlapPolicy,
        paths: &[&str],
        should_commit: bool,
    ) -> Result<()> {
        let (protected_files, signal_guard) =
            (ProtectedFiles::default(), signals::postpone_signals());
        let destination = Destination::new(root, overlap_policy, &protected_files, Path::new(""));
        let owner = FileStat::from_path(root)?.owner;
        let attributes = Attributes { mode: 0o644, owner, modified: Timestamp::now() };
        let member = Member {
            name: Vec::new(),
            kind: MemberKind::File(3),
            attributes,
            extended_attributes: Default::default(),
        };
        std::thread::scope(|scope| {
            let reporter = Reporter::default();
            let mut transaction =
                Transaction::new(&destination, scope, NonZeroUsize::MIN, &signal_guard, &reporter)?;
            for path in paths {
                transaction
                    .write_file(path.as_bytes(), &member, |mut file| Ok(file.write_all(b"new")?))?;
            }
            if should_commit { transaction.commit_members() } else { Ok(()) }
        })
    }

    #[test]
    fn nothing_appears_without_a_commit() {
        let root = create_tree("old");
        write_files(root.path(), OverlapPolicy::Reject, &["a", "d/b"], false).unwrap();
        assert_eq!(list_tree(root.path()), "old");
    }

    #[test]
    fn a_commit_merges_directories_and_replaces_files() {
        let root = create_tree("d/kept d/replaced");
        write_files(root.path(), OverlapPolicy::Replace, &["d/replaced", "d/e/added"], true)
            .unwrap();
        assert_eq!(list_tree(root.path()), "d d/kept d/replaced d/e d/e/added");
        assert_eq!(std::fs::read(root.path().join("d/replaced")).unwrap(), b"new");
    }

    #[test]
    fn one_conflict_keeps_all_members_out_of_the_destination() {
        let root = create_tree("d/old");
        let error =
            write_files(root.path(), OverlapPolicy::Merge, &["a", "d/old"], true).unwrap_err();
        assert_eq!(error.cause, ErrorCause::OutputExists);
        assert_eq!(list_tree(root.path()), "d d/old");
    }
}
