//! Finds all entries of a directory tree. It follows no symbolic link below the root.

use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::cursor::{Cursor, LinkPolicy};
use super::directory_log::{DirectoryLog, ListedDirectory, ROOT_INDEX, VisitState};
use crate::location::Location;
use crate::os::{Directory, DirectoryEntry, FileKind, FileStat, signals};
use crate::path::is_temporary_name;
use crate::report::{Reporter, format_path};

/// How often a walk goes through the tree.
const PASS_COUNT: usize = 2;

/// Returns whether a walk includes the entry that has this relative path and type.
type Filter<'a> = Arc<dyn Fn(&Path, FileKind) -> bool + Send + Sync + 'a>;
/// The entries of one directory that have not been looked at yet.
type EntryStream = Box<dyn Iterator<Item = io::Result<DirectoryEntry>> + Send>;

/// A file, directory or link that a [`Walker`] has found.
pub struct WalkEntry {
    /// The entry in its open parent. The path starts with the path of the walk's root.
    pub location: Location,
    /// The entry's path below the root.
    pub relative_path: PathBuf,
    /// The type that the entry had when it was listed.
    pub kind: FileKind,
    /// The open directory, if the entry is one.
    pub subdirectory: Option<Arc<Directory>>,
    /// Whether the entry is a directory whose contents are left out, as it is another file system.
    pub is_skipped: bool,
}

/// An entry or a listing that a [`Walker`] could not read. For a directory that was deleted during
/// the walk, the error is `NotFound`.
#[derive(Debug)]
pub struct WalkError {
    /// The path below the root.
    pub relative_path: PathBuf,
    pub error: io::Error,
}

/// An iterator over all entries below a root. A directory comes first, then its files and links,
/// and then its subdirectories.
///
/// Another program may move directories within the tree during the walk. So a second pass lists
/// each modified directory again, and returns the subdirectories that the first pass has missed.
pub struct Walker<'a> {
    cursor: Cursor,
    /// The path that the walk returns for the cursor's directory, even if that has been moved.
    relative_path: PathBuf,
    /// Whether the cursor has just entered a directory, which has to be listed next.
    needs_listing: bool,
    /// The listing of the cursor's directory, until it is exhausted.
    entries: Option<EntryStream>,
    /// The subdirectories that have come in that listing so far.
    listed_directories: Vec<ListedDirectory>,
    /// One level for the cursor's directory and for each one above it.
    levels: Vec<WalkLevel>,
    log: DirectoryLog,
    /// The number of passes that have been started.
    pass_count: usize,
    filter: Filter<'a>,
    is_sorted: bool,
    /// Whether directories on another device than the root are not entered.
    is_one_file_system: bool,
    /// If this is set, temporary files are skipped, and reported to it.
    reporter: Option<Reporter>,
}

/// A directory that a [`Walker`] has entered and not yet left.
struct WalkLevel {
    /// The directory's index in the log.
    index: usize,
    /// Whether the directory's files and errors are returned, which happens in only one pass.
    is_new: bool,
    /// The name and index of each subdirectory that is still to be entered.
    pending_directories: std::vec::IntoIter<(OsString, usize)>,
}

impl WalkEntry {
    /// Returns the entry's current metadata.
    pub fn read_stat(&self) -> io::Result<FileStat> {
        match &self.subdirectory {
            Some(directory) => FileStat::from_file(directory.as_file()),
            None => self.location.read_stat(),
        }
    }
}

impl<'a> Walker<'a> {
    /// Prepares to walk the tree under `root_path`. Links in that path itself are followed.
    pub fn open_root(root_path: &Path) -> io::Result<Self> {
        Ok(Self::new(Directory::open_path(root_path)?.into(), root_path))
    }

    /// Prepares to walk the tree under the open directory `root`, which has the path `root_path`.
    pub fn new(root: Arc<Directory>, root_path: &Path) -> Self {
        Self {
            cursor: Cursor::new(root, root_path, LinkPolicy::Reject),
            relative_path: PathBuf::new(),
            needs_listing: false,
            entries: None,
            listed_directories: Vec::new(),
            levels: Vec::new(),
            log: DirectoryLog::default(),
            pass_count: 0,
            filter: Arc::new(|_, _| true),
            is_sorted: false,
            is_one_file_system: false,
            reporter: None,
        }
    }

