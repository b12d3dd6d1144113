//! Tracks the files that a run must not overwrite even with `-f`, such as its inputs and key files.

use std::path::{Path, PathBuf};

use crate::hash_index::HashIndex;
use crate::os::{FileId, FileStat, is_unlinked_from};
use crate::path;
use crate::report::{CliError, Result};

/// A phrase that says what a run uses a file for, such as "the input". It completes the error
/// message "this is ..., so it cannot be the output".
type Role = &'static str;

/// A set of files that no output may overwrite, such as the inputs and key files of a run.
///
/// A file is recognized in two ways. Its device and inode numbers find every link to it, and its
/// canonical path finds other spellings of its name on a file system that ignores case.
#[derive(Clone, Default)]
pub struct ProtectedFiles {
    /// The inputs and key files of the run, which no output may overwrite.
    files: Vec<ProtectedFile>,
    /// Finds indices in `files` by device and inode numbers.
    by_id: HashIndex,
    /// Finds indices in `files` by canonical path, ignoring case and Unicode normal form.
    by_folded_path: HashIndex,
}

/// One file that no output may overwrite.
#[derive(Clone)]
struct ProtectedFile {
    /// The file's device and inode numbers.
    id: FileId,
    /// The file's absolute path without symbolic links, or `None` if that is not known.
    canonical_path: Option<Box<Path>>,
    /// What the run uses the file for, as a phrase for the error message.
    role: Role,
}

impl ProtectedFiles {
    /// Protects the file that has the metadata `file`. `role` describes the file in the error
    /// message. Pipes and terminals are ignored, since they store nothing that could be lost.
    ///
    /// Returns whether the file may have been added before, under this or another name.
    pub fn add_file(
        &mut self,
        file: &FileStat,
        canonical_path: Option<PathBuf>,
        role: Role,
    ) -> bool {
        if !file.is_storage() {
            return false;
        }
        let id = file.id;
        let index = self.files.len();
        let has_known_id = self.by_id.insert_key(id, index);
        let has_known_name = match &canonical_path {
            Some(canonical_path) => {
                self.by_folded_path.insert_key(path::fold_path(canonical_path), index)
            }
            None => false,
        };
        self.files.push(ProtectedFile {
            id,
            canonical_path: canonical_path.as_deref().map(Box::from),
            role,
        });
        has_known_id || has_known_name
    }

    /// Fails if an existing file that is about to be overwritten is one of the protected files.
    /// `output` is the metadata of that existing file, and `canonical_path` is its canonical path,
    /// if known.
    pub fn check_output(&self, output: &FileStat, canonical_path: Option<PathBuf>) -> Result<()> {
        match self.find_by_id(output.id).or_else(|| self.find_by_name(&canonical_path?)) {
            Some(file) => Err(CliError::from_protected_output(file.role)),
            None => Ok(()),
        }
    }

    /// Returns the protected file that has the device and inode numbers `id`, if there is one.
    fn find_by_id(&self, id: FileId) -> Option<&ProtectedFile> {
        // If a protected file has been deleted or replaced since it was added, an unrelated file
        // may have received its inode number.
        let is_current = |canonical_path: &Path| !is_unlinked_from(id, canonical_path);
        let mut candidates = self.by_id.find_candidates(id).map(|index| &self.files[index]);
        candidates
            .find(|file| file.id == id && file.canonical_path.as_deref().is_none_or(is_current))
    }

    /// Returns the protected file whose canonical path is `canonical_path`, or is another spelling
    /// of the same name, if there is one.
    fn find_by_name(&self, canonical_path: &Path) -> Option<&ProtectedFile> {
        let is_same = |candidate: &Path| path::is_same_name(candidate, canonical_path);
        let indices = self.by_folded_path.find_candidates(path::fold_path(canonical_path));
        let mut candidates = indices.map(|index| &self.files[index]);
        candidates.find(|file| file.canonical_path.as_deref().is_some_and(is_same))
    }
}
