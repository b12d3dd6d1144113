//! Writes an output file so that it appears complete or not at all.
//!
//! Such an *atomic* file is written as a temporary file in its final directory. Then
//! [`super::group`] syncs it and gives it its final name.

use std::fs::File;
use std::io::{self, ErrorKind, Seek};

use pi_otp::internal::Timestamp;

use super::holes::HoleWriter;
use super::temporary::TemporaryFile;
use super::write_back::WriteBack;
use crate::location::Location;
use crate::os::file::sync_file;
use crate::os::{FileStat, ModePolicy, access, attributes, descriptor, executable};
use crate::path::get_parent_directory;
use crate::report::{CliError, Reporter, Result, format_path};

/// The rule that decides whether a new file may replace an existing file of the same name.
#[derive(Clone, Copy, PartialEq)]
pub enum ReplacePolicy {
    /// An existing file is kept, and the commit of the new file fails.
    Never,
    /// An existing file is replaced, as with `-f`.
    Always,
    /// The existing file is replaced only if it has not changed since the new file was started.
    IfUnchanged,
}

/// An output file that is still a temporary file. It gets its final name from
/// [`Self::link_final_name`], and is discarded if it is dropped before that.
pub struct AtomicFile {
    /// The file that gets the data until it is committed under its final name.
    temporary_file: TemporaryFile,
    /// The entry that the file becomes when it is committed.
    pub location: Location,
    /// The rule that decides the new file's permissions.
    mode: ModePolicy,
    /// Whether the new file may replace an existing file at `location`.
    pub replace_policy: ReplacePolicy,
    /// The metadata of the regular file that was at `location` when this file was started, if any.
    pub old_stat: Option<FileStat>,
    /// A locked handle of the file that will be replaced, if that file is locked.
    pub lock: Option<File>,
    /// The modification time to give the new file. With `None` it keeps the time of its last write.
    pub modified: Option<Timestamp>,
    /// Whether the new file gets the owner's execute bit, even if the old file did not have it.
    pub is_executable: bool,
    /// Whether [`Self::link_temporary_name`] has raised the file's link count from 0 to 1.
    is_newly_linked: bool,
    /// Leaves holes in place of zeros. With `None`, all bytes are written.
    pub(super) hole_writer: Option<HoleWriter>,
    /// Starts sending the parts of the file that are complete to the disk.
    write_back: WriteBack,
    /// Gets the warnings about properties that cannot be kept.
    pub(super) reporter: Reporter,
}

/// An output file that has just got its final name. That name is not synced to the disk yet.
pub struct NamedFile {
    pub location: Location,
    /// The open file, if it had no name at all before this one. Its link count has then changed,
    /// and has to be synced too.
    pub newly_linked: Option<File>,
}

impl AtomicFile {
    /// The error for an old file that another program has changed before it could be replaced.
    pub const REPLACED_FILE_CHANGED_MESSAGE: &str =
        "another program changed it during the run, so it was left as it is";

    /// Creates the temporary file for an output at `location`. `old_stat` is the metadata of the
    /// existing file there, if there is one.
    ///
    /// The file gets its final owner and mode at once, because that is the only sure test of
    /// whether the file system allows them.
    pub fn new(
        location: Location,
        mode: ModePolicy,
        replace_policy: ReplacePolicy,
        old_stat: Option<FileStat>,
        reporter: &Reporter,
    ) -> Result<Self> {
        if old_stat.is_some() {
            location.directory.check_entry_replaceable(location.name())?;
        }
        let file = Self {
            temporary_file: TemporaryFile::new(
                &location,
                mode.get_creation_mode(old_stat.as_ref()),
                reporter,
            )?,
            location,
            mode,
            replace_policy,
            old_stat,
            lock: None,
            modified: None,
            is_executable: false,
            is_newly_linked: false,
            hole_writer: None,
            write_back: WriteBack::from_offset(0),
            reporter: reporter.clone(),
        };
        if mode == ModePolicy::Private && !access::restrict_to_owner(file.file())? {
            file.warn_of_public_file(access::NOT_PRIVATE_REASON);
        }
        if let Some(old_stat) = &file.old_stat {
            file.inherit_access(old_stat)?;
        }
        Ok(file)
    }

    /// Returns the open temporary file.
    pub fn file(&self) -> &File {
        &self.temporary_file.file
    }

    /// Returns whether this file is allowed to replace an existing file at its location.
    pub fn may_replace(&self) -> bool {
        self.replace_policy != ReplacePolicy::Never
    }