    /// Leaves out each entry, with its contents, for whose relative path and type `filter` returns
    /// false.
    pub fn with_filter(self, filter: impl Fn(&Path, FileKind) -> bool + Send + Sync + 'a) -> Self {
        Self { filter: Arc::new(filter), ..self }
    }

    /// Sorts each directory's entries by name. That keeps all of its names in memory.
    pub fn with_sorting(self) -> Self {
        Self { is_sorted: true, ..self }
    }

    /// Skips the temporary files and directories of pi-otp, which may hold plaintext. `reporter`
    /// gets a warning for each one that is not this run's own.
    pub fn with_temporaries_skipped(self, reporter: &Reporter) -> Self {
        Self { reporter: Some(reporter.clone()), ..self }
    }

    /// If `is_one_file_system` is true, leaves out the contents of each directory that is on
    /// another file system than the root, with a note.
    pub fn with_one_file_system(self, is_one_file_system: bool) -> Self {
        Self { is_one_file_system, ..self }
    }

    /// Leaves out the contents of the directory that was returned last.
    pub fn skip_contents(&mut self) {
        if std::mem::take(&mut self.needs_listing)
            && let Some(level) = self.levels.last()
        {
            self.log.set_state(level.index, VisitState::Skipped);
        }
    }

    /// Returns the next entry of the cursor's directory that is not a directory. Subdirectories are
    /// only collected, so that one listing is open at a time. Files come only if `is_new` is true.
    fn read_next_file(&mut self, is_new: bool) -> io::Result<Option<WalkEntry>> {
        if std::mem::take(&mut self.needs_listing) {
            self.entries = Some(self.list_directory()?);
        }
        for entry in self.entries.iter_mut().flatten() {
            let DirectoryEntry { name, kind } = entry?;
            if !is_new && kind != FileKind::Directory {
                continue;
            }
            let relative_path = self.relative_path.join(&name);
            if !(self.filter)(&relative_path, kind) {
                continue;
            }
            let path = self.cursor.root_path().join(&relative_path);
            if let Some(reporter) = self.reporter.as_ref().filter(|_| is_temporary_name(&name)) {
                if is_new
                    && !signals::update_cleanup_list(|cleanup_list| {
                        cleanup_list.temporaries.contains_key(&name)
                    })
                {
                    reporter.warn_of_skipped_file(&path, "it is a temporary file of another run");
                }
                continue;
            }
            let directory = self.cursor.get_directory()?;
            if kind != FileKind::Directory {
                let location = Location { directory, path };
                return Ok(Some(WalkEntry {
                    location,
                    relative_path,
                    kind,
                    subdirectory: None,
                    is_skipped: false,
                }));
            }
            match directory.stat_entry(&name) {
                // If it has just been renamed, the second pass finds it.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                stat => self.listed_directories.push((name, stat.ok().map(|stat| stat.id))),
            }
        }
        Ok(None)
    }

    /// Starts to list the cursor's directory.
    fn list_directory(&mut self) -> io::Result<EntryStream> {
        let entries = self.cursor.get_directory()?.read_entries()?;
        if !self.is_sorted {
            return Ok(Box::new(entries));
        }
        let mut entries = entries.collect::<io::Result<Vec<_>>>()?;
        entries.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(Box::new(entries.into_iter().map(Ok)))
    }

    /// Adds a level for the cursor's directory, which has this `index` in the log, and returns that
    /// directory.
    fn push_level(&mut self, index: usize) -> io::Result<Arc<Directory>> {
        let directory = self.cursor.get_directory()?;
        let stat = FileStat::from_file(directory.as_file())?;
        let is_new = self.log.is_new(index);
        let cached_children = self.log.get_cached_children(index, &stat);
        if is_new {
            self.log.record_visit(index, &stat)?;
        }
        self.needs_listing = cached_children.is_none();
        let pending_directories = cached_children.unwrap_or_default().into_iter();
        self.levels.push(WalkLevel { index, is_new, pending_directories });
        Ok(directory)
    }

    /// Starts the next pass at the root.
    fn start_pass(&mut self) -> io::Result<()> {
        self.pass_count += 1;
        if self.pass_count == PASS_COUNT {
            self.log.start_second_pass();
        }
        self.push_level(ROOT_INDEX).map(drop).inspect_err(|_| self.pass_count = PASS_COUNT)
    }

