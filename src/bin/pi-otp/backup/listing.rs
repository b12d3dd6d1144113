//! Lists what is in a backup's directory, before `encrypt -u` changes anything.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use pi_otp::internal::{Entry, EntryName, FileSalt, MANIFEST_MAGIC, Timestamp, is_valid_key};
use twox_hash::XxHash3_128;

use super::entry::{compute_change_hash, describe_output};
use super::name::{create_key, index_by_key, list_ancestors, locate_name, path_to_name};
use crate::convert::is_named_as_sealed;
use crate::input::{Input, sealed};
use crate::location::Location;
use crate::os::{FileKind, FileStat};
use crate::path::{
    BACKUP_ID_FILE, TRASH_DIRECTORY, has_sealed_extension_in_any_case, is_temporary_name,
};
use crate::report::{CliError, Reporter, format_path};
use crate::tree::{Cursor, WalkError, Walker};

/// The directories and the possible outputs in a backup.
#[derive(Default)]
pub struct Listing {
    /// The directories, and everything else that is named like an output. They are stored by their
    /// names until [`Self::index_by_key`] is called.
    pub outputs: BTreeMap<EntryName, ListedOutput>,
    /// The paths that cannot be read or are other backups, each with the error for writing there.
    unlisted_paths: HashMap<EntryName, CliError>,
    /// The relative paths of the temporary files and directories that earlier runs have left.
    pub temporary_paths: Vec<PathBuf>,
}

/// A file or a directory in a backup.
#[derive(Clone)]
pub struct ListedOutput {
    /// The output's name, if that is not its key.
    name: Option<EntryName>,
    pub kind: FileKind,
    pub size: u64,
    pub modified: Timestamp,
    /// A hash of the output's ctime and inode number.
    change_hash: u64,
}

impl ListedOutput {
    /// Describes an output that has this `stat`.
    pub fn from_stat(stat: &FileStat) -> Self {
        let change_hash = compute_change_hash(stat.changed, stat.id.inode());
        Self { name: None, kind: stat.kind, size: stat.len, modified: stat.modified, change_hash }
    }

    /// Returns the name of this output, which has `key`.
    pub fn get_name<'a>(&'a self, key: &'a [u8]) -> &'a [u8] {
        self.name.as_deref().unwrap_or(key)
    }

    /// Returns a hash of this output's metadata, and of the `salt` in its header.
    pub fn compute_fingerprint(&self, salt: &FileSalt) -> u64 {
        let seed = self.change_hash ^ compute_change_hash(self.modified, self.size).rotate_left(1);
        XxHash3_128::oneshot_with_seed(seed, salt) as u64
    }

    /// Opens this output, which has `key`, below the root of `cursor`.
    pub fn open_output(
        &self,
        key: &[u8],
        cursor: &mut Cursor,
        reporter: &Reporter,
    ) -> std::io::Result<Option<Input>> {
        Input::open_entry(&locate_name(cursor, self.get_name(key))?, reporter)
    }

    /// Returns the entry that [`describe_output`] gives at `time` for this output, which has `key`
    /// and is open as `input`.
    pub fn describe_output(&self, key: &[u8], input: &mut Input, time: Timestamp) -> Option<Entry> {
        let substitute_name = self.name.clone().filter(|name| is_valid_key(name));
        let entry = describe_output(input, time).filter(|_| is_valid_key(key))?;
        Some(Entry { substitute_name, ..entry })
    }
}

impl Listing {
    /// Lists the backup in `directory`, but not its old versions and deleted files.
    pub fn from_directory(directory: &Path) -> Self {
        let mut listing = Self::default();
        let Ok(mut walker) = Walker::open_root(directory) else { return listing };
        while let Some(entry) = walker.next() {
            let mut add_unlisted_path = |relative_path: &Path, error: CliError| {
                let error = error.with_path(format_path(&directory.join(relative_path)));
                listing.unlisted_paths.insert(path_to_name(relative_path), error);
            };
            let entry = match entry {
                Ok(entry) => entry,
                Err(WalkError { relative_path, error }) => {
                    add_unlisted_path(&relative_path, error.into());
                    continue;
                }
            };
            let (location, relative_path) = (&entry.location, &entry.relative_path);
            if is_temporary_name(location.name()) {
                walker.skip_contents();
                listing.temporary_paths.push(entry.relative_path);
                continue;
            }
            match &entry.subdirectory {
                Some(_) if location.name() == TRASH_DIRECTORY => walker.skip_contents(),
                Some(directory) if directory.stat_entry(BACKUP_ID_FILE.as_ref()).is_ok() => {
                    walker.skip_contents();
                    let error = CliError::from_system_message(
                        "is another backup, so nothing is written into it",
                    );
                    add_unlisted_path(
                        relative_path,
                        error.with_hint("exclude that directory, or move it"),
                    );
                }
                None if !has_sealed_extension_in_any_case(relative_path) => {}
                None if entry.kind == FileKind::File && !is_named_as_sealed(location) => {}
                _ => match entry.read_stat() {
                    Ok(stat) => {
                        let name = if stat.is_dir() {
                            create_key(relative_path, &stat)
                        } else {
                            path_to_name(relative_path)
                        };
                        listing.outputs.insert(name, ListedOutput::from_stat(&stat));
                    }
                    Err(error) => add_unlisted_path(relative_path, error.into()),
                },
            }
        }
        listing
    }

    /// Stores each output by the key of its entry. `entries` yields each key with its output's
    /// name.
    pub fn index_by_key<'e>(
        &mut self,
        entries: impl Iterator<Item = (&'e [u8], &'e [u8])> + Clone,
    ) {
        index_by_key(&mut self.outputs, entries, |output, name| output.name = Some(name));
    }

    /// Returns why it is not known whether there is an output with `key`, if that is so.
    pub fn find_error(&self, key: &[u8]) -> Option<&CliError> {
        if self.unlisted_paths.is_empty() {
            return None;
        }
        std::iter::once(key)
            .chain(list_ancestors(key))
            .find_map(|path| self.unlisted_paths.get(path))
    }
}

/// Removes the temporary file or directory at `location`, which a killed run has left in a backup,
/// since its keys may have been revoked. It leaves anything but sealed files, manifests and empty
/// files, which is another command's, and warns about that.
pub fn remove_temporary_entry(location: &Location, reporter: &Reporter) {
    let remove_file = |location: &Location, may_be_output: bool| {
        let is_own_file = |stat: FileStat| {
            stat.is_file()
                && (stat.len == 0
                    || (may_be_output
                        && (sealed::is_sealed_file(location)
                            || location.has_magic(MANIFEST_MAGIC))))
        };
        location.read_stat().is_ok_and(is_own_file) && location.remove_file().is_ok()
    };
    let is_removed = match location.open_directory() {
        Ok(directory) => {
            for entry in Walker::new(directory.into(), &location.path)
                .with_filter(|_, kind| kind == FileKind::File)
                .flatten()
            {
                remove_file(&entry.location, is_temporary_name(entry.location.name()));
            }
            location.directory.remove_subdirectory(location.name()).is_ok()
        }
        Err(_) => remove_file(location, true),
    };
    if is_removed && location.directory.sync_entries().is_ok() {
        reporter.report_note(format!(
            "{}: removed, as an earlier run has left it",
            format_path(&location.path)
        ));
    } else {
        reporter.warn_of_skipped_file(&location.path, "it is a temporary file of another run");
    }
}
