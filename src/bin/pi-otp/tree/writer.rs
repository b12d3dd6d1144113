//! Creates directories, symbolic links and files below a root, and syncs what has changed.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use pi_otp::internal::{
    Attributes, ExtendedAttributes, NodeId, PathIndex, lock_mutex, map_in_parallel,
};

use super::cursor::{Cursor, LinkPolicy};
use super::permissions::{Permissions, RESTORED_MODE_BITS};
use crate::location::Location;
use crate::os::file_system::FileSystemSync;
use crate::os::name::{bytes_to_path, path_to_bytes};
use crate::os::{Directory, descriptor, signals};
use crate::output::SyncMethod;
use crate::report::{CliError, Reporter, Result, WithPath, format_path};

/// More than the number of file descriptors that one [`Cursor`] needs.
const DESCRIPTORS_PER_CURSOR: usize = 8;

/// What a [`TreeWriter`] has done to one directory, and what it still has to do.
#[derive(Default)]
pub struct DirectoryState {
    /// Whether this writer has created the directory.
    pub is_created: bool,
    /// Whether the directory has changed, and no sync of the whole file system will store that.
    needs_sync: bool,
    /// The attributes that the directory gets at the end, because a mode may forbid writing, and
    /// writing changes the time.
    pub attributes: Option<Attributes>,
    /// Whether the directory gets the mode in `attributes` even from a writer that otherwise
    /// restores only times.
    pub restores_mode: bool,
    /// The ACLs that the directory gets at the end, because new files would inherit the default
    /// ACL.
    pub acls: Option<Box<ExtendedAttributes>>,
}

/// Writes a tree below a root directory. Several threads may use it at once, each with its own
/// [`Cursor`]. All paths are relative to the root.
///
/// A file that is created at a [`Location`] of this writer is committed by itself. For a tree that
/// appears completely or not at all, use a [`super::Transaction`].
pub struct TreeWriter {
    /// A cursor at the root, from which the others are cloned.
    root_cursor: Cursor,
    /// The directories that have been created or changed, and those above them.
    directories: Mutex<PathIndex<DirectoryState>>,
    /// Syncs the whole file system, or is `None` if each directory is synced separately. It is
    /// opened before anything is written, so it reports all write errors.
    file_system_sync: Option<FileSystemSync>,
    /// Whether anything has changed that `file_system_sync` has to store.
    needs_file_system_sync: AtomicBool,
    /// The number of threads that sync directories separately.
    sync_thread_count: usize,
    /// Decides which modes, owners and ACLs are restored. With `None`, only times are.
    pub(super) permissions: Option<Permissions>,
    /// Whether directories that are created only as parents are for their owner alone.
    pub(super) has_private_parents: AtomicBool,
    pub(super) reporter: Reporter,
}

impl TreeWriter {
    /// Prepares to write below the root of `root_cursor`. Directories will be synced by
    /// `sync_method`.
    pub fn new(root_cursor: Cursor, sync_method: SyncMethod, reporter: &Reporter) -> Self {
        let root = root_cursor.root().as_file();
        Self {
            file_system_sync: sync_method
                .uses_syncfs
                .then(|| FileSystemSync::from_file(root))
                .flatten(),
            root_cursor,
            directories: Mutex::default(),
            needs_file_system_sync: AtomicBool::new(false),
            sync_thread_count: sync_method.thread_count,
            permissions: None,
            has_private_parents: AtomicBool::new(false),
            reporter: reporter.clone(),
        }
    }

    /// Returns a new cursor at the root.
    pub fn create_cursor(&self) -> Cursor {
        self.root_cursor.clone()
    }

    /// Returns whether [`Self::finish_writing`] syncs the whole file system. If not, each new file
    /// has to be synced separately.
    pub fn uses_syncfs(&self) -> bool {
        self.file_system_sync.is_some()
    }

