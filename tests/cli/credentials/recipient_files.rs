//! Tests how files of recipients are parsed.

use pi_otp::{Header, Identity, KeyKind};

use super::support::*;
use crate::common::*;
use crate::support::*;

/// Returns the number of recipients' slots in the header of the sealed file `name`.
fn count_slots(sandbox: &Sandbox, name: &str) -> usize {
    Header::read(&sandbox.read(name)[..]).unwrap().slots().len()
}

#[test]
fn a_reformatted_recipients_file_yields_the_same_keys() {
    let sandbox = Sandbox::with_key_pairs();
    let [x25519_recipient, hybrid_recipient, ssh_recipient] =
        ["x25519", "hybrid", "ssh"].map(get_recipient);
    // The RSA key is skipped and the repeated key counts once, which leaves three recipients.
    let text = format!(
        "# the team\n{hybrid_recipient}\n{RSA_PUBLIC_KEY}\n{ssh_recipient} me@here\n\n{x25519_recipient}\n{hybrid_recipient}\n"
    );
    for variant in build_saved_key_file_variants(&text) {
        sandbox.write("team", &variant);
        sandbox.assert_warning("is skipped", "pi-otp encrypt -R team msg -f -o bin");
        assert_eq!(count_slots(&sandbox, "bin"), 3);
        sandbox.assert_success(
            "for name in x25519 hybrid ssh; do pi-otp verify -i $name.key bin; done",
        );
    }
}

