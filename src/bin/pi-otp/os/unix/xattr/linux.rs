//! Copies extended attributes on Linux, where a file's access control list (ACL) is one of them.

use std::fs::File;
use std::io;
use std::path::Path;

use rustix::fs::{XattrFlags, fgetxattr, fremovexattr, fsetxattr, getxattr, listxattr};
use rustix::io::Errno;

use super::CopiedAttributes;

/// The name of the extended attribute that contains a file's POSIX ACL.
const ACL_NAME: &[u8] = b"system.posix_acl_access";
/// The extended attributes that are not copied, because they are valid only for the old contents.
const CONTENT_SPECIFIC_NAMES: [&[u8]; 3] =
    [b"security.capability", b"security.evm", b"security.ima"];
/// The maximum size of an attribute's value, or of a list of names, that Linux allows, in bytes.
const MAX_VALUE_LEN: usize = 64 << 10;

/// Makes sure that the ACL of a file with a private mode gives no access to other users. On Linux
/// there is nothing to do, because the mode limits what an ACL can grant.
pub fn disable_acl(_file: &File) -> io::Result<()> {
    Ok(())
}

/// Copies the extended attributes and the ACL of the file at `old_path` to the file `new_file`.
/// Fails if the ACL cannot be copied. The loss of any other attribute is only reported in the
/// result.
pub fn copy_attributes(new_file: &File, old_path: &Path) -> io::Result<CopiedAttributes> {
    let acl_error =
        |errno: Errno| io::Error::other(format!("its access list cannot be kept: {errno}"));

    let names = read_value(|buffer| listxattr(old_path, buffer));
    // Some FUSE file systems, such as rclone 1.60, have no attributes and return EIO for any file.
    let is_fuse = || {
        rustix::fs::fstatfs(new_file)
            .is_ok_and(|fs_stats| fs_stats.f_type == libc::FUSE_SUPER_MAGIC as rustix::fs::FsWord)
    };
    if names.is_err()
        && read_value(|buffer| fgetxattr(new_file, ACL_NAME, buffer)).is_err()
        && is_fuse()
    {
        return Ok(CopiedAttributes { has_acl: false, is_complete_copy: false });
    }
    let mut is_complete_copy = names.is_ok();
    for name in names.ok().flatten().unwrap_or_default().split(|&byte| byte == 0) {
        if name.is_empty() || name == ACL_NAME || CONTENT_SPECIFIC_NAMES.contains(&name) {
            continue;
        }
        match copy_attribute(new_file, old_path, name) {
            // NFS and SMB store their ACLs under names that start with "system.".
            Err(errno) if name.starts_with(b"system.") => return Err(acl_error(errno)),
            copy_result => is_complete_copy &= copy_result.is_ok(),
        }
    }
    // The ACL is copied last, because it may take away the permission to set other attributes.
    let has_acl = copy_attribute(new_file, old_path, ACL_NAME).map_err(acl_error)?;
    Ok(CopiedAttributes { has_acl, is_complete_copy })
}

/// Makes the extended attribute `name` of the file `new_file` equal to that of the file at
/// `old_path`, by setting or removing it. Returns whether the old file has the attribute.
fn copy_attribute(new_file: &File, old_path: &Path, name: &[u8]) -> Result<bool, Errno> {
    let value = read_value(|buffer| getxattr(old_path, name, buffer))?;
    if value != read_value(|buffer| fgetxattr(new_file, name, buffer))? {
        match &value {
            Some(value) => fsetxattr(new_file, name, value, XattrFlags::empty())?,
            // The new file has inherited the attribute from its directory.
            None => fremovexattr(new_file, name)?,
        }
    }
    Ok(value.is_some())
}

/// Passes a buffer to `fill_buffer`, a system call such as `getxattr`, and returns the bytes that
/// it wrote. Returns `None` if the attribute does not exist, or the file system has no attributes.
fn read_value(
    fill_buffer: impl Fn(&mut [u8]) -> Result<usize, Errno>,
) -> Result<Option<Vec<u8>>, Errno> {
    let mut buffer = [0; MAX_VALUE_LEN];
    match fill_buffer(&mut buffer) {
        Ok(len) => Ok(Some(buffer[..len].to_vec())),
        Err(Errno::NODATA | Errno::NOTSUP) => Ok(None),
        Err(errno) => Err(errno),
    }
}