    /// Locks and returns the state of the directories.
    pub fn lock_directories(&self) -> MutexGuard<'_, PathIndex<DirectoryState>> {
        lock_mutex(&self.directories)
    }

    /// Moves `cursor` to the directory `path` and returns that directory. It creates the directory
    /// and any missing parents, like `mkdir -p`.
    pub fn create_directories(&self, cursor: &mut Cursor, path: &Path) -> Result<Arc<Directory>> {
        if let Ok(directory) = cursor.seek_directory(path) {
            return Ok(directory);
        }
        let mut id = self.lock_directories().insert_path(&path_to_bytes(cursor.relative_path()))?;
        for name in path.iter().skip(cursor.relative_path().iter().count()) {
            signals::check_pending_signal()?;
            let parent = cursor.get_directory()?;
            let create_result = if self.has_private_parents.load(Ordering::Relaxed) {
                parent.create_private_subdirectory(name)
            } else {
                parent.create_subdirectory(name)
            };
            // Another thread may have created the directory, so only entering it shows an error.
            let enter_result = cursor.enter_subdirectory(name).map_err(|error| {
                let path = cursor.root_path().join(cursor.relative_path()).join(name);
                let location = Location { directory: Arc::clone(&parent), path };
                explain_directory_error(&location, create_result.as_ref().err(), error, cursor)
            });
            let parent_id = id;
            id = self.lock_directories().insert_child(parent_id, name.as_encoded_bytes())?;
            if create_result.is_ok() {
                self.lock_directories()[id].is_created = true;
                self.mark_directory_changed(parent_id, &parent);
                self.mark_directory_changed(id, &parent);
            }
            enter_result?;
        }
        Ok(cursor.get_directory()?)
    }

    /// Returns the location for a new entry at `path`, and creates its missing parents.
    pub fn prepare_entry(&self, cursor: &mut Cursor, path: &Path) -> Result<Location> {
        let directory = self.create_directories(cursor, path.parent().unwrap_or(path))?;
        Ok(Location { directory, path: cursor.root_path().join(path) })
    }

    /// Records that an entry of the current directory of `cursor` has been added or removed, so
    /// that the directory gets synced.
    pub fn record_change(&self, cursor: &mut Cursor) -> io::Result<()> {
        let id = self.lock_directories().insert_path(&path_to_bytes(cursor.relative_path()))?;
        self.mark_directory_changed(id, &*cursor.get_directory()?);
        Ok(())
    }

    /// Arranges a sync of the directory `id`, which is on the same file system as
    /// `same_file_system_directory`.
    fn mark_directory_changed(&self, id: NodeId, same_file_system_directory: &Directory) {
        if self.file_system_sync.as_ref().is_some_and(|syncfs_handle| {
            syncfs_handle.contains_file(same_file_system_directory.as_file())
        }) {
            self.needs_file_system_sync.store(true, Ordering::Relaxed);
        } else {
            self.lock_directories()[id].needs_sync = true;
        }
    }

    /// Gives the new symbolic link at `link` what is restored of `attributes`. Warns if that fails.
    pub fn apply_link_attributes(&self, link: &Location, attributes: Attributes) {
        let time_result = link.directory.set_modified_time(link.name(), attributes.modified);
        let changes_owner =
            self.permissions.is_some_and(|permissions| permissions.changes_owner(attributes));
        let lost_property =
            if changes_owner && link.directory.set_owner(link.name(), attributes.owner).is_err() {
                Some("owner")
            } else {
                time_result.err().map(|_| "modification time")
            };
        self.reporter.warn_of_lost_property(&link.path, lost_property);
    }

    /// Removes the directory `path`, which must be empty.
    pub fn remove_directory(&self, cursor: &mut Cursor, path: &Path) -> io::Result<()> {
        let location = cursor.locate_entry(path)?;
        location.directory.remove_subdirectory(location.name())?;
        let mut directories = self.lock_directories();
        if let Some(id) = directories.find_node(&path_to_bytes(path)) {
            directories.remove_node(id);
        }
        drop(directories);
        self.record_change(cursor)
    }

    /// Removes the directories that this writer has created, and that are empty. No thread may be
    /// writing into them, since a file that has no name yet does not keep its directory.
    pub fn remove_empty_directories(&self) {
        let mut cursor = self.create_cursor();
        let node_ids = self.lock_directories().list_nodes().unwrap_or_default();
        for id in node_ids.into_iter().rev().filter(|&id| self.lock_directories()[id].is_created) {
            let path = self.lock_directories().get_path(id);
            let _ = self.remove_directory(&mut cursor, &bytes_to_path(&path));
        }
    }

    /// Gives the directories their attributes, and syncs all changes to the disk.
    pub fn finish_writing(&self) -> Result<()> {
        self.finish_directories()?;
        match &self.file_system_sync {
            Some(syncfs_handle) if self.needs_file_system_sync.swap(false, Ordering::Relaxed) => {
                syncfs_handle
                    .sync_file_system()
                    .map_err(|error| explain_sync_error(error, self.root_cursor.root_path()))
            }
            _ => Ok(()),
        }
    }

    /// Gives the directories their attributes, and syncs those that need a sync of their own.
    pub(super) fn finish_directories(&self) -> Result<()> {
        let mut node_ids = self.lock_directories().list_nodes()?;
        // Children come before their parents, because a parent's mode may forbid entering it. For
        // that reason, modes are set on one thread.
        node_ids.reverse();
        let forbids_entry = |&id: &NodeId| {
            let DirectoryState { restores_mode, attributes, .. } = self.lock_directories()[id];
            restores_mode && attributes.is_some_and(|attributes| attributes.mode & 0o500 != 0o500)
        };
        let is_parallel = self.permissions.is_none()
            && !self.uses_syncfs()
            && node_ids.len() > 2
            && !node_ids.iter().any(forbids_entry);
        let thread_count = if is_parallel { self.sync_thread_count } else { 1 };
        let descriptor_count =
            descriptor::reserve_descriptors(thread_count * DESCRIPTORS_PER_CURSOR);
        let thread_count = (descriptor_count / DESCRIPTORS_PER_CURSOR).max(1);
        let finish_range = |node_ids: &[NodeId]| {
            let mut cursor = self.create_cursor();
            node_ids.iter().try_for_each(|&id| self.finish_directory(&mut cursor, id))
        };
        let id_chunks = node_ids.chunks(node_ids.len().div_ceil(thread_count));
        map_in_parallel(id_chunks, thread_count, finish_range).into_iter().collect()
    }

    /// Gives the directory `id` its attributes if it has any, and syncs it if it needs that.
    fn finish_directory(&self, cursor: &mut Cursor, id: NodeId) -> Result<()> {
        let mut directories = self.lock_directories();
        let directory_state = &mut directories[id];
        let (attributes, acls) = (directory_state.attributes.take(), directory_state.acls.take());
        let needs_sync = std::mem::take(&mut directory_state.needs_sync);
        let restores_mode = directory_state.restores_mode;
        if attributes.is_none() && !needs_sync {
            return Ok(());
        }
        let relative_path = bytes_to_path(&directories.get_path(id)).into_owned();
        drop(directories);
        let path = cursor.root_path().join(&relative_path);
        let directory = match cursor.seek_directory(&relative_path) {
            // Another program has moved or deleted the directory.
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                return Ok(());
            }
            open_result => open_result.map_err(|error| explain_sync_error(error, &path))?,
        };
        let lost_property = attributes.and_then(|attributes| match self.permissions {
            Some(permissions) => {
                permissions.apply_to_directory(&directory, attributes, &acls.unwrap_or_default())
            }
            None if restores_mode => directory.apply_attributes(
                Attributes { mode: attributes.mode & RESTORED_MODE_BITS, ..attributes },
                false,
            ),
            None => {
                let result = directory.set_modified_time(".".as_ref(), attributes.modified);
                result.err().map(|_| "modification time")
            }
        });
        self.reporter.warn_of_lost_property(&path, lost_property);
        if needs_sync {
            directory.sync_entries().map_err(|error| explain_sync_error(error, &path))?;
        }
        Ok(())
    }
}

