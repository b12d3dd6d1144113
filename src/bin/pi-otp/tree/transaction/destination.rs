//! Decides what may happen to the files and directories that the output directory has already.

use std::io;
use std::path::{Path, PathBuf};

use super::error::format_member_path;
use crate::location::Location;
use crate::os::name::{bytes_to_path, path_to_bytes};
use crate::os::signals::{self, SignalPostponeGuard};
use crate::os::{Directory, FileKind, FileStat, file};
use crate::path::is_temporary_name;
use crate::protected::ProtectedFiles;
use crate::report::{CliError, ErrorCause, Reporter, Result, WithPath, format_path};
use crate::tree::permissions::SET_GROUP_ID;
use crate::tree::{Cursor, LinkPolicy, PrivateDirectory};

/// The output directory of a transaction, with the rules for what is in it already.
pub struct Destination<'a> {
    /// The path of the output directory.
    pub path: &'a Path,
    /// How far the members may overlap with what exists.
    pub overlap: OverlapPolicy,
    /// The directory below `path` in which the members are staged. It is empty, unless a directory
    /// that contains all members suits them better.
    pub(super) staging_parent: PathBuf,
    /// The archive and the key files, which are never replaced.
    protected_files: &'a ProtectedFiles,
}

/// How far the members may overlap with what exists in the destination.
#[derive(Clone, Copy, PartialEq)]
pub enum OverlapPolicy {
    /// No top-level name may exist. So a stranger's archive cannot add to `~/.ssh`, for example.
    Reject,
    /// Members may be added to directories that exist, but no file is replaced.
    Merge,
    /// Members may be added to directories that exist, and may replace files and links.
    Replace,
}

impl<'a> Destination<'a> {
    /// Describes the output directory at `path`, which need not exist yet. All members that will be
    /// restored must be at or below the relative path `common_path`, which may be empty.
    pub fn new(
        path: &'a Path,
        overlap_policy: OverlapPolicy,
        protected_files: &'a ProtectedFiles,
        common_path: &Path,
    ) -> Self {
        let staging_parent = choose_staging_parent(path, common_path).unwrap_or_default();
        Self { path, overlap: overlap_policy, staging_parent, protected_files }
    }

