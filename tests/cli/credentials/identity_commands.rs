//! Tests `--identity-command`.

use crate::support::*;

/// A flag for the key `x25519`. Each run of its command adds a line to the file `runs`.
const COUNTING_FLAG: &str = "--identity-command 'echo >>runs; cat x25519.key'";

/// Returns a sandbox with the key pairs, and with `d/a.piotp` and `d/b.piotp` for the key `x25519`.
fn create_sandbox_with_sealed_files() -> Sandbox {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success("mkdir d; touch runs; for name in a b; do pi-otp encrypt -R x25519.pub msg -o d/$name.piotp; done");
    sandbox
}

#[test]
fn the_command_runs_once_and_only_if_a_file_needs_it() {
    let sandbox = create_sandbox_with_sealed_files();
    sandbox.assert_success(&format!(
        "pi-otp verify -r d -i x25519.key {COUNTING_FLAG}; $ENCRYPT msg -o other"
    ));
    sandbox.assert_failure(
        3,
        "needs a passphrase",
        &format!("pi-otp decrypt other {COUNTING_FLAG}"),
    );
    assert_eq!(sandbox.read("runs"), b"");
    sandbox.assert_success(&format!(
        "pi-otp decrypt -r d -C out -i ssh.key {COUNTING_FLAG}; cmp msg out/b"
    ));
    assert_eq!(sandbox.read("runs"), b"\n");
}

#[test]
fn a_failure_or_an_output_without_a_key_ends_the_run() {
    let sandbox = create_sandbox_with_sealed_files();
    for (command, exit_code, message) in [
        ("cat x25519.key; exit 7", 1, "the identity command: failed"),
        ("true", 2, "contains no secret key"),
        ("yes | head -c 3M", 2, "over 2 MiB"),
    ] {
        sandbox
            .assert_failure(
                exit_code,
                message,
                &format!("pi-otp verify -r d --identity-command '{command}'"),
            )
            .stdout("");
    }
}

#[test]
fn on_unix_the_command_inherits_no_variable_or_descriptor_of_a_key_flag() {
    let sandbox = Sandbox::with_key_pairs();
    let flag = r#"--identity-command 'test -z "$P" && test ! -e /dev/fd/7 && cat locked.key'"#;
    for key_flag in ["--passphrase-env P", "--passphrase-fd 7 7<key"] {
        let variable = if key_flag.ends_with('P') { "P=$(cat key)" } else { "" };
        let line =
            format!("pi-otp encrypt -R ssh.pub msg | {variable} pi-otp decrypt {flag} {key_flag}");
        assert_eq!(sandbox.assert_success(&line), MESSAGE);
    }
}

#[test]
fn it_counts_as_an_identity_for_rekey_and_encrypt() {
    let sandbox = create_sandbox_with_sealed_files();
    sandbox.assert_failure(
        2,
        "do not include you",
        &format!("pi-otp rekey -r d -R ssh.pub {COUNTING_FLAG}"),
    );
    sandbox.assert_success(&format!(
        "pi-otp rekey -r d -R ssh.pub -R x25519.pub {COUNTING_FLAG}; pi-otp verify -r d -i ssh.key"
    ));
    sandbox.assert_success(&format!(
        "pi-otp encrypt msg {COUNTING_FLAG} -o a; pi-otp verify a -i x25519.key"
    ));
    assert_eq!(sandbox.read("runs"), b"\n\n\n");
}