    /// Enters the subdirectory `name`, which has this `index` in the log, of the cursor's
    /// directory, which has `parent_index`. Returns the entry or its error, if the walk has not
    /// returned it yet.
    fn enter_directory(
        &mut self,
        name: &OsStr,
        index: usize,
        parent_index: usize,
    ) -> Option<Result<WalkEntry, WalkError>> {
        if self.log.is_skipped(index) {
            return None;
        }
        let is_new = self.log.is_new(index);
        let relative_path = if self.log.is_child(index, parent_index, name) {
            self.relative_path.join(name)
        } else {
            self.log.get_path(index)
        };
        let enter_result = self.cursor.get_directory().and_then(|parent| {
            self.cursor.enter_subdirectory(name)?;
            Ok((parent, self.push_level(index).inspect_err(|_| self.cursor.leave_subdirectory())?))
        });
        match enter_result {
            Ok((directory, subdirectory)) => {
                self.relative_path.clone_from(&relative_path);
                is_new.then(|| {
                    let path = self.cursor.root_path().join(&relative_path);
                    let is_skipped = self.is_one_file_system
                        && directory.read_device() != subdirectory.read_device();
                    if is_skipped {
                        self.skip_contents();
                        let note = format!(
                            "{}: not entered, as it is another file system",
                            format_path(&path)
                        );
                        self.reporter.iter().for_each(|reporter| reporter.report_note(&note));
                    }
                    let location = Location { directory, path };
                    let (kind, subdirectory) = (FileKind::Directory, Some(subdirectory));
                    Ok(WalkEntry { location, relative_path, kind, subdirectory, is_skipped })
                })
            }
            Err(_) if !is_new => None,
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                self.log.set_state(index, VisitState::Listed);
                None
            }
            Err(error) => {
                self.log.set_state(index, VisitState::Skipped);
                Some(Err(WalkError { relative_path, error }))
            }
        }
    }

    /// Leaves the cursor's directory, which has this `index` in the log.
    fn leave_directory(&mut self, index: usize) {
        self.levels.pop();
        self.cursor.leave_subdirectory();
        let Some(parent) = self.levels.last() else { return };
        if self.log.is_child(
            index,
            parent.index,
            self.relative_path.file_name().unwrap_or_default(),
        ) {
            self.relative_path.pop();
        } else {
            self.relative_path = self.log.get_path(parent.index);
        }
    }
}

