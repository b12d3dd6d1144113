//! Tests with a disk that accepts writes and then fails to store them.
//!
//! The disk is an image file on a tmpfs that is full. So old blocks can be read and changed, but a
//! block that was never used cannot be written.

use crate::support::*;

/// The number of small files that each test encrypts or rekeys.
const FILE_COUNT: usize = 1100;

/// How often a command is run on the failing disk. Timing decides which group of files meets an
/// error, so a bug that reports the error to the wrong group shows in only about four runs in ten.
const RUN_COUNT: usize = 12;

/// The shell command that mounts the disk image at `m`.
const MOUNT: &str = "mount -o loop,noinit_itable ram/image m";

/// Returns a sandbox with [`FILE_COUNT`] small files in the directory `d`.
fn create_sandbox_with_many_files() -> Sandbox {
    let sandbox = Sandbox::new();
    for index in 0..FILE_COUNT {
        sandbox.write(&format!("d/{index}"), index.to_string());
    }
    sandbox
}

/// Runs `command`, which would replace the sealed files in `m/safe`, on a failing disk. Asserts
/// that it exits with 1, prints an error for each file, and leaves every old file intact.
fn assert_fails_and_replaces_nothing(command: &str) {
    let sandbox = create_sandbox_with_many_files();
    sandbox.assert_success("mkdir ram m; $ENCRYPT -r d --output-dir good");
    for journal_feature in ["^has_journal", "has_journal"].into_iter().cycle().take(RUN_COUNT) {
        sandbox.run_in_mount_namespace(&format!(
            "mount -t tmpfs -o size=48m none ram
             mkfs.ext4 -q -b 4096 -N 8000 -O {journal_feature} -E nodiscard ram/image 40M
             fallocate -l 40M ram/image; {MOUNT}
             cp -r good m/safe
             # Mounting again frees the blocks that ext4 has reserved, so fstrim discards them too.
             umount m; {MOUNT}; fstrim m
             cat /dev/zero >ram/filler || true
             code=0; {command} 2>errors || code=$?; echo $code >code
             umount m; rm ram/filler; {MOUNT}
             diff -rq good m/safe >lost || true"
        ));
        assert_eq!(sandbox.assert_success("head lost"), "", "{journal_feature}");
        assert_eq!(sandbox.assert_success("cat code"), "1\n");
        assert_eq!(
            sandbox.assert_success("grep -c '^pi-otp: error: m/safe/' errors"),
            format!("{FILE_COUNT}\n")
        );
    }
}

#[test]
#[ignore = "needs root, loop devices and e2fsprogs"]
fn encrypt_reports_each_file_that_fails_and_replaces_none() {
    assert_fails_and_replaces_nothing("$ENCRYPT -rf d --output-dir m/safe --threads 2");
}

#[test]
#[ignore = "needs root, loop devices and e2fsprogs"]
fn rekey_reports_each_file_that_fails_and_replaces_none() {
    assert_fails_and_replaces_nothing(
        "pi-otp rekey $KEY --new-passphrase-file new -r m/safe --threads 4",
    );
}

/// If the disk fails while a directory grows, old files can lose their directory entries.
#[test]
#[ignore = "needs root, loop devices and e2fsprogs"]
fn replacing_many_files_does_not_make_their_directory_grow() {
    let sandbox = create_sandbox_with_many_files();
    // Without an index, a directory grows only when its last block is full.
    let directory_sizes = sandbox.run_in_mount_namespace(
        "mkdir m; truncate -s 64M image; mkfs.ext4 -q -b 4096 -N 8000 -O ^dir_index image
         mount -o loop image m
         for run in 1 2; do
             $ENCRYPT -rf d --output-dir m/safe --threads 4; stat -c %s m/safe
         done",
    );
    let (size_before, size_after) = directory_sizes.trim().split_once('\n').unwrap();
    assert_eq!(size_before, size_after);
}
