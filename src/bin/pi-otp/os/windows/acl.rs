//! Builds, reads and writes security descriptors.
//!
//! A file's security descriptor contains its owner and its access control list (ACL). The ACL names
//! each user or group by a security identifier (SID).

use std::fs::File;
use std::io;
use std::os::windows::io::{AsRawHandle, FromRawHandle};
use std::ptr::{null, null_mut};

use windows_sys::Win32::Foundation::{HANDLE, INVALID_HANDLE_VALUE};
use windows_sys::Win32::Security::*;
use windows_sys::Win32::Storage::FileSystem::*;
use windows_sys::Win32::System::SystemServices::{
    FILE_PERSISTENT_ACLS, SECURITY_DESCRIPTOR_REVISION,
};

use super::win32::{SHARE_ALL, check_status};

/// The pseudo-handle for this process's access token. `GetCurrentProcessToken` returns this value,
/// but that function is inline in the Windows headers and so cannot be called from Rust.
const CURRENT_PROCESS_TOKEN: HANDLE = -4_isize as HANDLE;

/// Calls `create_object` with the security attributes for a new file or directory, and returns its
/// result.
///
/// Unless `is_private` is true, the pointer is null, so the file inherits its directory's ACL. A
/// private ACL inherits nothing, and is inherited by everything inside a directory. It gives full
/// access to this user, who may not be the owner in an elevated process. It also gives full access
/// to the file's owner, because a server outside a domain knows this user only as the owner.
pub(super) fn call_with_security_attributes<T>(
    is_private: bool,
    create_object: impl FnOnce(*const SECURITY_ATTRIBUTES) -> io::Result<T>,
) -> io::Result<T> {
    if !is_private {
        return create_object(null());
    }
    // This is the SID S-1-3-4, which stands for whoever owns the file.
    let mut owner_sid: [u32; 3] = [0x0101, 0x0300_0000, 4];
    // A SID has at most 68 bytes, so 128 bytes are enough for each of these buffers.
    let mut user_buffer = [0_u64; 16];
    let mut acl_buffer = [0_u64; 16];
    let mut len = size_of_val(&user_buffer) as u32;
    let mut descriptor_buffer = SECURITY_DESCRIPTOR::default();
    let token_user = user_buffer.as_mut_ptr();
    let acl = acl_buffer.as_mut_ptr().cast::<ACL>();
    let descriptor = (&raw mut descriptor_buffer).cast();
    // SAFETY: the buffers are aligned and outlive `create_object`. `token_user` and `acl` have
    // `len` bytes.
    unsafe {
        check_status(InitializeAcl(acl, len, ACL_REVISION))?;
        check_status(GetTokenInformation(
            CURRENT_PROCESS_TOKEN,
            TokenUser,
            token_user.cast(),
            len,
            &mut len,
        ))?;
        let user_sid = (*token_user.cast::<TOKEN_USER>()).User.Sid;
        let flags = OBJECT_INHERIT_ACE | CONTAINER_INHERIT_ACE;
        for sid in [user_sid, owner_sid.as_mut_ptr().cast()] {
            check_status(AddAccessAllowedAceEx(acl, ACL_REVISION, flags, FILE_ALL_ACCESS, sid))?;
        }
        check_status(InitializeSecurityDescriptor(descriptor, SECURITY_DESCRIPTOR_REVISION))?;
        check_status(SetSecurityDescriptorDacl(descriptor, 1, acl, 0))?;
        check_status(SetSecurityDescriptorControl(
            descriptor,
            SE_DACL_PROTECTED,
            SE_DACL_PROTECTED,
        ))?;
    }
    create_object(&SECURITY_ATTRIBUTES {
        nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
        lpSecurityDescriptor: descriptor,
        bInheritHandle: 0,
    })
}

/// Returns whether the drive that contains `file` supports ACLs. FAT and exFAT do not, and they
/// ignore an ACL that they are given.
pub(super) fn is_supported(file: &File) -> bool {
    let handle = file.as_raw_handle();
    let mut flags = 0;
    let null_pointer = null_mut();
    // SAFETY: the handle is open, and only the flags are asked for.
    let status = unsafe {
        GetVolumeInformationByHandleW(
            handle,
            null_mut(),
            0,
            null_pointer,
            null_pointer,
            &mut flags,
            null_mut(),
            0,
        )
    };
    status != 0 && flags & FILE_PERSISTENT_ACLS != 0
}

/// Returns one `descriptor_part` of the security descriptor of `file`, such as its owner or its
/// ACL. The result is a descriptor with only that part, stored in 32-bit words so that it is
/// aligned.
pub(super) fn read_descriptor(
    file: &File,
    descriptor_part: OBJECT_SECURITY_INFORMATION,
) -> io::Result<Vec<u32>> {
    let handle = file.as_raw_handle();
    let mut len = 0;
    // SAFETY: the handle is open, and the buffer has at least the stated length.
    unsafe {
        GetKernelObjectSecurity(handle, descriptor_part, null_mut(), 0, &mut len);
        let mut words = vec![0_u32; len.div_ceil(4) as usize];
        check_status(GetKernelObjectSecurity(
            handle,
            descriptor_part,
            words.as_mut_ptr().cast(),
            len,
            &mut len,
        ))?;
        Ok(words)
    }
}

/// Sets one part of a file's security descriptor, such as its owner or its ACL, from `descriptor`.
/// `access_right` is the access right that this change needs. The file is opened again with that
/// right.
///
/// # Safety
/// `descriptor` must point to a valid security descriptor.
pub(super) unsafe fn write_descriptor(
    file: &File,
    access_right: FILE_ACCESS_RIGHTS,
    descriptor_part: OBJECT_SECURITY_INFORMATION,
    descriptor: PSECURITY_DESCRIPTOR,
) -> io::Result<()> {
    // SAFETY: the first handle is open, and the second is new.
    unsafe {
        let reopened_file =
            match ReOpenFile(file.as_raw_handle(), access_right | READ_CONTROL, SHARE_ALL, 0) {
                INVALID_HANDLE_VALUE => return Err(io::Error::last_os_error()),
                handle => File::from_raw_handle(handle),
            };
        check_status(SetKernelObjectSecurity(
            reopened_file.as_raw_handle(),
            descriptor_part,
            descriptor,
        ))
    }
}