    /// Fails if nothing can be created in the destination, or if it is already clear that one of
    /// the `named_paths` cannot be restored. This needs no key, so it can come before a prompt.
    pub fn check_named_paths<'p>(
        &self,
        named_paths: impl Iterator<Item = &'p [u8]>,
        reporter: &Reporter,
    ) -> Result<()> {
        let staging_path = self.get_staging_path();
        let existing_path =
            staging_path.ancestors().find(|path| path.exists()).unwrap_or(".".as_ref());
        // This directory only tests for permission to write, and is removed at once.
        let signal_guard = signals::postpone_signals();
        Directory::open_path(existing_path)
            .and_then(|parent| {
                PrivateDirectory::new(parent.into(), existing_path, &signal_guard, reporter)
            })
            .with_path(format_path(existing_path))?;
        let Ok(mut cursor) = Cursor::open_root(self.path, LinkPolicy::Reject) else {
            return Ok(());
        };
        self.warn_of_temporaries(&mut cursor, reporter);
        for named_path in named_paths.map(bytes_to_path) {
            if cursor.seek_directory(&named_path).is_ok() {
                continue;
            }
            // The cursor has stopped before the first component that is not a directory.
            let depth = cursor.relative_path().iter().count();
            let path: PathBuf = named_path.iter().take(depth + 1).collect();
            if let Ok(location) = cursor.locate_entry(&path)
                && let Ok(stat) = location.read_stat()
                && !stat.is_dir()
            {
                self.check_overlap(&path_to_bytes(&path), path != *named_path, &location, stat)?;
            }
        }
        Ok(())
    }

    /// Warns of the temporary entries in the output directory, which is the root of `cursor`, and
    /// in the directory in which the members are staged. A killed run may have left them.
    fn warn_of_temporaries(&self, cursor: &mut Cursor, reporter: &Reporter) {
        for parent in [Path::new(""), &self.staging_parent] {
            let entries =
                cursor.seek_directory(parent).and_then(|directory| directory.read_entries());
            for entry in entries
                .into_iter()
                .flatten()
                .flatten()
                .filter(|entry| is_temporary_name(&entry.name))
            {
                let name = self.format_name(&path_to_bytes(&parent.join(entry.name)));
                let warning = "is a temporary file of another run, and may contain plaintext; \
                               delete it if that run has ended";
                reporter.report_warning_once(&name, format!("{name}: {warning}"));
            }
        }
    }

    /// Creates the private directory for the staged members. `cursor` is at the output directory.
    pub(super) fn create_private_directory<'s>(
        &self,
        mut cursor: Cursor,
        signal_guard: &'s SignalPostponeGuard,
        reporter: &Reporter,
    ) -> io::Result<PrivateDirectory<'s>> {
        let parent = cursor.seek_directory(&self.staging_parent)?;
        PrivateDirectory::new(parent, &self.get_staging_path(), signal_guard, reporter)
    }

    /// Returns the whole path of the directory in which the members are staged.
    fn get_staging_path(&self) -> PathBuf {
        self.path.iter().chain(&self.staging_parent).collect()
    }

    /// Returns whether the destination has an entry with the top-level `name`.
    pub fn has_top_level_name(&self, name: &[u8]) -> bool {
        self.path.join(bytes_to_path(name)).symlink_metadata().is_ok()
    }

    /// Fails if no top-level name may exist, and the destination has `name`. This check lets a run
    /// fail before it has read the whole archive.
    pub(super) fn check_top_level_name(&self, name: &[u8]) -> Result<()> {
        if self.overlap == OverlapPolicy::Reject && self.has_top_level_name(name) {
            return Err(self.explain_existing_name(name));
        }
        Ok(())
    }

    /// Fails unless the member `path` may be merged with, or may replace, the entry at `location`,
    /// whose metadata is `existing_stat`. `is_directory` describes the member.
    pub(super) fn check_overlap(
        &self,
        path: &[u8],
        is_directory: bool,
        location: &Location,
        existing_stat: FileStat,
    ) -> Result<()> {
        let problem = match (is_directory, existing_stat.kind) {
            _ if self.overlap == OverlapPolicy::Reject => {
                return Err(self.explain_existing_name(path));
            }
            (true, FileKind::Directory) => return Ok(()),
            (true, FileKind::Symlink) => "as a link, and unpack never writes through a link",
            (true, _) => "as a file, but is a directory in the archive",
            (false, FileKind::Directory) => "as a directory, but is not one in the archive",
            (false, FileKind::File | FileKind::Symlink) if self.overlap == OverlapPolicy::Merge => {
                return Err(self.explain_existing_name(path));
            }
            (false, FileKind::File) => {
                return self
                    .check_file_replaceable(location, existing_stat)
                    .with_path(self.format_name(path));
            }
            (false, FileKind::Symlink) => return Ok(()),
            (false, _) => "as a special file",
        };
        Err(CliError::from_system_message(format!("already exists {problem}"))
            .with_path(self.format_name(path))
            .with_hint("move it away, or choose another --output-dir"))
    }

    /// Returns the error for the member `path`, whose name exists in the destination.
    pub(super) fn explain_existing_name(&self, path: &[u8]) -> CliError {
        let hint = match self.overlap {
            OverlapPolicy::Reject => {
                "choose another --output-dir, name the members to add, or use -f to replace files"
            }
            OverlapPolicy::Merge => "choose another --output-dir, or use -f to replace files",
            OverlapPolicy::Replace => "another program has just created it; try again",
        };
        CliError::from_system_message("already exists")
            .with_cause(ErrorCause::OutputExists)
            .with_path(self.format_name(path))
            .with_hint(hint)
    }

    /// Returns the name that messages use for the member `path` in the destination.
    pub(super) fn format_name(&self, path: &[u8]) -> String {
        if path.is_empty() {
            return format_path(self.path);
        }
        format_member_path(self.path.join(bytes_to_path(path)).trim_prefix("."))
    }

    /// Fails if the regular file at `location`, whose metadata is `old_stat`, is the archive or a
    /// key file, or if the system is known to refuse to replace it.
    fn check_file_replaceable(&self, location: &Location, old_stat: FileStat) -> Result<()> {
        self.protected_files
            .check_output(&old_stat, file::canonicalize_path(&location.path))
            .map_err(|error| {
                error.replace_hint("name the other members, or choose another --output-dir")
            })?;
        Ok(location.directory.check_entry_replaceable(location.name())?)
    }
}

/// Follows the directories of `relative_path` below `root`, as far as they exist and are not links.
/// Returns the path from `root` to the one in which to stage the members.
///
/// A directory is better than those above it if the user can write only there, if it is a mount
/// point, or if it gives new files another group.
fn choose_staging_parent(root: &Path, relative_path: &Path) -> io::Result<PathBuf> {
    let get_inherited_group = |directory: &Directory| {
        let stat = FileStat::from_file(directory.as_file()).ok()?;
        (stat.mode & SET_GROUP_ID != 0).then_some(stat.owner.1)
    };
    let mut cursor = Cursor::open_root(root, LinkPolicy::Reject)?;
    let mut chosen_directory = cursor.get_directory()?;
    let mut chosen_path = PathBuf::new();
    for name in relative_path {
        let Ok(subdirectory) = cursor.enter_subdirectory(name) else { break };
        let is_preferred_parent = chosen_directory.check_write_access().is_err()
            || !subdirectory.is_on_same_mount(&chosen_directory)
            || get_inherited_group(&subdirectory) != get_inherited_group(&chosen_directory);
        if is_preferred_parent && subdirectory.check_write_access().is_ok() {
            chosen_directory = subdirectory;
            cursor.relative_path().clone_into(&mut chosen_path);
        }
    }
    Ok(chosen_path)
}
