//! Tests what `decrypt -r` and `verify -r` do with the manifest of a backup.

use predicates::prelude::*;
use predicates::str::contains;

use crate::support::backup::*;
use crate::support::*;

#[test]
fn an_output_that_is_missing_outdated_swapped_or_not_listed_is_status_4() {
    for (damage_command, message, restored_names) in [
        ("rm safe/a.piotp", "safe/a.piotp: is missing", "b sub"),
        ("cp outdated safe/a.piotp", "safe/a.piotp: is not the output that", "a b sub"),
        ("cp safe/b.piotp safe/a.piotp", "safe/a.piotp: is not the output that", "a b sub"),
        ("cp outdated safe/x.piotp", "safe/x.piotp: is not listed", "a b sub x"),
    ] {
        for (encrypt_command, decrypt_command) in COMMANDS_BY_KEY_TYPE {
            let sandbox = create_sandbox_with_source_tree();
            let update_command = format!("{encrypt_command} {UPDATE_ARGUMENTS}");
            sandbox.assert_success(&format!(
                "{update_command}; cp safe/a.piotp outdated; echo A >d/a; {update_command}; \
                 {damage_command}"
            ));
            let verify_command = decrypt_command
                .replace("$DECRYPT", "pi-otp decrypt $KEY")
                .replace("decrypt", "verify");
            sandbox.assert_failure(4, message, &format!("{verify_command} -r safe >/dev/null"));
            sandbox.assert_failure(
                4,
                message,
                &format!("{decrypt_command} -r safe --output-dir back"),
            );
            assert_eq!(sandbox.list_directory("back"), restored_names);
            sandbox.assert_success(&format!("{update_command} -f"));
            assert_restores(&sandbox, decrypt_command);
        }
    }
}

#[test]
fn a_backup_that_has_lost_all_outputs_is_status_4() {
    let sandbox = create_sandbox_with_backup();
    sandbox
        .run("rm -r safe/*; pi-otp verify $KEY -r safe")
        .code(4)
        .stderr(contains("safe/sub/c.piotp: is missing"));
}

#[test]
fn a_missing_or_invalid_manifest_is_status_4_until_force_rebuilds_it() {
    for damage_command in [
        "rm safe/.pi-otp-manifest",
        "truncate -s -1 safe/.pi-otp-manifest",
        "LC_ALL=C sed -i s/a.piotp/A.piotp/ safe/.pi-otp-manifest",
        "$ENCRYPT -ur d --output-dir other; cp other/.pi-otp-manifest safe",
        "echo x >d/x; $ENCRYPT -ur d --output-dir safe; rm d/x; $ENCRYPT -ur d --output-dir safe; \
         cp safe/.pi-otp-old/*/.pi-otp-manifest safe",
    ] {
        let sandbox = create_sandbox_with_backup();
        sandbox.assert_success(damage_command);
        sandbox.assert_failure(4, ".pi-otp-manifest: is", "$DECRYPT -r safe --output-dir back");
        sandbox.assert_success("diff -r d back");
        sandbox.assert_failure(4, ".pi-otp-manifest: is", &format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
        assert_counts(
            &sandbox,
            &format!("$ENCRYPT -f {UPDATE_ARGUMENTS}"),
            "0 new, 0 changed, 3 unchanged, 0 gone",
        );
        assert_restores(&sandbox, "$DECRYPT");
        assert_eq!(sandbox.assert_success("stat -c %.1Y back/a"), "1000000000.5\n");
    }
}

#[test]
fn a_manifest_that_was_written_without_the_passphrase_is_rejected() {
    for key_flags in ["-R ssh.pub", "$MIN_COST --passphrase-file new"] {
        let sandbox = create_sandbox_with_backup();
        sandbox.assert_success(&format!(
            "pi-otp encrypt {key_flags} -ur d --output-dir other; cp other/.pi-otp-* safe"
        ));
        sandbox.assert_failure(
            4,
            "does not have the key of the outputs",
            "$DECRYPT -r safe --output-dir back",
        );
    }
}

#[test]
fn verify_and_decrypt_print_the_time_of_the_last_change() {
    let sandbox = create_sandbox_with_backup();
    for line in ["pi-otp verify $KEY -r safe", "$DECRYPT -r safe --output-dir back"] {
        sandbox.assert_note("safe: last changed at 2", line);
    }
}

#[test]
fn on_unix_a_copy_with_only_names_and_contents_restores_all_metadata() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "mkdir -m 777 d/sub/empty; chmod 500 d/sub; chmod +x d/a; ln -s a d/link; touch -h -d @5.25 d/link d/sub
         $ENCRYPT {UPDATE_ARGUMENTS}; cp -r --no-preserve=all safe copy; find copy -type d -empty -delete"
    ));
    sandbox.assert_success(
        "umask 027; $DECRYPT -r copy --output-dir back; diff -r --no-dereference d back",
    );
    assert_eq!(
        sandbox.assert_success(
            "cd back; stat -c '%a %.2Y' a b link sub; stat -c %a sub/empty; chmod 700 sub ../d/sub"
        ),
        "700 1000000000.50\n600 1000000000.50\n777 5.25\n500 5.25\n750\n"
    );
}

