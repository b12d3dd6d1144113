//! Tests encryption to recipients, which writes a version 2 file.

use crate::common::*;
use crate::support::*;

/// Flags that name three recipients of [`Sandbox::with_key_pairs`]: `x25519`, `hybrid` and `ssh`.
const THREE_RECIPIENTS: &str = "-R x25519.pub -R hybrid.pub --recipient \"$(cat ssh.pub) me@here\"";

#[test]
fn only_recipients_can_decrypt_and_verify_a_file() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.write("big", generate_plaintext(2_000_000));
    let encrypt_command = format!("pi-otp encrypt {THREE_RECIPIENTS}");
    sandbox
        .assert_warning("not post-quantum", &format!("{encrypt_command} big -o bin --threads 3"));
    sandbox.assert_success(&format!("{encrypt_command} -a <big >text"));

    for (identity, file) in [("x25519", "bin"), ("hybrid", "text"), ("ssh", "bin")] {
        let arguments = format!("-i stranger.key -i {identity}.key {file}");
        assert!(
            sandbox.assert_success_bytes(&format!("pi-otp decrypt {arguments}"))
                == sandbox.read("big")
        );
        let range_bytes =
            sandbox.assert_success_bytes(&format!("pi-otp decrypt {arguments} --range 1M+9"));
        assert_eq!(range_bytes, sandbox.read("big")[1 << 20..][..9]);
        assert_eq!(
            sandbox.assert_success(&format!("pi-otp verify {arguments}")),
            format!("{file}: OK\n")
        );
    }
    sandbox
        .assert_failure(3, "not encrypted to any", "pi-otp decrypt -i stranger.key bin")
        .stdout("");
}

#[test]
fn the_reported_offset_of_a_damaged_chunk_includes_the_slots() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.write("big", generate_plaintext(2_000_000));
    sandbox.assert_success(&format!("pi-otp encrypt {THREE_RECIPIENTS} big -o bin"));
    // The header has 1413 bytes, so this byte is in the second chunk.
    sandbox.flip_bit("bin", 20_000);
    sandbox.assert_failure(4, "starts at byte 17813", "pi-otp decrypt -i ssh.key bin -o out");
}

#[test]
fn the_files_of_one_run_share_their_slots_but_not_their_salts() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success(
        "mkdir d; cp msg d/a; cp msg d/b; pi-otp encrypt -R x25519.pub -r d --output-dir e",
    );
    let first_file = sandbox.read("e/a.piotp");
    let second_file = sandbox.read("e/b.piotp");
    let other_run_output = sandbox.assert_success_bytes("pi-otp encrypt -R x25519.pub msg");

    assert_eq!(first_file[..X25519_SLOT_END], second_file[..X25519_SLOT_END]);
    assert_ne!(first_file[..X25519_SLOT_END], other_run_output[..X25519_SLOT_END]);
    let file_salt = X25519_SLOT_END + 4..X25519_SLOT_END + 28;
    assert_ne!(first_file[file_salt.clone()], second_file[file_salt]);
    sandbox.assert_success("pi-otp decrypt -i x25519.key -r e --output-dir f; diff -r d f");
}

#[test]
fn encrypting_with_two_passphrases_suggests_recipients() {
    let sandbox = Sandbox::new();
    sandbox.assert_note("--recipient", "$ENCRYPT --passphrase-file new msg -o both");
}

#[test]
fn an_identity_adds_its_own_public_key() {
    let sandbox = Sandbox::with_key_pairs();
    for command in ["encrypt", "pack"] {
        sandbox.assert_success(&format!("pi-otp {command} msg -i x25519.key -R x25519.pub -R stranger.pub -i locked.key $KEY -f -o a"));
        sandbox.assert_success(
            "for name in x25519 stranger ssh; do pi-otp verify a -i $name.key; done",
        );
        let report = sandbox.assert_success("pi-otp inspect --json a");
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&report).unwrap()["recipients"]
                .as_array()
                .unwrap()
                .len(),
            3
        );
    }
}

#[test]
fn a_key_flag_beside_an_identity_that_is_not_locked_is_refused() {
    let sandbox = Sandbox::with_key_pairs();
    for flag in ["-i ssh.key", "--identity-command 'cat ssh.key'"] {
        sandbox.assert_failure(2, "not locked", &format!("pi-otp encrypt {flag} $KEY msg -o a"));
    }
    sandbox.assert_failure(
        3,
        "locked.key",
        "pi-otp encrypt -i locked.key --passphrase-file new msg -o a",
    );
    sandbox.assert_failure(
        2,
        "cannot be used with",
        "pi-otp pack -i locked.key $KEY $MIN_COST msg -o a",
    );
    assert!(!sandbox.path("a").exists());
}

#[test]
fn a_backup_for_an_identity_is_one_for_its_public_key() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success("mkdir d; cp msg d; pi-otp encrypt -ur d -C safe -i ssh.key");
    assert_eq!(sandbox.assert_success("pi-otp encrypt -ur d -C safe -R ssh.pub --dry-run"), "");
}
