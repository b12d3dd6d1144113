//! Tests the owner and group of output files. Replacing a file must give no user more access, and
//! must not be refused without a reason.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};

use super::support::*;
use crate::support::mounts::*;
use crate::support::*;

#[test]
#[ignore = "needs root and setfacl"]
fn a_file_that_root_replaces_keeps_its_owner_and_acl() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success("$ENCRYPT msg -o theirs; chmod 600 theirs; setfacl -m u:1234:r theirs");
    chown(sandbox.path("theirs"), Some(4321), Some(4322)).unwrap();
    let acl = sandbox.assert_success("getfacl -n theirs");
    sandbox
        .assert_success(&format!("$ENCRYPT msg -f -o theirs; {REKEY_TO_SAME_PASSPHRASE} theirs"));
    assert_eq!(sandbox.assert_success("getfacl -n theirs"), acl);
    assert_eq!(fs::metadata(sandbox.path("theirs")).unwrap().uid(), 4321);
}

#[test]
#[ignore = "needs root and setpriv"]
fn an_unprivileged_user_cannot_replace_a_file_owned_by_root() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success("$ENCRYPT msg -o roots");
    let bytes_before = sandbox.read("roots");
    sandbox.assert_failure(1, "owner", &format!("{NOBODY} pi-otp encrypt msg -f -o roots"));
    assert_eq!(sandbox.read("roots"), bytes_before);
}

#[test]
#[ignore = "needs root and setpriv"]
fn a_read_only_output_directory_is_reported_before_a_passphrase_is_requested() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success(
        "mkdir read-only; $ENCRYPT msg -o sealed; cp sealed read-only/in; chown 65534 read-only/in",
    );
    for command in [
        "encrypt msg -o read-only/out",
        "decrypt sealed --output read-only/out",
        "pad -o read-only/out",
        "rekey read-only/in",
        "stats msg --svg read-only/out",
        "man read-only",
    ] {
        sandbox.assert_failure(1, "Permission denied", &format!("{NOBODY} pi-otp {command}"));
    }
    assert_eq!(sandbox.list_directory("read-only"), "in");
}

#[test]
#[ignore = "needs root, setpriv and setfacl"]
fn losing_the_owner_or_group_is_an_error_only_if_access_would_change() {
    let sandbox = Sandbox::with_world_access();
    // The user who runs `rekey_command` has the user ID and group ID 65534.
    for (setup_command, lost_attribute, is_allowed) in [
        ("chown 65534:4322 f; chmod 600 f", "group", true),
        ("chown 65534:4322 f; chmod 644 f", "group", true),
        ("chown 65534:4322 f; chmod 640 f", "group", false),
        ("chown 65534:4322 f; chmod 604 f", "group", false),
        ("chown 65534:4322 f; chmod 644 f; setfacl -m g::-,u:1234:r f", "group", false),
        ("chown 4321:65534 f; chmod 666 f", "owner", true),
        ("chown 4321:65534 f; chmod 664 f", "owner", false),
        ("chown 4321:65534 f; chmod 644 f", "owner", false),
    ] {
        sandbox.assert_success(&format!("rm -f f; $ENCRYPT msg -o f; {setup_command}"));
        let old_contents = sandbox.read("f");
        let old_mode = sandbox.get_mode("f");
        let rekey_command = format!("{NOBODY} {REKEY_TO_SAME_PASSPHRASE} f");
        if is_allowed {
            sandbox
                .assert_warning(&format!("its {lost_attribute} could not be kept"), &rekey_command);
        } else {
            sandbox.assert_failure(
                1,
                &format!("its {lost_attribute} cannot be kept"),
                &rekey_command,
            );
        }
        let was_replaced = sandbox.read("f") != old_contents;
        assert_eq!(was_replaced, is_allowed, "{setup_command}");
        assert_eq!(sandbox.get_mode("f"), old_mode, "{setup_command}");
    }
}

#[test]
#[ignore = "needs root and setpriv"]
fn a_user_with_cap_dac_override_can_write_into_a_read_only_directory() {
    let sandbox = Sandbox::with_world_access();
    let capable_user = format!("{NOBODY} --inh-caps +dac_override --ambient-caps +dac_override");
    sandbox
        .assert_success(&format!("mkdir read-only; {capable_user} $ENCRYPT msg -o read-only/out"));
    assert_eq!(sandbox.assert_success("$DECRYPT read-only/out"), MESSAGE);
}

