//! Tests outputs that `encrypt -u` must not replace without `-f`.

use crate::support::backup::*;
use crate::support::*;

#[test]
fn an_edited_output_is_a_conflict_until_force_moves_it_to_pi_otp_old() {
    for (encrypt_command, decrypt_command) in COMMANDS_BY_KEY_TYPE {
        let sandbox = create_sandbox_with_source_tree();
        let edit_command =
            decrypt_command.replace("$DECRYPT", "pi-otp decrypt $KEY").replace("decrypt", "edit");
        sandbox.assert_success(&format!(
            "{encrypt_command} {UPDATE_ARGUMENTS}; EDITOR='sed -i s/a/N/' {edit_command} safe/a.piotp"
        ));
        sandbox.assert_success("echo B >d/b");
        for _ in 0..2 {
            sandbox.assert_failure(
                1,
                "safe/a.piotp: has changed since d/a",
                &format!("{encrypt_command} -q {UPDATE_ARGUMENTS}"),
            );
            assert_eq!(
                sandbox.assert_success(&format!(
                    "{decrypt_command} safe/a.piotp; {decrypt_command} safe/b.piotp"
                )),
                "N\nB\n"
            );
        }
        sandbox.assert_warning(
            "safe/a.piotp: moved to safe/.pi-otp-old/2",
            &format!("{encrypt_command} -qf {UPDATE_ARGUMENTS}"),
        );
        assert_restores(&sandbox, decrypt_command);
        assert_eq!(
            sandbox.assert_success(&format!("{decrypt_command} safe/.pi-otp-old/*/a.piotp")),
            "N\n"
        );
    }
}

#[test]
fn a_conflict_is_resolved_when_the_source_matches_the_output() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; echo newer | $ENCRYPT -f -o safe/a.piotp; \
         $DECRYPT safe/a.piotp -f -o d/a"
    ));
    sandbox.assert_success("touch -d @1200000000 d/a");
    let output = sandbox.read("safe/a.piotp");
    assert_counts(
        &sandbox,
        &format!("$ENCRYPT {UPDATE_ARGUMENTS}"),
        "0 new, 0 changed, 3 unchanged, 0 gone",
    );
    assert_eq!(sandbox.read("safe/a.piotp"), output);
    assert_restores(&sandbox, "$DECRYPT");
    assert_eq!(sandbox.assert_success("stat -c %Y back/a"), "1200000000\n");
}

#[test]
fn an_output_that_the_manifest_does_not_list_is_preserved_and_written_again() {
    for damage_command in [
        "truncate -s -1 safe/a.piotp",
        "echo x >safe/a.piotp",
        "echo N | $ENCRYPT -f -o safe/a.piotp",
    ] {
        let sandbox = create_sandbox_with_source_tree();
        sandbox.assert_success(&format!(
            "$ENCRYPT {UPDATE_ARGUMENTS}; {damage_command}; cp safe/a.piotp unlisted"
        ));
        sandbox
            .assert_warning("safe/a.piotp: moved to", &format!("$ENCRYPT -q {UPDATE_ARGUMENTS}"));
        assert_restores(&sandbox, "$DECRYPT");
        sandbox.assert_success("cmp unlisted safe/.pi-otp-old/*/a.piotp");
    }
}

#[test]
fn on_unix_a_version_from_a_second_machine_is_a_conflict_if_the_source_differs() {
    for (encrypt_command, _) in COMMANDS_BY_KEY_TYPE {
        let sandbox = create_sandbox_with_source_tree();
        let update_command = format!("{encrypt_command} -q {UPDATE_ARGUMENTS}");
        sandbox.assert_success(&format!(
            "{update_command}; echo A >d/a; mv .local first; {update_command}; rm -r .local; \
             mv first .local"
        ));
        sandbox.assert_failure(
            1,
            "safe/a.piotp: has changed since d/a",
            &format!("echo a >d/a; {update_command}"),
        );
    }
}

#[test]
fn an_output_that_changes_during_the_run_is_not_replaced() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; echo A >d/a; $ENCRYPT msg -o newer"
    ));
    let replacing_key_flag = build_concurrent_key_flag("cp newer safe/a.piotp");
    sandbox.assert_failure(
        1,
        "changed it during the run",
        &format!("pi-otp encrypt -q $MIN_COST {replacing_key_flag} {UPDATE_ARGUMENTS}"),
    );
    assert_eq!(sandbox.read("safe/a.piotp"), sandbox.read("newer"));
}

#[test]
fn without_a_cache_an_older_output_is_moved_and_a_newer_one_conflicts() {
    for (encrypt_command, decrypt_command) in COMMANDS_BY_KEY_TYPE {
        let sandbox = create_sandbox_with_source_tree();
        sandbox.assert_success(&format!(
            "{encrypt_command} -r d --output-dir safe; echo A >d/a; echo B >d/b"
        ));
        sandbox.assert_success("touch -d @900000000 d/b");
        sandbox.assert_failure(
            1,
            "safe/b.piotp: is newer than d/b",
            &format!("{encrypt_command} -q {UPDATE_ARGUMENTS}"),
        );
        assert_eq!(
            sandbox.assert_success(&format!("{decrypt_command} safe/.pi-otp-old/*/a.piotp")),
            "a\n"
        );
        assert_eq!(
            sandbox.assert_success(&format!(
                "{decrypt_command} safe/a.piotp; {decrypt_command} safe/b.piotp"
            )),
            "A\nb\n"
        );
    }
}

#[test]
fn the_output_of_another_source_file_is_a_conflict() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; mkdir e; echo other >e/a"));
    sandbox.assert_failure(1, "not from e/a", "$ENCRYPT -qur e --output-dir safe");
    sandbox.assert_failure(1, "not from e/a", "$ENCRYPT -qu e/a --output-dir safe");
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn with_a_single_output_force_replaces_a_conflict() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT -u msg -o out; $ENCRYPT new -f -o out");
    sandbox.assert_failure(1, "out: has changed since msg", "$ENCRYPT -qu msg -o out");
    sandbox.assert_success("$ENCRYPT -uf msg -o out");
    assert_eq!(sandbox.assert_success("$DECRYPT out"), MESSAGE);
    assert!(!sandbox.path(".pi-otp-old").exists());
    assert_counts(&sandbox, "$ENCRYPT -u msg -o ./out", "0 new, 0 changed, 1 unchanged, 0 gone");
}

#[test]
fn on_unix_nothing_is_written_through_a_link_in_the_output_directory() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; mv safe/sub away; ln -s ../away safe/sub"
    ));
    sandbox.assert_failure(1, "safe/sub: is a link", &format!("$ENCRYPT -q {UPDATE_ARGUMENTS}"));
    sandbox.assert_success("rm safe/sub; mv safe/a.piotp away; ln -s ../away/a.piotp safe");
    sandbox.assert_failure(
        1,
        "safe/a.piotp: already exists",
        &format!("$ENCRYPT -q {UPDATE_ARGUMENTS}"),
    );
    sandbox.assert_success(&format!("$ENCRYPT -f {UPDATE_ARGUMENTS}"));
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn an_output_name_that_collides_with_a_directory_is_refused() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_failure(
        2,
        "d/a: its output would have the name",
        &format!("mkdir d/a.piotp; $ENCRYPT -q {UPDATE_ARGUMENTS}"),
    );
}
