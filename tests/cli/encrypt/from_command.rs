//! Tests `encrypt --from-command`. A test that needs a Unix program as the command is `on_unix`.

use crate::common::*;
use crate::support::pty::Pty;
use crate::support::*;

#[test]
fn on_unix_the_output_of_a_successful_command_is_sealed() {
    let sandbox = Sandbox::with_big_file(1_000_000);
    sandbox.run("$ENCRYPT --from-command -f -o big.piotp -- cat big msg").success().stderr("");
    assert!(
        sandbox.assert_success_bytes("$DECRYPT big.piotp")
            == [&generate_plaintext(1_000_000), MESSAGE.as_bytes()].concat()
    );
    assert_eq!(
        sandbox.assert_success("$ENCRYPT -a --from-command -- cat <msg | $DECRYPT"),
        MESSAGE
    );
}

#[test]
fn on_unix_the_arguments_reach_the_command_unchanged() {
    let sandbox = Sandbox::with_key_pairs();
    let arguments = "'$HOME; *' -R ssh.pub hybrid.pub -o '' -- -r \"$(cat x25519.pub)\"";
    let sealed_output = sandbox.assert_success(&format!(
        "$ENCRYPT --from-command -- printf '[%s]' {arguments} | $DECRYPT"
    ));
    assert_eq!(sealed_output, sandbox.assert_success(&format!("printf '[%s]' {arguments}")));
}

#[test]
fn on_unix_a_failed_command_replaces_and_creates_nothing() {
    let sandbox = Sandbox::with_big_file(1_000_000);
    let old_backup = sandbox.read("big.piotp");
    let names = sandbox.list_directory("");
    for (command, message) in [
        ("sh -c 'cat big; exit 3'", "the command sh: failed (exit status: 3)"),
        ("sh -c 'cat msg; exec >&-; sleep 0.3; exit 3'", "exit status: 3"),
        ("sh -c 'cat msg; kill -KILL $$'", "signal: 9"),
        ("false", "exit status: 1"),
        ("no-such-program", "no-such-program: No such file"),
    ] {
        for output in ["big.piotp", "new.piotp"] {
            sandbox.assert_failure(
                1,
                message,
                &format!("$ENCRYPT --from-command -f -o {output} -- {command}"),
            );
        }
    }
    assert!(sandbox.read("big.piotp") == old_backup);
    assert_eq!(sandbox.list_directory(""), names);
}

#[test]
fn on_unix_standard_output_gets_no_final_chunk_from_a_failed_command() {
    let sandbox = Sandbox::with_big_file(1_000_000);
    for len in [1, 16_384, 1_000_000] {
        for armor_flag in ["", "-a"] {
            let command = format!("sh -c 'head -c {len} big; false'");
            sandbox.assert_failure(
                1,
                "failed",
                &format!("$ENCRYPT {armor_flag} --from-command -- {command} >partial"),
            );
            sandbox.run("$DECRYPT partial").code(4);
        }
    }
}

#[test]
fn on_unix_empty_output_creates_a_file_but_replaces_none() {
    let sandbox = Sandbox::with_big_file(10);
    sandbox.assert_failure(2, "gave no bytes", "$ENCRYPT --from-command -f -o big.piotp -- true");
    assert_eq!(sandbox.assert_success_bytes("$DECRYPT big.piotp"), sandbox.read("big"));
    assert_eq!(
        sandbox.assert_success("$ENCRYPT --from-command -o empty -- true; $DECRYPT empty"),
        ""
    );
}

#[test]
fn on_unix_the_command_inherits_no_variable_or_descriptor_of_a_key_flag() {
    let sandbox = Sandbox::new();
    // The descriptors are opened again through /proc, so their file offsets do not matter.
    sandbox
        .write("probe", "echo \"$P$Q\"; for fd in 0 3 4; do cat /proc/$$/fd/$fd 2>&- || :; done");
    let flags = "--passphrase-env P --passphrase-fd 3 --passphrase-file -";
    sandbox.assert_success(&format!(
        "P=$(cat key) Q=kept pi-otp encrypt $MIN_COST {flags} --from-command -o sealed -- sh probe \
         <key 3<key 4<msg"
    ));
    assert_eq!(sandbox.assert_success("$DECRYPT $KEY $KEY sealed"), format!("kept\n{MESSAGE}"));
}

#[test]
fn on_unix_the_command_starts_after_the_prompt_and_can_read_the_terminal() {
    let sandbox = Sandbox::new();
    let command = "sh -c 'echo Database: >&2; head -1'";
    Pty::spawn(
        &sandbox,
        &format!("pi-otp encrypt $MIN_COST --from-command -o sealed -- {command}"),
    )
    .answer_prompt("New passphrase for the output of sh", PASSPHRASE)
    .answer_prompt("again", PASSPHRASE)
    .expect("Database:")
    .send("typed\n")
    .assert_exit_code(0);
    assert_eq!(sandbox.assert_success("$DECRYPT sealed"), "typed\n");
}

#[test]
fn an_invalid_request_is_refused_before_the_command_starts() {
    let sandbox = Sandbox::new();
    for flags in ["--raw", "-r --output-dir d", "-u -o sealed", "--output-dir d", "--exclude x"] {
        let line = format!("pi-otp encrypt $KEY --from-command {flags} -- touch started");
        sandbox.assert_failure(2, "cannot be used with", &line);
    }
    sandbox.assert_failure(2, "needs a command", "$ENCRYPT --from-command -o sealed");
    sandbox.assert_failure(
        2,
        "after all flags",
        "$ENCRYPT --from-command -o sealed touch -a started",
    );
    sandbox.assert_failure(2, "is empty", "$ENCRYPT '' -o sealed");
    sandbox.assert_failure(1, "already exists", "$ENCRYPT --from-command -o msg -- touch started");
    assert!(!sandbox.path("started").exists());
}
