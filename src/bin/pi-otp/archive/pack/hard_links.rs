//! Recognizes a file that is in the archive already under another name, so that `pack` can store a
//! hard link instead of a second copy.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use crate::os::{FileId, FileStat, is_unlinked_from};

/// A table of the files that have been stored in the archive and have more than one hard link.
#[derive(Default)]
pub struct HardLinks {
    stored_files: HashMap<FileId, StoredFile>,
}

/// A file with several hard links whose contents have been stored in the archive.
struct StoredFile {
    /// The metadata that the file had when it was read.
    stat: FileStat,
    /// The path on the disk from which the file was read.
    path: PathBuf,
    name_in_archive: Vec<u8>,
}

impl HardLinks {
    /// Returns the name under which the file with this `stat` is in the archive already. If it is
    /// not there, this records that it is stored from `path` as `name`, and returns `None`.
    ///
    /// An equal inode number is not enough: the stored file may have been changed, or deleted and
    /// its number given to a new file. Unless that is ruled out, the contents are stored again.
    pub fn find_or_add_file(
        &mut self,
        stat: FileStat,
        path: &Path,
        name: &[u8],
    ) -> Option<Vec<u8>> {
        if !stat.is_file() || !stat.has_other_links {
            return None;
        }
        if let Some(stored_file) = self.stored_files.get(&stat.id)
            && stored_file.stat == stat
            // The times alone miss a change within one tick of the file system's clock.
            && !is_unlinked_from(stat.id, &stored_file.path)
        {
            return Some(stored_file.name_in_archive.clone());
        }
        self.stored_files
            .insert(stat.id, StoredFile { stat, path: path.into(), name_in_archive: name.into() });
        None
    }
}
