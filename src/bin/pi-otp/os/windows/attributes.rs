//! Restores the attributes that an archive stores. Windows can keep only the modification time, and
//! whether a file is read-only.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::windows::fs::OpenOptionsExt;
use std::path::Path;

use pi_otp::internal::{Attributes, Timestamp};
use windows_sys::Win32::Storage::FileSystem::*;

/// Always returns 0, because Windows has no umask.
pub fn get_umask() -> u32 {
    0
}

/// Sets the modification time of `file`, and makes it read-only if the mode does not let the owner
/// write. The owner is never set. Returns the name of an attribute that could not be set, if any.
pub fn apply_attributes(
    file: &File,
    attributes: Attributes,
    _with_owner: bool,
) -> Option<&'static str> {
    let set_read_only = || {
        let mut permissions = file.metadata()?.permissions();
        permissions.set_readonly(true);
        file.set_permissions(permissions)
    };
    let lost_time = set_modified_time(file, attributes.modified).err().map(|_| "modification time");
    let is_read_only = attributes.mode & 0o200 == 0;
    let is_mode_lost = is_read_only && set_read_only().is_err();
    lost_time.or(is_mode_lost.then_some("mode"))
}

/// Sets the modification time of `file` to `time`.
pub fn set_modified_time(file: &File, time: Timestamp) -> io::Result<()> {
    file.set_modified(time.to_system_time().ok_or(ErrorKind::InvalidInput)?)
}

/// Sets the modification time of the file, directory or link at `path`. A link is not followed.
pub(super) fn set_modified_time_no_follow(path: &Path, time: Timestamp) -> io::Result<()> {
    let flags = FILE_FLAG_BACKUP_SEMANTICS | FILE_FLAG_OPEN_REPARSE_POINT;
    let file = File::options().access_mode(FILE_WRITE_ATTRIBUTES).custom_flags(flags).open(path)?;
    set_modified_time(&file, time)
}
