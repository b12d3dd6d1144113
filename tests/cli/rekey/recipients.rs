//! Tests `rekey` to and from recipients.

use crate::common::*;
use crate::support::pty::Pty;
use crate::support::*;

/// The offset of the body of the first slot in a file.
const FIRST_SLOT_BODY_OFFSET: usize = 19;

/// What `rekey -r d` prints when it changes both files of [`create_sandbox_with_sealed_directory`].
const REKEY_REPORT: &str = "d/a.piotp: done\nd/b.piotp: done\n";

/// Returns a sandbox like [`Sandbox::with_key_pairs`] that also has the pool file `pool` and two
/// sealed files with mode 640. `d/a.piotp` contains `big`, and `d/b.piotp` is armor that contains
/// `msg`. `encrypt_command` is the command that seals them.
fn create_sandbox_with_sealed_directory(encrypt_command: &str) -> Sandbox {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.write("pool", generate_test_pool());
    sandbox.write("big", generate_plaintext(1_000_000));
    sandbox.assert_success(&format!(
        "mkdir d; {encrypt_command} big -o d/a.piotp; {encrypt_command} -a msg -o d/b.piotp"
    ));
    sandbox.assert_success("chmod 640 d/*");
    sandbox
}

/// Checks that `key_flags` decrypt both files of [`create_sandbox_with_sealed_directory`], that the
/// armor is still armor, and that the other file still has its mode.
#[track_caller]
fn assert_directory_decrypts_with(sandbox: &Sandbox, key_flags: &str) {
    sandbox.assert_success(&format!("pi-otp decrypt {key_flags} d/a.piotp | cmp - big"));
    assert_eq!(sandbox.assert_success(&format!("pi-otp decrypt {key_flags} d/b.piotp")), MESSAGE);
    sandbox.assert_success("grep -q BEGIN d/b.piotp");
    sandbox.assert_mode("d/a.piotp", 0o640);
}

#[test]
fn rekey_changes_from_a_passphrase_to_recipients() {
    let sandbox = create_sandbox_with_sealed_directory("$ENCRYPT --pool pool");
    sandbox
        .run("pi-otp rekey -r d $KEY --pool pool -R ssh.pub -R x25519.pub")
        .success()
        .stdout(REKEY_REPORT)
        .stderr("");
    assert_directory_decrypts_with(&sandbox, "-i x25519.key");
}

#[test]
fn rekey_removes_a_recipient_and_writes_new_slots_on_every_run() {
    let sandbox = create_sandbox_with_sealed_directory("pi-otp encrypt -R ssh.pub -R x25519.pub");
    sandbox.assert_failure(2, "new recipients", "pi-otp rekey -i ssh.key d/a.piotp");

    // The second run has the same recipient as the first, and still generates a new master key.
    let read_slot_body =
        || sandbox.read("d/a.piotp")[FIRST_SLOT_BODY_OFFSET..X25519_SLOT_END].to_vec();
    for _ in 0..2 {
        let old_slot_body = read_slot_body();
        sandbox
            .run("pi-otp rekey -r d -i ssh.key -R ssh.pub")
            .success()
            .stdout(REKEY_REPORT)
            .stderr("");
        assert_ne!(read_slot_body(), old_slot_body);
    }
    assert_directory_decrypts_with(&sandbox, "-i ssh.key");
    sandbox.assert_failure(3, "not encrypted to any", "pi-otp verify -i x25519.key d/a.piotp");
}

#[test]
fn new_recipients_that_exclude_the_user_require_force() {
    let sandbox = create_sandbox_with_sealed_directory("pi-otp encrypt -R ssh.pub");
    let rekey_command = "pi-otp rekey -r d -i locked.key $KEY -R hybrid.pub";
    sandbox
        .assert_failure(2, "do not include you", rekey_command)
        .stdout("")
        .stderr(predicates::str::contains("-R me.pub -R them.pub"));
    assert_directory_decrypts_with(&sandbox, "-i ssh.key");
    sandbox.assert_success(&format!("{rekey_command} -f"));
    assert_directory_decrypts_with(&sandbox, "-i hybrid.key");
}

#[test]
fn new_recipients_may_match_only_a_locked_identity() {
    let sandbox = create_sandbox_with_sealed_directory("pi-otp encrypt -R hybrid.pub");
    sandbox.assert_success("pi-otp rekey -r d -i hybrid.key -i locked.key $KEY -R ssh.pub");
    assert_directory_decrypts_with(&sandbox, "-i ssh.key");
}

#[test]
fn rekey_changes_from_recipients_to_a_passphrase_and_can_be_resumed() {
    let sandbox = create_sandbox_with_sealed_directory("pi-otp encrypt -R hybrid.pub");
    let rekey_command = "pi-otp rekey -i hybrid.key --new-passphrase-file new $MIN_COST";

    // The first run simulates one that was interrupted after one file.
    assert_eq!(sandbox.assert_success(&format!("{rekey_command} d/a.piotp")), "d/a.piotp: done\n");
    assert_eq!(
        sandbox.assert_success(&format!("{rekey_command} -r d")),
        "d/a.piotp: already done\nd/b.piotp: done\n"
    );
    assert_directory_decrypts_with(&sandbox, "--passphrase-file new");

    // A file with some other passphrase does not count as already done.
    sandbox.assert_success("$ENCRYPT msg -o other");
    sandbox.assert_failure(3, "leave out -i", &format!("{rekey_command} other"));
}

#[test]
fn rekey_from_recipients_prompts_for_a_new_passphrase_and_uses_the_default_cost() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success("pi-otp encrypt -R ssh.pub msg -o bin");
    Pty::spawn(&sandbox, "pi-otp rekey -i ssh.key --rounds 1 bin")
        .answer_prompt("New passphrase", PASSPHRASE)
        .answer_prompt("again", PASSPHRASE)
        .assert_exit_code(0);
    assert!(sandbox.assert_success("pi-otp inspect bin").contains("memory 256 MiB, passes 3"));
    assert_eq!(sandbox.assert_success("$DECRYPT bin"), MESSAGE);
}

#[test]
fn losing_post_quantum_protection_is_a_warning() {
    let sandbox = Sandbox::with_key_pairs();
    let mut commands = vec!["pi-otp rekey"];
    commands.extend((!is_wine()).then_some("EDITOR=true pi-otp edit"));
    for command in commands {
        sandbox.assert_success("pi-otp encrypt -R hybrid.pub msg -f -o sealed");
        let has_warning = |recipient: &str| {
            let run_result = sandbox
                .run(&format!("{command} -qf sealed -i hybrid.key -i ssh.key -R {recipient}"));
            String::from_utf8_lossy(&run_result.success().get_output().stderr)
                .contains("was post-quantum")
        };
        assert_eq!(["hybrid.pub", "ssh.pub", "ssh.pub"].map(has_warning), [false, true, false]);
    }
}
