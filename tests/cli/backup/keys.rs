//! Tests that after `encrypt -u`, exactly the given keys decrypt the backup.

use predicates::prelude::*;
use predicates::str::contains;

use crate::support::backup::*;
use crate::support::pty::Pty;
use crate::support::*;

/// A command that encrypts with the passphrase in the file `new`, which `$ENCRYPT` does not use.
const ENCRYPT_WITH_NEW: &str = "pi-otp encrypt $MIN_COST --passphrase-file new";

#[test]
fn a_wrong_passphrase_is_refused_whether_or_not_anything_has_changed() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; mkdir e; cp msg e"));
    let initial_snapshot = snapshot_backup(&sandbox);
    for change_command in [":", "echo 0 >d/0; rm d/a"] {
        let line = format!("{change_command}; {ENCRYPT_WITH_NEW} -f {UPDATE_ARGUMENTS}");
        sandbox.assert_failure(3, "wrong passphrase; nothing was written", &line);
    }
    sandbox.assert_failure(3, "needs 1 passphrase", &format!("$ENCRYPT $KEY {UPDATE_ARGUMENTS}"));
    // The passphrase is checked even if the existing outputs belong to other inputs.
    sandbox.assert_failure(
        3,
        "wrong passphrase",
        &format!("{ENCRYPT_WITH_NEW} -u -r e --output-dir safe"),
    );
    sandbox.assert_failure(
        3,
        "wrong passphrase",
        &format!("{ENCRYPT_WITH_NEW} -u msg --output-dir safe"),
    );
    assert_eq!(snapshot_backup(&sandbox), initial_snapshot);
}

#[test]
fn a_wrong_passphrase_is_refused_for_a_directory_without_a_manifest() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success("$ENCRYPT -r d --output-dir safe");
    let initial_snapshot = snapshot_backup(&sandbox);
    sandbox.assert_failure(
        3,
        "wrong passphrase",
        &format!("{ENCRYPT_WITH_NEW} {UPDATE_ARGUMENTS}"),
    );
    sandbox.assert_failure(
        3,
        "wrong passphrase",
        &format!("{ENCRYPT_WITH_NEW} -u msg --output-dir safe"),
    );
    assert_eq!(snapshot_backup(&sandbox), initial_snapshot);
}

#[test]
fn a_wrong_typed_passphrase_is_prompted_again() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; echo 0 >d/0"));
    let mut pty = Pty::spawn(&sandbox, &format!("pi-otp encrypt $MIN_COST {UPDATE_ARGUMENTS}"));
    for typed_passphrase in [NEW_PASSPHRASE, PASSPHRASE] {
        pty.answer_prompt("passphrase for", typed_passphrase)
            .answer_prompt("again", typed_passphrase);
    }
    assert!(pty.assert_exit_code(0).contains("1 new"));
    assert_eq!(sandbox.assert_success("$DECRYPT safe/0.piotp"), "0\n");
}

#[test]
fn after_a_rekey_only_the_new_passphrase_is_accepted_and_no_output_is_rewritten() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}; {REKEY} -r safe"));
    let initial_snapshot = snapshot_backup(&sandbox);
    sandbox.assert_failure(3, "wrong passphrase", &format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    let update_command = format!("{ENCRYPT_WITH_NEW} {UPDATE_ARGUMENTS}");
    assert_counts(&sandbox, &update_command, "0 new, 0 changed, 3 unchanged, 0 gone");
    assert_eq!(snapshot_backup(&sandbox), initial_snapshot);
    assert_restores(&sandbox, "pi-otp decrypt --passphrase-file new");
    assert_eq!(sandbox.assert_success("stat -c %.1Y back/a"), "1000000000.5\n");
}

#[test]
fn a_rekey_that_has_failed_for_one_output_must_be_finished_first() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    sandbox.flip_bit("safe/b.piotp", 100);
    sandbox.run(&format!("{REKEY} -r safe")).code(4);
    for encrypt_command in ["$ENCRYPT -f", ENCRYPT_WITH_NEW] {
        sandbox
            .assert_failure(
                3,
                "nothing was written",
                &format!("{encrypt_command} {UPDATE_ARGUMENTS}"),
            )
            .stderr(contains("rekey -r"));
    }
    sandbox.assert_success(&format!(
        "rm safe/b.piotp; {REKEY} -r safe; {ENCRYPT_WITH_NEW} {UPDATE_ARGUMENTS}"
    ));
    assert_restores(&sandbox, "pi-otp decrypt --passphrase-file new");
    assert_eq!(list_pi_otp_old(&sandbox), "");
}

#[test]
fn a_backup_is_converted_between_a_passphrase_and_recipients_without_a_further_write() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    for (rekey_flags, (encrypt_command, decrypt_command)) in [
        ("$KEY -R ssh.pub", COMMANDS_BY_KEY_TYPE[1]),
        ("-i ssh.key --new-passphrase-file key $MIN_COST", COMMANDS_BY_KEY_TYPE[0]),
    ] {
        sandbox.assert_success(&format!("pi-otp rekey -r safe {rekey_flags}"));
        assert_restores(&sandbox, decrypt_command);
        assert_counts(
            &sandbox,
            &format!("{encrypt_command} {UPDATE_ARGUMENTS}"),
            "0 new, 0 changed, 3 unchanged, 0 gone",
        );
    }
}

