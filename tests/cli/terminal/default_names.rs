//! Tests the names that outputs get if standard output is a terminal, and no output is named.

use crate::common::*;
use crate::support::pty::Pty;
use crate::support::*;

/// Runs `line` in a terminal, asserts that it exits with `exit_code`, and returns the screen.
#[track_caller]
fn run_in_terminal(sandbox: &Sandbox, line: &str, exit_code: i32) -> String {
    Pty::spawn(sandbox, line).assert_exit_code(exit_code)
}

/// Returns a sandbox with `d/report.pdf.piotp`, whose binary plaintext is in `big`.
fn create_sandbox_with_report() -> Sandbox {
    let sandbox = Sandbox::with_big_file(50_000);
    sandbox.assert_success("mkdir d; mv big.piotp d/report.pdf.piotp");
    sandbox
}

#[test]
fn on_unix_several_files_are_encrypted_and_decrypted_beside_themselves_with_one_prompt() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; cp new d/msg");
    let mut pty = Pty::spawn(&sandbox, "pi-otp encrypt $MIN_COST msg d/msg");
    pty.answer_prompt("New passphrase", PASSPHRASE).answer_prompt("again", PASSPHRASE);
    let screen = pty.assert_exit_code(0);
    assert!(screen.contains("wrote msg.piotp") && screen.contains("wrote d/msg.piotp"), "{screen}");

    let mut pty = Pty::spawn(&sandbox, "rm msg d/msg; pi-otp decrypt msg.piotp d/msg.piotp");
    pty.answer_prompt("Passphrase", PASSPHRASE).assert_exit_code(0);
    assert_eq!([sandbox.read("msg"), sandbox.read("d/msg")], [MESSAGE.into(), sandbox.read("new")]);
    sandbox.assert_mode("msg", 0o600);
}

#[test]
fn on_unix_a_binary_plaintext_goes_to_a_file_and_text_is_shown() {
    let sandbox = create_sandbox_with_report();
    let mut pty = Pty::spawn(&sandbox, "pi-otp decrypt d/report.pdf.piotp");
    assert!(
        pty.answer_prompt("Passphrase", PASSPHRASE)
            .assert_exit_code(0)
            .contains("wrote d/report.pdf")
    );
    sandbox.assert_success("cmp big d/report.pdf; $ENCRYPT msg -o text.piotp");
    assert_eq!(run_in_terminal(&sandbox, "$DECRYPT text.piotp", 0), MESSAGE);
    assert!(!sandbox.path("text").exists());
}

#[test]
fn on_unix_an_existing_file_needs_force_and_a_link_is_never_followed() {
    let sandbox = create_sandbox_with_report();
    sandbox.assert_success("ln -s ../msg d/report.pdf; ln -s msg new.piotp; ln -s msg d.piotp");
    for line in ["$DECRYPT d/report.pdf.piotp", "$ENCRYPT new", &format!("{PACK} d")] {
        assert!(run_in_terminal(&sandbox, line, 1).contains("already exists"));
        assert!(run_in_terminal(&sandbox, &format!("{line} -f"), 0).contains("wrote"));
    }
    assert_eq!(sandbox.read("msg"), MESSAGE.as_bytes());
    assert_eq!(sandbox.assert_success("find . -type l"), "");
}

#[test]
fn on_unix_a_damaged_file_leaves_no_output() {
    let sandbox = create_sandbox_with_report();
    sandbox.flip_bit("d/report.pdf.piotp", 40_000);
    assert!(
        run_in_terminal(&sandbox, "$DECRYPT d/report.pdf.piotp", 4).contains("nothing was written")
    );
    assert_eq!(sandbox.list_directory("d"), "report.pdf.piotp");
}

#[test]
fn on_unix_only_force_with_a_dash_sends_control_characters() {
    let sandbox = Sandbox::new();
    sandbox.write("late", "a".repeat(PIECE_LEN) + "\x1b[2J");
    sandbox.assert_success("$ENCRYPT late -o late.piotp");
    assert!(!run_in_terminal(&sandbox, "$DECRYPT late.piotp -f", 2).contains("[2J"));
    assert!(run_in_terminal(&sandbox, "$DECRYPT late.piotp -f -o -", 0).contains("[2J"));
}

#[test]
fn on_unix_an_archive_of_one_path_is_named_after_it_in_the_current_directory() {
    let sandbox = Sandbox::new();
    sandbox.write("far/photos/a", "a");
    assert!(
        run_in_terminal(&sandbox, &format!("{PACK} far/photos/"), 0).contains("wrote photos.piotp")
    );
    assert_eq!(sandbox.assert_success(&format!("{UNPACK} photos.piotp -O")), "a");
    assert!(run_in_terminal(&sandbox, &format!("{PACK} far msg"), 2).contains("-o FILE"));
}

#[test]
fn on_unix_armor_for_one_input_goes_to_the_terminal() {
    let sandbox = Sandbox::new();
    for line in ["$ENCRYPT -a msg", &format!("{PACK} -a msg")] {
        assert!(run_in_terminal(&sandbox, line, 0).starts_with("-----BEGIN"));
    }
    assert_eq!(sandbox.list_directory(""), "key msg new");
    run_in_terminal(&sandbox, "$ENCRYPT -a msg new", 0);
    assert!(sandbox.read("new.piotp").starts_with(b"-----BEGIN"));
}

#[test]
fn on_unix_a_stream_or_a_missing_second_operand_gets_no_default_name() {
    let sandbox = Sandbox::new();
    assert!(run_in_terminal(&sandbox, "$ENCRYPT msg out", 2).contains("put -o before it"));
    for line in ["$ENCRYPT <msg", "$ENCRYPT <(cat msg)", "$ENCRYPT /dev/null"] {
        assert!(run_in_terminal(&sandbox, line, 2).contains("is a terminal"));
    }
    assert_eq!(sandbox.list_directory(""), "key msg new");
    assert!(
        run_in_terminal(&sandbox, "touch old.piotp; $ENCRYPT msg old.piotp", 2)
            .contains("put -o before it")
    );
}
