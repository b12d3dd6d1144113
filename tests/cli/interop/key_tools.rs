//! Tests that pi-otp accepts the keys that age and OpenSSH generate, and age those of pi-otp.

use crate::support::*;

#[test]
#[ignore = "needs age 1.3"]
fn age_and_pi_otp_accept_each_others_keys() {
    let sandbox = Sandbox::new();
    for keygen_command in
        ["age-keygen", "age-keygen -pq", "pi-otp keygen", "pi-otp keygen --x25519"]
    {
        sandbox
            .assert_success(&format!("rm -f id; {keygen_command} -o id; age-keygen -y id >id.pub"));
        assert_eq!(
            sandbox.assert_success_bytes("pi-otp keygen --public id"),
            sandbox.read("id.pub")
        );
        assert_eq!(
            sandbox.assert_success("pi-otp encrypt -R id.pub msg | pi-otp decrypt -i id"),
            MESSAGE
        );
        assert_eq!(sandbox.assert_success("age -R id.pub msg | age -d -i id"), MESSAGE);
    }
}

#[test]
#[ignore = "needs age 1.3"]
fn a_file_that_age_encrypted_is_refused_even_with_the_correct_key() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(
        "pi-otp keygen --x25519 -o id; age-keygen -y id >id.pub; age -R id.pub -o msg.age msg",
    );
    sandbox.assert_failure(5, "an age file", "pi-otp decrypt -i id msg.age");
}

#[test]
#[ignore = "needs ssh-keygen"]
fn openssh_ed25519_keys_work_with_and_without_a_passphrase() {
    let sandbox = Sandbox::new();
    // OpenSSH uses the exact bytes of a passphrase, so pi-otp must not normalise this one.
    sandbox.write("key", "cafe\u{301} au lait");
    for flags in [
        "-N ''",
        r#"-N "$(cat key)""#,
        r#"-N "$(cat key)" -Z aes256-gcm@openssh.com"#,
        r#"-N "$(cat key)" -Z chacha20-poly1305@openssh.com"#,
        r#"-N "$(cat key)" -Z aes256-cbc"#,
    ] {
        sandbox.assert_success(&format!(
            "rm -f id; ssh-keygen -q -t ed25519 -C 'me at home' {flags} -f id"
        ));
        assert_eq!(
            sandbox.assert_success("pi-otp encrypt -R id.pub msg | $DECRYPT -i id"),
            MESSAGE
        );
        assert_eq!(
            sandbox.assert_success("pi-otp keygen $KEY --public id"),
            sandbox.assert_success("cut -d ' ' -f 1,2 id.pub")
        );
    }
}

#[test]
#[ignore = "needs ssh-keygen"]
fn other_openssh_key_types_are_skipped_as_recipients_and_refused_as_identities() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("ssh-keygen -q -t ed25519 -C 'me at home' -N '' -f id");
    sandbox.assert_success("pi-otp encrypt -R id.pub msg -o bin");
    for key_type in ["rsa", "ecdsa"] {
        sandbox.assert_success(&format!("ssh-keygen -q -t {key_type} -N '' -f {key_type}"));
        let encrypt_command = format!("cat {key_type}.pub id.pub | pi-otp encrypt -R - msg");
        sandbox.assert_warning("line 1 is skipped", &encrypt_command);
        sandbox.assert_failure(
            2,
            "has a key of the type",
            &format!("pi-otp decrypt -i {key_type} bin"),
        );
    }
}
