//! Tests that a hint or a note fits what the user has probably meant.

use crate::support::*;

/// Runs `line`, which must fail with `exit_code`. Asserts that standard error has `expected`, and
/// does not have `misleading`.
#[track_caller]
fn assert_hint(sandbox: &Sandbox, line: &str, exit_code: i32, expected: &str, misleading: &str) {
    let assert = sandbox.assert_failure(exit_code, expected, line);
    let stderr = String::from_utf8_lossy(&assert.get_output().stderr);
    assert!(!stderr.contains(misleading), "{stderr}");
}

#[test]
fn a_second_sealed_file_is_not_taken_for_the_output() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg new -C .");
    assert_hint(&sandbox, "$DECRYPT msg.piotp new.piotp", 2, "-C DIR", "put -o");
    assert_hint(&sandbox, "$DECRYPT msg.piotp msg", 2, "put -o", "-C DIR");
}

#[test]
fn the_flags_of_other_programs_get_their_own_hints() {
    let sandbox = Sandbox::new();
    assert_hint(&sandbox, "$ENCRYPT msg --rm", 2, "never deletes", "--armor");
    assert_hint(&sandbox, "$ENCRYPT msg --mor", 2, "--help", "--armor");
    assert_hint(&sandbox, "$ENCRYPT msg --armour", 2, "--armor", "--help");
    for arguments in ["bob@example.com msg", "bob msg -o out"] {
        assert_hint(
            &sandbox,
            &format!("pi-otp encrypt -r {arguments}"),
            2,
            "-R FILE",
            "--output-dir",
        );
    }
}

#[test]
fn a_locked_identity_is_recognised_as_a_recipients_file() {
    let sandbox = Sandbox::with_key_pairs();
    for flag in ["", "-a"] {
        let line = format!("$ENCRYPT {flag} x25519.key -f -o locked; pi-otp encrypt -R locked msg");
        assert_hint(&sandbox, &line, 2, "locked secret key", "UTF-8");
    }
}

#[test]
fn a_plain_file_for_edit_or_rekey_is_not_taken_for_raw_output() {
    let sandbox = Sandbox::new();
    assert_hint(&sandbox, "EDITOR=true pi-otp edit $KEY msg", 5, "pi-otp encrypt", "--raw");
    assert_hint(&sandbox, &format!("{REKEY} msg"), 5, "pi-otp encrypt", "--raw");
}

#[test]
fn the_output_is_called_incomplete_only_if_it_has_bytes() {
    let sandbox = Sandbox::with_big_file(50_000);
    sandbox.flip_bit("big.piotp", 20_000);
    assert_hint(&sandbox, "$DECRYPT big.piotp", 4, "incomplete", "nothing was written");
    assert_hint(
        &sandbox,
        "cat big.piotp | $DECRYPT --range 30000",
        4,
        "nothing was written",
        "incomplete",
    );
    sandbox.flip_bit("big.piotp", 200);
    assert_hint(&sandbox, "$DECRYPT big.piotp", 4, "nothing was written", "incomplete");
}

#[test]
fn decrypt_mentions_unpack_for_an_archive() {
    let sandbox = Sandbox::new();
    for (pack_flag, decrypt_flag) in [("", ""), ("-z", "-o out"), ("", "--salvage")] {
        sandbox.assert_note(
            "'pi-otp unpack'",
            &format!("{PACK} {pack_flag} msg | $DECRYPT {decrypt_flag} >/dev/null"),
        );
    }
}
