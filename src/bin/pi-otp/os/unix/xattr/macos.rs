//! Copies extended attributes and access control lists (ACLs) on macOS.

use std::ffi::{CString, c_char, c_int, c_void};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::CopiedAttributes;
use crate::os::file::open_regular_file;

/// The type of ACL to ask `acl_get_file` for. It is the only type that macOS supports.
const ACL_TYPE_EXTENDED: c_int = 0x100;

// These functions are from <sys/acl.h>. The libc crate does not declare them.
unsafe extern "C" {
    /// Allocates an empty ACL with space for `entry_count` entries. Returns null after an error.
    fn acl_init(entry_count: c_int) -> *mut c_void;
    /// Returns a copy of the ACL of the file at `path`, or null if it has none or after an error.
    fn acl_get_file(path: *const c_char, kind: c_int) -> *mut c_void;
    /// Returns a copy of the ACL of an open file, or null if it has none or after an error.
    fn acl_get_fd(fd: c_int) -> *mut c_void;
    /// Replaces the ACL of an open file with `acl`. Returns 0 on success.
    fn acl_set_fd(fd: c_int, acl: *mut c_void) -> c_int;
    /// Frees an ACL that another `acl_` function has returned. Returns 0 on success.
    fn acl_free(acl: *mut c_void) -> c_int;
}

/// An ACL that the system has allocated. Dropping this value frees the ACL.
struct Acl(*mut c_void);

impl Acl {
    /// Takes ownership of the pointer `acl`, which an `acl_` function has just returned. For a
    /// null pointer, `errno` decides: the result is `None` if the file has no ACL or its file
    /// system supports none, and an error otherwise.
    fn new(acl: *mut c_void) -> io::Result<Option<Self>> {
        let error = io::Error::last_os_error();
        if !acl.is_null() {
            return Ok(Some(Self(acl)));
        }
        match error.raw_os_error() {
            Some(libc::ENOENT | libc::ENOTSUP | libc::EOPNOTSUPP) => Ok(None),
            _ => Err(error),
        }
    }

    /// Replaces the ACL of `file` with this ACL.
    fn apply_to_file(&self, file: &File) -> io::Result<()> {
        // SAFETY: the list is valid, and the descriptor is open.
        let is_set = unsafe { acl_set_fd(file.as_raw_fd(), self.0) } == 0;
        is_set.ok_or_else(io::Error::last_os_error)
    }
}

impl Drop for Acl {
    fn drop(&mut self) {
        // SAFETY: the system allocated the list, and the list is not used again.
        unsafe { acl_free(self.0) };
    }
}

/// Empties the ACL of `file`, so that only its mode decides who has access. On macOS, an ACL that a
/// file has inherited from its directory grants access whatever the mode says.
pub fn disable_acl(file: &File) -> io::Result<()> {
    // SAFETY: the descriptor is open.
    if Acl::new(unsafe { acl_get_fd(file.as_raw_fd()) })?.is_none() {
        return Ok(());
    }
    // SAFETY: the call accepts any number.
    match Acl::new(unsafe { acl_init(0) })? {
        Some(empty_acl) => empty_acl.apply_to_file(file),
        None => Ok(()),
    }
}

/// Copies the extended attributes and the ACL of the file at `old_path` to the file `new_file`.
/// Fails if the ACL cannot be copied. The loss of any other attribute is only reported in the
/// result.
pub fn copy_attributes(new_file: &File, old_path: &Path) -> io::Result<CopiedAttributes> {
    let is_complete_copy = open_regular_file(old_path).is_ok_and(|old_file| {
        let source_fd = old_file.as_raw_fd();
        let target_fd = new_file.as_raw_fd();
        // SAFETY: both descriptors are open, and the state may be null.
        unsafe {
            libc::fcopyfile(source_fd, target_fd, std::ptr::null_mut(), libc::COPYFILE_XATTR) == 0
        }
    });
    // Returns whether the old file has an ACL.
    let copy_acl = || {
        let path = CString::new(old_path.as_os_str().as_bytes())?;
        // SAFETY: the path is a C string.
        match Acl::new(unsafe { acl_get_file(path.as_ptr(), ACL_TYPE_EXTENDED) })? {
            Some(acl) => acl.apply_to_file(new_file).map(|()| true),
            None => disable_acl(new_file).map(|()| false),
        }
    };
    let create_acl_error =
        |error| io::Error::other(format!("its access list cannot be kept: {error}"));
    Ok(CopiedAttributes { has_acl: copy_acl().map_err(create_acl_error)?, is_complete_copy })
}
