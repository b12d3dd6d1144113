//! Tests that an output never overwrites an input or another output of the same run.

use crate::support::mounts::*;
use crate::support::*;

/// Asserts that each of the shell `lines` is refused because its output is a file that it reads,
/// and that no such file changes. The lines can use `msg`, `key`, `big.piotp` and the pool file
/// `pool`. They can also use `hard` and `soft`, a hard link and a symbolic link to `msg`.
#[track_caller]
fn assert_inputs_are_not_overwritten(lines: &[&str]) {
    let sandbox = Sandbox::with_big_file(10);
    sandbox.assert_success("pi-otp digits 0 -n 1049088 > pool; ln msg hard; ln -s msg soft");
    let contents_before = sandbox.assert_success_bytes("cat msg key big.piotp pool");
    for line in lines {
        sandbox.assert_failure(2, "cannot be the output", line);
    }
    assert!(sandbox.assert_success_bytes("cat msg key big.piotp pool") == contents_before);
}

#[test]
fn an_input_key_or_pool_file_cannot_be_the_output() {
    assert_inputs_are_not_overwritten(&[
        "$ENCRYPT msg -f -o msg",
        "$ENCRYPT msg -o ./msg",
        "$ENCRYPT msg -f -o hard",
        "$ENCRYPT msg -f -o soft",
        "$ENCRYPT msg -f -o key",
        "$ENCRYPT msg --pool pool -f -o pool",
        "$DECRYPT big.piotp -f -o big.piotp",
        "pi-otp stats msg -f --svg msg",
    ]);
}

/// Wine does not tell a program which file a Unix shell has opened for it.
#[test]
fn on_unix_an_input_cannot_be_the_output_through_a_shell_redirection() {
    assert_inputs_are_not_overwritten(&[
        "$ENCRYPT -f -o msg <msg",
        "$ENCRYPT msg >>msg",
        "$ENCRYPT msg -o /dev/fd/3 3>>msg",
        "pi-otp pad --passphrase-fd 3 -f -o key 3<key",
        "pi-otp verify $KEY big.piotp >>big.piotp",
        "pi-otp inspect big.piotp >>big.piotp",
        "pi-otp phrase bytes msg 0 >>msg",
    ]);
}

#[test]
fn a_deleted_file_cannot_be_both_input_and_output() {
    Sandbox::new().assert_failure(
        2,
        "cannot be the output",
        "exec 3<msg 4>>msg; rm msg; $ENCRYPT <&3 >&4",
    );
}

#[test]
fn dev_null_can_be_both_input_and_output() {
    Sandbox::new().assert_success("$ENCRYPT /dev/null -o /dev/null");
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_an_output_that_differs_from_an_input_only_in_case_is_refused() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success(
        "mkdir m/dir; cp key m/dir/my.key; cp msg m/café; pi-otp digits 0 -n 1049088 > m/pool",
    );
    let contents_before = sandbox.assert_success("cat m/dir/my.key m/café m/pool");
    for line in [
        "pi-otp encrypt --passphrase-file m/dir/my.key msg -f -o m/dir/MY.KEY",
        "pi-otp encrypt --passphrase-file m/dir/my.key msg -f -o m/DIR/my.key",
        "pi-otp pad --passphrase-fd 3 -f -o m/dir/My.Key 3<m/dir/my.key",
        "$ENCRYPT m/café -f -o m/CAFÉ",
        "$ENCRYPT -f -o m/Café <m/café",
        "$ENCRYPT m/café >>m/Café",
        "ln -s m/Café link; $ENCRYPT m/café -f -o link",
        "$ENCRYPT msg --pool m/pool -f -o m/POOL",
        "pi-otp stats m/café -f --svg m/Café",
    ] {
        sandbox.assert_failure(2, "cannot be the output", line);
    }
    assert!(sandbox.assert_success("cat m/dir/my.key m/café m/pool") == contents_before);
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_an_output_never_replaces_another_output_that_differs_only_in_case() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success("mkdir d; cp msg d/Makefile; cp new d/makefile");
    // The later runs also find the output of the run before them.
    for force_flag in ["", "-f", "-f"] {
        sandbox.assert_failure(
            2,
            "another file's result",
            &format!("$ENCRYPT -r {force_flag} d --output-dir m/out"),
        );
        assert_eq!(sandbox.assert_success("$DECRYPT m/out/Makefile.piotp"), MESSAGE);
    }
}
