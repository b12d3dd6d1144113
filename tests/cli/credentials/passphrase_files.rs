//! Tests how a passphrase file is decoded, and the hints for an invalid one.

use crate::common::*;
use crate::support::*;

#[test]
fn a_passphrase_file_is_independent_of_encoding_and_line_endings() {
    let sandbox = Sandbox::new();
    let expected = sandbox.assert_success("P='café π' pi-otp pad --passphrase-env P");
    for text in ["café π", "café π\r\n", "cafe\u{301} π\n\n", "café π\r", "café π\r\n \t\r\n\u{a0}"]
    {
        for file in encode_in_all_encodings(text) {
            sandbox.write("key", file);
            assert_eq!(sandbox.assert_success("pi-otp pad $KEY"), expected);
        }
    }
}

#[test]
fn an_invalid_passphrase_file_is_refused_with_the_reason() {
    let sandbox = Sandbox::new();
    for (file, message) in [
        (&b""[..], "empty"),
        (b"\r\n", "empty"),
        // A password manager prints more lines after the passphrase.
        (b"correct horse battery\nuser: me\n", "| head -1"),
        // Latin-1, and UTF-16 without a BOM.
        (b"caf\xe9", "UTF-8"),
        (b"a\0b\0", "byte-order mark"),
        (b"\nsecond", "starts with a blank line"),
        (b"{\\rtf1\\ansi\nsecret}", "save the passphrase as plain text"),
        (b"# public key: age1\nAGE", "use -i with a secret key"),
        (b"a\x1bb", "control character"),
        (b"a\tb", "tab"),
        (&[b'a'; 4097], "4096"),
    ] {
        sandbox.write("key", file);
        sandbox.assert_failure(2, message, "$ENCRYPT msg").stdout("");
    }
}

/// Returns a shell line that decrypts `message.piotp` with the passphrase in `key_file`.
fn build_decrypt_line(key_file: &str) -> String {
    format!("pi-otp decrypt message.piotp --passphrase-file {key_file}")
}

#[test]
fn a_blank_second_line_in_a_passphrase_file_is_ignored() {
    let sandbox = Sandbox::with_input_fixtures();
    sandbox.run(&build_decrypt_line("blank_second_line.key")).success().stdout(MESSAGE).stderr("");
}

#[test]
fn a_trailing_space_is_significant_and_causes_a_hint() {
    let sandbox = Sandbox::with_input_fixtures();
    sandbox.assert_failure(
        3,
        "hint: the passphrase has a space",
        &build_decrypt_line("trailing_blank.key"),
    );
}

#[test]
fn the_hint_for_a_binary_passphrase_file_yields_a_flag_that_works() {
    let sandbox = Sandbox::with_input_fixtures();
    sandbox.write("large.key", [0xff; 3000]);
    sandbox.write("huge.key", generate_plaintext(100_000));
    for key_file in ["binary.key", "large.key", "huge.key"] {
        let run = sandbox.assert_failure(2, key_file, &build_decrypt_line(key_file));
        let stderr = str::from_utf8(&run.get_output().stderr).unwrap();
        let (_, suggestion) = stderr.rsplit_once("use ").unwrap();
        let flag = suggestion.trim().replace("FILE", key_file);
        let round_trip = format!("pi-otp encrypt $MIN_COST {flag} msg | pi-otp decrypt {flag}");
        assert_eq!(sandbox.assert_success(&round_trip), MESSAGE);
    }
}

#[test]
fn the_hint_for_a_binary_new_passphrase_file_names_the_new_passphrase_flag() {
    let rekey_command = "pi-otp rekey $KEY message.piotp --new-passphrase-file binary.key";
    Sandbox::with_input_fixtures().assert_failure(2, "use --new-passphrase-command", rekey_command);
}

#[test]
fn on_unix_the_suggested_pipelines_fail_if_their_first_command_fails() {
    let sandbox = Sandbox::new();
    for (output, expected) in
        [(&b"\xff\0"[..], "sha256sum <output"), (b"first line\nuser", "echo first line")]
    {
        sandbox.write("output", output);
        let run = sandbox.assert_failure(
            2,
            "hint",
            "pi-otp encrypt --passphrase-command 'cat output' msg",
        );
        let stderr = String::from_utf8_lossy(&run.get_output().stderr);
        let flag = stderr[stderr.find("--passphrase-command").unwrap()..].trim();
        let build_encrypt_line =
            |command| format!("pi-otp encrypt $MIN_COST {} msg", flag.replace("...", command));

        sandbox.run(&build_encrypt_line("cat output missing")).code(1).stdout("");
        let decrypt_command = format!("pi-otp decrypt --passphrase-command '{expected}'");
        assert_eq!(
            sandbox.assert_success(&format!(
                "{} | {decrypt_command}",
                build_encrypt_line("cat output")
            )),
            MESSAGE
        );
    }
}