#[test]
fn only_the_ed25519_user_keys_in_authorized_keys_become_recipients() {
    let sandbox = Sandbox::with_key_pairs();
    // This key appears as a certificate authority, inside an option and in a comment.
    let ignored_key = Identity::from_ed25519_seed(&[7; 32]).recipient();
    let lines = [
        format!("cert-authority {ignored_key} ca"),
        format!(r#"command="echo \" {ignored_key} \"",no-pty {} a b c"#, get_recipient("ssh")),
        format!("X11-forwarding,restrict {RSA_PUBLIC_KEY}"),
        "sk-ssh-ed25519@openssh.com AAAAGnNrLXNzaC1lZDI1NTE5QG9wZW5zc2guY29t token".to_owned(),
        format!("# {ignored_key}"),
    ];
    sandbox.write("authorized_keys", lines.join("\n"));
    for warning in ["line 1 is skipped", "line 2 is a full recipient", "line 3 is", "line 4 is"] {
        sandbox.assert_warning(warning, "pi-otp encrypt -R authorized_keys msg -f -o bin");
    }
    assert_eq!(count_slots(&sandbox, "bin"), 1);
    assert_eq!(sandbox.assert_success("pi-otp decrypt -i ssh.key bin"), MESSAGE);
}

#[test]
fn an_rsa_key_on_the_command_line_is_refused() {
    let line = format!("pi-otp encrypt --recipient '{RSA_PUBLIC_KEY}' msg");
    Sandbox::new().assert_failure(2, "only ssh-ed25519", &line);
}

#[test]
fn a_bad_line_in_a_recipients_file_is_refused_with_its_line_number() {
    let sandbox = Sandbox::with_key_pairs();
    let [x25519_recipient, hybrid_recipient, ssh_recipient] =
        ["x25519", "hybrid", "ssh"].map(get_recipient);
    for (bad_line, message) in [
        ("bob@example.org", "line 3 is neither a key"),
        (&x25519_recipient[1..], "line 3 is neither a key"),
        (&x25519_recipient[..61], "line 3: the public key is mistyped"),
        (&hybrid_recipient[..900], "line 3: the public key is mistyped or truncated"),
        (&ssh_recipient[..79], "line 3: the public key is mistyped"),
        (&ssh_recipient.replace("25519 ", "2559 "), "line 3 has a mistyped SSH key"),
        (&format!("{x25519_recipient} {x25519_recipient}"), "line 3 has a second key"),
        (&format!("{x25519_recipient},{x25519_recipient}"), "line 3 has a second key"),
        (&format!("{x25519_recipient}, {hybrid_recipient}"), "line 3 has a second key"),
        (&format!("{x25519_recipient}{x25519_recipient}"), "line 3 has a second key"),
        (&format!("{ssh_recipient},{x25519_recipient}"), "line 3 has a second key"),
        (&format!("{x25519_recipient}\\n{ssh_recipient}"), "line 3 has the two characters \\n"),
        (&format!("{x25519_recipient} Ann"), "line 3 has a mistyped key, or text after it"),
        (&format!("{x25519_recipient},"), "line 3 has a mistyped key, or text after it"),
        (&format!("{ssh_recipient},"), "line 3 has a mistyped key, or text after it"),
        (&format!("- \"{x25519_recipient}\""), "line 3 has other text before the key"),
        (&format!("Key: {ssh_recipient}"), "line 3 has other text before the key"),
        (&format!("host.example.org {ssh_recipient}"), "line 3 has a host name before the key"),
        (&format!("[ssh-gate]:2222,10.0.0.1 {ssh_recipient}"), "line 3 has a host name"),
        (&format!("host.example.org,no-x {ssh_recipient}"), "line 3 has a host name"),
        (&format!("ssh-gate {ssh_recipient}"), "line 3 has a host name"),
        (&format!("|1|c2FsdA==|aGFzaA== {RSA_PUBLIC_KEY}"), "line 3 has a host name"),
        ("<<<<<<< HEAD", "line 3 is git's conflict marker"),
        (
            "-----BEGIN PUBLIC KEY-----\nAAAA\n-----END PUBLIC KEY-----",
            "public key or a certificate in PEM",
        ),
        // Joining files without a final newline puts the next key into an SSH key's comment.
        (&format!("{ssh_recipient} me@here{ssh_recipient}"), "line 3 has a second key"),
        (&format!("{RSA_PUBLIC_KEY}{x25519_recipient}"), "line 3 has a second key"),
        (&format!("@revoked host {ssh_recipient}"), "line 3 has other text before the key"),
        (&get_age_identity("hybrid"), "line 3 is a secret key"),
        (&sandbox.assert_success("cat locked.key"), "line 3 is a secret key"),
        ("---- BEGIN SSH2 PUBLIC KEY ----", "ssh-keygen -i"),
        // UTF-16 without a BOM.
        ("a\0g\0e\x001\0", "line 3 is not text"),
    ] {
        // The bad line must not be parsed as the wrapped rest of the key before it.
        for first_key in [&ssh_recipient, RSA_PUBLIC_KEY] {
            sandbox.write(
                "team",
                format!("{first_key}\r\n\r\n{bad_line}\r\n{x25519_recipient} # fine\r\n"),
            );
            sandbox.assert_failure(2, message, "pi-otp encrypt -R team msg").stdout("");
        }
    }
}

#[test]
fn a_recipient_merged_into_a_comment_is_an_error() {
    let sandbox = Sandbox::with_key_pairs();
    let [x25519_recipient, hybrid_recipient] = ["x25519", "hybrid"].map(get_recipient);
    let ssh_recipient = get_recipient("ssh");
    for text in [
        format!("{x25519_recipient} # Ann {hybrid_recipient} # Bob"),
        format!("# the team {x25519_recipient}"),
        format!("{ssh_recipient}\n{x25519_recipient} # Ann{hybrid_recipient}\n"),
        format!("{x25519_recipient}\n# Ann{ssh_recipient}\n"),
        format!("{ssh_recipient}\n# the team {x25519_recipient} {hybrid_recipient}\n"),
    ] {
        sandbox.write("team", text);
        sandbox.assert_failure(2, "lost their line ends", "pi-otp encrypt -R team msg");
    }
}

#[test]
fn a_recipients_file_or_argument_without_a_usable_key_is_refused() {
    let sandbox = Sandbox::with_key_pairs();
    for text in ["", "# nobody\n", RSA_PUBLIC_KEY] {
        sandbox.write("team", text);
        sandbox.assert_failure(
            2,
            "team: contains no key",
            "pi-otp encrypt -R x25519.pub -R team msg",
        );
    }
    sandbox.assert_failure(2, "contains no key", "pi-otp encrypt --recipient '' msg");
}

#[test]
fn a_file_can_have_at_most_512_different_recipients() {
    let sandbox = Sandbox::with_key_pairs();
    let generate_key_line =
        |_| format!("{}\n", Identity::generate(KeyKind::X25519).unwrap().recipient());
    let keys: String = (0..511).map(generate_key_line).collect();
    // A repeated key counts once. Sixty copies are just under the size limit for a key file.
    sandbox.write("many", keys.repeat(60));
    assert_eq!(
        sandbox.assert_success("pi-otp encrypt -R many -R ssh.pub msg | pi-otp decrypt -i ssh.key"),
        MESSAGE
    );
    sandbox.assert_failure(2, "at most 512", "pi-otp encrypt -R many -R ssh.pub -R x25519.pub msg");
}

#[test]
fn a_key_file_over_2_mib_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(2, "over 2 MiB", "pi-otp encrypt -R /dev/zero msg");
    sandbox.assert_failure(2, "over 2 MiB", "pi-otp decrypt -i /dev/zero msg");
}

#[test]
fn any_option_of_authorized_keys_is_accepted_with_a_warning() {
    let sandbox = Sandbox::with_key_pairs();
    for options in ["touch-required", "Verify-Required", "future,no-pty", "future=\"a b\""] {
        sandbox.write("keys", format!("{options} {}", get_recipient("ssh")));
        sandbox.assert_warning("is a full recipient", "pi-otp encrypt -q -R keys msg -f -o sealed");
        assert_eq!(sandbox.assert_success("pi-otp decrypt -i ssh.key sealed"), MESSAGE);
    }
}
