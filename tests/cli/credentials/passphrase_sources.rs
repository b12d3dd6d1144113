//! Tests passphrases from a file, a descriptor, an environment variable or a command.
//!
//! Several tests compare the output of `pad` to check whether two passphrases are equal.

use std::time::Duration;

use crate::support::*;

#[test]
fn a_file_variable_command_or_descriptor_yields_the_same_passphrase() {
    let sandbox = Sandbox::new();
    let expected = sandbox.assert_success("pi-otp pad $KEY");
    for line in [
        r#"P="$(cat key)" pi-otp pad --passphrase-env P"#,
        "pi-otp pad --passphrase-command 'cat key'",
        "cat key | pi-otp pad --passphrase-file -",
        "pi-otp pad --passphrase-fd 0 <key",
    ] {
        sandbox.run(line).success().stdout(expected.clone()).stderr("");
    }
}

#[test]
fn on_unix_a_passphrase_can_come_from_any_readable_descriptor() {
    let sandbox = Sandbox::new();
    let expected = sandbox.assert_success("pi-otp pad $KEY");
    sandbox.run("pi-otp pad --passphrase-fd 3 3<key").success().stdout(expected).stderr("");
    sandbox.assert_failure(1, "descriptor 1: Bad file", "pi-otp pad --passphrase-fd 1");
}

#[test]
fn on_unix_one_stream_under_two_names_cannot_be_both_passphrase_and_input() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(2, "cannot be both", "pi-otp encrypt --passphrase-file /dev/stdin <key");
    sandbox.assert_failure(2, "cannot be both", "pi-otp encrypt --passphrase-fd 3 <key 3<&0");
    sandbox.assert_failure(
        2,
        "cannot be both",
        "cat key | pi-otp encrypt /dev/fd/3 --passphrase-fd 3 3<&0",
    );
    sandbox.assert_failure(2, "cannot be both", "cat key | pi-otp encrypt --passphrase-fd 3 3<&0");
}

#[test]
fn passphrases_are_used_in_command_line_order_whatever_their_sources() {
    let sandbox = Sandbox::new();
    let mixed_sources = sandbox.assert_success(
        "P=two pi-otp pad --passphrase-command 'echo one' --passphrase-env P --passphrase-file new",
    );
    let pad = "pi-otp pad --passphrase-env A --passphrase-env B --passphrase-file new";
    assert_eq!(mixed_sources, sandbox.assert_success(&format!("A=one B=two {pad}")));
    assert_ne!(mixed_sources, sandbox.assert_success(&format!("A=two B=one {pad}")));
}

#[test]
fn a_missing_variable_a_missing_file_or_a_failing_command_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.assert_failure(2, "variable UNSET: is not set", "pi-otp pad --passphrase-env UNSET");
    sandbox.assert_failure(1, "missing: No such file", "pi-otp pad --passphrase-file missing");
    // `assert_failure` also checks that the passphrase, which is in the command, is not in the
    // message.
    let line = format!("pi-otp pad --passphrase-command 'echo {PASSPHRASE}; exit 7'");
    sandbox.assert_failure(1, "exit status: 7", &line);
}

