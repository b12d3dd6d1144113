//! Tests `keygen`.

use crate::support::*;

#[test]
fn keygen_writes_a_private_file_and_prints_its_recipient() {
    let sandbox = Sandbox::new();
    for (flag, prefix, line_len) in [("", "age1pq1", 1960), ("--x25519", "age1", 63)] {
        let recipient =
            sandbox.assert_success(&format!("pi-otp keygen {flag} -f -o me.key | tee me.pub"));
        assert!(recipient.starts_with(prefix), "{recipient}");
        assert_eq!(recipient.len(), line_len, "{recipient}");
        sandbox.assert_mode("me.key", 0o600);
        assert_eq!(sandbox.assert_success("pi-otp keygen --public me.key"), recipient);
        assert_eq!(
            sandbox.assert_success("pi-otp encrypt -R me.pub msg | pi-otp decrypt -i me.key"),
            MESSAGE
        );
    }
}

#[test]
fn keygen_keeps_an_existing_key_and_suggests_the_public_flag() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("pi-otp keygen --x25519 -o me.key");
    let old_key = sandbox.read("me.key");
    sandbox.assert_failure(1, "--public", "pi-otp keygen -o me.key").stdout("");
    assert_eq!(sandbox.read("me.key"), old_key);
}

#[test]
fn on_unix_keygen_reports_the_saved_key_if_printing_the_recipient_fails() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(1, "the secret key is saved", "pi-otp keygen -o saved >/dev/full");
    sandbox.assert_success("pi-otp keygen --public saved");
}

#[test]
fn on_unix_keygen_refuses_to_append_the_recipient_to_its_identity_file() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("pi-otp keygen -o me.key");
    sandbox.assert_failure(2, "an identity file", "pi-otp keygen --public me.key >>me.key");
}

#[test]
fn on_unix_keygen_to_redirected_standard_output_yields_a_private_file_with_one_key() {
    let sandbox = Sandbox::new();
    sandbox
        .assert_success("pi-otp keygen >a; pi-otp keygen -o - >b; pi-otp keygen -o /dev/stdout >c");
    assert_eq!(["a", "b", "c"].map(|name| sandbox.get_mode(name)), [0o600; 3]);
    // Each file has two lines: a comment with the recipient, and the identity.
    assert_eq!(sandbox.assert_success("cat a b c | wc -l"), "6\n");
    assert_eq!(
        sandbox.assert_success("cat a b c | pi-otp keygen --public - | sort -u | wc -l"),
        "3\n"
    );
}

#[test]
fn keygen_refuses_flags_that_would_have_no_effect() {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_failure(2, "cannot be used with", "pi-otp keygen --public ssh.key --x25519");
    sandbox.assert_failure(2, "cannot be used with", "pi-otp keygen --public ssh.key -p");
}

#[test]
fn a_key_flag_locks_the_new_identity() {
    let sandbox = Sandbox::new();
    sandbox
        .assert_success("pi-otp keygen $KEY -o me.key >me.pub; pi-otp encrypt -R me.pub msg -o a");
    assert!(sandbox.read("me.key").starts_with(b"-----BEGIN PI-OTP"));
    sandbox.assert_mode("me.key", 0o600);
    assert_eq!(sandbox.assert_success("$DECRYPT -i me.key a"), MESSAGE);
}

#[test]
fn lock_fails_without_a_terminal_and_writes_nothing() {
    let sandbox = Sandbox::new();
    for arguments in ["-p", "--lock -o me.key"] {
        sandbox.assert_failure(2, "no terminal", &format!("pi-otp keygen {arguments}")).stdout("");
    }
    assert!(!sandbox.path("me.key").exists());
}
