//! Tests the permission bits of output files.

use crate::support::mounts::*;
use crate::support::*;

/// Returns a sandbox with one output of each kind: `sealed`, `plain`, `pad` and `armor`. The umask
/// was 027 for `armor`, and 022 for the others.
fn create_sandbox_with_each_output_type() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .assert_success("$ENCRYPT msg -o sealed; $DECRYPT sealed -o plain; pi-otp pad $KEY -o pad");
    sandbox.assert_success("umask 027; $ENCRYPT -a msg -o armor");
    sandbox
}

/// Returns the modes of the files `sealed`, `plain`, `pad` and `armor`, in that order.
fn get_output_modes(sandbox: &Sandbox) -> [u32; 4] {
    ["sealed", "plain", "pad", "armor"].map(|name| sandbox.get_mode(name))
}

#[test]
fn on_unix_new_sealed_files_follow_the_umask_and_secret_outputs_are_private() {
    let sandbox = create_sandbox_with_each_output_type();
    assert_eq!(get_output_modes(&sandbox), [0o644, 0o600, 0o600, 0o640]);
}

#[test]
fn on_unix_a_replaced_file_gets_the_intersection_of_the_old_and_default_modes() {
    let sandbox = create_sandbox_with_each_output_type();
    sandbox.assert_success("chmod 640 sealed; chmod 666 plain; chmod 400 pad; chmod 4777 armor");
    sandbox.assert_success(
        "$ENCRYPT msg -fo sealed; $DECRYPT sealed -fo plain; \
         pi-otp pad $KEY -fo pad; $ENCRYPT -a msg -fo armor",
    );
    assert_eq!(get_output_modes(&sandbox), [0o640, 0o600, 0o400, 0o644]);
}

#[test]
fn on_unix_the_output_inherits_a_mode_that_is_set_during_the_run() {
    for setup_command in ["true", "touch out"] {
        let sandbox = Sandbox::new();
        let change_mode = build_concurrent_key_flag("touch out; chmod 600 out");
        sandbox.assert_success(&format!(
            "{setup_command}; pi-otp encrypt $MIN_COST {change_mode} msg -f -o out"
        ));
        assert_eq!(sandbox.get_mode("out"), 0o600);
        assert_eq!(sandbox.assert_success("$DECRYPT out"), MESSAGE);
    }
}

// Under wine, pi-otp cannot change the permissions of a file that a Unix shell has opened.
#[test]
fn on_unix_redirected_secret_output_is_private() {
    let sandbox = Sandbox::new();
    for command in [
        "keygen",
        "phrase random",
        "phrase bytes msg 0+8",
        "phrase book msg --word 1 --count 2",
        "pad $KEY",
        "pad $KEY --binary",
    ] {
        sandbox.assert_success(&format!("rm -f out; pi-otp {command} >out"));
        sandbox.assert_mode("out", 0o600);
    }
}

#[test]
fn on_unix_redirected_plaintext_is_private_unless_appended() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "$ENCRYPT msg -o sealed; $DECRYPT sealed > plain; echo start > log; $DECRYPT sealed >> log",
    );
    assert_eq!([sandbox.get_mode("plain"), sandbox.get_mode("log")], [0o600, 0o644]);
}

#[test]
fn on_unix_a_redirected_public_key_stays_world_readable() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("pi-otp keygen -o secret >public");
    sandbox.assert_mode("public", 0o644);
}

#[test]
#[ignore = "needs root, FUSE and bindfs"]
fn a_mode_that_cannot_be_preserved_is_an_error_only_if_access_would_change() {
    // On this mount, every new file is readable by everyone, and chmod does nothing.
    let MountedSandbox(sandbox) = &MountedSandbox::bindfs("--chmod-ignore --create-with-perms=a+r");
    sandbox.assert_success(
        "$ENCRYPT msg -o back/private; chmod 600 back/private; cp back/private before",
    );
    sandbox.assert_failure(1, "mode cannot be kept", "$ENCRYPT new -f -o m/private");
    assert_eq!(sandbox.read("back/private"), sandbox.read("before"));
    assert_eq!(sandbox.list_directory("back"), "private");

    // Everyone can read this file already. Only its owner's permission to write changes.
    sandbox.assert_success("install -m 444 msg back/read");
    sandbox.assert_warning("mode could not be kept", "$ENCRYPT new -f -o m/read");
}
