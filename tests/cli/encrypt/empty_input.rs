//! Tests when an empty input may replace an existing output file.

use crate::support::pty::Pty;
use crate::support::*;

#[test]
fn encrypting_an_empty_pipe_does_not_replace_a_file() {
    let sandbox = Sandbox::new();
    sandbox.write("backup", "old");
    sandbox.assert_failure(2, "gave no bytes", "true | $ENCRYPT -f -o backup");
    sandbox.assert_failure(2, "gave no bytes", "true | pi-otp encrypt --raw $KEY -f -o backup");
    // The refusal comes before the passphrase command, which would fail with another error.
    sandbox.assert_failure(
        2,
        "gave no bytes",
        "true | pi-otp encrypt --passphrase-command false -f -o backup",
    );
    assert_eq!(sandbox.read("backup"), b"old");
}

#[test]
fn encrypting_an_empty_pipe_can_create_a_new_file() {
    assert_eq!(Sandbox::new().assert_success("true | $ENCRYPT -f -o fresh; $DECRYPT fresh"), "");
}

#[test]
fn encrypting_an_empty_regular_file_can_replace_a_file() {
    let sandbox = Sandbox::new();
    sandbox.write("backup", "old");
    assert_eq!(
        sandbox.assert_success("touch empty; $ENCRYPT empty -f -o backup; $DECRYPT backup"),
        ""
    );
}

#[test]
fn empty_standard_input_of_any_kind_does_not_replace_a_file() {
    let sandbox = Sandbox::with_big_file(10);
    sandbox.write("empty", "");
    let old_backup = sandbox.read("big.piotp");
    for command in ["$ENCRYPT", "pi-otp encrypt --raw $KEY", "$DECRYPT --raw"] {
        for input in ["</dev/null", "<empty", "- <empty"] {
            sandbox.assert_failure(
                2,
                "gave no bytes",
                &format!("{command} -f -o big.piotp {input}"),
            );
        }
    }
    assert_eq!(sandbox.read("big.piotp"), old_backup);
    assert_eq!(sandbox.assert_success("$ENCRYPT empty -f -o big.piotp; $DECRYPT big.piotp"), "");
}

#[test]
fn on_unix_empty_typed_text_does_not_replace_a_file() {
    let sandbox = Sandbox::with_big_file(10);
    Pty::spawn(&sandbox, "$ENCRYPT -f -o big.piotp")
        .expect("type the text")
        .send("\x04")
        .assert_exit_code(2);
    assert_eq!(sandbox.assert_success_bytes("$DECRYPT big.piotp"), sandbox.read("big"));
}
