//! Tests the old versions of `encrypt -u`, their expiry, and `decrypt --as-of`.

use predicates::prelude::*;
use predicates::str::contains;

use crate::support::backup::*;
use crate::support::*;

/// A shell line that saves the present time in the file `time`, in the form that `--as-of` takes.
const SAVE_TIME: &str = "date -u +%FT%T.%NZ >time";
/// A command that restores `safe` into `back`, as it was at the saved time.
const RESTORE_AS_OF: &str = "$DECRYPT -qr safe --output-dir back --as-of $(cat time)";

/// Returns a sandbox with a backup, a copy of its source in `first`, and the time of that state.
fn create_sandbox_with_saved_state() -> Sandbox {
    let sandbox = create_sandbox_with_backup();
    sandbox.assert_success(&format!("cp -a d first; {SAVE_TIME}"));
    sandbox
}

#[test]
fn a_truncated_file_keeps_its_old_version() {
    let sandbox = create_sandbox_with_saved_state();
    sandbox.assert_success(&format!(": >d/a; $ENCRYPT {UPDATE_ARGUMENTS}"));
    assert_eq!(list_old_versions(&sandbox), "a.piotp");
    assert_eq!(sandbox.assert_success("$DECRYPT safe/.pi-otp-old/versions/*/a.piotp"), "a\n");
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn as_of_restores_replaced_and_deleted_files_and_omits_later_ones() {
    let sandbox = create_sandbox_with_saved_state();
    for change_command in ["echo A >d/a; rm -r d/sub; mkdir d/new", "echo AA >d/a; cp msg d/sub"] {
        sandbox.assert_success(&format!("{change_command}; $ENCRYPT {UPDATE_ARGUMENTS}"));
    }
    sandbox.assert_success(&format!("{RESTORE_AS_OF}; diff -r first back"));
    assert_eq!(sandbox.assert_success("stat -c %.1Y back/a"), "1000000000.5\n");
    sandbox
        .assert_success("$DECRYPT -r safe --output-dir today --as-of $(date +%F); diff -r d today");
}

#[test]
fn as_of_restores_a_subdirectory() {
    let sandbox = create_sandbox_with_saved_state();
    sandbox.assert_success(&format!("echo C >d/sub/c; $ENCRYPT {UPDATE_ARGUMENTS}"));
    sandbox.assert_success(&format!(
        "{}; diff -r first/sub back",
        RESTORE_AS_OF.replace("safe", "safe/sub")
    ));
}

#[test]
fn as_of_refuses_a_time_whose_versions_are_no_longer_there() {
    for loss_command in [
        format!("$ENCRYPT {UPDATE_ARGUMENTS} --keep 0"),
        "rm -r safe/.pi-otp-old/versions".to_owned(),
        "rm -r safe/.pi-otp-old/2*".to_owned(),
    ] {
        let sandbox = create_sandbox_with_saved_state();
        sandbox.assert_success(&format!(
            "echo A >d/a; rm d/b; $ENCRYPT {UPDATE_ARGUMENTS}; {loss_command}"
        ));
        sandbox.assert_failure(2, "can be restored only to a time from 2", RESTORE_AS_OF);
        assert!(!sandbox.path("back").exists());
        // The start of the range in the message is a valid time.
        sandbox.assert_success(&format!(
            "{RESTORE_AS_OF} 2>log || grep -o 'from 2[^ ]*' log | cut -c6- >time; {RESTORE_AS_OF}; diff -r d back"
        ));
    }
}

#[test]
fn as_of_reports_an_old_version_that_was_lost() {
    let sandbox = create_sandbox_with_saved_state();
    sandbox.assert_success(&format!("rm safe/a.piotp; echo A >d/a; $ENCRYPT {UPDATE_ARGUMENTS}"));
    sandbox.assert_failure(4, "a.piotp: is missing", RESTORE_AS_OF);
    assert_eq!(sandbox.list_directory("back"), "b sub");
}

#[test]
fn as_of_refuses_a_directory_without_a_manifest_and_an_invalid_time() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT -r d --output-dir safe; {SAVE_TIME}"));
    sandbox.assert_failure(2, "safe: --as-of needs a directory", RESTORE_AS_OF);
    sandbox.assert_failure(
        2,
        "use a date or a time",
        &format!("echo yesterday >time; {RESTORE_AS_OF}"),
    );
}