#[test]
fn the_manifest_is_found_in_a_parent_of_the_operand_and_below_it() {
    let sandbox = create_sandbox_with_backup();
    sandbox.assert_success(
        "$DECRYPT -r safe/sub --output-dir x; $DECRYPT safe/a.piotp --output-dir y",
    );
    sandbox.assert_success("mkdir drive; mv safe drive; $DECRYPT -r drive --output-dir z");
    assert_eq!(sandbox.assert_success("stat -c %.1Y x/c y/a z/safe/b | uniq"), "1000000000.5\n");
    sandbox.assert_failure(
        4,
        "c.piotp: is missing",
        "rm drive/safe/sub/c.piotp; pi-otp verify $KEY -r drive/safe/sub",
    );
}

#[test]
fn on_unix_a_name_that_is_too_long_for_its_extension_gets_a_substitute() {
    let sandbox = create_sandbox_with_source_tree();
    let update_command = format!("$ENCRYPT {UPDATE_ARGUMENTS}");
    let long_name = "n".repeat(250);
    sandbox.assert_success(&format!(
        "mkdir d/.pi-otp-manifest; cp msg d/.pi-otp-manifest; cp msg d/sub/{long_name}; \
         {update_command}"
    ));
    assert_counts(&sandbox, &update_command, "0 new, 0 changed, 5 unchanged, 0 gone");
    assert_counts(
        &sandbox,
        &format!("cp new d/sub/{long_name}; {update_command}"),
        "0 new, 1 changed, 4 unchanged, 0 gone",
    );
    assert_restores(&sandbox, "$DECRYPT");
    sandbox.assert_success("pi-otp verify $KEY -r safe --against d");
    assert_counts(
        &sandbox,
        &format!("rm d/sub/{long_name}; {update_command}"),
        "4 unchanged, 1 gone",
    );
    sandbox.assert_success(&format!(
        "$DECRYPT -r safe/.pi-otp-old/2* --output-dir old; cmp new old/sub/{long_name}"
    ));
}

#[test]
fn the_directories_of_a_file_server_are_neither_reported_nor_restored() {
    let sandbox = create_sandbox_with_backup();
    sandbox.assert_success(
        "mkdir -p 'safe/#recycle' safe/sub/@eaDir/c.piotp; cp safe/a.piotp 'safe/#recycle'",
    );
    sandbox.run(&format!("$ENCRYPT -q {UPDATE_ARGUMENTS}")).success().stderr("");
    assert_restores(&sandbox, "$DECRYPT");
    sandbox
        .run(&format!("rm -r d/sub; $ENCRYPT -q {UPDATE_ARGUMENTS}; test ! -e safe/sub"))
        .success()
        .stderr("");
}

#[test]
fn against_names_what_differs_or_is_missing_on_either_side() {
    let verify_command = "pi-otp verify $KEY -r safe --against d >/dev/null";
    for (change_command, message) in [
        ("echo A >d/a", "safe/a.piotp: differs from d/a"),
        ("echo more >>d/a", "safe/a.piotp: differs from d/a"),
        ("rm d/a", "safe/a.piotp: its source d/a is missing"),
        ("cp msg d/sub", "d/sub/msg: is missing from the backup"),
        ("mkdir d/later", "d/later: is missing from the backup"),
        ("rmdir d/empty", "d/empty: is missing, but the backup has"),
    ] {
        let sandbox = create_sandbox_with_source_tree();
        sandbox.assert_success(&format!(
            "mkdir d/empty; $ENCRYPT {UPDATE_ARGUMENTS}; {verify_command}; {change_command}"
        ));
        sandbox.assert_failure(1, message, verify_command);
    }
}

#[test]
fn verify_says_to_delete_a_damaged_output_only_if_its_source_exists() {
    let sandbox = create_sandbox_with_backup();
    sandbox.flip_bit("safe/a.piotp", 100);
    let hint = || contains("delete it and run encrypt -u");
    for flags in ["", "--against d"] {
        sandbox.run(&format!("pi-otp verify $KEY -r safe {flags}")).code(4).stderr(hint());
    }
    sandbox.run("mv d/a a; pi-otp verify $KEY -r safe").code(4).stderr(hint().not());
    sandbox.assert_success(&format!("mv a d; rm safe/a.piotp; $ENCRYPT {UPDATE_ARGUMENTS}"));
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn force_rebuilds_a_manifest_from_before_a_rekey() {
    let sandbox = create_sandbox_with_backup();
    sandbox.assert_success(&format!(
        "cp safe/.pi-otp-manifest old; {REKEY} -r safe; cp old safe/.pi-otp-manifest; cp new key"
    ));
    assert_counts(
        &sandbox,
        &format!("$ENCRYPT -f {UPDATE_ARGUMENTS}"),
        "0 new, 0 changed, 3 unchanged, 0 gone",
    );
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn a_rebuild_with_public_keys_moves_no_unchanged_output() {
    let sandbox = create_sandbox_with_source_tree();
    let update_command = format!("{} {UPDATE_ARGUMENTS}", COMMANDS_BY_KEY_TYPE[1].0);
    sandbox.assert_success(&format!(
        "{update_command}; rm safe/.pi-otp-manifest; {update_command} -f; \
         test ! -e safe/.pi-otp-old"
    ));
}