    /// Appends `bytes` to the temporary file.
    pub fn write_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.hole_writer {
            Some(hole_writer) => hole_writer.write_sparsely(&self.temporary_file.file, bytes)?,
            None => descriptor::write_bytes(self.file(), bytes)?,
        }
        self.write_back.record_write(&self.temporary_file.file, bytes.len());
        Ok(())
    }

    /// Completes a hole at the end of the file. Call this after the last write.
    pub(super) fn finish_contents(&self) -> io::Result<()> {
        self.hole_writer.as_ref().map_or(Ok(()), |hole_writer| hole_writer.finish_file(self.file()))
    }

    /// Discards all that has been written. A sealed file must then start with a new header, since
    /// other data under the old file salt would reuse nonces.
    pub fn discard_contents(&mut self) -> io::Result<()> {
        self.write_back = WriteBack::from_offset(0);
        self.hole_writer.as_mut().map(std::mem::take);
        self.file().set_len(0)?;
        self.file().rewind()
    }

    /// Lets the file become `location`, in the same directory, instead. It may replace only the
    /// file there that has the metadata `old_stat`.
    pub fn change_target(&mut self, location: Location, old_stat: Option<FileStat>) {
        self.replace_policy =
            if old_stat.is_some() { ReplacePolicy::IfUnchanged } else { ReplacePolicy::Never };
        (self.location, self.old_stat) = (location, old_stat);
    }

    /// Syncs the file to the disk, and then closes a copy of its descriptor. A network mount may
    /// upload the file, and report an error, only when a descriptor is closed.
    pub fn sync_and_flush_file(&self) -> io::Result<()> {
        sync_file(self.file())?;
        descriptor::close_file(self.file().try_clone()?)
    }

    /// Returns whether the file has no name yet and will replace another file. Only a rename can
    /// replace a file, so this file first needs a temporary name.
    pub fn needs_temporary_name(&self) -> bool {
        self.old_stat.is_some() && self.temporary_file.is_unnamed()
    }

    /// Gives the unnamed file a temporary name beside `preferred_sibling`. If that is `None` or
    /// fails, the name is created beside the file's final name.
    pub fn link_temporary_name(&mut self, preferred_sibling: Option<&Location>) -> io::Result<()> {
        if preferred_sibling.is_none_or(|sibling| {
            self.temporary_file.link_as_sibling(sibling, &self.reporter).is_err()
        }) {
            self.temporary_file.link_as_sibling(&self.location, &self.reporter)?;
        }
        self.is_newly_linked = true;
        Ok(())
    }

    /// Returns whether [`Self::link_temporary_name`] has changed the file's link count. If so, the
    /// file has to be synced again.
    pub fn is_newly_linked(&self) -> bool {
        self.is_newly_linked
    }

    /// Gives the file the modification time in [`Self::modified`], if there is one, and warns if
    /// that fails. Call this after the last write and before the sync.
    pub fn apply_modified_time(&self) {
        if self
            .modified
            .is_some_and(|time| attributes::set_modified_time(self.file(), time).is_err())
        {
            self.reporter.warn_of_lost_property(&self.location.path, Some("modification time"));
        }
    }

    /// Sets the owner's execute bit if [`Self::is_executable`] asks for it, and warns if the file
    /// system does not keep it.
    pub fn apply_execute_bit(&self) {
        if self.is_executable && !executable::set_execute_bit(self.file(), true) {
            self.reporter.warn_of_lost_property(&self.location.path, Some("execute bit"));
        }
    }

    /// Gives the file its final name, and replaces an existing file if its [`ReplacePolicy`] allows
    /// that. The file's contents, and its temporary name if it has one, must have been synced.
    pub fn link_final_name(self) -> Result<NamedFile> {
        // The owner and mode may have to be copied again. The file to replace may have appeared or
        // changed since the start, and writing to the new file clears its set-ID bits.
        let must_inherit_again = |current_stat: FileStat| match self.old_stat {
            Some(old_stat) if self.mode == ModePolicy::SameAsReplaced => {
                FileStat::from_file(self.file())
                    .is_ok_and(|new_stat| new_stat.mode != old_stat.mode)
            }
            old_stat => old_stat != Some(current_stat),
        };
        if self.may_replace()
            && let Ok(current_stat) = self.location.read_stat()
            && !current_stat.is_symlink()
            && must_inherit_again(current_stat)
        {
            self.inherit_access(&current_stat)?;
            self.apply_execute_bit();
            sync_file(self.file())?;
        }
        let may_replace = self.may_replace();
        let Self { temporary_file, location, replace_policy, old_stat, lock, reporter, .. } = self;
        let check_before_rename = || {
            let is_changed = replace_policy == ReplacePolicy::IfUnchanged
                && old_stat != Some(location.read_stat()?);
            if is_changed {
                Err(io::Error::other(Self::REPLACED_FILE_CHANGED_MESSAGE))
            } else {
                Ok(())
            }
        };
        match temporary_file.persist_file(
            &location,
            may_replace,
            lock,
            check_before_rename,
            &reporter,
        ) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                Err(CliError::from_existing_output())
            }
            persist_result => Ok(NamedFile { newly_linked: persist_result?, location }),
        }
    }

    /// Copies the owner, permissions and attributes of `old_stat`, the file to be replaced, to the
    /// new file, as far as its [`ModePolicy`] allows. Warns about a property that cannot be copied,
    /// and fails if losing it would change anyone's access to the file.
    fn inherit_access(&self, old_stat: &FileStat) -> Result<()> {
        let path = &self.location.path;
        let lost_property = access::inherit_access(self.file(), self.mode, path, old_stat)
            .map_err(|error| {
                CliError::from(error)
                    .with_detail("it is not replaced, since someone would gain or lose access")
                    .with_hint("ask the file's owner to do this, or work on a copy")
            })?;
        self.reporter.warn_of_lost_property(path, lost_property);
        if self.mode == ModePolicy::Private
            && access::is_untrusted(old_stat, get_parent_directory(path))
        {
            self.warn_of_public_file("it stays another user's file");
        }
        Ok(())
    }

    /// Warns that other users will be able to read this file, and gives `reason`. A run prints this
    /// warning only for the first such file.
    fn warn_of_public_file(&self, reason: &str) {
        let name = format_path(&self.location.path);
        self.reporter.report_warning_once(
            "readable",
            format!("{name}: will be readable by others: {reason}"),
        );
    }
}