#[test]
fn keep_0_is_remembered_and_skips_the_deleted_files() {
    let sandbox = create_sandbox_with_saved_state();
    sandbox.assert_success(&format!(
        "echo A >d/a; $ENCRYPT {UPDATE_ARGUMENTS}; $ENCRYPT {UPDATE_ARGUMENTS} --keep 0"
    ));
    sandbox.assert_success(&format!("echo AA >d/a; rm d/b; $ENCRYPT {UPDATE_ARGUMENTS}"));
    assert_eq!(
        (list_old_versions(&sandbox), list_pi_otp_old(&sandbox)),
        (String::new(), "b.piotp".into())
    );
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn expiry_skips_a_path_that_has_no_current_output() {
    let sandbox = create_sandbox_with_saved_state();
    sandbox.assert_success(&format!(
        "echo A >d/a; echo B >d/b; $ENCRYPT {UPDATE_ARGUMENTS}; rm safe/a.piotp"
    ));
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS} --keep 0"));
    assert_eq!(list_old_versions(&sandbox), "a.piotp");
    sandbox.assert_success("pi-otp verify $KEY -r safe/.pi-otp-old");
}

#[test]
#[ignore = "needs faketime"]
fn an_old_version_expires_when_its_retention_period_has_ended() {
    for (keep_flag, retention_days) in [("", 30), ("--keep 2w", 14)] {
        let sandbox = create_sandbox_with_saved_state();
        sandbox.assert_success(&format!("echo A >d/a; $ENCRYPT {UPDATE_ARGUMENTS} {keep_flag}"));
        for (hour_offset, expected_versions) in [(-1, "a.piotp"), (1, "")] {
            let hours = retention_days * 24 + hour_offset;
            sandbox.assert_success(&format!(
                "NO_FAKE_STAT=1 faketime -f +{hours}h $ENCRYPT {UPDATE_ARGUMENTS}"
            ));
            assert_eq!(list_old_versions(&sandbox), expected_versions);
        }
    }
}

#[test]
#[ignore = "needs faketime"]
fn the_time_of_a_run_never_goes_backwards() {
    let sandbox = create_sandbox_with_saved_state();
    sandbox.assert_success(&format!(
        "echo A >d/a; NO_FAKE_STAT=1 faketime -f -400d $ENCRYPT {UPDATE_ARGUMENTS}; \
         $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    assert_eq!(list_old_versions(&sandbox), "a.piotp");
}

#[test]
fn an_edit_keeps_the_old_version_and_the_manifest_valid() {
    let sandbox = create_sandbox_with_saved_state();
    sandbox.assert_success(
        "EDITOR='sed -i s/a/N/' pi-otp edit $KEY safe/a.piotp; pi-otp verify $KEY -r safe",
    );
    sandbox.assert_success(&format!("{RESTORE_AS_OF}; diff -r first back"));
}

#[test]
fn as_of_works_with_the_new_passphrase_after_a_rekey() {
    let sandbox = create_sandbox_with_saved_state();
    sandbox.assert_success(&format!(
        "mkdir d/empty; echo A >d/a; rm d/b; $ENCRYPT {UPDATE_ARGUMENTS}; rmdir d/empty; \
         $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    sandbox.assert_success(&format!(
        "{REKEY} -r safe; cp new key; {RESTORE_AS_OF}; diff -r first back"
    ));
}

#[test]
#[ignore = "needs root"]
fn the_error_for_a_full_disk_names_keep_and_that_flag_frees_the_disk() {
    let sandbox = Sandbox::new();
    let output = sandbox.run_in_mount_namespace(
        "mkdir d m; mount -t tmpfs -o size=1M none m
         for night in 1 2 3; do
             head -c 400K /dev/urandom >d/large
             $ENCRYPT -qur d --output-dir m/safe 2>&1 || echo night $night failed
         done
         $ENCRYPT -qur d --output-dir m/safe --keep 0; $DECRYPT m/safe/large.piotp | cmp - d/large",
    );
    assert!(
        contains("--keep")
            .and(contains("night 3 failed"))
            .and(contains("night 2").not())
            .eval(&output),
        "{output}"
    );
}

#[test]
#[ignore = "needs faketime"]
fn a_manifest_that_is_rebuilt_keeps_a_longer_retention_period() {
    for loss_command in [":", "rm -r .local"] {
        let sandbox = create_sandbox_with_saved_state();
        sandbox.assert_success(&format!(
            "echo A >d/a; $ENCRYPT {UPDATE_ARGUMENTS} --keep 52w; rm safe/.pi-otp-manifest; \
             {loss_command}"
        ));
        sandbox.assert_success(&format!(
            "NO_FAKE_STAT=1 faketime -f +90d $ENCRYPT -f {UPDATE_ARGUMENTS}"
        ));
        assert_eq!(list_old_versions(&sandbox), "a.piotp");
        sandbox.assert_warning("a clock is wrong", &format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    }
}
