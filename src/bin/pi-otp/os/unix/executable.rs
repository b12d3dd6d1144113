//! Reads and sets the owner's execute bit, which a sealed file carries for its plaintext.

use std::fs::{File, Permissions};
use std::os::unix::fs::PermissionsExt;

use crate::os::FileStat;

/// The bit of a mode that lets the owner execute a file.
const OWNER_EXECUTE: u32 = 0o100;
/// The bits of a mode that let the group and others execute a file.
const OTHERS_EXECUTE: u32 = 0o011;
/// The bits of a mode that let the group and others read a file.
const OTHERS_READ: u32 = 0o044;

/// Returns whether the open `file`, which has this `stat`, really stores the owner's execute
/// bit. A file system without modes, such as exFAT, may show that bit for every file.
pub fn has_stored_execute_bit(file: &File, stat: &FileStat) -> bool {
    // A synthesized mode lets everyone execute who can read. So a mode such as 0744 is a real one.
    let mode = stat.mode;
    let is_stored_mode = mode & OTHERS_READ != 0 && mode & OTHERS_EXECUTE == 0;
    stat.is_executable() && (is_stored_mode || !may_synthesize_modes(file))
}

/// Sets or clears the owner's execute bit of `file`. Returns whether the file system has stored the
/// value `is_executable`.
pub fn set_execute_bit(file: &File, is_executable: bool) -> bool {
    let Ok(initial_stat) = FileStat::from_file(file) else { return false };
    if initial_stat.is_executable() != is_executable {
        let _ = file.set_permissions(Permissions::from_mode(initial_stat.mode ^ OWNER_EXECUTE));
    }
    FileStat::from_file(file)
        .is_ok_and(|final_stat| has_stored_execute_bit(file, &final_stat) == is_executable)
}

/// Returns whether `file` is on a kind of file system that may show a mode which it does not store.
#[cfg(target_os = "linux")]
fn may_synthesize_modes(file: &File) -> bool {
    const FAT: u32 = 0x4d44;
    const EXFAT: u32 = 0x2011_bab0;
    const NTFS: u32 = 0x5346_544e;
    const NTFS3: u32 = 0x7366_746e;
    const FUSE: u32 = 0x6573_5546;
    const CIFS: u32 = 0xff53_4d42;
    const SMB2: u32 = 0xfe53_4d42;
    /// The protocol through which WSL shows the drives of Windows.
    const PLAN_9: u32 = 0x0102_1997;
    const VIRTUALBOX: u32 = 0x786f_4256;
    const ISO_9660: u32 = 0x9660;
    const UDF: u32 = 0x1501_3346;
    let fs_types = [FAT, EXFAT, NTFS, NTFS3, FUSE, CIFS, SMB2, PLAN_9, VIRTUALBOX, ISO_9660, UDF];
    rustix::fs::fstatfs(file).is_ok_and(|fs_stats| fs_types.contains(&(fs_stats.f_type as u32)))
}

/// Returns whether `file` is on a kind of file system that may show a mode which it does not store.
#[cfg(target_os = "macos")]
fn may_synthesize_modes(file: &File) -> bool {
    let Ok(fs_stats) = rustix::fs::fstatfs(file) else { return false };
    let name = fs_stats.f_fstypename.map(|byte| byte as u8);
    !["apfs", "hfs", "nfs", "zfs"].iter().any(|kind| name.starts_with(kind.as_bytes()))
}
