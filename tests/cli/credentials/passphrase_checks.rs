//! Tests the errors and notes for a weak or suspicious passphrase.

use crate::common::*;
use crate::support::*;

#[test]
fn an_invisible_character_is_reported_unless_the_passphrase_is_verified() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg -o other");
    for (passphrase, message) in [
        ("a space at the end ", "space at one end"),
        (" a space at the start", "space at one end"),
        ("correct\u{a0}horse battery", "cannot be seen"),
        ("correct\u{202f}horse battery", "cannot be seen"),
        ("correct horse battery\u{200b}", "cannot be seen"),
        ("correct horse bat\u{ad}tery", "cannot be seen"),
    ] {
        sandbox.write("key", passphrase);
        // These commands cannot check whether the passphrase is the intended one, so they say so.
        for line in ["$ENCRYPT msg >bin", "pi-otp pad $KEY", "$DECRYPT --raw msg"] {
            sandbox.assert_note(message, line);
        }
        // There is no note with -q, or when the passphrase opens the file.
        sandbox.run("$ENCRYPT -q msg; $DECRYPT bin; pi-otp verify $KEY bin").success().stderr("");
        // When the passphrase is wrong, the error mentions the character as a possible cause.
        sandbox.assert_failure(3, message, "$DECRYPT other");
        sandbox.assert_failure(3, message, "pi-otp rekey $KEY --new-passphrase-file new other");
    }
}

#[test]
fn a_new_passphrase_that_is_the_first_line_of_an_rtf_file_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("key", r"{\rtf1\ansi\ansicpg1252");
    sandbox.assert_failure(2, "anyone can guess", "$ENCRYPT msg").stdout("");
}

#[test]
fn a_short_passphrase_causes_a_note_only_when_it_is_new() {
    let sandbox = Sandbox::new();
    sandbox.write("key", "elevenchars");
    sandbox.assert_note("under 12", "$ENCRYPT msg >bin");
    sandbox.run("$DECRYPT bin; pi-otp pad $KEY; $DECRYPT --raw msg").success().stderr("");
}

#[test]
fn several_new_passphrases_cause_a_note_that_all_are_required() {
    let sandbox = Sandbox::new();
    sandbox.assert_note("all the passphrases", "pi-otp encrypt --raw $KEY $KEY msg");
    sandbox.assert_success("$ENCRYPT msg >bin");
    let rekey_command = "pi-otp rekey $KEY bin --new-passphrase-file new --new-passphrase-file msg";
    sandbox.assert_note("all the passphrases", rekey_command);
}

#[test]
fn the_digest_of_empty_input_is_refused_as_a_new_passphrase() {
    let sandbox = Sandbox::new();
    let programs =
        ["md5sum", "sha1sum", "sha224sum", "sha256sum", "sha384sum", "sha512sum", "b2sum"];
    let other_forms = [
        "sha256sum --tag",
        "b2sum -l 256",
        "sha256sum | cut -c1-32 | tr a-f A-F",
        "sha256sum | cut -c1-64 | tr a-f A-F | basenc -d --base16 | base64",
    ];
    for hash_command in programs.into_iter().chain(other_forms) {
        for input in ["true", "echo"] {
            sandbox.assert_success(&format!("{input} | {hash_command} >key"));
            sandbox.assert_failure(2, "digest of empty input", "$ENCRYPT msg").stdout("");
        }
        sandbox.assert_success(&format!("cat msg | {hash_command} >key; $ENCRYPT msg"));
    }
}

#[test]
fn a_file_with_a_refused_passphrase_can_still_be_rekeyed() {
    let sandbox = Sandbox::new();
    let digest = sandbox.assert_success("sha256sum </dev/null | tee key");
    sandbox.write("sealed", pi_otp::encrypt(MESSAGE.as_bytes(), digest.trim_end()).unwrap());
    sandbox.assert_success("pi-otp rekey $KEY $MIN_COST --new-passphrase-file new sealed");
    assert_eq!(sandbox.assert_success("pi-otp decrypt --passphrase-file new sealed"), MESSAGE);
}

#[test]
fn a_public_key_of_any_type_is_refused_as_a_new_passphrase() {
    use base64::prelude::{BASE64_STANDARD, Engine};
    let sandbox = Sandbox::new();
    for key_type in [
        "ssh-rsa",
        "ssh-dss",
        "ecdsa-sha2-nistp521",
        "sk-ssh-ed25519@openssh.com",
        "ssh-ed25519-cert-v01@openssh.com",
    ] {
        let len = (key_type.len() as u32).to_be_bytes();
        let key = BASE64_STANDARD.encode([&len, key_type.as_bytes(), &[7; 64]].concat());
        for line in [format!("{key_type} {key} me@host"), format!("no-pty {key_type} {key}"), key] {
            sandbox.write("key", line);
            sandbox.assert_failure(2, "is a public key", "$ENCRYPT msg").stdout("");
        }
    }
    sandbox.write("key", format!("Public key: {}", get_recipient("x25519")));
    sandbox.assert_failure(2, "is a public key", "$ENCRYPT msg");
    sandbox.assert_success("echo ssh-rsa AAAA is not my whole passphrase >key; $ENCRYPT msg");
}

#[test]
fn a_public_key_is_refused_as_a_new_passphrase_but_still_decrypts_old_files() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox
        .assert_failure(2, "is a public key", "pi-otp encrypt -q --passphrase-file ssh.pub msg")
        .stdout("");
    sandbox.assert_failure(
        2,
        "is a public key",
        "$ENCRYPT msg -o bin; pi-otp rekey $KEY --new-passphrase-file ssh.pub bin",
    );
    sandbox.write("old", pi_otp::encrypt(MESSAGE.as_bytes(), &get_recipient("ssh")).unwrap());
    sandbox.assert_success(
        "pi-otp rekey --passphrase-file ssh.pub --new-passphrase-file key $MIN_COST old",
    );
    assert_eq!(sandbox.assert_success("$DECRYPT old"), MESSAGE);
}
