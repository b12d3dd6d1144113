//! Finds the files, directories and links that `pack` stores, and the name of each in the archive.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pi_otp::internal::join_path;

use crate::location::Location;
use crate::os::name::path_to_bytes;
use crate::os::{Directory, FileKind, FileStat};
use crate::path::get_parent_directory;
use crate::report::{CliError, Reporter, WithPath, format_path};
use crate::tree::exclude::{Excludes, TreeExcludes};
use crate::tree::{WalkError, Walker};

/// A path on the command line of `pack`. A symbolic link is stored as a link.
pub struct Operand {
    /// The path of the file or directory on the disk.
    pub path: PathBuf,
    /// The top-level name that the operand gets in the archive. It is one path component.
    pub name: Vec<u8>,
    /// The type that the operand had when the command began.
    pub kind: FileKind,
    /// The number of the file system that a directory operand was on when the command began, if it
    /// could be opened.
    pub device: Option<u64>,
}

/// A file, directory or link that no `--exclude` pattern matches.
pub struct PackEntry {
    /// The entry's path in the archive, without a `/` at its end.
    pub name: Vec<u8>,
    /// The entry on the disk. For a directory, the handle is that of the directory itself.
    pub location: Location,
    /// The type that the entry had when it was listed.
    pub kind: FileKind,
    /// Whether the entry is an operand, and so has to exist.
    pub is_operand: bool,
}

/// An entry or a listing that could not be read.
pub struct EntryError {
    pub path: PathBuf,
    pub error: io::Error,
    /// Whether the path is an operand, and so has to exist.
    pub is_operand: bool,
}

/// An iterator over the entries of all operands. A directory comes before its contents. These are
/// not sorted, since that would keep all their names in memory.
pub struct EntryStream<'a> {
    operands: &'a [Operand],
    /// The operands whose walk has not started yet.
    pending_operands: std::slice::Iter<'a, Operand>,
    /// The directory operand that is being walked, and its walker.
    current_walk: Option<(&'a Operand, Walker<'a>)>,
    /// The location of the previous operand that was not a directory. The next one is often in the
    /// same directory, which then need not be opened again.
    previous_file: Option<Location>,
    excludes: &'a Excludes,
    reporter: &'a Reporter,
}

impl<'a> EntryStream<'a> {
    /// Prepares to walk `operands` in order, and to leave out whatever matches one of `excludes`.
    pub fn new(operands: &'a [Operand], excludes: &'a Excludes, reporter: &'a Reporter) -> Self {
        Self {
            operands,
            pending_operands: operands.iter(),
            current_walk: None,
            previous_file: None,
            excludes,
            reporter,
        }
    }

    /// Returns an error for each directory operand that no longer exists. Its files may have been
    /// moved to another disk, so they do not count as deleted.
    pub fn find_missing_operands(&self) -> impl Iterator<Item = CliError> {
        let directories =
            self.operands.iter().filter(|operand| operand.kind == FileKind::Directory);
        directories.filter_map(|operand| {
            FileStat::from_path(&operand.path).with_path(format_path(&operand.path)).err()
        })
    }

    /// Opens `operand`, and starts its walk if it is a directory. `excludes` apply to that walk.
    fn open_operand(
        &mut self,
        operand: &'a Operand,
        excludes: TreeExcludes<'a>,
    ) -> io::Result<Location> {
        let path = &operand.path;
        if operand.kind == FileKind::Directory {
            let directory = Arc::new(Directory::open_path(path)?);
            if operand.device.is_some_and(|device| Some(device) != directory.read_device()) {
                return Err(io::Error::other("was mounted or unmounted during the run"));
            }
            let is_included =
                move |path: &Path, kind| !excludes.matches_path(path, kind == FileKind::Directory);
            let walker = Walker::new(Arc::clone(&directory), path)
                .with_filter(is_included)
                .with_one_file_system(self.excludes.is_one_file_system);
            self.current_walk = Some((operand, walker.with_temporaries_skipped(self.reporter)));
            return Ok(Location { directory, path: path.clone() });
        }
        let location = match self.previous_file.take() {
            Some(previous_location)
                if get_parent_directory(&previous_location.path) == get_parent_directory(path) =>
            {
                Location { path: path.clone(), ..previous_location }
            }
            _ => Location::from_path(path)?,
        };
        Ok(self.previous_file.insert(location).clone())
    }
}

impl Iterator for EntryStream<'_> {
    type Item = Result<PackEntry, EntryError>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some((operand, walker)) = &mut self.current_walk
            && let Some(entry) = walker.next()
        {
            return Some(match entry {
                Ok(mut entry) => {
                    entry.location.directory =
                        entry.subdirectory.unwrap_or(entry.location.directory);
                    let name = join_path(&operand.name, &path_to_bytes(&entry.relative_path));
                    Ok(PackEntry {
                        name,
                        location: entry.location,
                        kind: entry.kind,
                        is_operand: false,
                    })
                }
                Err(WalkError { relative_path, error }) => {
                    let path = operand.path.iter().chain(&relative_path).collect();
                    Err(EntryError { path, error, is_operand: relative_path.is_empty() })
                }
            });
        }
        self.current_walk = None;
        let (operand, excludes) = self.pending_operands.find_map(|operand| {
            let excludes = TreeExcludes::new(self.excludes, &operand.path);
            let is_excluded =
                excludes.matches_path(Path::new(""), operand.kind == FileKind::Directory);
            (!is_excluded).then_some((operand, excludes))
        })?;
        Some(match self.open_operand(operand, excludes) {
            Ok(location) => Ok(PackEntry {
                name: operand.name.clone(),
                location,
                kind: operand.kind,
                is_operand: true,
            }),
            Err(error) => Err(EntryError { path: operand.path.clone(), error, is_operand: true }),
        })
    }
}
