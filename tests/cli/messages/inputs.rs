//! Tests the messages about an input: its escaped name, and whether it is already sealed.

use crate::support::*;

#[test]
fn on_unix_control_characters_in_file_names_are_escaped_in_errors_and_reports() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(
        1,
        r"a\n\u{1b}[2Jb: No such file",
        r#"$ENCRYPT "$(printf 'a\n\033[2Jb')""#,
    );
    let report = sandbox.assert_success(
        r#"name="$(printf 'a\nb')"; $ENCRYPT msg -o "$name"; pi-otp verify $KEY "$name""#,
    );
    assert_eq!(report, "a\\nb: OK\n");
}

#[test]
fn a_sealed_file_as_input_to_encrypt_or_raw_decrypt_is_reported() {
    let sandbox = Sandbox::new();
    for seal_line in ["$ENCRYPT msg", "$ENCRYPT -a msg", "echo Hello; $ENCRYPT -a msg"] {
        sandbox.write("sealed", sandbox.assert_success_bytes(seal_line));
        // With the second source, the program's first read may return only one byte.
        for source_command in ["cat sealed", "{ head -c 1; sleep 0.3; cat; } <sealed"] {
            sandbox
                .assert_warning("leave out --raw", &format!("{source_command} | $DECRYPT --raw"));
            sandbox.assert_note("encrypted already", &format!("{source_command} | $ENCRYPT"));
        }
    }
}

#[test]
fn an_input_that_only_resembles_a_sealed_file_causes_no_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("msg", "It starts with -----BEGIN PI-OTP ENCRYPTED FILE----- and goes on.\n");
    // The last two inputs are only the first bytes of a sealed file's magic.
    for line in ["$ENCRYPT msg", r"printf '\211PI' | $ENCRYPT", r"printf '\211' | $DECRYPT --raw"] {
        sandbox.run(line).success().stderr("");
    }
}
