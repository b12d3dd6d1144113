//! Small helpers for calling the Windows API.

use std::io;

use windows_sys::Win32::Storage::FileSystem::{
    FILE_SHARE_DELETE, FILE_SHARE_READ, FILE_SHARE_WRITE,
};

/// The share mode that lets others read, write, rename and delete a file while it is open.
pub const SHARE_ALL: u32 = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;

/// Converts the `result` of a Windows function that returns 0 on error. The error comes from
/// `GetLastError`, so call this directly after that function.
pub fn check_status(result: i32) -> io::Result<()> {
    (result != 0).ok_or_else(io::Error::last_os_error)
}

/// Returns whether `error` has one of the Windows error codes in `error_codes`.
pub fn has_error_code(error: &io::Error, error_codes: &[u32]) -> bool {
    error.raw_os_error().is_some_and(|error_code| error_codes.contains(&(error_code as u32)))
}
