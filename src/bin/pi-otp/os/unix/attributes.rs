//! Restores the attributes that an archive stores: mode, owner and modification time.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{PermissionsExt, fchown};

use pi_otp::internal::{Attributes, Timestamp};
use rustix::fs::{Mode, Timespec, Timestamps};

/// Returns the umask: the bits of a mode that new files must not get. Reading it changes it for a
/// moment, so no other thread may create a file concurrently.
pub fn get_umask() -> u32 {
    let umask = rustix::process::umask(Mode::RWXG | Mode::RWXO);
    rustix::process::umask(umask);
    umask.bits() as _
}

/// Sets the mode and the modification time of `file`, and its owner if `with_owner` is true.
/// Returns the name of the first attribute that could not be set, or `None` if all were set.
pub fn apply_attributes(
    file: &File,
    attributes: Attributes,
    with_owner: bool,
) -> Option<&'static str> {
    let (user_id, group_id) = attributes.owner;
    let permissions = Permissions::from_mode(attributes.mode);
    let attribute_failures = [
        ("owner", with_owner && fchown(file, Some(user_id), Some(group_id)).is_err()),
        ("mode", file.set_permissions(permissions).is_err()),
        ("modification time", set_modified_time(file, attributes.modified).is_err()),
    ];
    attribute_failures
        .into_iter()
        .find_map(|(attribute, has_failed)| has_failed.then_some(attribute))
}

/// Sets the modification time of `file` to `time`.
pub fn set_modified_time(file: &File, time: Timestamp) -> io::Result<()> {
    Ok(rustix::fs::futimens(file, &to_timestamps(time))?)
}

/// Returns a request that sets both the modification time and the access time to `time`. Some FUSE
/// file systems ignore a request that sets only one of the two.
pub(super) fn to_timestamps(time: Timestamp) -> Timestamps {
    let time = Timespec { tv_sec: time.as_secs(), tv_nsec: time.subsec_nanos().into() };
    Timestamps { last_access: time, last_modification: time }
}
