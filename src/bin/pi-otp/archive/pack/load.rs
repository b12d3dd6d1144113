//! Reads one entry from the disk, and turns it into a member with its contents.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pi_otp::internal::{ExtendedAttributes, Extent, Member, MemberKind, Timestamp};

use super::entries::PackEntry;
use super::partial;
use crate::input::change::{MAX_BUFFERED_FILE_LEN, is_modified_since};
use crate::input::{Input, sealed};
use crate::location::Location;
use crate::os::{FileId, FileKind, FileStat, extended};
use crate::output::Output;
use crate::report::{CliError, Reporter, Result, WithPath, format_path};

/// The maximum length in bytes of a file, and of its extended attributes, that is read into memory
/// ahead of time.
const MAX_READ_AHEAD_LEN: u64 = 16 << 10;

/// What decides whether and how an entry is loaded.
pub struct LoadRules<'a> {
    pub own_files: ArchiveOutputFiles,
    /// When the command began. A file that has been modified since then may change again.
    pub started_at: Timestamp,
    /// Whether a large file that has not been modified since then is read without a hash. Any
    /// change to such a file then ends the attempt, even if the file only grows.
    pub skips_hashing: bool,
    /// The files that an earlier attempt could not seal completely, each with its error.
    pub omitted_files: HashMap<PathBuf, CliError>,
    pub reporter: &'a Reporter,
}

/// The files that must not be packed, because they are versions of the archive itself.
pub struct ArchiveOutputFiles {
    /// The file that is being written.
    written_id: Option<FileId>,
    /// The file that the output will replace, and the partial archive of an earlier run.
    old_files: Vec<(FileId, Location)>,
}

/// An entry that has been read from the disk.
pub struct LoadedMember {
    pub member: Member,
    pub stat: FileStat,
    pub path: PathBuf,
    pub contents: Contents,
    /// The parts of the file that `contents` has, if it is a sparse file.
    pub extents: Option<Arc<[Extent]>>,
}

/// The contents of a member that is being packed.
pub enum Contents {
    /// The contents, in memory. They are empty for a member that is not a regular file.
    Bytes(Cursor<Vec<u8>>),
    /// A large file that is open but not read yet. The reader stops at the length that the file had
    /// when it was opened, which is the length in the member's header.
    File(Box<io::Take<Input>>),
}

/// The result of loading an entry.
pub enum LoadResult {
    Loaded(Box<LoadedMember>),
    /// The entry is left out of the archive. Any warning about it has been printed.
    Skipped,
    /// The entry has been deleted since it was listed. A warning has been printed.
    Deleted,
    /// The entry is too large to be read ahead, and has to be loaded when it is the next member.
    TooLarge(PackEntry),
}

impl ArchiveOutputFiles {
    /// Finds the files that belong to `output`.
    pub fn new(output: &mut Output) -> Self {
        let old_files = output
            .as_atomic_file()
            .map_or_default(|file| list_old_files(&file.location, file.old_stat));
        Self { written_id: output.get_file_id(), old_files }
    }

    /// Finds the files that would belong to an output at `path`, which is not opened.
    pub fn from_path(path: Option<&Path>) -> Self {
        let location = path.and_then(|path| Location::from_path(path).ok());
        let old_stat = path.and_then(|path| FileStat::from_path(path).ok());
        Self {
            written_id: None,
            old_files: location.map_or_default(|location| list_old_files(&location, old_stat)),
        }
    }

    /// Returns whether the file `id` is one of these files.
    fn contains_file(&self, id: FileId) -> bool {
        // If an old file has been deleted since, a new file may have got its inode number.
        let is_old = |(old_id, location): &(FileId, Location)| {
            *old_id == id && location.read_stat().is_ok_and(|stat| stat.id == id)
        };
        self.written_id == Some(id) || self.old_files.iter().any(is_old)
    }
}

