//! Creates temporary files, which disappear unless they are given a final name.
//!
//! On Linux such a file has no name while it is written, so even SIGKILL leaves nothing behind. On
//! other systems, and just before it replaces a file, it has a *temporary name*: a random name such
//! as `.pi-otp-….tmp`. That name is removed when the file is dropped, or after a fatal signal.

use std::fs::File;
use std::io::{self, ErrorKind};

use crate::location::Location;
use crate::os::descriptor::close_file;
use crate::os::file::sync_file;
use crate::os::signals;
use crate::path::generate_temporary_name;
use crate::report::{Reporter, format_path};

/// A file that is deleted when it is dropped, unless [`Self::persist_file`] has given it a final
/// name.
pub struct TemporaryFile {
    /// The file, open for writing.
    pub file: File,
    /// The file's temporary name, or `None` while it has no name at all (`O_TMPFILE` on Linux).
    name: Option<TemporaryName>,
}

impl TemporaryFile {
    /// Creates a temporary file in the directory of `sibling`, with the permissions `mode`, less
    /// the umask. The file has no name if the system allows that.
    pub fn new(sibling: &Location, mode: u32, reporter: &Reporter) -> io::Result<Self> {
        if let Some(file) = sibling.directory.create_unnamed_file(mode) {
            return Ok(Self { file, name: None });
        }
        let create_file =
            |location: &Location| location.directory.create_file(location.name(), mode);
        let (file, name) = TemporaryName::create_entry(sibling, false, create_file, reporter)?;
        Ok(Self { file, name: Some(name) })
    }

    /// Returns whether the file has no name in any directory, not even a temporary one.
    pub fn is_unnamed(&self) -> bool {
        self.name.is_none()
    }

    /// Gives the file, which must have no name yet, a temporary name in the directory of `sibling`.
    pub fn link_as_sibling(&mut self, sibling: &Location, reporter: &Reporter) -> io::Result<()> {
        let link_file =
            |location: &Location| location.directory.link_file(&self.file, location.name());
        let ((), name) = TemporaryName::create_entry(sibling, false, link_file, reporter)?;
        self.name = Some(name);
        Ok(())
    }

    /// Gives the file its final name `target`. If a file exists there and `may_replace` is false,
    /// that file is kept, and the error is `AlreadyExists`. `lock` and `check_before_rename` are
    /// those of [`crate::os::Directory::rename_replacing_target`].
    ///
    /// Returns the open file if `target` is the first name that it has had, since its link count
    /// still has to be synced. Returns `None` if the file was renamed from a temporary name.
    pub fn persist_file(
        mut self,
        target: &Location,
        may_replace: bool,
        lock: Option<File>,
        check_before_rename: impl Fn() -> io::Result<()>,
        reporter: &Reporter,
    ) -> io::Result<Option<File>> {
        if self.is_unnamed() {
            match target.directory.link_file(&self.file, target.name()) {
                Ok(()) => return Ok(Some(self.file)),
                // Another file has taken the name since the start. Only a rename can replace it.
                Err(error) if may_replace && error.kind() == ErrorKind::AlreadyExists => {
                    self.link_as_sibling(target, reporter)?;
                    sync_file(&self.file)?;
                }
                Err(error) => return Err(error),
            }
        }
        let source = &self.name.as_ref().expect("the file has a temporary name by now").location;
        close_file(self.file)?;
        if may_replace {
            source.directory.rename_replacing_target(
                source.name(),
                &target.directory,
                target.name(),
                lock,
                check_before_rename,
            )?;
        } else {
            source.move_entry(target, false)?;
        }
        Ok(None)
    }
}

/// Owns the random name of a temporary file or directory. The file or directory is removed when
/// this value is dropped, or when a fatal signal ends the program.
pub struct TemporaryName {
    location: Location,
    is_directory: bool,
    /// Gets a warning if the name cannot be removed.
    reporter: Reporter,
}

impl TemporaryName {
    /// Creates a private directory beside `sibling`. The directory has to be empty again when the
    /// returned value is dropped, or it cannot be removed.
    pub fn create_directory(sibling: &Location, reporter: &Reporter) -> io::Result<Self> {
        let create_subdirectory =
            |location: &Location| location.directory.create_private_subdirectory(location.name());
        Ok(Self::create_entry(sibling, true, create_subdirectory, reporter)?.1)
    }

    /// Opens this temporary directory, and returns a location in it. Its siblings are the entries
    /// of the directory.
    pub fn locate_child(&self) -> io::Result<Location> {
        let directory = self.location.open_directory()?.into();
        Ok(Location { directory, path: self.location.path.join("child") })
    }

    /// Chooses a temporary name beside `sibling`, and calls `create_entry` to create a file or
    /// directory there. Returns the result of `create_entry`, and the owner of the name.
    fn create_entry<T>(
        sibling: &Location,
        is_directory: bool,
        create_entry: impl Fn(&Location) -> io::Result<T>,
        reporter: &Reporter,
    ) -> io::Result<(T, Self)> {
        let location = sibling.get_sibling(generate_temporary_name()?);
        signals::update_cleanup_list(|cleanup_list| {
            let created_entry = create_entry(&location)?;
            cleanup_list.temporaries.insert(location.name().into(), location.directory.clone());
            Ok((created_entry, Self { location, is_directory, reporter: reporter.clone() }))
        })
    }
}

impl Drop for TemporaryName {
    fn drop(&mut self) {
        let Self { location, is_directory, reporter } = self;
        let remove_result = match is_directory {
            true => location.directory.remove_subdirectory(location.name()),
            false => location.remove_file(),
        };
        if remove_result.is_err_and(|error| error.kind() != ErrorKind::NotFound)
            && location.read_stat().is_ok()
        {
            let warning = format!(
                "{}: this temporary file could not be removed",
                format_path(&location.path)
            );
            reporter.report_warning_once("temporary file", warning);
        }
        signals::update_cleanup_list(|cleanup_list| {
            cleanup_list.temporaries.remove(location.name())
        });
    }
}