#[test]
fn a_passphrase_passed_as_a_variable_name_or_descriptor_is_refused_and_not_printed() {
    let sandbox = Sandbox::new();
    // `assert_failure` also checks that the passphrase is not in the message.
    sandbox.assert_failure(2, "without a $", r#"pi-otp pad --passphrase-env "$(cat key)""#);
    sandbox.assert_failure(
        2,
        "number of a descriptor",
        r#"pi-otp pad --passphrase-fd "$(cat key)""#,
    );
}

#[test]
fn on_unix_a_closed_descriptor_is_an_error_even_if_the_program_reuses_its_number() {
    let sandbox = Sandbox::new();
    // The program's own files get the lowest free numbers, which start at 3.
    for fd in 3..6 {
        sandbox.assert_failure(
            1,
            "descriptor",
            &format!("$ENCRYPT --passphrase-fd {fd} msg {fd}<&-"),
        );
        sandbox.assert_failure(1, "/dev/fd", &format!("$ENCRYPT /dev/fd/{fd} {fd}<&-"));
    }
}

#[test]
fn standard_input_can_be_the_passphrase_or_pool_only_if_it_is_not_the_input() {
    let sandbox = Sandbox::new();
    for flags in ["--passphrase-file -", "--passphrase-fd 0", "$KEY --pool -"] {
        sandbox.assert_failure(2, "cannot be both", &format!("pi-otp encrypt {flags} <key"));
    }
    assert_eq!(
        sandbox.assert_success("pi-otp encrypt $MIN_COST --passphrase-file - msg <key | $DECRYPT"),
        MESSAGE
    );
}

#[test]
fn a_passphrase_command_cannot_consume_the_programs_standard_input() {
    let line = "pi-otp encrypt $MIN_COST --passphrase-command 'cat; cat key' <msg | $DECRYPT";
    assert_eq!(Sandbox::new().assert_success(line), MESSAGE);
}

#[test]
fn without_a_terminal_a_missing_passphrase_fails_before_reading_input() {
    let sandbox = Sandbox::new();
    // Standard input stays open and empty, so a program that read it first would hang.
    let (status, stderr) = sandbox.spawn("pi-otp encrypt").wait();
    assert_eq!(status.code(), Some(2), "{stderr}");
    assert!(stderr.contains("--passphrase-file"), "{stderr}");
}

#[test]
fn without_a_terminal_a_required_prompt_is_an_error() {
    let sandbox = Sandbox::new();
    // `$ENCRYPT` contains one `$KEY` already.
    sandbox.assert_success("$ENCRYPT $KEY msg -o two_rounds");
    sandbox.assert_failure(2, "no terminal", "pi-otp decrypt two_rounds");
    sandbox.assert_failure(2, "no terminal", "$ENCRYPT --rounds 2 msg");
}

#[test]
fn the_wrong_number_of_passphrases_for_a_file_counts_as_a_wrong_key() {
    let sandbox = Sandbox::new();
    // `$ENCRYPT` and `$DECRYPT` each contain one `$KEY` already.
    sandbox.assert_success("$ENCRYPT $KEY msg -o two_rounds");
    sandbox.assert_failure(3, "needs 2 passphrases", "$DECRYPT two_rounds");
    sandbox.assert_failure(3, "needs 2 passphrases, not 3", "$DECRYPT $KEY $KEY two_rounds");
    sandbox.assert_failure(3, "needs 2 passphrases, not 4", "$DECRYPT $KEY $KEY $KEY two_rounds");
    sandbox.assert_failure(3, "needs 2 passphrases, not 1", "$DECRYPT --rounds 1 two_rounds");
}

#[test]
fn too_many_passphrases_are_a_usage_error() {
    let sandbox = Sandbox::new();
    // `$ENCRYPT` and `$DECRYPT` each contain one `$KEY` already.
    sandbox.assert_success("$ENCRYPT $KEY msg -o two_rounds");
    sandbox.assert_failure(2, "too many", "$DECRYPT $KEY $KEY $KEY --raw two_rounds");
    sandbox.assert_failure(2, "too many", "$ENCRYPT $KEY $KEY $KEY msg");
    sandbox.assert_failure(2, "too many", "$ENCRYPT $KEY --rounds 1 msg");
}

#[test]
fn a_bad_input_or_output_is_refused_before_the_passphrase_command_runs() {
    let sandbox = Sandbox::new();
    for (exit_code, message, arguments) in [
        (1, "missing: No such", "encrypt missing"),
        (1, "new: already exists", "encrypt msg -o new"),
        (1, "no/dir: No such", "encrypt msg -o no/dir"),
        (5, "not a pi-otp file", "decrypt msg"),
        (5, "not a pi-otp file", "rekey msg"),
    ] {
        let line = format!("pi-otp {arguments} --passphrase-command 'touch asked; cat key'");
        sandbox.assert_failure(exit_code, message, &line);
    }
    assert!(!sandbox.path("asked").exists());
}

#[test]
fn decrypt_waits_for_a_whole_line_but_not_for_the_passphrase_pipe_to_close() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg -o sealed");
    let mut decrypt_process = sandbox.spawn("pi-otp decrypt --passphrase-fd 0 sealed");
    // A pause in the middle of the line must not end the passphrase.
    decrypt_process.write_stdin(b"correct horse");
    std::thread::sleep(Duration::from_millis(1500));
    decrypt_process.write_stdin(b" battery\n");
    assert_eq!(decrypt_process.read_stdout(MESSAGE.len()), MESSAGE.as_bytes());
    let (status, stderr) = decrypt_process.wait();
    assert!(status.success(), "{stderr}");
}

#[test]
fn encrypt_waits_for_the_passphrase_pipe_to_close_and_refuses_a_late_second_line() {
    let sandbox = Sandbox::new();
    let mut encrypt_process = sandbox.spawn("pi-otp encrypt --passphrase-fd 0 msg -o out 2>&1");
    encrypt_process.write_stdin(b"the first line\n");
    let note = b"pi-otp: note: descriptor 0: waiting";
    assert_eq!(encrypt_process.read_stdout(note.len()), note);
    encrypt_process.write_stdin(b"the secret\n");
    let (status, _) = encrypt_process.close_and_wait();
    assert_eq!(status.code(), Some(2));
}

#[test]
fn on_unix_a_passphrase_command_may_leave_a_background_process() {
    let sandbox = Sandbox::with_big_file(10);
    // The agent keeps standard output open until pi-otp has exited.
    let agent_command = "(while kill -0 $PPID; do sleep 0.1; done) 2>/dev/null &";
    let build_decrypt_line = |command| {
        format!("pi-otp decrypt big.piotp --passphrase-command '{agent_command} {command}'")
    };
    assert_eq!(
        sandbox.assert_success_bytes(&build_decrypt_line("echo \"$(cat key)\"")),
        sandbox.read("big")
    );
    sandbox.assert_failure(1, "exit status: 3", &build_decrypt_line("exit 3"));
    sandbox.assert_failure(
        2,
        "more than one line",
        &build_decrypt_line("echo one; sleep 0.5; echo two"),
    );
    // A line that is incomplete at the exit is read to its end.
    let delayed_line_end = "head -c 5 key; (sleep 0.5; tail -c +6 key; echo) &";
    assert_eq!(
        sandbox.assert_success_bytes(&build_decrypt_line(delayed_line_end)),
        sandbox.read("big")
    );
}

#[test]
fn on_unix_a_passphrase_commands_exit_status_is_checked_with_sigchld_ignored() {
    let sandbox = Sandbox::new();
    let build_pad_line =
        |command| format!("trap '' CHLD; exec pi-otp pad --passphrase-command '{command}'");
    assert_eq!(
        sandbox.assert_success(&build_pad_line("cat key")),
        sandbox.assert_success("pi-otp pad $KEY")
    );
    sandbox.assert_failure(1, "exit status: 7", &build_pad_line("cat key; exit 7"));
}
