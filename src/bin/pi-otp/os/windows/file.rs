//! Finds the canonical path of a file, and opens, locks, creates, removes and syncs files.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::windows::ffi::OsStringExt;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::{AsRawHandle, FromRawHandle};
use std::path::{Path, PathBuf};
use std::ptr::null_mut;
use std::time::Duration;

use windows_sys::Win32::Foundation::*;
use windows_sys::Win32::Storage::FileSystem::*;

use super::name::{get_device_name, to_wide_path};
use super::win32::{SHARE_ALL, check_status, has_error_code};
use super::{acl, console};

/// Returns the absolute path of the existing file at `path`, with all links resolved. Returns
/// `None` for a device or a named pipe, or if the path cannot be resolved.
pub fn canonicalize_path(path: &Path) -> Option<PathBuf> {
    if get_device_name(path).is_some() { None } else { path.canonicalize().ok() }
}

/// Returns the absolute path of the open `file`, with all links resolved. Returns `None` if the
/// file is not on a disk, or if the system does not report a path.
pub fn get_file_path(file: &File) -> Option<PathBuf> {
    let handle = file.as_raw_handle();
    let mut path = Vec::new();
    // SAFETY: the handle is open, and the buffer has the stated length.
    unsafe {
        // On a pipe, asking for the path may block until another program's read has finished.
        if GetFileType(handle) != FILE_TYPE_DISK {
            return None;
        }
        path.resize(GetFinalPathNameByHandleW(handle, null_mut(), 0, 0) as usize, 0);
        let len = GetFinalPathNameByHandleW(handle, path.as_mut_ptr(), path.len() as u32, 0);
        Some(OsString::from_wide(path.get(..len as usize).filter(|_| len > 0)?).into())
    }
}

/// Opens the file at `path`, of any type, for reading. A name such as `CON` opens the console. A
/// directory can be opened too, so that the caller can report clearly that it is a directory.
pub fn open_file(path: &Path) -> io::Result<File> {
    if console::is_terminal_path(path) {
        return console::open_terminal().ok_or(ErrorKind::NotFound.into());
    }
    File::options().read(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path)
}

/// Opens the existing named pipe or device at `path` for writing. A name such as `CON` opens the
/// console.
pub fn open_device(path: &Path) -> io::Result<File> {
    if console::is_terminal_path(path) {
        return console::open_terminal_for_writing().ok_or(ErrorKind::NotFound.into());
    }
    File::options().write(true).open(path)
}

/// Opens for reading the file at `path`, which is expected to be a regular file. This does not
/// check the type.
pub fn open_regular_file(path: &Path) -> io::Result<File> {
    open_file(path)
}

/// Tries to lock `file` until it is closed. Returns `false` only if another program has the lock.
///
/// A lock on Windows stops others from reading the locked bytes, so this locks a single byte far
/// past the end of the file.
pub fn try_lock_file(file: &File) -> bool {
    // SAFETY: the handle is open.
    let lock_result =
        check_status(unsafe { LockFile(file.as_raw_handle(), 0, i32::MAX as u32, 1, 0) });
    !lock_result.is_err_and(|error| has_error_code(&error, &[ERROR_LOCK_VIOLATION]))
}

/// Creates a file and opens it for writing. Fails if `path` exists.
///
/// If the Unix mode `mode` gives no permissions to the group or to others, the file gets a private
/// access control list. Otherwise it inherits the list of its directory.
pub fn create_file(path: &Path, mode: u32) -> io::Result<File> {
    let name = to_wide_path(path)?;
    let create_result =
        acl::call_with_security_attributes(mode & 0o077 == 0, |security_attributes| {
            let access_rights = GENERIC_WRITE | FILE_READ_ATTRIBUTES;
            let flags = FILE_FLAG_OPEN_REPARSE_POINT;
            // SAFETY: the path ends in a NUL, `security_attributes` is null or valid, and the
            // handle is new.
            unsafe {
                let name = name.as_ptr();
                match CreateFileW(
                    name,
                    access_rights,
                    SHARE_ALL,
                    security_attributes,
                    CREATE_NEW,
                    flags,
                    null_mut(),
                ) {
                    INVALID_HANDLE_VALUE => Err(io::Error::last_os_error()),
                    handle => Ok(File::from_raw_handle(handle)),
                }
            }
        });
    // If a directory has that name, Windows only reports that access is denied.
    create_result
        .map_err(|error| if path.is_dir() { ErrorKind::AlreadyExists.into() } else { error })
}

/// Removes the file at `path`. Retries for about five seconds if another program has it open.
pub fn remove_file(path: &Path) -> io::Result<()> {
    retry_on_sharing_violation(|| fs::remove_file(path))
}

/// Calls `try_operation`, and retries for about five seconds while it fails because a file seems to
/// be in use. Virus scanners and indexers open a new file for a moment, and during that time the
/// file cannot be renamed or removed.
pub(super) fn retry_on_sharing_violation(
    try_operation: impl Fn() -> io::Result<()>,
) -> io::Result<()> {
    const MAX_DELAY_MS: u64 = 100;
    for delay_ms in 1..=MAX_DELAY_MS {
        match try_operation() {
            Err(error) if may_be_in_use(&error) => {
                std::thread::sleep(Duration::from_millis(delay_ms))
            }
            result => return result,
        }
    }
    try_operation()
}

/// Returns whether `error`, from a rename or a removal, may mean that another program has a file
/// open.
pub(super) fn may_be_in_use(error: &io::Error) -> bool {
    has_error_code(error, &[ERROR_SHARING_VIOLATION, ERROR_ACCESS_DENIED, ERROR_DIR_NOT_EMPTY])
}

/// Does nothing on Windows. On Linux this starts writing a range of a file's bytes to the disk.
pub fn start_write_back(_file: &File, _range: Range<u64>) {}

/// Writes the contents and metadata of `file` to the disk, so that they survive a power failure.
pub fn sync_file(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// Returns `false`, since holes are not looked for on Windows.
pub fn may_have_holes(_file: &File) -> bool {
    false
}

/// Returns all of `range` as data, or `None` if it is empty.
pub fn find_data(_file: &File, range: Range<u64>) -> io::Result<Option<Range<u64>>> {
    Ok((!range.is_empty()).then_some(range))
}