/// Returns the error for the directory at `location`, which `cursor` could not enter because of
/// `open_error`. `create_error` is the error from the attempt to create it, if that failed too.
fn explain_directory_error(
    location: &Location,
    create_error: Option<&io::Error>,
    open_error: io::Error,
    cursor: &Cursor,
) -> CliError {
    let error = match (location.read_stat(), create_error.and_then(io::Error::raw_os_error)) {
        (Ok(stat), _) if stat.is_symlink() && !cursor.follows_links() => {
            CliError::from_system_message("is a link, so nothing is written through it")
                .with_hint("remove the link, or use another --output-dir")
        }
        (Ok(stat), _) if !stat.is_dir() => CliError::from_system_message("is not a directory"),
        (Err(_), Some(error_code)) => io::Error::from_raw_os_error(error_code).into(),
        _ => open_error.into(),
    };
    // A root without a path is a staging directory, whose errors name the member.
    if cursor.root_path().is_empty() { error } else { error.with_path(format_path(&location.path)) }
}

/// Returns the error for a failed sync of the directory at `path`.
fn explain_sync_error(error: io::Error, path: &Path) -> CliError {
    let error = CliError::from(error)
        .with_detail("new directories could not be synced, so a crash may lose the files in them");
    if path.is_empty() { error } else { error.with_path(format_path(path)) }
}

