//! Tests the cache of `encrypt -u`: where it is stored, and that losing it loses no data.

use crate::support::backup::*;
use crate::support::*;

/// The directory of caches in a sandbox, which is the home directory of its lines.
const STATE_DIRECTORY: &str = ".local/state/pi-otp";

#[test]
fn on_unix_the_cache_is_private_and_is_in_the_state_directory() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("XDG_STATE_HOME=$PWD/state $ENCRYPT {UPDATE_ARGUMENTS}"));
    assert_eq!(sandbox.assert_success("stat -c %a state/pi-otp state/pi-otp/*"), "700\n600\n600\n");
    assert!(!sandbox.path(".local").exists());
}

#[test]
fn a_moved_source_and_a_moved_output_directory_keep_their_cache() {
    let sandbox = create_sandbox_with_source_tree();
    let encrypt_command = COMMANDS_BY_KEY_TYPE[1].0;
    sandbox.assert_success(&format!("mv d first; {encrypt_command} -ur first --output-dir drive"));
    sandbox.assert_success("mv first d; mv drive safe; rm d/a; echo BB >d/b");
    assert_counts(
        &sandbox,
        &format!("{encrypt_command} {UPDATE_ARGUMENTS}"),
        "0 new, 1 changed, 1 unchanged, 1 gone",
    );
    assert_eq!(list_pi_otp_old(&sandbox), "a.piotp b.piotp");
}

#[test]
fn a_takeover_preserves_the_output_of_an_unrelated_file() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(
        "mkdir usb; cp msg usb/a; cp msg usb/x; \
         $ENCRYPT -ur usb --output-dir safe; mv usb unmounted",
    );
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    assert_restores(&sandbox, "$DECRYPT");
    assert_eq!(list_pi_otp_old(&sandbox), "a.piotp x.piotp");
}

#[test]
fn a_takeover_does_not_rely_on_the_inode_number_alone() {
    let sandbox = Sandbox::new();
    // The new file has the old one's inode, as it may after the old one was deleted.
    sandbox.assert_success(
        "mkdir d e; cp msg d/a; $ENCRYPT -ur d --output-dir safe; mv d/a e; rmdir d; cat new >e/a",
    );
    sandbox.assert_success("$ENCRYPT -ur e --output-dir safe");
    assert_eq!(sandbox.assert_success("$DECRYPT safe/.pi-otp-old/*/a.piotp"), MESSAGE);
}

#[test]
fn a_takeover_with_no_common_file_warns_even_with_quiet() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox
        .assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; mv d unmounted; mkdir e; cp msg e"));
    sandbox.assert_warning("no longer exists, so", "$ENCRYPT -qur e --output-dir safe");
    assert_eq!(list_pi_otp_old(&sandbox), "a.piotp b.piotp sub/c.piotp");
}

#[test]
fn a_renamed_file_keeps_its_single_output() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT -u msg -o out; mv msg renamed; $ENCRYPT -u renamed -o out");
    sandbox.assert_success(
        "echo more >>renamed; $ENCRYPT -u renamed -o out; \
         $DECRYPT out | cmp - renamed; test ! -e .pi-otp-old",
    );
}

#[test]
fn a_copy_of_a_backup_and_its_original_are_updated_in_turns_without_a_conflict() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; cp -a safe first; echo A >d/a; rm d/b; \
         $ENCRYPT -ur d --output-dir first"
    ));
    sandbox.assert_success(&format!("echo AA >d/a; $ENCRYPT {UPDATE_ARGUMENTS}"));
    assert_restores(&sandbox, "$DECRYPT");
    assert_eq!([list_old_versions(&sandbox), list_pi_otp_old(&sandbox)], ["a.piotp", "b.piotp"]);
}

#[test]
fn a_move_between_two_sources_does_not_destroy_the_backup_of_an_unrelated_file() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir d e; cp msg d/moved; cp msg d/same; cp msg e/x; $ENCRYPT -ur d e --output-dir safe",
    );
    sandbox.assert_success(
        "mv d/moved e; rm -r d; cp new e/same; $ENCRYPT -ur e --output-dir safe --keep 0",
    );
    assert_eq!(sandbox.assert_success("$DECRYPT safe/.pi-otp-old/*/same.piotp"), MESSAGE);
}

