//! Tests `encrypt -u` and `decrypt -r` on backups that earlier releases have written.

use predicates::prelude::*;
use predicates::str::contains;

use crate::common::*;
use crate::support::backup::*;
use crate::support::*;

/// Yields the commands for each kind of key, with the name of the fixtures for that kind.
fn list_key_types() -> impl Iterator<Item = ((&'static str, &'static str), &'static str)> {
    COMMANDS_BY_KEY_TYPE.into_iter().zip(["passphrase", "recipients"])
}

/// Returns a sandbox with the backup of `fixtures/backups/RELEASE/KEY_TYPE`, its state directory,
/// and its source. The state names the source `/proc/self/cwd/d`, which fits any sandbox.
fn create_sandbox_with_fixture(release: &str, key_type: &str) -> Sandbox {
    let sandbox = create_sandbox_with_source_tree();
    let fixture_path = get_fixture_path("backups").join(release).join(key_type);
    sandbox.assert_success(&format!(
        "mkdir -p .local d/empty; cp -r '{}'/* .; test ! -d state || mv state .local; chmod +x d/b; ln -s a d/link",
        fixture_path.display()
    ));
    sandbox
}

#[test]
fn a_backup_from_version_1_1_is_migrated() {
    for ((encrypt_command, decrypt_command), key_type) in list_key_types() {
        let sandbox = create_sandbox_with_source_tree();
        let update_command = format!("{encrypt_command} -q {UPDATE_ARGUMENTS}");
        sandbox.assert_success(&format!(
            "cp -r '{}' safe",
            get_fixture_path("folders").join(key_type).display()
        ));
        // Version 1.1.0 gave each output the time of its file, and kept those of deleted files.
        sandbox.assert_success("touch -r d/a safe/*.piotp safe/sub/*; echo B >d/b");
        sandbox.assert_failure(1, "safe/deleted.piotp: may be stale", &update_command);
        sandbox.assert_warning("safe/deleted.piotp: moved", &format!("{update_command} -f"));
        assert_counts(
            &sandbox,
            &update_command.replace(" -q", ""),
            "0 new, 0 changed, 3 unchanged, 0 gone",
        );
        assert_restores(&sandbox, decrypt_command);
        assert_eq!(
            sandbox.assert_success(&format!("{decrypt_command} safe/.pi-otp-old/*/b.piotp")),
            "b\n"
        );
    }
}

#[test]
fn on_unix_a_backup_from_version_1_2_restores_without_a_manifest() {
    for ((_, decrypt_command), key_type) in list_key_types() {
        let sandbox = create_sandbox_with_fixture("1.2.0", key_type);
        sandbox.assert_success("mkdir -p safe/empty");
        assert_restores(&sandbox, decrypt_command);
    }
}

#[test]
fn on_unix_the_record_of_version_1_2_still_tells_which_outputs_are_from_this_source() {
    for ((encrypt_command, decrypt_command), key_type) in list_key_types() {
        let sandbox = create_sandbox_with_fixture("1.2.0", key_type);
        sandbox
            .run(&format!("echo A >d/a; rm d/sub/c; {encrypt_command} {UPDATE_ARGUMENTS}"))
            .success()
            .stderr(contains("warning").not());
        assert_restores(&sandbox, decrypt_command);
        assert_eq!(list_pi_otp_old(&sandbox), "deleted.piotp sub/c.piotp");
        assert_eq!(
            sandbox
                .assert_success(&format!("{decrypt_command} safe/.pi-otp-old/versions/*/a.piotp")),
            "a\n"
        );
        assert!(!sandbox.list_directory(".local/state/pi-otp").contains(".record"));
    }
}

#[test]
fn on_unix_migrating_a_backup_from_version_1_2_rewrites_no_output() {
    let sandbox = create_sandbox_with_fixture("1.2.0", "passphrase");
    assert_counts(
        &sandbox,
        &format!("$ENCRYPT {UPDATE_ARGUMENTS}"),
        "0 new, 0 changed, 4 unchanged, 0 gone",
    );
    assert_restores(&sandbox, "$DECRYPT");
}

#[test]
fn on_unix_a_backup_with_the_first_version_of_the_manifest_restores_both_of_its_states() {
    for ((_, decrypt_command), key_type) in list_key_types() {
        let sandbox = create_sandbox_with_fixture("manifest-1", key_type);
        assert_restores(&sandbox, decrypt_command);
        assert_eq!(sandbox.assert_success("stat -c '%a %.1Y' back/b"), "700 1000000000.5\n");
        sandbox.assert_success(&format!(
            "{decrypt_command} -r safe --output-dir old --as-of 2027-01-01T12:00:00Z"
        ));
        assert_eq!(sandbox.assert_success("cat old/a old/deleted"), "first\ndeleted\n");
    }
}

#[test]
fn on_unix_a_rekey_before_the_migration_is_not_undone_and_causes_no_conflict() {
    let sandbox = create_sandbox_with_fixture("1.2.0", "recipients");
    sandbox.assert_success("pi-otp rekey -rf safe -i ssh.key -R x25519.pub");
    sandbox.assert_failure(
        3,
        "other recipients",
        &format!("pi-otp encrypt -R ssh.pub {UPDATE_ARGUMENTS}"),
    );
    sandbox.assert_success(&format!("rm d/sub/c; pi-otp encrypt -R x25519.pub {UPDATE_ARGUMENTS}"));
    assert_restores(&sandbox, "pi-otp decrypt -i x25519.key");
    assert_eq!(list_pi_otp_old(&sandbox), "deleted.piotp sub/c.piotp");
}
