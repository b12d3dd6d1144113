//! Tests `encrypt -u` with an output directory on exFAT or NTFS.

use predicates::prelude::*;
use predicates::str::contains;

use crate::support::backup::*;
use crate::support::mounts::*;
use crate::support::*;

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_a_change_of_letter_case_is_followed() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success(
        "mkdir -p d/Sub m/safe; ln -s m/safe safe; cp msg d/Readme; cp new d/Sub/x",
    );
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; mv d/Readme d/README; mv d/Sub d/sub"
    ));
    assert_counts(
        sandbox,
        &format!("$ENCRYPT {UPDATE_ARGUMENTS}"),
        "2 new, 0 changed, 0 unchanged, 2 gone",
    );
    assert_counts(
        sandbox,
        &format!("$ENCRYPT {UPDATE_ARGUMENTS}"),
        "0 new, 0 changed, 2 unchanged, 0 gone",
    );
    assert_restores(sandbox, "$DECRYPT");
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_two_files_that_differ_only_in_case_fail_on_every_run() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success("mkdir d; cp msg d/Makefile; cp new d/makefile");
    for force_flag in ["", "", "-f"] {
        sandbox.assert_failure(
            2,
            "another file's result",
            &format!("$ENCRYPT -qur {force_flag} d --output-dir m/safe"),
        );
        assert_eq!(sandbox.assert_success("$DECRYPT m/safe/Makefile.piotp"), MESSAGE);
    }
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_a_new_mount_point_changes_nothing_and_the_execute_bits_are_restored() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success("mkdir d; install -m 644 msg d/plain; install msg d/script");
    sandbox.run("$ENCRYPT -qur d --output-dir m/safe").success().stderr("");
    sandbox.assert_success("umount m; mount -o loop -t exfat-fuse image back </dev/null >log 2>&1");
    assert_counts(
        sandbox,
        "$ENCRYPT -ur d --output-dir back/safe",
        "0 new, 0 changed, 2 unchanged, 0 gone",
    )
    .stderr(contains("moved").not());
    sandbox.assert_success("$DECRYPT -r back/safe --output-dir restored");
    sandbox.assert_mode("restored/plain", 0o600);
    sandbox.assert_mode("restored/script", 0o700);
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_two_directories_that_differ_only_in_case_are_restored_apart() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    sandbox.assert_success(
        "mkdir -p d/DIR d/dir m/safe; ln -s m/safe safe; cp msg d/DIR/a; cp msg d/dir/b",
    );
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    assert_counts(
        sandbox,
        &format!("$ENCRYPT {UPDATE_ARGUMENTS}"),
        "0 new, 0 changed, 2 unchanged, 0 gone",
    );
    assert_restores(sandbox, "$DECRYPT");
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn on_exfat_a_name_with_a_forbidden_character_gets_a_substitute() {
    let MountedSandbox(sandbox) = &MountedSandbox::exfat();
    let update_command = format!("$ENCRYPT {UPDATE_ARGUMENTS}");
    sandbox.assert_success(&format!(
        "mkdir -p 'd/why?' m/safe; ln -s m/safe safe; cp msg d/10:30.png; cp msg d/why?; \
         {update_command}"
    ));
    assert_counts(
        sandbox,
        &format!("cp new d/10:30.png; {update_command}"),
        "0 new, 1 changed, 1 unchanged, 0 gone",
    );
    assert_restores(sandbox, "$DECRYPT");
    sandbox
        .assert_success(&format!("rm -r d/why?; {update_command}; test $(ls safe/ | wc -l) = 1"));
    assert_restores(sandbox, "$DECRYPT");
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse, exfatprogs and ntfs-3g"]
fn on_a_usb_drive_update_recognises_unchanged_files() {
    for_each_usb_file_system(|sandbox| {
        let update_command = "$ENCRYPT -u -r d --output-dir m/safe 2>&1";
        sandbox.assert_success(update_command);
        let summary = sandbox.assert_success(update_command);
        assert!(summary.contains("0 changed, 2 unchanged"), "{summary}");
    });
}
