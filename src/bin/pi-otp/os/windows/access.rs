//! Controls who may use a file: its owner and its access control list (ACL).

use std::fs::File;
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::path::Path;

use windows_sys::Win32::Security::*;
use windows_sys::Win32::Storage::FileSystem::*;

use super::acl;
use super::win32::check_status;
use crate::os::{FileStat, ModePolicy};

/// The reason to show the user when [`restrict_to_owner`] could not make a file private.
pub const NOT_PRIVATE_REASON: &str = "this drive does not allow a private access list for the file";

/// Gives the file `new_file` the ACL, and if possible the owner, of the file at `old_path` that it
/// will replace. Does nothing if `new_file` has to stay private, or if its drive has no ACLs.
///
/// Returns `Some("owner")` if the owner could not be kept. Fails if the ACL could not be kept.
pub fn inherit_access(
    new_file: &File,
    policy: ModePolicy,
    old_path: &Path,
    _old_stat: &FileStat,
) -> io::Result<Option<&'static str>> {
    if policy == ModePolicy::Private || !acl::is_supported(new_file) {
        return Ok(None);
    }
    let create_acl_error =
        |error| io::Error::other(format!("its access list cannot be kept: {error}"));
    let old_file =
        File::options().access_mode(READ_CONTROL).open(old_path).map_err(create_acl_error)?;
    let copy_part = |descriptor_part, access_right| {
        let mut expected_descriptor = acl::read_descriptor(&old_file, descriptor_part)?;
        // A network share may forbid every change, so a change is made only if it is needed.
        if expected_descriptor == acl::read_descriptor(new_file, descriptor_part)? {
            return Ok(());
        }
        let descriptor = expected_descriptor.as_mut_ptr().cast();
        let mut control_flags = 0;
        let mut revision = 0;
        // SAFETY: the system has written a valid security descriptor to `expected_descriptor`.
        unsafe {
            check_status(GetSecurityDescriptorControl(
                descriptor,
                &mut control_flags,
                &mut revision,
            ))?;
            // Without this request, the ACL would no longer follow changes to the directory's ACL.
            if control_flags & SE_DACL_AUTO_INHERITED != 0 {
                let request_flag = SE_DACL_AUTO_INHERIT_REQ;
                check_status(SetSecurityDescriptorControl(descriptor, request_flag, request_flag))?;
            }
            acl::write_descriptor(new_file, access_right, descriptor_part, descriptor)
        }
    };
    let lost_owner = copy_part(OWNER_SECURITY_INFORMATION, WRITE_OWNER).is_err();
    copy_part(DACL_SECURITY_INFORMATION, WRITE_DAC).map_err(create_acl_error)?;
    Ok(lost_owner.then_some("owner"))
}

/// Tries to give `file` an ACL that admits only this user and the file's owner. Returns whether
/// that succeeded.
pub fn restrict_to_owner(file: &File) -> io::Result<bool> {
    let set_acl = |security_attributes: *const SECURITY_ATTRIBUTES| {
        // SAFETY: for a private file, `security_attributes` points to valid attributes with a
        // descriptor.
        unsafe {
            let descriptor = (*security_attributes).lpSecurityDescriptor;
            acl::write_descriptor(file, WRITE_DAC, DACL_SECURITY_INFORMATION, descriptor)
        }
    };
    Ok(acl::is_supported(file) && acl::call_with_security_attributes(true, set_acl).is_ok())
}

/// Does nothing, because Windows has no modes, and all that `unpack` restores there is private.
pub fn restrict_to_mode(_directory: &Path, _mode: u32) -> io::Result<()> {
    Ok(())
}

/// Makes sure that the owner can read a file in a private directory. On Windows there is nothing to
/// do, because such a file inherits an ACL that allows it.
pub fn grant_owner_read(_path: &Path) -> io::Result<()> {
    Ok(())
}

/// On Unix, returns whether another user may have created `file` in a shared directory like `/tmp`.
/// On Windows it always returns `false`: each user has their own temporary directory, and no file
/// there can be a FIFO.
pub fn is_untrusted(_file: &FileStat, _directory: &Path) -> bool {
    false
}
