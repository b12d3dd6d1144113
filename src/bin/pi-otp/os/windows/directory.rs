//! An open directory, and the system calls that work on its entries.
//!
//! Most calls of Windows take a whole path. So the handle is opened without `FILE_SHARE_DELETE`:
//! while it is open, no program can rename or replace the directory, and its path stays valid.
//!
//! A reparse point is a file that a driver handles specially. Every link is one, but so is a file
//! in OneDrive or on a deduplicated drive. The flag `OBJ_DONT_REPARSE` would refuse them all, so
//! this module opens an entry first and then checks what it is.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, FromRawHandle};
use std::path::{Path, PathBuf};

use pi_otp::internal::{Attributes, Timestamp};
use windows_sys::Wdk::Foundation::OBJECT_ATTRIBUTES;
use windows_sys::Wdk::Storage::FileSystem::{
    FILE_DIRECTORY_FILE, FILE_OPEN_REPARSE_POINT, FILE_SYNCHRONOUS_IO_NONALERT, NtOpenFile,
};
use windows_sys::Win32::Foundation::*;
use windows_sys::Win32::Storage::FileSystem::*;
use windows_sys::Win32::System::IO::IO_STATUS_BLOCK;

use super::file::{self, may_be_in_use, retry_on_sharing_violation};
use super::name::{path_to_bytes, to_wide_path};
use super::stat::{get_reparse_tag, is_name_surrogate};
use super::win32::{SHARE_ALL, check_status, has_error_code};
use super::{acl, attributes, links};
use crate::os::{DirectoryEntry, FileKind, FileStat};

/// The access rights of a directory's handle. A handle with no right to the data would not keep
/// other programs from renaming the directory.
const DIRECTORY_RIGHTS: u32 = FILE_TRAVERSE | FILE_READ_ATTRIBUTES | SYNCHRONIZE;
/// The share mode of a directory's handle.
const DIRECTORY_SHARE_MODE: u32 = FILE_SHARE_READ | FILE_SHARE_WRITE;

/// An open directory. Each `name` is one path component. Drop this value before the directory, or
/// a directory above it, is renamed or removed.
pub struct Directory {
    file: File,
    path: PathBuf,
}

