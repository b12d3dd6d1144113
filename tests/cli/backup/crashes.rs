//! Tests that a kill or a power cut during a run loses nothing, and that the next run continues.

use std::os::unix::process::ExitStatusExt;

use predicates::prelude::*;
use predicates::str::contains;

use crate::support::backup::*;
use crate::support::*;

/// The changes to the source before the run that is interrupted.
const CHANGE_SOURCE: &str = "echo AA >d/a; echo CC >d/sub/c; rm d/b; echo new >d/new";

/// Calls `check_result` after `line` has been killed at each of its `syscalls` in turn, in a new
/// sandbox that `setup_line` has prepared. Returns how many such calls there are.
fn kill_at_each_call(
    syscalls: &str,
    setup_line: &str,
    line: &str,
    check_result: impl Fn(&Sandbox),
) -> usize {
    let is_killed = |&call_number: &usize| {
        let sandbox = create_sandbox_with_source_tree();
        sandbox.assert_success(setup_line);
        let options = format!("-e inject={syscalls}:signal=KILL:when={call_number}");
        let result = sandbox.run(&wrap_in_strace(&options, &format!("{line} --threads 1")));
        let is_killed = result.get_output().status.signal().is_some();
        check_result(&sandbox);
        is_killed
    };
    (1..).take_while(is_killed).count()
}

/// Asserts that `decrypt_command` restores an old or a new version of the files that
/// [`CHANGE_SOURCE`] replaces, and that status 0 means a complete state.
#[track_caller]
fn assert_restores_old_or_new_versions(sandbox: &Sandbox, decrypt_command: &str) {
    let result = sandbox.run(&format!("rm -rf back; {decrypt_command} -r safe --output-dir back"));
    let texts = sandbox.assert_success("cat back/a back/sub/c | xargs");
    if result.get_output().status.success() {
        let state = texts + &sandbox.list_directory("back");
        assert!(["a c\na b sub", "AA CC\na new sub"].contains(&&*state), "{state}");
    } else {
        result.code(4).stderr(contains("did not finish").and(contains("is missing").not()));
        assert!(["a c\n", "AA c\n", "AA CC\n"].contains(&&*texts), "{texts}");
    }
}

#[test]
#[ignore = "needs strace"]
fn a_run_that_is_killed_at_any_step_is_continued_without_a_conflict() {
    for ((encrypt_command, decrypt_command), syscalls) in
        COMMANDS_BY_KEY_TYPE.into_iter().zip(["linkat", "fsync"])
    {
        let update_command = format!("{encrypt_command} {UPDATE_ARGUMENTS}");
        let setup_line = format!("{update_command}; {CHANGE_SOURCE}");
        let call_count = kill_at_each_call(syscalls, &setup_line, &update_command, |sandbox| {
            assert_restores_old_or_new_versions(sandbox, decrypt_command);
            let finished_count = sandbox.assert_success("grep -c . back/new || :").len().min(1);
            let finished_output = (finished_count > 0).then(|| sandbox.read("safe/new.piotp"));
            // An older time shows that the next run does not rely on times.
            sandbox
                .run(&format!("echo AAA >d/a; touch -d @9 d/a; {update_command} -q"))
                .success()
                .stderr(contains("error").not());
            assert_restores(sandbox, decrypt_command);
            assert!(finished_output.is_none_or(|output| output == sandbox.read("safe/new.piotp")));
            assert_eq!(list_pi_otp_old(sandbox), "b.piotp");
            sandbox.assert_success(&format!(
                "{decrypt_command} -r safe/.pi-otp-old --output-dir old; \
                 grep -qx a old/versions/*/a"
            ));
            assert_eq!(sandbox.assert_success("find safe -name '*.tmp'"), "");
        });
        assert!(call_count > 4, "the run has too few calls for this test");
    }
}

#[test]
#[ignore = "needs strace"]
fn a_rekey_that_is_killed_at_any_step_must_be_finished_first() {
    let to_recipients =
        ("pi-otp rekey $KEY -R ssh.pub", "pi-otp encrypt -R ssh.pub", "pi-otp decrypt -i ssh.key");
    let to_passphrase = (
        REKEY,
        "pi-otp encrypt $MIN_COST --passphrase-file new",
        "pi-otp decrypt --passphrase-file new",
    );
    for (rekey_command, encrypt_command, decrypt_command) in [to_passphrase, to_recipients] {
        let rekey_command = format!("{rekey_command} -r safe");
        let call_count = kill_at_each_call(
            RENAME_CALLS,
            &format!("$ENCRYPT {UPDATE_ARGUMENTS}"),
            &rekey_command,
            |sandbox| {
                let has_old_key =
                    sandbox.run("$DECRYPT safe/a.piotp").get_output().status.success();
                sandbox
                    .run(&format!("$ENCRYPT {UPDATE_ARGUMENTS} --dry-run"))
                    .code(if has_old_key { 0 } else { 3 });
                sandbox
                    .assert_success(&format!("test ! -e safe/.pi-otp-journal || {rekey_command}"));
                assert_eq!(sandbox.assert_success("find safe -name '*.tmp'"), "");
                assert_counts(
                    sandbox,
                    &format!("{encrypt_command} {UPDATE_ARGUMENTS}"),
                    "0 new, 0 changed, 3 unchanged, 0 gone",
                );
                assert_restores(sandbox, decrypt_command);
            },
        );
        assert_eq!(call_count, 4);
    }
}

