//! Creates a temporary directory for plaintext, and removes it before the program ends.

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::cursor::{Cursor, LinkPolicy};
use crate::location::Location;
use crate::os::signals::{self, SignalPostponeGuard};
use crate::os::{Directory, FileKind};
use crate::path::generate_temporary_name;
use crate::report::{Reporter, format_path};

/// The maximum number of subdirectories of one directory whose names [`remove_tree`] keeps in
/// memory. A directory that has more is listed several times.
const MAX_LISTED_SUBDIRECTORIES: usize = 4096;

/// A temporary directory for plaintext, which only its owner can enter.
///
/// Dropping this value removes the directory and everything in it. A signal handler could not do
/// that, so fatal signals must be postponed for as long as the directory exists.
pub struct PrivateDirectory<'a> {
    pub location: Location,
    /// Gets a warning if the directory cannot be removed.
    reporter: Reporter,
    /// The guard that postpones fatal signals. Borrowing it ensures that it outlives the directory.
    _signals: &'a SignalPostponeGuard,
}

impl<'a> PrivateDirectory<'a> {
    /// Creates a private directory with a temporary name in `parent`, whose path is `parent_path`.
    /// `signal_guard` proves that fatal signals are postponed until the directory has been removed.
    pub fn new(
        parent: Arc<Directory>,
        parent_path: &Path,
        signal_guard: &'a SignalPostponeGuard,
        reporter: &Reporter,
    ) -> io::Result<Self> {
        let location =
            Location { directory: parent, path: parent_path.join(generate_temporary_name()?) };
        let warning = format!("pi-otp: warning: {}\n", format_removal_warning(&location.path));
        location.directory.create_private_subdirectory(location.name())?;
        signals::update_cleanup_list(|cleanup_list| cleanup_list.exit_warning = warning);
        Ok(Self { location, reporter: reporter.clone(), _signals: signal_guard })
    }
}

impl Drop for PrivateDirectory<'_> {
    fn drop(&mut self) {
        if remove_tree(&self.location).is_err() && self.location.read_stat().is_ok() {
            self.reporter.report_warning(format_removal_warning(&self.location.path));
        }
        signals::update_cleanup_list(|cleanup_list| cleanup_list.exit_warning.clear());
    }
}

/// Returns the text of the warning that the private directory at `path` could not be removed.
fn format_removal_warning(path: &Path) -> String {
    format!("{}: could not be removed, and may contain plaintext", format_path(path))
}

/// Removes the directory at `root` and everything in it. Unlike [`std::fs::remove_dir_all`], this
/// also removes read-only directories, and needs few descriptors and little memory at any depth.
fn remove_tree(root: &Location) -> io::Result<()> {
    let mut cursor = Cursor::new(Arc::clone(&root.directory), Path::new(""), LinkPolicy::Reject);
    // For the cursor's directory and each one above it, the subdirectories that are still to be
    // removed. The last name of a level leads to the next level.
    let mut levels = vec![vec![root.name().to_owned()]];
    while let Some(subdirectories) = levels.last_mut() {
        if subdirectories.is_empty() {
            *subdirectories = remove_files_and_list_subdirectories(&*cursor.get_directory()?)?;
        }
        if let Some(name) = subdirectories.last() {
            let _ = cursor.get_directory()?.set_mode(name, 0o700);
            cursor.enter_subdirectory(name)?;
            levels.push(Vec::new());
        } else {
            levels.pop();
            cursor.leave_subdirectory();
            let name = levels.last_mut().and_then(Vec::pop).unwrap_or_default();
            cursor.get_directory()?.remove_subdirectory(&name)?;
            if levels.len() == 1 {
                break;
            }
        }
    }
    Ok(())
}

/// Removes the files in `directory`, and returns the names of its subdirectories. It stops early at
/// [`MAX_LISTED_SUBDIRECTORIES`], so only an empty result means that `directory` is empty.
fn remove_files_and_list_subdirectories(directory: &Directory) -> io::Result<Vec<OsString>> {
    let mut subdirectories = Vec::new();
    for entry in directory.read_entries()? {
        let entry = entry?;
        if entry.kind != FileKind::Directory {
            directory.remove_file(&entry.name)?;
            continue;
        }
        subdirectories.push(entry.name);
        if subdirectories.len() == MAX_LISTED_SUBDIRECTORIES {
            break;
        }
    }
    Ok(subdirectories)
}
