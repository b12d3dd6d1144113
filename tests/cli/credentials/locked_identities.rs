//! Tests *locked identities*, which are identity files that need a passphrase: an encrypted SSH
//! key, or a file that pi-otp has sealed.

use crate::common::*;
use crate::support::pty::Pty;
use crate::support::*;

/// Returns a sandbox like [`Sandbox::with_key_pairs`] that also has these files:
///
/// - `to-ssh` and `to-hybrid` are `msg`, encrypted to the recipients `ssh` and `hybrid`.
/// - `sealed.key` is `hybrid.key`, sealed with the passphrase in `key`.
fn create_sandbox_with_locked_identities() -> Sandbox {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success(
        "for name in ssh hybrid; do pi-otp encrypt -R $name.pub msg -o to-$name; done",
    );
    sandbox.assert_success("$ENCRYPT hybrid.key -o sealed.key");
    sandbox
}

#[test]
fn a_locked_identity_is_unlocked_by_the_passphrase_flags() {
    let sandbox = create_sandbox_with_locked_identities();
    let report =
        sandbox.assert_success("pi-otp verify $KEY -i sealed.key -i locked.key to-ssh to-hybrid");
    assert_eq!(report, "to-ssh: OK\nto-hybrid: OK\n");
    assert_eq!(
        sandbox.assert_success_bytes("pi-otp keygen $KEY --public sealed.key"),
        sandbox.read("hybrid.pub")
    );
    assert_eq!(
        sandbox.assert_success_bytes("pi-otp keygen $KEY --public locked.key"),
        sandbox.read("ssh.pub")
    );
}

#[test]
fn an_identity_can_be_locked_with_two_rounds_and_a_pool_file() {
    let sandbox = create_sandbox_with_locked_identities();
    sandbox.write("pool", generate_test_pool());
    sandbox.assert_success("$ENCRYPT -a --pool pool $KEY hybrid.key -o pooled.key");
    assert_eq!(
        sandbox.assert_success("$DECRYPT $KEY --pool pool -i pooled.key to-hybrid"),
        MESSAGE
    );
    sandbox.assert_failure(3, "--pool FILE", "$DECRYPT $KEY -i pooled.key to-hybrid");
}

#[test]
fn a_locked_identity_fails_with_a_wrong_or_missing_passphrase() {
    let sandbox = create_sandbox_with_locked_identities();
    for name in ["locked.key", "sealed.key"] {
        let wrong_passphrase_line =
            format!("pi-otp decrypt --passphrase-file new -i {name} to-ssh");
        sandbox.assert_failure(3, &format!("{name}: wrong passphrase"), &wrong_passphrase_line);
        sandbox.assert_failure(2, "no terminal", &format!("pi-otp decrypt -i {name} to-ssh"));
    }
}

#[test]
fn an_unused_locked_identity_is_not_unlocked() {
    let sandbox = create_sandbox_with_locked_identities();
    // An identity that is not locked opens the file.
    assert_eq!(sandbox.assert_success("pi-otp decrypt -i sealed.key -i ssh.key to-ssh"), MESSAGE);
    // An SSH key cannot open a hybrid slot, so its passphrase is not asked for.
    sandbox.assert_failure(3, "not encrypted to any", "pi-otp decrypt -i locked.key to-hybrid");
    // The passphrase is wrong for the first identity, but right for the second.
    sandbox.assert_success("pi-otp encrypt $MIN_COST --passphrase-file new ssh.key -o other.key");
    assert_eq!(sandbox.assert_success("$DECRYPT -i other.key -i locked.key to-ssh"), MESSAGE);
}

#[test]
fn an_identity_that_is_locked_twice_or_encrypted_to_a_recipient_is_refused() {
    let sandbox = create_sandbox_with_locked_identities();
    sandbox.assert_success("$ENCRYPT locked.key -o twice.key");
    sandbox.assert_failure(2, "locked twice", "$DECRYPT -i twice.key to-ssh");
    sandbox.assert_failure(2, "not an identity file", "$DECRYPT -i to-hybrid to-ssh");
}

#[test]
fn a_locked_identity_is_unlocked_only_once() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox
        .assert_success("pi-otp encrypt $MIN_COST --passphrase-file new hybrid.key -o sealed.key");
    sandbox.assert_success("for file in a c; do pi-otp encrypt -R ssh.pub msg -o $file; done");
    sandbox.assert_success("for file in b d; do pi-otp encrypt -R hybrid.pub msg -o $file; done");

    // The first answer is wrong, so there are three prompts for the two identities.
    let screen = Pty::spawn(&sandbox, "pi-otp verify -i locked.key -i sealed.key a b c d")
        .answer_prompt("Passphrase for locked.key", NEW_PASSPHRASE)
        .answer_prompt("Passphrase for locked.key", PASSPHRASE)
        .answer_prompt("Passphrase for sealed.key", NEW_PASSPHRASE)
        .assert_exit_code(0);
    assert_eq!(screen.matches("Passphrase").count(), 3, "{screen}");
    assert_eq!(screen.matches(": OK").count(), 4, "{screen}");
}

#[test]
fn an_existing_output_is_refused_before_the_identity_prompt() {
    let sandbox = create_sandbox_with_locked_identities();
    let screen =
        Pty::spawn(&sandbox, "pi-otp decrypt -i locked.key to-ssh -o msg").assert_exit_code(1);
    assert!(screen.contains("already exists"), "{screen}");
    assert!(!screen.contains("Passphrase"), "{screen}");
}