#[test]
fn a_run_removes_the_sealed_temporary_files_of_earlier_runs_and_no_others() {
    let sandbox = create_sandbox_with_source_tree();
    let [first_name, second_name] = [1, 2].map(|number| format!(".pi-otp-{number:016}.tmp"));
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; cp safe/a.piotp safe/{first_name}; cp msg safe/{second_name}
         mkdir safe/sub/{first_name}; cp safe/a.piotp safe/sub/{first_name}/{second_name}; $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    assert_eq!(sandbox.assert_success("find safe -name '*.tmp'"), format!("safe/{second_name}\n"));
}

#[test]
#[ignore = "needs root, loop devices, e2fsprogs and strace"]
fn a_power_cut_at_any_sync_leaves_a_complete_output_of_every_file() {
    let (encrypt_command, decrypt_command) = COMMANDS_BY_KEY_TYPE[1];
    // The cache is on the same disk, so that it loses its writes too.
    let update_command =
        format!("env XDG_STATE_HOME=$PWD/m/state {encrypt_command} -qur d --output-dir m/safe");
    for features in ["has_journal", "^has_journal"] {
        let sandbox = create_sandbox_with_source_tree();
        let mount_command = "mount -o loop,noatime,noinit_itable image m";
        sandbox.run_in_mount_namespace(&format!(
            "mkdir m; mkfs.ext4 -q -b 4096 -O {features} image 16M; {mount_command}; {update_command}; umount m
             mv image old-image; {CHANGE_SOURCE}"
        ));
        let cuts_power = |sync_number: &usize| {
            let killed_run = wrap_in_strace(
                &format!("-e inject=fsync:signal=KILL:when={sync_number}"),
                &format!("{update_command} --threads 1"),
            );
            let output = sandbox.run_in_mount_namespace(&format!(
                "cp --sparse=always old-image image; {mount_command}
                 ({killed_run}) || echo killed
                 cp --sparse=always image after-cut; umount m; mv after-cut image
                 e2fsck -fy image >/dev/null || test $? -lt 4; {mount_command}
                 rm -rf safe final; cp -r m/safe safe; {update_command}; cp -r m/safe final; umount m"
            ));
            assert_restores_old_or_new_versions(&sandbox, decrypt_command);
            sandbox.assert_success(&format!(
                "rm -r safe; mv final safe; rm -rf old; \
                 {decrypt_command} -r safe/.pi-otp-old --output-dir old"
            ));
            assert_eq!(
                sandbox.assert_success("cat old/*/b old/versions/*/a old/versions/*/sub/c"),
                "b\na\nc\n"
            );
            assert_restores(&sandbox, decrypt_command);
            output.contains("killed")
        };
        assert!(
            (1..).take_while(cuts_power).count() > 10,
            "the run has too few syncs for this test"
        );
    }
}

/// Runs `line`, and asserts that it is killed at the call `call_number` of `syscalls`.
#[track_caller]
fn kill_at_call(sandbox: &Sandbox, syscalls: &str, call_number: usize, line: &str) {
    let options = format!("-e inject={syscalls}:signal=KILL:when={call_number}");
    sandbox.run(&wrap_in_strace(&options, &format!("{line} --threads 1"))).interrupted();
}

#[test]
#[ignore = "needs strace"]
fn a_killed_rekey_between_recipients_is_finished_by_the_same_command() {
    let sandbox = create_sandbox_with_source_tree();
    let rekey_command = "pi-otp rekey -rf safe -i ssh.key -R x25519.pub";
    let update_command = format!("pi-otp encrypt -R x25519.pub {UPDATE_ARGUMENTS}");
    sandbox.assert_success(&format!("pi-otp encrypt -R ssh.pub {UPDATE_ARGUMENTS}"));
    kill_at_call(&sandbox, RENAME_CALLS, 2, rekey_command);
    sandbox.assert_failure(3, "a rekey has not finished", &update_command);
    assert_counts(
        &sandbox,
        &format!("{rekey_command} >/dev/null; {update_command}"),
        "3 unchanged, 0 gone",
    );
}

#[test]
#[ignore = "needs strace"]
fn the_history_of_a_killed_run_is_completed_before_a_rekey() {
    let sandbox = create_sandbox_with_source_tree();
    let update_command = format!("$ENCRYPT {UPDATE_ARGUMENTS}");
    sandbox.assert_success(&format!(
        "{update_command}; date -u +%FT%T.%NZ >time; cp -r d first; rm d/a; mkdir d/a.piotp; \
         echo B >d/b"
    ));
    kill_at_call(&sandbox, "linkat", 3, &update_command);
    sandbox.assert_failure(1, "did not finish", &format!("{REKEY} -r safe"));
    sandbox.assert_success(&format!(
        "{update_command}; $DECRYPT -r safe --output-dir back --as-of $(cat time); \
         diff -r first back"
    ));
}

#[test]
#[ignore = "needs strace"]
fn the_temporary_file_of_a_killed_run_for_a_single_output_is_removed() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT -u msg -o out; echo more >>msg");
    kill_at_call(&sandbox, RENAME_CALLS, 2, "$ENCRYPT -u msg -o out");
    sandbox
        .assert_success("test -f .pi-otp-*.tmp; $ENCRYPT -u msg -o out; test ! -e .pi-otp-*.tmp");
}

#[test]
#[ignore = "needs strace"]
fn a_killed_run_is_continued_although_the_directory_of_its_moved_output_was_deleted() {
    let sandbox = create_sandbox_with_source_tree();
    let update_command = format!("$ENCRYPT {UPDATE_ARGUMENTS}");
    sandbox.assert_success(&format!("{update_command}; echo C >d/sub/c"));
    kill_at_call(&sandbox, "linkat", 1, &update_command);
    sandbox.assert_success(&format!("rmdir safe/sub; {update_command}"));
    assert_restores(&sandbox, "$DECRYPT");
    assert_eq!(list_old_versions(&sandbox), "sub/c.piotp");
}