#[test]
fn on_unix_a_copy_of_the_outputs_has_no_output_rewritten() {
    let sandbox = create_sandbox_with_source_tree();
    let update_command = format!("{} {UPDATE_ARGUMENTS}", COMMANDS_BY_KEY_TYPE[1].0);
    sandbox.assert_success(&format!(
        "chmod +x d/a; {update_command}; mv safe old; cp -r --no-preserve=all old safe"
    ));
    assert_counts(&sandbox, &update_command, "0 new, 0 changed, 3 unchanged, 0 gone");
}

#[test]
fn two_drives_in_rotation_each_follow_the_source() {
    let sandbox = create_sandbox_with_source_tree();
    let (encrypt_command, decrypt_command) = COMMANDS_BY_KEY_TYPE[1];
    for (drive_number, change_command, force_flag) in
        [(1, ":", ""), (2, "echo A >d/a", "-f"), (1, "rm d/b", ""), (2, "echo C >d/sub/c", "")]
    {
        sandbox.assert_success(&format!(
            "{change_command}; mkdir -p drive{drive_number}; mv drive{drive_number} safe; {encrypt_command} {force_flag} {UPDATE_ARGUMENTS}"
        ));
        assert_restores(&sandbox, decrypt_command);
        sandbox.assert_success(&format!("mv safe drive{drive_number}"));
    }
}

#[test]
fn on_unix_a_damaged_or_deleted_cache_loses_no_data() {
    let corruption_commands = [
        format!("rm -r {STATE_DIRECTORY}"),
        format!("truncate -s -1 {STATE_DIRECTORY}/*.cache"),
        format!("sed -i s/a.piotp/x.piotp/ {STATE_DIRECTORY}/*.cache"),
    ];
    for corruption_command in corruption_commands {
        let sandbox = create_sandbox_with_source_tree();
        sandbox.assert_success(&format!(
            "$ENCRYPT {UPDATE_ARGUMENTS}; {corruption_command}; rm d/a; echo B >d/b"
        ));
        sandbox.assert_failure(
            1,
            "safe/a.piotp: may be stale",
            &format!("$ENCRYPT -q {UPDATE_ARGUMENTS}"),
        );
        sandbox.assert_success(&format!("$ENCRYPT -f {UPDATE_ARGUMENTS}"));
        assert_restores(&sandbox, "$DECRYPT");
        assert_eq!(list_pi_otp_old(&sandbox), "a.piotp b.piotp");
    }
}

#[test]
fn a_lost_id_file_is_restored_from_the_manifest() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; mv safe/.pi-otp-id id; rm d/a; \
         $ENCRYPT {UPDATE_ARGUMENTS}; cmp id safe/.pi-otp-id"
    ));
}

#[test]
fn an_id_file_with_crlf_line_endings_still_identifies_the_cache() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; sed -i 's/$/\\r/' safe/.pi-otp-id; rm d/a"
    ));
    assert_counts(
        &sandbox,
        &format!("$ENCRYPT {UPDATE_ARGUMENTS}"),
        "0 new, 0 changed, 2 unchanged, 1 gone",
    );
}

#[test]
fn on_unix_a_run_succeeds_without_a_writable_state_directory() {
    for (encrypt_command, decrypt_command) in COMMANDS_BY_KEY_TYPE {
        let sandbox = create_sandbox_with_source_tree();
        let update_command =
            format!("XDG_STATE_HOME=$PWD/msg/state {encrypt_command} {UPDATE_ARGUMENTS}");
        sandbox.assert_warning(
            "keeps no cache",
            &format!("touch -d @1000000000 d/sub/c; {update_command}"),
        );
        sandbox.assert_success(&format!("for run in 1 2; do {update_command}; done"));
        assert_eq!(list_pi_otp_old(&sandbox), "");
        sandbox.assert_warning(
            "keeps no cache",
            &format!("echo A >d/a; touch -r d/b d/a; {update_command}"),
        );
        assert_restores(&sandbox, decrypt_command);
    }
}

