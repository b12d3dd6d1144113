//! Tests raw mode, which XORs the input with the pad and has no header or authentication.

use predicates::str::contains;

use crate::support::*;

#[test]
fn raw_encryption_warns_against_reuse_and_names_the_next_offset() {
    let sandbox = Sandbox::new();
    sandbox
        .run("pi-otp encrypt --raw $KEY --offset 100 msg -o raw")
        .success()
        .stderr(contains("ever be used twice"))
        .stderr(contains("next unused offset is 113"));
    sandbox.run("$DECRYPT --raw --offset 100 raw").success().stdout(MESSAGE).stderr("");
}

#[test]
fn quiet_silences_the_notes_of_raw_encryption() {
    Sandbox::new().run("pi-otp encrypt -q --raw $KEY msg").success().stderr("");
}

#[test]
fn raw_decryption_of_a_sealed_file_causes_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.assert_warning("sealed file", "$ENCRYPT msg -o bin; $DECRYPT --raw bin");
    sandbox.assert_warning("sealed file", "$ENCRYPT -a msg -o txt; $DECRYPT --raw txt");
}

#[test]
fn in_raw_mode_a_single_byte_is_written_while_the_input_is_still_open() {
    let sandbox = Sandbox::new();
    let mut decrypt_process = sandbox.spawn("pi-otp decrypt --raw $KEY");
    decrypt_process.write_stdin(&[0]);
    assert_eq!(
        decrypt_process.read_stdout(1),
        sandbox.assert_success_bytes("pi-otp pad $KEY -n 1 --binary")
    );
    assert_eq!(decrypt_process.close_and_wait().0.code(), Some(0));
}

#[test]
fn explain_shows_the_message_the_pad_and_their_xor() {
    let sandbox = Sandbox::new();
    let assert = sandbox.run("pi-otp encrypt --raw --explain --offset 5 $KEY msg").success();
    let output = assert.get_output();
    let pad = sandbox.assert_success_bytes("pi-otp pad --binary -n 13 --offset 5 $KEY");
    let explanation = String::from_utf8_lossy(&output.stderr).replace(' ', "");
    for (label, bytes) in
        [("message", &sandbox.read("msg")), ("pad", &pad), ("XOR", &output.stdout)]
    {
        let expected = format!("\n{label}{}\n", crate::common::encode_hex(bytes));
        assert!(explanation.contains(&expected), "{explanation}");
    }
}

#[test]
fn on_unix_explain_sends_no_ciphertext_to_a_terminal() {
    let sandbox = Sandbox::new();
    let screen =
        pty::Pty::spawn(&sandbox, "pi-otp encrypt --raw --explain $KEY msg").assert_exit_code(0);
    assert!(
        screen.contains("6d 65 65 74") && screen.contains("only shown") && screen.is_ascii(),
        "{screen}"
    );
}
