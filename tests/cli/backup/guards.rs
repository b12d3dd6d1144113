//! Tests the runs that `encrypt -u` refuses without `-f`, because they are probably accidents.

use crate::support::backup::*;
use crate::support::*;

#[test]
fn a_backup_that_has_disappeared_is_started_anew_only_with_force() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox
        .assert_success("$ENCRYPT -ur d --output-dir drive/safe; mv drive unmounted; mkdir drive");
    sandbox.assert_failure(
        1,
        "had a backup, but has none now",
        "$ENCRYPT -ur d --output-dir ./drive/safe/",
    );
    assert_eq!(sandbox.list_directory("drive"), "");
    sandbox.assert_success("$ENCRYPT -fur d --output-dir drive/safe; test -f drive/safe/a.piotp");
}

#[test]
fn a_source_with_only_os_metadata_leaves_its_backup_unchanged() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; rm -r d/*; cp msg d/.DS_Store"));
    let snapshot = snapshot_backup(&sandbox);
    sandbox.assert_failure(1, "d: has no files", &format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    assert_eq!(snapshot_backup(&sandbox), snapshot);
}

#[test]
#[ignore = "needs root"]
fn a_disk_inside_the_source_that_is_not_mounted_keeps_its_backup() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.run_in_mount_namespace(&format!(
        "mkdir d/disk; mount -t tmpfs none d/disk; cp msg d/disk; $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    for change_command in ["echo A >d/a", "rmdir d/disk"] {
        sandbox.assert_failure(
            1,
            "d/disk: has no files",
            &format!("{change_command}; $ENCRYPT -q {UPDATE_ARGUMENTS}"),
        );
        assert_eq!(
            sandbox.assert_success("$DECRYPT safe/a.piotp; $DECRYPT safe/disk/msg.piotp"),
            format!("A\n{MESSAGE}")
        );
    }
    sandbox.assert_success(&format!("$ENCRYPT -f {UPDATE_ARGUMENTS}; $ENCRYPT {UPDATE_ARGUMENTS}"));
    assert_eq!(list_pi_otp_old(&sandbox), "disk/msg.piotp");
}

#[test]
fn a_recipient_that_rekey_has_removed_gets_access_again_only_with_force() {
    for (arguments, output) in [(UPDATE_ARGUMENTS, "-r safe"), ("-u msg -o out", "out")] {
        let sandbox = create_sandbox_with_source_tree();
        let old_command = format!("pi-otp encrypt -R ssh.pub -R x25519.pub {arguments}");
        sandbox
            .assert_success(&format!("{old_command}; pi-otp rekey {output} -i ssh.key -R ssh.pub"));
        sandbox.assert_failure(3, "rekey has given it other recipients", &old_command);
        sandbox.run(&format!("pi-otp verify -i x25519.key {output}")).code(3).stdout("");
        sandbox.assert_note("0 new, 0 changed", &format!("pi-otp encrypt -R ssh.pub {arguments}"));
        sandbox.assert_success(&format!(
            "pi-otp rekey {output} -i ssh.key -R ssh.pub; {old_command} -f; \
             pi-otp verify -i x25519.key {output}"
        ));
    }
}

#[test]
fn changing_the_passphrase_of_a_part_of_a_backup_is_refused() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    let snapshot = snapshot_backup(&sandbox);
    for line in [
        format!("{REKEY} safe/a.piotp"),
        format!("{REKEY} -r safe/sub"),
        "pi-otp rekey $KEY -R ssh.pub safe/a.piotp".into(),
    ] {
        sandbox.assert_failure(2, "is a backup, whose outputs must all", &line);
    }
    assert_eq!(snapshot_backup(&sandbox), snapshot);
}

#[test]
fn the_recipients_of_a_rekey_bind_the_command_for_each_source() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(
        "mkdir e; cp msg e; pi-otp encrypt -R ssh.pub -R x25519.pub -ur d e --output-dir safe",
    );
    sandbox.assert_success(&format!(
        "pi-otp rekey -r safe -i ssh.key -R ssh.pub; pi-otp encrypt -R ssh.pub {UPDATE_ARGUMENTS}"
    ));
    sandbox.assert_failure(
        3,
        "other recipients",
        "pi-otp encrypt -R ssh.pub -R x25519.pub -ur e --output-dir safe",
    );
}