/// Creates and syncs the directory `path` and any missing parents, then calls `write_output` and
/// returns its result. If the run has had an error, the new directories that are still empty are
/// removed.
pub fn run_in_output_directory<T>(
    path: &Path,
    reporter: &Reporter,
    write_output: impl FnOnce() -> Result<T>,
) -> Result<T> {
    if path.is_dir() {
        return write_output();
    }
    let existing_path = path.ancestors().find(|ancestor| ancestor.is_dir()).unwrap_or("".as_ref());
    let root_path = if existing_path.is_empty() { ".".as_ref() } else { existing_path };
    let root = Cursor::open_root(root_path, LinkPolicy::Follow).with_path(format_path(path))?;
    let writer = TreeWriter::new(root, SyncMethod::SEQUENTIAL, reporter);
    let create_result =
        writer.create_directories(&mut writer.create_cursor(), path.trim_prefix(existing_path));
    let result = create_result
        .map(drop)
        .and_then(|()| writer.finish_writing())
        .and_then(|()| write_output());
    if result.is_err() || reporter.has_errors() {
        writer.remove_empty_directories();
    }
    result
}

#[cfg(test)]
mod tests {
    use pi_otp::internal::Timestamp;

    use super::*;
    use crate::os::FileStat;
    use crate::tree::test_support::*;

    /// Returns a writer for the tree under `root` that follows no link.
    fn create_writer(root: &Path) -> TreeWriter {
        let cursor = Cursor::open_root(root, LinkPolicy::Reject).unwrap();
        TreeWriter::new(cursor, SyncMethod::SEQUENTIAL, &Reporter::default())
    }

    #[test]
    fn only_new_directories_that_stay_empty_are_removed() {
        let root = create_tree("old/");
        let writer = create_writer(root.path());
        for path in ["old/a/b", "used/c"] {
            writer.create_directories(&mut writer.create_cursor(), path.as_ref()).unwrap();
        }
        std::fs::write(root.path().join("used/file"), "").unwrap();
        writer.remove_empty_directories();
        assert_eq!(list_tree(root.path()), "old used used/file");
    }

    #[test]
    fn a_directory_gets_its_time_after_its_contents() {
        let root = create_tree("");
        let writer = create_writer(root.path());
        let modified_time = Timestamp::new(1_000_000_000, 0);
        let id = writer.lock_directories().insert_path(b"a").unwrap();
        writer.lock_directories()[id].attributes =
            Some(Attributes { mode: 0, owner: (0, 0), modified: modified_time });
        writer.create_directories(&mut writer.create_cursor(), "a/b".as_ref()).unwrap();
        writer.finish_writing().unwrap();
        assert_eq!(FileStat::from_path(&root.path().join("a")).unwrap().modified, modified_time);
    }

    #[test]
    fn a_file_in_place_of_a_parent_is_named() {
        let root = create_tree("a");
        let writer = create_writer(root.path());
        let error =
            writer.prepare_entry(&mut writer.create_cursor(), "a/b/c".as_ref()).err().unwrap();
        assert!(error.to_string().ends_with("a: is not a directory"), "{error}");
    }

    #[test]
    #[cfg(unix)]
    fn a_link_that_replaces_a_directory_is_never_written_through() {
        let (root, outside_directory) = (create_tree(""), create_tree(""));
        let writer = create_writer(root.path());
        let location = writer.prepare_entry(&mut writer.create_cursor(), "d/a".as_ref()).unwrap();
        std::fs::rename(root.path().join("d"), root.path().join("old")).unwrap();
        std::os::unix::fs::symlink(outside_directory.path(), root.path().join("d")).unwrap();

        location.directory.create_file(location.name(), 0o600).unwrap();
        let error =
            writer.prepare_entry(&mut writer.create_cursor(), "d/b".as_ref()).err().unwrap();
        assert!(error.message().starts_with("is a link"), "{error}");
        assert_eq!(list_tree(outside_directory.path()), "");
        assert_eq!(list_tree(root.path()), "d old old/a");
    }
}
