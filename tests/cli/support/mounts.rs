//! Mounts file systems through FUSE that behave unlike a local disk, such as those of USB drives.

use super::*;

/// A sandbox that has a file system mounted at `m`, until this value is dropped. A file system that
/// stores its files in another directory uses the directory `back` for that.
pub struct MountedSandbox(pub Sandbox);

impl MountedSandbox {
    /// Creates a sandbox, and runs the shell line `mount_line`, which must mount something at `m`.
    pub fn new(mount_line: &str) -> Self {
        let mounted_sandbox = Self(Sandbox::with_world_access());
        // The FUSE daemon must not inherit the pipes, because the test waits until they are closed.
        mounted_sandbox.0.assert_success(&format!(
            "mkdir m back; ({mount_line}) </dev/null >log 2>&1; mountpoint m"
        ));
        mounted_sandbox
    }

    /// Mounts an empty exFAT file system. It ignores case in names, and has no owners or modes. It
    /// also gives each spelling of a name its own inode number.
    pub fn exfat() -> Self {
        Self::new("truncate -s 16M image; mkfs.exfat image; mount -o loop -t exfat-fuse image m")
    }

    /// Mounts an empty NTFS file system, in which all files have the same owner and mode.
    pub fn ntfs() -> Self {
        Self::new("truncate -s 16M image; mkntfs -FQ image; ntfs-3g image m")
    }

    /// Mounts a view of the directory `back`, with owners and modes changed by bindfs's `options`.
    pub fn bindfs(options: &str) -> Self {
        Self::new(&format!("chmod 777 back; bindfs {options} back m"))
    }
}

impl Drop for MountedSandbox {
    fn drop(&mut self) {
        let _ = self.0.build_command("umount -l m back").output();
    }
}

/// Calls `run_test` once with exFAT and once with NTFS mounted at `m`. Each sandbox has the files
/// `d/in/a` and `d/b`, and the modification time of `d/b` is more precise than either can store.
pub fn for_each_usb_file_system(run_test: impl Fn(&Sandbox)) {
    for MountedSandbox(sandbox) in &[MountedSandbox::exfat(), MountedSandbox::ntfs()] {
        sandbox.assert_success(
            "mkdir -p d/in; cp msg d/in/a; cp msg d/b; touch -d @1700000001.123456789 d/b",
        );
        run_test(sandbox);
    }
}