/// Returns the archive at `location`, if it has the metadata `old_stat`, and its partial archive.
fn list_old_files(location: &Location, old_stat: Option<FileStat>) -> Vec<(FileId, Location)> {
    let partial_location = partial::get_location(location);
    let partial_stat = partial_location
        .read_stat()
        .ok()
        .filter(|stat| stat.is_file() && sealed::is_sealed_file(&partial_location));
    let files = [(old_stat, location.clone()), (partial_stat, partial_location)];
    files.into_iter().filter_map(|(stat, location)| Some((stat?.id, location))).collect()
}

impl LoadRules<'_> {
    /// Reads the type, attributes and contents of `entry`. A large file is only opened or, if
    /// `is_read_ahead` is true, not loaded at all. An error names the entry.
    pub fn load_entry(&self, entry: PackEntry, is_read_ahead: bool) -> Result<LoadResult> {
        let path = &entry.location.path;
        let load_result = match entry.kind {
            FileKind::File => self.load_file(&entry, is_read_ahead),
            FileKind::Directory | FileKind::Symlink => self.load_directory_or_symlink(&entry),
            kind => {
                self.reporter.report_special_file(path, kind);
                return Ok(LoadResult::Skipped);
            }
        };
        match load_result {
            Ok(Some(LoadResult::Loaded(load_result)))
                if is_read_ahead
                    && load_result.member.extended_attributes.memory_len() as u64
                        > MAX_READ_AHEAD_LEN =>
            {
                Ok(LoadResult::TooLarge(entry))
            }
            Ok(result) => Ok(result.unwrap_or(LoadResult::TooLarge(entry))),
            Err(error) => self.skip_entry_if_deleted(error, path, entry.is_operand),
        }
    }

    /// Handles an `error` from reading `path`. If that has been deleted and is not an operand, this
    /// only warns. Any other error is returned with the path.
    pub fn skip_entry_if_deleted(
        &self,
        error: CliError,
        path: &Path,
        is_operand: bool,
    ) -> Result<LoadResult> {
        if is_operand || !error.has_io_kind(ErrorKind::NotFound) {
            return Err(error.with_path(format_path(path)));
        }
        self.reporter.warn_of_skipped_file(path, "it no longer exists");
        Ok(LoadResult::Deleted)
    }

    /// Reads the attributes of `entry`, a directory or a symbolic link, and the link's target.
    fn load_directory_or_symlink(&self, entry: &PackEntry) -> Result<Option<LoadResult>> {
        let Location { directory, path } = &entry.location;
        if entry.kind == FileKind::Directory {
            let extended_attributes = self.read_extended_attributes(directory.as_file(), path)?;
            let stat = FileStat::from_file(directory.as_file())?;
            let member = create_member(entry, stat, MemberKind::Directory, extended_attributes);
            return Ok(Some(LoadResult::Loaded(member.into())));
        }
        let stat = entry.location.read_stat()?;
        if !stat.is_symlink() {
            // Windows has kinds of link whose target cannot be read.
            self.reporter.warn_of_skipped_file(path, "it is a special file");
            return Ok(Some(LoadResult::Skipped));
        }
        let kind = MemberKind::Symlink(directory.read_link(entry.location.name())?);
        let member = create_member(entry, stat, kind, ExtendedAttributes::default());
        Ok(Some(LoadResult::Loaded(member.into())))
    }

    /// Opens a regular file, and reads it into memory if it is small or has been changing. Returns
    /// `None` if it is too large for `is_read_ahead`.
    ///
    /// Fails fatally if the archive would replace this file and the file does not look sealed,
    /// because then an input would be lost.
    fn load_file(&self, entry: &PackEntry, is_read_ahead: bool) -> Result<Option<LoadResult>> {
        let path = &entry.location.path;
        if let Some(error) = self.omitted_files.get(path) {
            return Err(error.clone());
        }
        let Some(mut input) = Input::open_entry(&entry.location, self.reporter)? else {
            self.reporter.warn_of_skipped_file(path, "it is now a link or a special file");
            return Ok(Some(LoadResult::Skipped));
        };
        if self.own_files.contains_file(input.stat.id) {
            if !sealed::may_be_sealed_file(&entry.location) {
                return Err(CliError::from_protected_output("an input").into_fatal());
            }
            self.reporter
                .report_note(format!("{}: skipped, as it is the archive itself", input.name));
            return Ok(Some(LoadResult::Skipped));
        }
        let is_small = input.stat.len <= MAX_READ_AHEAD_LEN;
        if is_read_ahead && !is_small {
            return Ok(None);
        }
        let extended_attributes = self.read_extended_attributes(&input.file, path)?;
        input.track_changes()?;
        if !is_small {
            input.skip_holes()?;
        }
        // Once a part of the file has been sealed, a change costs the whole archive.
        let is_recently_modified = !is_small && is_modified_since(&input.stat, self.started_at);
        let mut buffered_bytes = None;
        if is_small || (is_recently_modified && input.get_data_len() <= MAX_BUFFERED_FILE_LEN) {
            let bytes = buffered_bytes.insert(input.read_stable_contents()?);
            check_missing_len(input.get_data_len().saturating_sub(bytes.len() as u64))?;
        } else if is_recently_modified {
            input.wait_for_stable_contents()?;
        } else if self.skips_hashing {
            input.skip_hashing();
        }
        let (stat, data_len, extents) = (input.stat, input.get_data_len(), input.get_extents());
        let (len, contents) = match buffered_bytes {
            Some(bytes) => {
                (stat.len - data_len + bytes.len() as u64, Contents::Bytes(Cursor::new(bytes)))
            }
            None => (stat.len, Contents::File(Box::new(input.take(data_len)))),
        };
        let member = create_member(entry, stat, MemberKind::File(len), extended_attributes);
        Ok(Some(LoadResult::Loaded(Box::new(LoadedMember { contents, extents, ..member }))))
    }

    /// Returns the extended attributes of `file`, after a warning about `path` if some are missing.
    fn read_extended_attributes(&self, file: &File, path: &Path) -> io::Result<ExtendedAttributes> {
        let (extended_attributes, omitted) = extended::read_extended_attributes(file)?;
        self.reporter.warn_of_lost_property(
            path,
            omitted.has_user_attributes.then_some("extended attributes"),
        );
        if omitted.has_capabilities {
            let warning = format!("{}: its file capabilities are left out", format_path(path));
            self.reporter.report_warning_once(&warning, &warning);
        }
        Ok(extended_attributes)
    }
}

