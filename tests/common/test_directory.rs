//! The temporary directory in which a test runs the program.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

/// The passphrase in the file `key` of a new [`TestDirectory`].
pub const PASSPHRASE: &str = "correct horse battery";
/// The passphrase in the file `new` of a new [`TestDirectory`]. Tests use it as a second
/// passphrase.
pub const NEW_PASSPHRASE: &str = "another long secret";
/// The plaintext in the file `msg` of a new [`TestDirectory`].
pub const MESSAGE: &str = "meet at noon\n";

/// A temporary directory for the files of one test. Dropping this value deletes the directory.
pub struct TestDirectory(TempDir);

impl TestDirectory {
    /// Creates a directory that contains the passphrase files `key` and `new`, and the plaintext
    /// file `msg`.
    pub fn new() -> Self {
        let directory = Self(TempDir::new().unwrap());
        directory.write("key", format!("{PASSPHRASE}\n"));
        directory.write("new", format!("{NEW_PASSPHRASE}\n"));
        directory.write("msg", MESSAGE);
        directory
    }

    /// Returns the absolute path of `name` in this directory. An empty name gives the directory
    /// itself.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    /// Creates or overwrites the file `name` in this directory, and creates any missing parent
    /// directories.
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    /// Returns the contents of the file `name` in this directory.
    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Returns the names in `directory`, sorted and joined by spaces. Hidden names are included.
    /// Pass `""` to list this directory itself.
    pub fn list_directory(&self, directory: &str) -> String {
        let entries = fs::read_dir(self.path(directory)).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().display().to_string()).collect();
        names.sort();
        names.join(" ")
    }
}