#[test]
#[ignore = "needs root and setpriv"]
fn outputs_are_checked_and_replaced_below_an_unsearchable_directory() {
    let sandbox = Sandbox::with_world_access();
    // Root enters `private/d` and then changes user, so no absolute path to the files works.
    sandbox.assert_success(
        "mkdir -p private/d; $ENCRYPT msg -o f; \
         cp -p pi-otp key msg f private/d; chmod 700 private",
    );
    sandbox.assert_success("chown -R 65534:65534 private/d; chmod 6750 private/d/f");
    for line in ["$ENCRYPT msg >>key", "$DECRYPT f 1<>f", "$ENCRYPT msg -f -o msg"] {
        sandbox.assert_failure(
            2,
            "cannot be the output",
            &format!("cd private/d; {NOBODY} {line}"),
        );
    }
    let replace_files = format!(
        "cd private/d; {NOBODY} {REKEY_TO_SAME_PASSPHRASE} f; {NOBODY} $DECRYPT f -f -o msg"
    );
    sandbox.run(&replace_files).success().stderr("");
    assert_eq!(sandbox.get_mode("private/d/f"), 0o6750);
}

#[test]
#[ignore = "needs root"]
fn writing_to_another_users_file_in_a_shared_directory_requires_force() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "$ENCRYPT msg -o bin; mkdir -m 1777 tmp; mkdir own; mkfifo tmp/fifo tmp/mine own/fifo",
    );
    sandbox
        .assert_success("ln -s ../own/fifo tmp/link; ln -s tmp/fifo link-to-fifo; touch tmp/file");
    sandbox.assert_success("chown -h 4321 tmp/fifo own/fifo tmp/link tmp/file");
    // The FIFOs get readers, so that a missing refusal shows as a success and not as a hang.
    let open_readers = "exec 3<>tmp/fifo 4<>own/fifo";
    for name in ["tmp/fifo", "link-to-fifo"] {
        sandbox.assert_failure(
            1,
            "another user's",
            &format!("{open_readers}; $DECRYPT bin -o {name}"),
        );
    }
    // The kernel may refuse to follow this link before pi-otp does, so the reason is not checked.
    sandbox.assert_failure(1, "tmp/link", &format!("{open_readers}; $DECRYPT bin -o tmp/link"));
    // Writing is allowed with -f, to the user's own FIFO, and in a directory that is not shared.
    for (flag, name) in [("-f", "tmp/fifo"), ("", "tmp/mine"), ("", "own/fifo")] {
        assert_eq!(
            sandbox.assert_success(&format!(
                "exec 3<>{name}; $DECRYPT bin {flag} -o {name}; head -1 <&3"
            )),
            MESSAGE
        );
    }
    sandbox.assert_warning("readable by others", "$DECRYPT bin -f -o tmp/file");
}

/// Runs the command `line` as the user nobody, and returns its standard error. It must succeed.
#[track_caller]
fn capture_stderr_as_nobody(sandbox: &Sandbox, line: &str) -> String {
    let run_result = sandbox.run(&format!("{NOBODY} {line}")).success();
    String::from_utf8_lossy(&run_result.get_output().stderr).into_owned()
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse, exfatprogs, ntfs-3g and bindfs"]
fn any_user_can_replace_files_on_a_mount_where_root_owns_everything() {
    for MountedSandbox(sandbox) in &[
        MountedSandbox::exfat(),
        MountedSandbox::ntfs(),
        MountedSandbox::bindfs("--force-user=root --force-group=root --perms=a+rwX --chmod-deny"),
    ] {
        sandbox.assert_success("mkdir d; cp msg d/a; cp msg d/b");
        // The second run replaces the outputs of the first. Neither run warns once for each file.
        for _ in 0..2 {
            let stderr = capture_stderr_as_nobody(sandbox, "$ENCRYPT -rf d --output-dir m/safe");
            assert!(stderr.lines().count() <= 1, "{stderr}");
        }
        sandbox.assert_success(&format!(
            "{NOBODY} pi-otp rekey $KEY --new-passphrase-file new -r m/safe"
        ));

        let decrypt_command =
            "pi-otp decrypt --passphrase-file new -rf m/safe --output-dir m/plain";
        let stderr = capture_stderr_as_nobody(sandbox, decrypt_command);
        assert_eq!(stderr.matches("readable by others").count(), 1, "{stderr}");
        assert_eq!(sandbox.assert_success("cat m/plain/a m/plain/b"), MESSAGE.repeat(2));
    }
}
