//! Names a file by an open directory and an entry in it.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::os::{Directory, FileStat};
use crate::path::get_parent_directory;

/// An entry of an open directory, which need not exist. Renaming that directory, or putting a link
/// in its place, does not change which entry this is.
#[derive(Clone)]
pub struct Location {
    /// The directory that contains the entry.
    pub directory: Arc<Directory>,
    /// The path by which the entry was reached, for messages. Its last component is the entry's
    /// name.
    pub path: PathBuf,
}

impl Location {
    /// Opens the directory that contains `path`, and follows all symbolic links that lead to it.
    pub fn from_path(path: &Path) -> io::Result<Self> {
        // `file_name` ignores a `/` or a `/.` at the end, but the system does not.
        let path_bytes = path.as_os_str().as_encoded_bytes();
        if !path.file_name().is_some_and(|name| path_bytes.ends_with(name.as_encoded_bytes())) {
            return Err(path.metadata().err().unwrap_or(ErrorKind::IsADirectory.into()));
        }
        Ok(Self {
            directory: Directory::open_path(get_parent_directory(path))?.into(),
            path: path.into(),
        })
    }

    /// Returns the entry's name in its directory.
    pub fn name(&self) -> &OsStr {
        self.path.file_name().unwrap_or_default()
    }

    /// Returns the entry `name` of the same directory.
    pub fn get_sibling(&self, name: impl AsRef<OsStr>) -> Self {
        Self { directory: Arc::clone(&self.directory), path: self.path.with_file_name(name) }
    }

    /// Returns the entry's metadata. A symbolic link is not followed.
    pub fn read_stat(&self) -> io::Result<FileStat> {
        self.directory.stat_entry(self.name())
    }

    /// Returns the entry's metadata as [`Self::read_stat`] does, or `None` if it does not exist.
    pub fn find_stat(&self) -> io::Result<Option<FileStat>> {
        match self.read_stat() {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            stat => stat.map(Some),
        }
    }

    /// Opens the entry for reading. Returns `None` for a symbolic link or a socket. The caller must
    /// still check the type of the open file.
    pub fn open_file(&self) -> io::Result<Option<File>> {
        self.directory.open_file(self.name())
    }

    /// Returns whether the entry is a file that can be read, and starts with the bytes `magic`.
    pub fn has_magic(&self, magic: &[u8]) -> bool {
        let Ok(Some(mut file)) = self.open_file() else { return false };
        let mut prefix = vec![0; magic.len()];
        file.read_exact(&mut prefix).is_ok() && prefix == magic
    }

    /// Opens the entry as a directory. A symbolic link is not followed.
    pub fn open_directory(&self) -> io::Result<Directory> {
        self.directory.open_subdirectory(self.name(), false)
    }

    /// Removes the entry, which must not be a directory.
    pub fn remove_file(&self) -> io::Result<()> {
        self.directory.remove_file(self.name())
    }

    /// Moves the entry to `target`. If `may_replace` is false and `target` exists, this fails with
    /// `AlreadyExists`.
    pub fn move_entry(&self, target: &Self, may_replace: bool) -> io::Result<()> {
        let (name, new_parent, new_name) = (self.name(), &target.directory, target.name());
        if may_replace {
            self.directory.rename_replacing_target(name, new_parent, new_name, None, || Ok(()))
        } else {
            self.directory.rename_to_unused_name(name, new_parent, new_name)
        }
    }
}