#[test]
fn on_unix_a_backup_of_the_home_directory_excludes_the_caches() {
    let sandbox = create_sandbox_with_source_tree();
    let update_command = format!("XDG_STATE_HOME=$PWD/d/state $ENCRYPT {UPDATE_ARGUMENTS}");
    sandbox.assert_success(&update_command);
    assert_counts(&sandbox, &update_command, "0 new, 0 changed, 3 unchanged, 0 gone");
}

#[test]
fn on_unix_two_runs_on_one_output_cannot_overlap() {
    for arguments in [UPDATE_ARGUMENTS, "-u msg -o out"] {
        let sandbox = create_sandbox_with_source_tree();
        let second_run = build_concurrent_key_flag(&format!(
            "$ENCRYPT {arguments} 2>second || echo $? >>second"
        ));
        sandbox.assert_success(&format!("pi-otp encrypt $MIN_COST {second_run} {arguments}"));
        let second_run = sandbox.assert_success("cat second");
        assert!(
            second_run.contains("another run") && second_run.ends_with("\n1\n"),
            "{second_run}"
        );
    }
}

#[test]
fn on_unix_the_default_state_directory_is_created_private() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "mkdir docs; cp msg docs; XDG_STATE_HOME=relative $ENCRYPT -ur docs --output-dir safe",
    );
    assert_eq!(
        [".local", ".local/state", ".local/state/pi-otp"].map(|name| sandbox.get_mode(name)),
        [0o700; 3]
    );
}

#[test]
#[ignore = "needs root and setpriv"]
fn a_user_without_a_home_directory_can_set_the_state_directory() {
    let sandbox = Sandbox::with_world_access();
    sandbox.assert_success("mkdir docs; cp msg docs");
    let unknown_user = NOBODY.replace("65534", "54321");
    let update_command = format!("{unknown_user} $ENCRYPT -qur docs --output-dir safe");
    sandbox
        .run(&format!("unset HOME; XDG_STATE_HOME=$PWD/state {update_command}"))
        .success()
        .stderr("");
    assert!(sandbox.list_directory("state/pi-otp").contains(".cache"));
}

#[test]
fn on_unix_a_source_that_returns_to_its_old_path_or_is_linked_from_it_still_detects_deletions() {
    for return_command in ["mv e d", "ln -s e d"] {
        let sandbox = create_sandbox_with_source_tree();
        sandbox.assert_success(&format!(
            "$ENCRYPT {UPDATE_ARGUMENTS}; mv d e; $ENCRYPT -ur e --output-dir safe; \
             {return_command}"
        ));
        sandbox.assert_success(&format!(
            "rm d/a; echo B >d/b; $ENCRYPT {UPDATE_ARGUMENTS}; \
             $DECRYPT -r safe --output-dir back; diff -r d/ back"
        ));
    }
}

#[test]
fn on_unix_an_outdated_cache_still_recognises_its_own_outputs() {
    let sandbox = create_sandbox_with_source_tree();
    let update_command = format!("{} {UPDATE_ARGUMENTS}", COMMANDS_BY_KEY_TYPE[1].0);
    sandbox.assert_success(&format!(
        "{update_command}; cp -r .local stale; echo A >d/a; cp msg d; {update_command}"
    ));
    sandbox.assert_success(&format!(
        "rm -r .local d/msg; mv stale .local; echo AA >d/a; {update_command}"
    ));
    assert_eq!(
        [list_old_versions(&sandbox), list_pi_otp_old(&sandbox)],
        ["a.piotp a.piotp", "msg.piotp"]
    );
}

#[test]
fn on_unix_an_excluded_directory_of_another_user_keeps_its_empty_subdirectory() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(
        "mkdir -p e/other/empty; cp msg e/other; \
         XDG_STATE_HOME=$PWD/state $ENCRYPT -ur e --output-dir safe",
    );
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS} --exclude other; $DECRYPT -r safe --output-dir back; \
         test -d back/other/empty"
    ));
}