/// Returns the member for `entry`, whose metadata is `stat`, without contents.
fn create_member(
    entry: &PackEntry,
    stat: FileStat,
    kind: MemberKind,
    extended_attributes: ExtendedAttributes,
) -> LoadedMember {
    let mut attributes = stat.to_attributes();
    // The group bits of a file with an ACL show the mask. A program that restores the mode but not
    // the ACL would give all of the mask to the file's group.
    if let Some(acl) = &extended_attributes.access_acl {
        attributes.mode = acl.restrict_group_bits(attributes.mode);
    }
    let name = [&entry.name[..], if kind == MemberKind::Directory { b"/" } else { b"" }].concat();
    let member = Member { name, kind, attributes, extended_attributes };
    let path = entry.location.path.clone();
    LoadedMember { member, stat, path, contents: Contents::default(), extents: None }
}

/// Fails if `missing_len` bytes of a file's stated length were not there, as for a file in `/sys`.
fn check_missing_len(missing_len: u64) -> Result<()> {
    (missing_len == 0)
        .ok_or_else(|| CliError::from_system_message("has fewer bytes than its length says"))
}

impl Default for Contents {
    fn default() -> Self {
        Self::Bytes(Cursor::default())
    }
}

impl Read for Contents {
    /// Reads the contents. At their end, it fails if a file is torn or has had too few bytes.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let file = match self {
            Self::Bytes(bytes) => return bytes.read(buffer),
            Self::File(file) => file,
        };
        let len = file.read(buffer)?;
        if len == 0 {
            file.get_mut().check_file_unchanged()?;
            check_missing_len(file.limit()).with_path(&file.get_ref().name)?;
        }
        Ok(len)
    }
}
