//! Tests which outputs `encrypt -u` writes, and their modification times.

use predicates::str::contains;

use crate::support::backup::*;
use crate::support::*;

#[test]
fn only_new_and_changed_files_are_written() {
    for (encrypt_command, decrypt_command) in
        [COMMANDS_BY_KEY_TYPE[0], COMMANDS_BY_KEY_TYPE[1], ("$ENCRYPT -a", "$DECRYPT")]
    {
        let sandbox = create_sandbox_with_source_tree();
        let update_command = format!("{encrypt_command} {UPDATE_ARGUMENTS}");
        assert_counts(&sandbox, &update_command, "3 new, 0 changed, 0 unchanged, 0 gone");
        let initial_snapshot = snapshot_backup(&sandbox);
        assert_counts(&sandbox, &update_command, "0 new, 0 changed, 3 unchanged, 0 gone");
        assert_eq!(snapshot_backup(&sandbox), initial_snapshot);

        let unchanged_output = sandbox.read("safe/sub/c.piotp");
        sandbox.assert_success("echo A >d/a; echo bb >d/b; echo e >d/e");
        assert_counts(&sandbox, &update_command, "1 new, 2 changed, 1 unchanged, 0 gone");
        assert_eq!(sandbox.read("safe/sub/c.piotp"), unchanged_output);
        assert_restores(&sandbox, decrypt_command);
        assert_eq!(
            sandbox.assert_success("stat -c %.6Y back/a"),
            sandbox.assert_success("stat -c %.6Y d/a")
        );
        assert_eq!(
            [list_old_versions(&sandbox), list_pi_otp_old(&sandbox)],
            ["a.piotp b.piotp", ""]
        );
    }
}

#[test]
fn a_change_that_keeps_size_and_mtime_is_detected() {
    for change_command in ["echo A >d/a; touch -r d/b d/a", "mv d/a x; mv d/b d/a; mv x d/b"] {
        for (encrypt_command, decrypt_command) in COMMANDS_BY_KEY_TYPE {
            let sandbox = create_sandbox_with_source_tree();
            sandbox.assert_success(&format!(
                "{encrypt_command} {UPDATE_ARGUMENTS}; {change_command}; {encrypt_command} {UPDATE_ARGUMENTS}"
            ));
            assert_restores(&sandbox, decrypt_command);
            assert_eq!(
                sandbox.assert_success("stat -c %.1Y back/a back/sub/c"),
                "1000000000.5\n1000000000.5\n"
            );
        }
    }
}

#[test]
fn an_output_has_the_time_of_writing_and_is_two_seconds_after_the_one_that_it_replaces() {
    for (arguments, output) in [(UPDATE_ARGUMENTS, "safe/a.piotp"), ("-u d/a -o out", "out")] {
        let sandbox = create_sandbox_with_source_tree();
        let run_and_get_time = |line: &str| -> i64 {
            sandbox.assert_success(&format!("{line}; stat -c %Y {output}")).trim().parse().unwrap()
        };
        let first_time =
            run_and_get_time(&format!("$ENCRYPT {arguments}; test ! {output} -ot key"));
        assert!(run_and_get_time(&format!("echo A >d/a; $ENCRYPT {arguments}")) >= first_time + 2);
    }
}

#[test]
fn on_unix_a_change_of_metadata_alone_rewrites_no_output() {
    for (encrypt_command, decrypt_command) in COMMANDS_BY_KEY_TYPE {
        let sandbox = create_sandbox_with_source_tree();
        let update_command = format!("{encrypt_command} {UPDATE_ARGUMENTS}");
        sandbox.assert_success(&format!("ln -s a d/link; {update_command}"));
        for change_command in ["chmod -R u+x d", "cp -al d snapshot", "touch -h -d @7 d/a d/link"] {
            assert_counts(
                &sandbox,
                &format!("{change_command}; {update_command}"),
                "0 new, 0 changed, 4 unchanged, 0 gone",
            );
        }
        assert_restores(&sandbox, decrypt_command);
        assert_eq!(
            sandbox.assert_success("stat -c '%a %.1Y' back/a back/b"),
            "700 7.0\n700 1000000000.5\n"
        );
    }
}

#[test]
fn a_file_that_grows_after_it_was_opened_is_stored_whole() {
    let sandbox = Sandbox::new();
    let modifying_key_flag = build_concurrent_key_flag("echo later >>msg");
    sandbox.assert_success(&format!(
        "pi-otp encrypt $MIN_COST {modifying_key_flag} -u msg -o out; $DECRYPT out | cmp - msg"
    ));
    sandbox.assert_success("$ENCRYPT -u msg -o out; $DECRYPT out | cmp - msg");
}

#[test]
fn a_missing_output_is_written_again_as_the_same_version() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; rm safe/a.piotp"));
    assert_counts(
        &sandbox,
        &format!("$ENCRYPT {UPDATE_ARGUMENTS}"),
        "1 new, 0 changed, 2 unchanged, 0 gone",
    );
    assert!(!sandbox.path("safe/.pi-otp-old").exists());
}

#[test]
fn with_a_passphrase_an_output_that_was_overwritten_in_place_is_written_again() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; touch safe/b.piotp"));
    sandbox.flip_bit("safe/a.piotp", 100);
    assert_counts(
        &sandbox,
        &format!("$ENCRYPT {UPDATE_ARGUMENTS}"),
        "0 new, 1 changed, 2 unchanged, 0 gone",
    );
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn on_unix_a_single_output_is_reached_through_a_link() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir far; ln -s far/out link; $ENCRYPT -u msg -o link; \
         echo more >>msg; $ENCRYPT -u msg -o link",
    );
    assert_counts(&sandbox, "$ENCRYPT -u msg -o far/out", "0 new, 0 changed, 1 unchanged, 0 gone");
    sandbox.assert_success("test -L link; $DECRYPT link | cmp - msg");
}

#[test]
fn a_missing_input_does_not_stop_the_update_of_the_other_files() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    sandbox.run("$ENCRYPT -u missing msg --output-dir safe").code(1).stderr(contains("1 new"));
    assert_eq!(sandbox.assert_success("$DECRYPT safe/msg.piotp"), MESSAGE);
}

#[test]
fn a_quiet_update_prints_nothing() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; rm d/a; echo B >d/b"));
    sandbox.run(&format!("$ENCRYPT -q {UPDATE_ARGUMENTS}")).success().stdout("").stderr("");
}
