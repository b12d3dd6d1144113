//! Controls who may use a file: its owner, group, mode, access control list (ACL) and other
//! extended attributes.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use super::xattr;
use crate::os::{FileStat, ModePolicy};

/// The reason to show the user when [`restrict_to_owner`] could not make a file private.
pub const NOT_PRIVATE_REASON: &str = "this file system does not support mode 0600";

/// Gives the file `new_file` the owner, group, ACL and extended attributes of `old_stat`, the file
/// at `old_path` that it will replace. With [`ModePolicy::SameAsReplaced`], `new_file` also gets
/// the old mode. Otherwise it keeps only those of its permissions that `old_stat` has too.
///
/// Returns the name of a property that could not be kept, such as "owner", or `None` if all were
/// kept. Fails if losing a property would change anyone's access to the file.
pub fn inherit_access(
    new_file: &File,
    policy: ModePolicy,
    old_path: &Path,
    old_stat: &FileStat,
) -> io::Result<Option<&'static str>> {
    // File systems refuse or ignore these changes in many ways. So errors are ignored, and the
    // file's metadata is checked afterwards.
    let initial_stat = FileStat::from_file(new_file)?;
    if initial_stat.owner != old_stat.owner {
        let _ = fchown(new_file, Some(old_stat.owner.0), Some(old_stat.owner.1))
            .or_else(|_| fchown(new_file, None, Some(old_stat.owner.1)));
    }
    let attributes = xattr::copy_attributes(new_file, old_path)?;
    let expected_mode = if policy == ModePolicy::SameAsReplaced {
        old_stat.mode
    } else {
        old_stat.mode & initial_stat.mode
    };
    if attributes.has_acl || expected_mode != initial_stat.mode {
        let _ = new_file.set_permissions(Permissions::from_mode(expected_mode));
    }

    let final_stat = FileStat::from_file(new_file)?;
    let user_bits = (final_stat.mode >> 6) & 0o7;
    let group_bits = (final_stat.mode >> 3) & 0o7;
    let other_bits = final_stat.mode & 0o7;
    let group_affects_access = group_bits != other_bits || attributes.has_acl;
    let has_mode_mismatch = (final_stat.mode ^ expected_mode) & 0o077 != 0;
    // Each row has a property, whether it was lost, and whether that loss changes anyone's access.
    let properties = [
        (
            "owner",
            final_stat.owner.0 != old_stat.owner.0,
            group_affects_access || user_bits != group_bits,
        ),
        ("group", final_stat.owner.1 != old_stat.owner.1, group_affects_access),
        ("mode", final_stat.mode != expected_mode, has_mode_mismatch),
        ("extended attributes", !attributes.is_complete_copy, false),
    ];
    let mut first_lost = None;
    for (property, is_lost, changes_access) in properties {
        if is_lost && changes_access {
            return Err(io::Error::other(format!("its {property} cannot be kept")));
        }
        if is_lost && first_lost.is_none() {
            first_lost = Some(property);
        }
    }
    Ok(first_lost)
}

/// Tries to make `file` readable only by its owner. Returns whether the file is private afterwards.
pub fn restrict_to_owner(file: &File) -> io::Result<bool> {
    let is_private = || io::Result::Ok(file.metadata()?.mode() & 0o044 == 0);
    let change_mode = || {
        let _ = file.set_permissions(Permissions::from_mode(0o600));
        is_private()
    };
    Ok((is_private()? || change_mode()?) && xattr::disable_acl(file).is_ok())
}

/// Takes from the group and from other users the permissions for `directory` that `mode` lacks.
pub fn restrict_to_mode(directory: &Path, mode: u32) -> io::Result<()> {
    let old_mode = directory.metadata()?.mode() & 0o7777;
    let new_mode = old_mode & (mode | 0o7700);
    if new_mode == old_mode {
        return Ok(());
    }
    std::fs::set_permissions(directory, Permissions::from_mode(new_mode))
}

/// Changes the mode of the file or directory at `path` so that its owner can read it. A symbolic
/// link is left unchanged.
pub fn grant_owner_read(path: &Path) -> io::Result<()> {
    let file = path.symlink_metadata()?;
    if file.is_symlink() {
        return Ok(());
    }
    let required_bits = if file.is_dir() { 0o500 } else { 0o400 };
    std::fs::set_permissions(path, Permissions::from_mode(file.mode() | required_bits))
}

/// Returns whether another user may have created `file` in `directory`, to capture what is written
/// to that name. That is so if the directory is shared (sticky or world-writable, like `/tmp`) and
/// the file belongs to neither this user nor root.
pub fn is_untrusted(file: &FileStat, directory: &Path) -> bool {
    const STICKY_OR_WORLD_WRITABLE: u32 = 0o1002;
    ![0, rustix::process::geteuid().as_raw()].contains(&file.owner.0)
        && directory.metadata().is_ok_and(|directory_metadata| {
            directory_metadata.mode() & STICKY_OR_WORLD_WRITABLE != 0
        })
}