#[test]
fn the_outputs_of_all_runs_share_one_master_key() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!(
        "$ENCRYPT {UPDATE_ARGUMENTS}; echo A >d/a; $ENCRYPT {UPDATE_ARGUMENTS}"
    ));
    let get_key_id = |name| pi_otp::Header::read(&sandbox.read(name)[..]).unwrap().key_id();
    assert_eq!(get_key_id("safe/a.piotp"), get_key_id("safe/b.piotp"));
}

#[test]
fn changed_recipients_apply_to_every_output() {
    let sandbox = create_sandbox_with_source_tree();
    let update_command = format!("pi-otp encrypt -R team {UPDATE_ARGUMENTS}");
    sandbox.assert_success(&format!("cat ssh.pub x25519.pub >team; {update_command}; rm d/b"));
    // The order of the recipients does not matter.
    assert_counts(
        &sandbox,
        &format!("cat x25519.pub ssh.pub >team; {update_command}"),
        "2 unchanged, 1 gone",
    )
    .stderr(contains("warning").not());

    sandbox.assert_success("cat ssh.pub stranger.pub >team");
    sandbox.assert_warning(
        "safe/.pi-otp-old: the old keys may still open",
        &format!("{update_command} -q"),
    );
    assert_restores(&sandbox, "pi-otp decrypt -i stranger.key");
    sandbox.run("pi-otp verify -i x25519.key -r safe").code(3).stdout("");
    assert_eq!(sandbox.assert_success("stat -c %.1Y back/a"), "1000000000.5\n");
    assert_eq!(list_old_versions(&sandbox), "");
}

#[test]
fn a_change_of_recipients_warns_that_other_sources_are_unaffected() {
    let sandbox = create_sandbox_with_source_tree();
    sandbox
        .assert_success("mkdir e; cp msg e; pi-otp encrypt -R ssh.pub -ur d e --output-dir safe");
    sandbox.assert_warning(
        "other sources keep their",
        &format!("pi-otp encrypt -q -R x25519.pub {UPDATE_ARGUMENTS}"),
    );
}

#[test]
fn another_kind_of_key_is_refused_before_anything_is_written() {
    let [(passphrase, _), (recipients, _)] = COMMANDS_BY_KEY_TYPE;
    for (first_command, second_command) in [(passphrase, recipients), (recipients, passphrase)] {
        for first_flags in ["-u", ""] {
            let sandbox = create_sandbox_with_source_tree();
            sandbox.assert_success(&format!(
                "{first_command} {first_flags} -r d --output-dir safe; echo 0 >d/0; rm d/a"
            ));
            let initial_snapshot = snapshot_backup(&sandbox);
            sandbox
                .assert_failure(
                    3,
                    "nothing was written",
                    &format!("{second_command} -f {UPDATE_ARGUMENTS}"),
                )
                .stderr(contains("pi-otp rekey -r"));
            sandbox.assert_failure(
                3,
                "nothing was written",
                &format!("{second_command} -u msg --output-dir safe"),
            );
            assert_eq!(snapshot_backup(&sandbox), initial_snapshot);
        }
    }
}

#[test]
fn the_rekey_in_the_hint_repairs_a_directory_with_both_kinds_of_key() {
    let sandbox = create_sandbox_with_source_tree();
    let update_command = format!("pi-otp encrypt -R ssh.pub {UPDATE_ARGUMENTS}");
    sandbox.assert_success(
        "$ENCRYPT -r d --output-dir safe; pi-otp encrypt -R ssh.pub -f d/b --output-dir safe",
    );
    sandbox.assert_failure(3, "-R FILE", &update_command);
    sandbox.assert_failure(3, "-i KEY --rounds 1", &format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    // The output that has recipients already is an error for `rekey`, but the others are converted.
    sandbox.run("pi-otp rekey -r safe $KEY -R ssh.pub").code(3);
    sandbox.assert_success(&update_command);
    assert_restores(&sandbox, "pi-otp decrypt -i ssh.key");
}

#[test]
fn new_outputs_inherit_the_kdf_cost_unless_a_flag_lowers_it() {
    let sandbox = Sandbox::new();
    let update_command = "pi-otp encrypt $KEY -ur d --output-dir safe --kdf-memory 1M";
    let get_kdf_passes = |name| {
        sandbox
            .assert_success(&format!("pi-otp inspect safe/{name}.piotp | grep -o 'passes [0-9]*'"))
    };
    sandbox.assert_success(&format!(
        "mkdir d; cp msg d/a; {update_command} --kdf-passes 5; cp msg d/b; {update_command}"
    ));
    sandbox.assert_success(&format!("cp msg d/c; {update_command} --kdf-passes 2"));
    assert_eq!(["b", "c"].map(get_kdf_passes), ["passes 5\n", "passes 2\n"]);
}