impl Directory {
    /// Opens the directory at `path`, and follows all links in that path.
    pub fn open_path(path: &Path) -> io::Result<Self> {
        let mut options = File::options();
        options.access_mode(DIRECTORY_RIGHTS).share_mode(DIRECTORY_SHARE_MODE);
        let file = options.custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path)?;
        FileStat::from_file(&file)?.is_dir().ok_or(ErrorKind::NotADirectory)?;
        Ok(Self { file, path: path.to_owned() })
    }

    /// Opens the subdirectory `name`. Fails with `NotADirectory` if that is anything else, which
    /// includes a link unless `follows_link` is true.
    pub fn open_subdirectory(&self, name: &OsStr, follows_link: bool) -> io::Result<Self> {
        let path = self.path.join(name);
        if follows_link {
            return Self::open_path(&path);
        }
        let file = self.open_non_link_entry(
            name,
            DIRECTORY_RIGHTS,
            DIRECTORY_SHARE_MODE,
            FILE_DIRECTORY_FILE,
        )?;
        Ok(Self { file: file.ok_or(ErrorKind::NotADirectory)?, path })
    }

    /// Opens the directory that contains this one.
    pub fn open_parent(&self) -> io::Result<Self> {
        Self::open_path(self.path.parent().ok_or(ErrorKind::NotFound)?)
    }

    /// Returns the directory's handle, for calls about the directory itself.
    pub fn as_file(&self) -> &File {
        &self.file
    }

    /// Returns the metadata of the entry `name`.
    pub fn stat_entry(&self, name: &OsStr) -> io::Result<FileStat> {
        FileStat::from_path_no_follow(&self.path.join(name))
    }

    /// Returns the entries, without `.` and `..`.
    pub fn read_entries(
        &self,
    ) -> io::Result<impl Iterator<Item = io::Result<DirectoryEntry>> + Send + use<>> {
        Ok(self.path.read_dir()?.map(|entry| {
            let entry = entry?;
            let kind = match entry.file_type()? {
                file_type if file_type.is_symlink() => FileKind::Symlink,
                file_type if file_type.is_dir() => FileKind::Directory,
                _ => FileKind::File,
            };
            Ok(DirectoryEntry { name: entry.file_name(), kind })
        }))
    }

    /// Opens the entry `name` for reading, or returns `None` for a link. Names that Windows usually
    /// treats specially, such as `NUL` or `a.`, are taken literally.
    pub fn open_file(&self, name: &OsStr) -> io::Result<Option<File>> {
        self.open_non_link_entry(name, FILE_GENERIC_READ, SHARE_ALL, 0)
    }

    /// Opens the device `name` for writing.
    pub fn open_device(&self, name: &OsStr) -> io::Result<File> {
        file::open_device(&self.path.join(name))
    }

    /// Does what [`file::create_file`] does, for the entry `name`.
    pub fn create_file(&self, name: &OsStr, mode: u32) -> io::Result<File> {
        file::create_file(&self.path.join(name), mode)
    }

    /// Always returns `None`, because Windows cannot create a file without a name.
    pub fn create_unnamed_file(&self, _mode: u32) -> Option<File> {
        None
    }

    /// Always fails. On Linux this gives a name to an unnamed file.
    pub fn link_file(&self, _file: &File, _name: &OsStr) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    /// Creates the subdirectory `name`, which inherits this directory's access control list. Fails
    /// if the name exists.
    pub fn create_subdirectory(&self, name: &OsStr) -> io::Result<()> {
        fs::create_dir(self.path.join(name))
    }

    /// Creates the subdirectory `name`, which only this user can use. Files that are created in it
    /// inherit that restriction. Fails if the name exists.
    pub fn create_private_subdirectory(&self, name: &OsStr) -> io::Result<()> {
        let path = to_wide_path(&self.path.join(name))?;
        acl::call_with_security_attributes(true, |security_attributes| {
            // SAFETY: the path ends in a NUL, and `security_attributes` is valid.
            check_status(unsafe { CreateDirectoryW(path.as_ptr(), security_attributes) })
        })
    }

    /// Does what [`links::create_symlink`] does, for the entry `name`.
    pub fn create_symlink(&self, name: &OsStr, target: &[u8]) -> io::Result<()> {
        links::create_symlink(target, &self.path.join(name))
    }

    /// Returns the target of the symbolic link `name`, with `/` between its components.
    pub fn read_link(&self, name: &OsStr) -> io::Result<Vec<u8>> {
        Ok(path_to_bytes(&self.path.join(name).read_link()?).into_owned())
    }

    /// Gives the file or symbolic link `name` the further name `new_name` in `new_parent`.
    pub fn link_entry(&self, name: &OsStr, new_parent: &Self, new_name: &OsStr) -> io::Result<()> {
        fs::hard_link(self.path.join(name), new_parent.path.join(new_name))
    }

    /// Removes the file or link `name`, even if it is read-only. Retries for about five seconds if
    /// another program has it open.
    pub fn remove_file(&self, name: &OsStr) -> io::Result<()> {
        let path = self.path.join(name);
        // A link to a directory has to be removed like a directory.
        if fs::remove_file(&path).is_ok() || (path.is_symlink() && fs::remove_dir(&path).is_ok()) {
            return Ok(());
        }
        // Only NTFS lets a read-only file be removed.
        // SAFETY: the path ends in a NUL.
        unsafe { SetFileAttributesW(to_wide_path(&path)?.as_ptr(), FILE_ATTRIBUTE_NORMAL) };
        file::remove_file(&path)
    }

    /// Removes the empty subdirectory `name`. Retries for about five seconds if another program has
    /// it open.
    pub fn remove_subdirectory(&self, name: &OsStr) -> io::Result<()> {
        let path = self.path.join(name);
        if path.read_dir()?.next().is_some() {
            return fs::remove_dir(&path);
        }
        retry_on_sharing_violation(|| fs::remove_dir(&path))
    }

    /// Moves the entry `name` to `new_name` in `new_parent`, and replaces any file there.
    /// `check_before_rename` runs just before each attempt, and cancels it by failing.
    ///
    /// `lock` is the locked handle of the old file, if it has one. It is closed first, because only
    /// NTFS can replace an open file. If another pi-otp then takes the lock, it either blocks this
    /// rename, or finds in its own last check that the file has changed.
    pub fn rename_replacing_target(
        &self,
        name: &OsStr,
        new_parent: &Self,
        new_name: &OsStr,
        lock: Option<File>,
        check_before_rename: impl Fn() -> io::Result<()>,
    ) -> io::Result<()> {
        drop(lock);
        let rename_entry = || fs::rename(self.path.join(name), new_parent.path.join(new_name));
        retry_on_sharing_violation(|| check_before_rename().and_then(|()| rename_entry())).map_err(
            |error| {
                if may_be_in_use(&error) {
                    io::Error::other("another program has it open, or it may not be replaced")
                } else {
                    error
                }
            },
        )
    }

    /// Moves the entry `name` to `new_name` in `new_parent`, but fails with `AlreadyExists` if that
    /// name exists. Retries for about five seconds if another program has the entry open.
    pub fn rename_to_unused_name(
        &self,
        name: &OsStr,
        new_parent: &Self,
        new_name: &OsStr,
    ) -> io::Result<()> {
        let source_path = to_wide_path(&self.path.join(name))?;
        let target_path = to_wide_path(&new_parent.path.join(new_name))?;
        retry_on_sharing_violation(|| {
            // SAFETY: both paths end in a NUL.
            check_status(unsafe { MoveFileExW(source_path.as_ptr(), target_path.as_ptr(), 0) })
        })
    }

    /// Sets the modification time of the entry `name`, which may be `.` for this directory.
    pub fn set_modified_time(&self, name: &OsStr, time: Timestamp) -> io::Result<()> {
        attributes::set_modified_time_no_follow(&self.path.join(name), time)
    }

    /// Does nothing, because owners are not restored on Windows.
    pub fn set_owner(&self, _name: &OsStr, _owner: (u32, u32)) -> io::Result<()> {
        Ok(())
    }

    /// Does nothing, because Windows has no modes.
    pub fn set_mode(&self, _name: &OsStr, _mode: u32) -> io::Result<()> {
        Ok(())
    }

    /// Sets this directory's modification time from `attributes`, but not its mode or owner.
    /// Returns `Some("modification time")` if that fails.
    pub fn apply_attributes(
        &self,
        attributes: Attributes,
        _with_owner: bool,
    ) -> Option<&'static str> {
        self.set_modified_time(".".as_ref(), attributes.modified).err().map(|_| "modification time")
    }

    /// Always returns `true`. On Windows another drive can be mounted only through a link.
    pub fn is_on_same_mount(&self, _other: &Self) -> bool {
        true
    }

    /// Always succeeds, because only an attempt shows what an access control list allows.
    pub fn check_write_access(&self) -> io::Result<()> {
        Ok(())
    }

    /// Fails if the file `name` is read-only, because Windows does not let a rename replace it.
    pub fn check_entry_replaceable(&self, name: &OsStr) -> io::Result<()> {
        let cause = "is read-only, so Windows will not replace it until you run 'attrib -r FILE'";
        let is_read_only = self.stat_entry(name).is_ok_and(|stat| stat.mode & 0o200 == 0);
        if is_read_only { Err(io::Error::other(cause)) } else { Ok(()) }
    }

    /// Writes the directory's entries to the disk, so that they survive a power failure. It is not
    /// an error if the drive or the directory's permissions do not allow that.
    pub fn sync_entries(&self) -> io::Result<()> {
        let mut options = File::options();
        options.access_mode(FILE_WRITE_DATA).custom_flags(FILE_FLAG_BACKUP_SEMANTICS);
        // Opening a directory for writing may be refused, and network drives cannot sync one.
        let ignored_errors = [
            ERROR_ACCESS_DENIED,
            ERROR_SHARING_VIOLATION,
            ERROR_INVALID_FUNCTION,
            ERROR_INVALID_PARAMETER,
            ERROR_NOT_SUPPORTED,
        ];
        match options.open(&self.path).and_then(|directory| directory.sync_all()) {
            Err(error) if has_error_code(&error, &ignored_errors) => Ok(()),
            sync_result => sync_result,
        }
    }

    /// Opens the entry `name`, or returns `None` if it is a link of any kind. The other parameters
    /// are those of `NtOpenFile`.
    fn open_non_link_entry(
        &self,
        name: &OsStr,
        access_rights: u32,
        share_mode: u32,
        options: u32,
    ) -> io::Result<Option<File>> {
        let entry =
            self.open_entry(name, access_rights, share_mode, options | FILE_OPEN_REPARSE_POINT)?;
        if get_reparse_tag(&entry)?.is_some_and(is_name_surrogate) {
            return Ok(None);
        }
        // Only an ordinary open lets the driver behind a reparse point supply the contents. Every
        // file is opened again in that way, because a driver may hide its reparse points.
        let file = self.open_entry(name, access_rights, share_mode, options)?;
        if FileStat::from_file(&file)?.id != FileStat::from_file(&entry)?.id {
            return Err(io::Error::other("another program replaced it while it was opened"));
        }
        Ok(Some(file))
    }

    /// Opens the entry `name` through this directory's handle. The other parameters are those of
    /// `NtOpenFile`.
    fn open_entry(
        &self,
        name: &OsStr,
        access_rights: u32,
        share_mode: u32,
        options: u32,
    ) -> io::Result<File> {
        let mut code_units: Vec<u16> = name.encode_wide().collect();
        let len =
            size_of_val(&code_units[..]).try_into().map_err(|_| ErrorKind::InvalidFilename)?;
        let name =
            UNICODE_STRING { Length: len, MaximumLength: len, Buffer: code_units.as_mut_ptr() };
        let object_attributes = OBJECT_ATTRIBUTES {
            Length: size_of::<OBJECT_ATTRIBUTES>() as u32,
            RootDirectory: self.file.as_raw_handle(),
            ObjectName: &name,
            ..Default::default()
        };
        let mut handle = HANDLE::default();
        let mut io_status = IO_STATUS_BLOCK::default();
        let options = options | FILE_SYNCHRONOUS_IO_NONALERT;
        // SAFETY: everything that the pointers refer to outlives the call, and the handle is new.
        unsafe {
            match NtOpenFile(
                &mut handle,
                access_rights,
                &object_attributes,
                &mut io_status,
                share_mode,
                options,
            ) {
                // Every status that is not negative means success.
                0.. => Ok(File::from_raw_handle(handle)),
                STATUS_DELETE_PENDING => Err(ErrorKind::NotFound.into()),
                status => Err(io::Error::from_raw_os_error(RtlNtStatusToDosError(status) as i32)),
            }
        }
    }
}
