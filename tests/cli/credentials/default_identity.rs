//! Tests the identity that `decrypt`, `verify` and `unpack` use if the command line names no key.

use predicates::str::contains;

use crate::support::pty::Pty;
use crate::support::*;

const DEFAULT_PATH: &str = ".config/pi-otp/identity";

/// Returns a sandbox whose default identity is `x25519.key`. `mine.piotp` is `msg` for that key.
fn create_sandbox_with_default_identity() -> Sandbox {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.write(DEFAULT_PATH, sandbox.read("x25519.key"));
    sandbox.assert_success("pi-otp encrypt -R x25519.pub msg -o mine.piotp");
    sandbox
}

#[test]
fn on_unix_keygen_in_a_terminal_saves_a_locked_identity_that_decrypt_finds() {
    let sandbox = Sandbox::new();
    let mut pty = Pty::spawn(&sandbox, "pi-otp keygen");
    pty.answer_prompt("New passphrase", PASSPHRASE).answer_prompt("again", PASSPHRASE);
    assert!(!pty.assert_exit_code(0).contains("SECRET"));
    assert_eq!([".config/pi-otp", DEFAULT_PATH].map(|name| sandbox.get_mode(name)), [0o700, 0o600]);
    sandbox.assert_success(&format!("pi-otp encrypt -R {DEFAULT_PATH}.pub msg -o mine.piotp"));
    let mut pty = Pty::spawn(&sandbox, "pi-otp decrypt mine.piotp");
    assert!(pty.answer_prompt("Passphrase for", PASSPHRASE).assert_exit_code(0).ends_with(MESSAGE));
    sandbox.assert_failure(2, "name the identity with -i", "pi-otp decrypt mine.piotp");
}

#[test]
fn on_unix_keygen_never_replaces_a_file_of_the_default_identity() {
    for name in ["identity", "identity.pub"] {
        let sandbox = Sandbox::new();
        sandbox.write(&format!("elsewhere/pi-otp/{name}"), "old");
        let screen = Pty::spawn(&sandbox, "XDG_CONFIG_HOME=$PWD/elsewhere pi-otp keygen -f")
            .assert_exit_code(1);
        assert!(screen.contains("never replaced"), "{screen}");
        assert_eq!(sandbox.assert_success("cat elsewhere/pi-otp/*"), "old");
    }
}

#[test]
fn on_unix_the_variables_come_before_the_file() {
    let sandbox = create_sandbox_with_default_identity();
    let variables = "PI_OTP_IDENTITY=ssh.key PI_OTP_IDENTITY_COMMAND='cat hybrid.key'";
    for (variables, key, note) in [
        (variables, "ssh", "ssh.key, from PI_OTP_IDENTITY\n"),
        (&variables.replace("ssh.key", ""), "hybrid", "from PI_OTP_IDENTITY_COMMAND\n"),
        ("", "x25519", DEFAULT_PATH),
    ] {
        let line = format!("pi-otp encrypt -R {key}.pub msg | {variables} pi-otp decrypt");
        sandbox.run(&line).success().stdout(MESSAGE).stderr(contains(note));
    }
    sandbox.assert_failure(3, "identit", "PI_OTP_IDENTITY=ssh.key pi-otp decrypt mine.piotp");
}

#[test]
fn on_unix_it_opens_archives_backups_and_damaged_files() {
    let sandbox = create_sandbox_with_default_identity();
    sandbox.assert_success("mkdir d; cp msg new d; pi-otp pack -R x25519.pub d -o a; pi-otp encrypt -R x25519.pub -ur d -C safe");
    sandbox.assert_success("pi-otp unpack a -C out; pi-otp verify -r safe; pi-otp decrypt -r safe -C back; diff -r back out/d");
    sandbox.flip_bit("mine.piotp", 30);
    assert_eq!(sandbox.assert_success("pi-otp decrypt --salvage mine.piotp"), MESSAGE);
}