impl Iterator for Walker<'_> {
    type Item = Result<WalkEntry, WalkError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let Some(&WalkLevel { index, is_new, .. }) = self.levels.last() else {
                if self.pass_count == PASS_COUNT {
                    let (relative_path, error) = self.log.take_missing_directory()?;
                    return Some(Err(WalkError { relative_path, error }));
                }
                match self.start_pass() {
                    Ok(()) => continue,
                    Err(error) => {
                        return Some(Err(WalkError { relative_path: PathBuf::new(), error }));
                    }
                }
            };
            if self.needs_listing || self.entries.is_some() {
                let error = match self.read_next_file(is_new) {
                    Ok(Some(entry)) => return Some(Ok(entry)),
                    result => result.err().filter(|_| is_new),
                };
                self.entries = None;
                let children =
                    self.log.add_listing(index, std::mem::take(&mut self.listed_directories));
                self.levels.last_mut()?.pending_directories = children.into_iter();
                if let Some(error) = error {
                    return Some(Err(WalkError {
                        relative_path: self.relative_path.clone(),
                        error,
                    }));
                }
            }
            match self.levels.last_mut()?.pending_directories.next() {
                Some((name, child_index)) => {
                    if let Some(result) = self.enter_directory(&name, child_index, index) {
                        return Some(result);
                    }
                }
                None => self.leave_directory(index),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tree::test_support::*;

    /// Starts a sorted walk of `root`, and advances it past the entry `last_path`.
    fn walk_past_entry<'a>(root: &Path, last_path: &str) -> Walker<'a> {
        let mut walker = Walker::open_root(root).unwrap().with_sorting();
        walker
            .find(|entry| entry.as_ref().unwrap().relative_path == Path::new(last_path))
            .unwrap()
            .unwrap();
        walker
    }

    #[test]
    fn a_sorted_walk_gives_files_before_subdirectories() {
        let root = create_tree("z b/y a/ b/c/x m");
        assert_eq!(list_tree(root.path()), "m z a b b/y b/c b/c/x");
    }

    #[test]
    fn the_filter_and_skip_contents_exclude_whole_subtrees() {
        let root = create_tree("a/x b/x c/x");
        let walker = Walker::open_root(root.path()).unwrap().with_sorting();
        assert_eq!(collect_paths(walker.with_filter(|path, _| path != "b")), "a a/x c c/x");
        let mut walker = walk_past_entry(root.path(), "b");
        walker.skip_contents();
        assert_eq!(collect_paths(walker), "c c/x");
    }

    #[test]
    fn temporary_entries_can_be_skipped() {
        let root = create_tree(".pi-otp-0123456789abcdef.tmp/x d/.pi-otp-0123456789abcdef.tmp");
        let walker =
            Walker::open_root(root.path()).unwrap().with_temporaries_skipped(&Reporter::default());
        assert_eq!(collect_paths(walker), "d");
    }

    #[test]
    fn a_deleted_directory_is_reported_as_not_found() {
        let root = create_tree("a/ b/x");
        let walker = walk_past_entry(root.path(), "a");
        std::fs::remove_dir_all(root.path().join("b")).unwrap();
        let errors: Vec<_> = walker.map(|entry| entry.err().unwrap()).collect();
        assert!(
            matches!(&errors[..], [walk_error] if walk_error.error.kind() == ErrorKind::NotFound)
        );
    }

    #[test]
    #[cfg(unix)]
    fn renaming_an_ancestor_whose_handle_is_closed_loses_no_entry() {
        let root = create_tree("a/1/2/3/4/5/6/x a/later/y");
        let walker = walk_past_entry(root.path(), "a/1/2/3/4/5/6");
        std::fs::rename(root.path().join("a"), root.path().join("renamed")).unwrap();
        assert_eq!(collect_paths(walker), "a/1/2/3/4/5/6/x a/later a/later/y");
    }

    #[test]
    #[cfg(unix)]
    fn a_directory_that_moves_before_it_is_entered_is_returned_exactly_once() {
        for (moves, expected) in [
            (&[("b", "a/moved")][..], "c c/d c/d/y a/moved a/moved/x"),
            (&[("b", "c/moved")], "c c/d c/d/y c/moved c/moved/x"),
            (&[("c/d", "moved")], "b b/x c moved moved/y"),
            (&[("b", "old"), ("c", "b")], "b b/d b/d/y old old/x"),
            (&[("a", "old"), ("b", "a")], "c c/d c/d/y b b/x"),
            (&[("a", "old"), ("c/d", "old/moved")], "b b/x c a/moved a/moved/y"),
        ] {
            let root = create_tree("a/file b/x c/d/y");
            let walker = walk_past_entry(root.path(), "a/file");
            for (old_path, new_path) in moves {
                std::fs::rename(root.path().join(old_path), root.path().join(new_path)).unwrap();
            }
            assert_eq!(collect_paths(walker), expected, "{moves:?}");
        }
    }

    #[test]
    #[cfg(unix)]
    fn the_second_pass_finds_a_change_below_an_unmodified_directory() {
        let root = create_tree("a/sub/ b/file c/d/x");
        for path in ["", "a", "a/sub", "b", "c", "c/d"] {
            let directory = std::fs::File::open(root.path().join(path)).unwrap();
            directory.set_modified(std::time::UNIX_EPOCH).unwrap();
        }
        let walker = walk_past_entry(root.path(), "b/file");
        std::fs::rename(root.path().join("c/d"), root.path().join("a/sub/moved")).unwrap();
        assert_eq!(collect_paths(walker), "c a/sub/moved a/sub/moved/x");
    }

    #[test]
    #[cfg(unix)]
    fn a_link_that_replaces_a_directory_is_not_followed() {
        let (root, outside_directory) = (create_tree("a/ b/"), create_tree("secret"));
        let mut walker = walk_past_entry(root.path(), "a");
        std::fs::remove_dir(root.path().join("b")).unwrap();
        std::os::unix::fs::symlink(outside_directory.path(), root.path().join("b")).unwrap();
        assert!(walker.next().unwrap().is_err() && walker.next().is_none());
    }
}
