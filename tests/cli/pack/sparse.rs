//! Tests that `pack`, `unpack` and `decrypt` keep or make the holes of sparse files.

use crate::support::mounts::*;
use crate::support::*;

/// Returns a sandbox with the file `image` of `len` bytes, which has data only at 1 MiB and 3 MiB.
fn create_sandbox_with_image(len: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!(
        "for offset in 1 3; do dd if=msg of=image bs=1M seek=$offset status=none; done; truncate -s {len} image"
    ));
    sandbox
}

/// Returns how many KiB the file `name` takes on the disk.
fn measure_disk_usage(sandbox: &Sandbox, name: &str) -> u64 {
    sandbox.assert_success(&format!("du -k {name} | cut -f 1")).trim().parse().unwrap()
}

#[test]
fn on_unix_the_holes_of_a_huge_file_are_neither_read_nor_written() {
    let sandbox = create_sandbox_with_image("1T");
    for flag in ["", "-z"] {
        sandbox.assert_success(&format!(
            "{PACK} {flag} image -f -o a; {UNPACK} a -f --output-dir out"
        ));
        assert!(sandbox.read("a").len() < 20_000);
        assert!(measure_disk_usage(&sandbox, "out/image") < 100);
        sandbox.assert_success(
            "cmp -n 9M image out/image; test $(stat -c %s out/image) = $((1 << 40))",
        );
    }
}

#[test]
fn on_unix_a_file_of_any_length_keeps_its_holes() {
    for len in ["100K", "1048580", "3145741", "4M"] {
        let sandbox = create_sandbox_with_image(len);
        sandbox.assert_success(&format!(
            "ln image link; {PACK} image link msg >a; {UNPACK} a --output-dir out"
        ));
        sandbox.assert_success(&format!(
            "cmp image out/link; cmp msg out/msg; {UNPACK} a -O image | cmp - image"
        ));
        assert!(measure_disk_usage(&sandbox, "out/image") < 50, "{len}");
    }
}

#[test]
#[ignore = "needs strace"]
fn a_sparse_file_that_changes_is_never_stored_torn() {
    let fill_first_hole = "dd if=msg of=image conv=notrunc status=none";
    let overwrite_data = "dd if=new of=image bs=1M seek=1 conv=notrunc status=none";
    for (action_command, expected) in
        [(fill_first_hole, "image"), (overwrite_data, "image"), ("cat msg >>image", "old")]
    {
        let sandbox = create_sandbox_with_image("4M");
        sandbox.assert_success("cp image old; touch -d yesterday image");
        let output = if expected == "old" { ">a" } else { "-o a" };
        let line = format!("{PACK} image --threads 1 {output}");
        let result =
            run_with_breakpoint(&sandbox, "-P \"$PWD/image\"", "read", &line, action_command);
        assert_eq!(result, (Some(0), String::new()));
        sandbox.assert_success(&format!("{UNPACK} a -O | cmp - {expected}"));
    }
}

#[test]
fn on_unix_decrypt_makes_holes_only_in_a_file_that_it_creates() {
    let sandbox = create_sandbox_with_image("4M");
    sandbox.assert_success(
        "$ENCRYPT image -o a.piotp; $DECRYPT a.piotp -o created; $DECRYPT a.piotp >redirected",
    );
    sandbox.assert_success("cp a.piotp b.piotp; $DECRYPT a.piotp b.piotp --output-dir out");
    for name in ["created", "out/a", "redirected"] {
        sandbox.assert_success(&format!("cmp image {name}"));
        assert_eq!(measure_disk_usage(&sandbox, name) < 50, name != "redirected", "{name}");
    }
}

#[test]
#[ignore = "needs root, FUSE and rclone"]
fn a_mount_that_cannot_seek_gets_the_zeros() {
    let sandbox = &MountedSandbox::new("rclone mount --daemon back m").0;
    sandbox.assert_success("dd if=msg of=image bs=1M seek=1 status=none; truncate -s 2M image");
    sandbox.assert_success(&format!(
        "$ENCRYPT image | $DECRYPT -o m/copy; {PACK} image | {UNPACK} -C m"
    ));
    sandbox.assert_success("cmp image back/copy; cmp image back/image");
}