#[test]
fn on_unix_it_is_not_used_with_a_key_flag_or_by_edit_and_rekey() {
    let sandbox = create_sandbox_with_default_identity();
    for line in [
        "$DECRYPT",
        "pi-otp verify --rounds 1",
        "EDITOR=true pi-otp edit",
        "pi-otp rekey -R ssh.pub",
    ] {
        sandbox.assert_failure(3, "needs an identity", &format!("{line} mine.piotp"));
    }
}

#[test]
fn on_unix_it_is_not_used_if_any_input_needs_a_passphrase() {
    let sandbox = create_sandbox_with_default_identity();
    sandbox.assert_success("mkdir d; cp mine.piotp d/a.piotp; $ENCRYPT new -o d/b.piotp");
    for arguments in ["-r d", "d/b.piotp d/a.piotp", "d/a.piotp <(cat d/b.piotp)"] {
        let mut pty = Pty::spawn(&sandbox, &format!("pi-otp verify {arguments}"));
        let screen = pty.answer_prompt("Passphrase", PASSPHRASE).assert_exit_code(3);
        assert!(screen.matches(": OK").count() == 1 && !screen.contains("a.piotp: OK"), "{screen}");
    }
}

#[test]
fn on_unix_it_is_not_used_in_a_backup_whose_manifest_needs_a_passphrase() {
    let sandbox = create_sandbox_with_default_identity();
    sandbox
        .assert_success("mkdir d; cp new d/a; $ENCRYPT -ur d -C safe; cp mine.piotp safe/a.piotp");
    let mut pty = Pty::spawn(&sandbox, "pi-otp decrypt -r safe -C back");
    pty.answer_prompt("Passphrase", PASSPHRASE).assert_exit_code(3);
    assert!(!sandbox.path("back/a").exists());
}

#[test]
fn on_unix_it_is_neither_read_for_a_passphrase_file_nor_overwritten() {
    let sandbox = create_sandbox_with_default_identity();
    sandbox.assert_failure(
        2,
        "the default identity",
        &format!("pi-otp decrypt mine.piotp -f -o {DEFAULT_PATH}"),
    );
    let mut pty =
        Pty::spawn(&sandbox, "$ENCRYPT msg -o a; PI_OTP_IDENTITY=missing pi-otp decrypt a");
    assert!(pty.answer_prompt("Passphrase", PASSPHRASE).assert_exit_code(0).ends_with(MESSAGE));
}

#[test]
fn on_unix_a_backup_with_a_passphrase_turns_it_off_for_earlier_operands_too() {
    let sandbox = create_sandbox_with_default_identity();
    sandbox
        .assert_success("mkdir d; cp new d/a; $ENCRYPT -ur d -C safe; cp mine.piotp safe/a.piotp");
    sandbox.assert_success("pi-otp encrypt -R x25519.pub -ur d -C public");
    let mut pty = Pty::spawn(&sandbox, "pi-otp verify public/a.piotp safe/a.piotp");
    assert!(!pty.answer_prompt("Passphrase", PASSPHRASE).assert_exit_code(3).contains(": OK"));
}

#[test]
fn on_unix_the_command_of_the_variable_can_run_pi_otp() {
    let sandbox = create_sandbox_with_default_identity();
    sandbox.assert_success(
        "pi-otp encrypt -R x25519.pub ssh.key -o work; pi-otp encrypt -R ssh.pub msg -o a",
    );
    // Without this guard, an inherited variable would start processes for ever.
    let variable = "PI_OTP_IDENTITY_COMMAND='mkdir once && pi-otp decrypt work'";
    assert_eq!(sandbox.assert_success(&format!("{variable} pi-otp decrypt a")), MESSAGE);
}

#[test]
fn on_unix_a_key_in_the_variable_for_a_path_is_not_shown() {
    let sandbox = create_sandbox_with_default_identity();
    let assert = sandbox.assert_failure(
        2,
        "printenv",
        "PI_OTP_IDENTITY=$(cat x25519.key) pi-otp decrypt mine.piotp",
    );
    assert!(!String::from_utf8_lossy(&assert.get_output().stderr).contains("SECRET"));
}
