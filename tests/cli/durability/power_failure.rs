//! Tests on real file systems that a power failure immediately after exit code 0 loses no output.
//!
//! The file system is in an image file. A copy of that image contains only what has reached the
//! block device, so it is what a disk would contain after a power failure.

use crate::support::*;

/// The shell lines that create the files that are on the disk, in `m/d`, before each command.
const CREATE_OLD_FILES: &str = "
    mkdir -p m/d/old m/d/few m/d/box
    $ENCRYPT msg -o m/d/sealed
    $ENCRYPT -r tree --output-dir m/d/many
    cp m/d/sealed m/d/few/a.piotp; cp m/d/sealed m/d/few/b.piotp; cp m/d/sealed m/d/few/c.piotp
    cp msg m/d/box/out; chown -R 65534:65534 m/d/box; chmod 300 m/d/box
    # Without other files, a new inode shares a block with its directory's, and is synced with it.
    for number in $(seq 100); do echo >m/d/other$number; done";

/// A shell line for every way to write a file: new and replacing, alone and in groups, by name and
/// by redirection. The word `NOBODY` in a line stands for [`NOBODY`].
const DURABLE_COMMANDS: [&str; 30] = [
    "$ENCRYPT msg -o m/d/new",
    "$ENCRYPT msg -f -o m/d/sealed",
    "$ENCRYPT msg >m/d/new",
    "$ENCRYPT -a msg >>m/d/other1",
    "$ENCRYPT msg -o /dev/fd/3 3>m/d/new",
    "pi-otp encrypt -q --raw $KEY msg >m/d/new",
    "$DECRYPT m/d/sealed -o m/d/new",
    "$DECRYPT m/d/sealed >m/d/new",
    "$DECRYPT --salvage m/d/few/a.piotp --output-dir m/d/new/below",
    "$ENCRYPT msg key new --output-dir m/d/new/below",
    "$ENCRYPT -r few --output-dir m/d/old",
    "$ENCRYPT -rf few --output-dir m/d/few",
    "$ENCRYPT -r tree --output-dir m/d/new",
    "$ENCRYPT -rf tree --output-dir m/d/many",
    "$DECRYPT -r m/d/many --output-dir m/d/new",
    "pi-otp rekey $KEY --new-passphrase-file new m/d/sealed",
    "pi-otp rekey $KEY --new-passphrase-file new -r m/d/few",
    "pi-otp rekey $KEY --new-passphrase-file new -r m/d/many",
    "EDITOR='sed -i s/noon/one/' pi-otp edit $KEY m/d/sealed",
    "EDITOR='cp msg' pi-otp edit $KEY $MIN_COST m/d/new",
    "pi-otp pack $KEY $MIN_COST tree -f -o m/d/sealed",
    "pi-otp pack $KEY $MIN_COST tree >m/d/new",
    "pi-otp unpack $KEY archive --output-dir m/d",
    "pi-otp unpack $KEY archive --output-dir m/d/new/below",
    "pi-otp keygen -o m/d/new >m/d/old/public",
    "pi-otp keygen >m/d/new",
    "pi-otp phrase random >m/d/new",
    "pi-otp pad $KEY -o m/d/new",
    "pi-otp man m/d/new",
    // The user nobody may write into the directory `box`, but may not list it.
    "NOBODY $ENCRYPT msg -f -o m/d/box/out",
];

/// A shell line that prints each name in `m/d` with its type, mode, link count and link target, and
/// the checksum of each file. It leaves out the file `control`.
const DESCRIBE_FILES: &str = r"
    (find m/d -printf '%p %y %m %n %l\n'; find m/d -type f -exec cksum {} +) |
    grep -v control | sort";

/// Simulates a power failure after each of [`DURABLE_COMMANDS`], and asserts that the disk then has
/// exactly the files that were visible when the command ended.
///
/// The shell line `mkfs_command` creates a file system in the file `image`, and the shell line
/// `repair_command` repairs it after the power failure.
fn assert_outputs_survive_power_failure(
    mkfs_command: &str,
    mount_options: &str,
    repair_command: &str,
) {
    let sandbox = Sandbox::with_world_access();
    for file_index in 0..80 {
        sandbox.write(&format!("tree/{}/{file_index}", file_index % 3), file_index.to_string());
    }
    sandbox.assert_success(
        "mkdir -p m tree/empty few/empty/below; for name in a b c; do cp new few/$name; done",
    );
    sandbox.assert_success(
        "mkdir read-only; cp msg read-only; ln read-only/{msg,hard}; ln -s msg read-only/soft",
    );
    sandbox.assert_success(
        "chmod 555 read-only; pi-otp pack $KEY $MIN_COST tree read-only msg -o archive",
    );
    let mount_command = format!("mount -o loop,noatime,{mount_options} image m");
    sandbox.run_in_mount_namespace(&format!(
        "{mkfs_command}; {mount_command}; {CREATE_OLD_FILES}; {DESCRIBE_FILES} >old; umount m"
    ));
    sandbox.assert_success("mv image old-image");

    for command in DURABLE_COMMANDS {
        // The file `control` is never synced. Its loss proves that the power failure has an effect.
        sandbox.run_in_mount_namespace(&format!(
            "cp --sparse=always old-image image; {mount_command}
             {}
             cp msg m/d/control
             cp --sparse=always image after-failure
             {DESCRIBE_FILES} >expected; umount m
             mv after-failure image; {repair_command}; {mount_command}
             {DESCRIBE_FILES} >actual; (cat m/d/control || true) >control; umount m",
            command.replace("NOBODY", NOBODY)
        ));
        assert_ne!(sandbox.read("expected"), sandbox.read("old"), "{command} wrote nothing");
        assert_ne!(
            sandbox.read("control"),
            MESSAGE.as_bytes(),
            "a file without a sync has survived"
        );
        assert_eq!(sandbox.assert_success("diff expected actual || true"), "", "{command}");
    }
}

#[test]
#[ignore = "needs root, loop devices and e2fsprogs"]
fn a_power_failure_loses_no_output_on_ext4_without_a_journal() {
    let mkfs_command = "mkfs.ext4 -q -b 4096 -O ^has_journal image 32M";
    // The exit codes 1 to 3 of e2fsck mean that it has repaired something.
    assert_outputs_survive_power_failure(
        mkfs_command,
        "noinit_itable",
        "e2fsck -fy image || test $? -lt 4",
    );
}

#[test]
#[ignore = "needs root, loop devices and e2fsprogs"]
fn a_power_failure_loses_no_output_on_ext4_with_a_journal() {
    assert_outputs_survive_power_failure(
        "mkfs.ext4 -q -b 4096 image 32M",
        "noinit_itable,commit=300",
        "true",
    );
}

#[test]
#[ignore = "needs root, loop devices and xfsprogs"]
fn a_power_failure_loses_no_output_on_xfs() {
    assert_outputs_survive_power_failure(
        "truncate -s 320M image; mkfs.xfs -q image",
        "nouuid",
        "true",
    );
}

#[test]
#[ignore = "needs root, loop devices and btrfs-progs"]
fn a_power_failure_loses_no_output_on_btrfs() {
    assert_outputs_survive_power_failure(
        "truncate -s 256M image; mkfs.btrfs -q image",
        "commit=300",
        "true",
    );
}
