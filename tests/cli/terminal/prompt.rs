//! Tests the passphrase prompt.

use std::os::unix::process::ExitStatusExt;

use super::support::*;
use crate::support::pty::Pty;
use crate::support::*;

/// The start of the prompt for a new passphrase.
const NEW_PROMPT: &str = "New passphrase";

/// A word from the prompt that asks for a new passphrase a second time.
const REPEAT_PROMPT: &str = "again";

/// The key that sends SIGINT.
const CTRL_C: &str = "\x03";

/// The key that erases the line typed so far.
const CTRL_U: &str = "\x15";

/// The key that erases the last character.
const BACKSPACE: &str = "\x7f";

/// The escape sequence that a terminal in bracketed paste mode sends before pasted text.
const PASTE_START: &str = "\x1b[200~";

/// The escape sequence that a terminal in bracketed paste mode sends after pasted text.
const PASTE_END: &str = "\x1b[201~";

#[test]
fn on_unix_a_new_passphrase_is_prompted_twice_without_echo_in_a_pipeline() {
    let sandbox = Sandbox::new();
    let typed_with_corrections = format!("junk{CTRL_U}{PASSPHRASE}é{BACKSPACE}");
    let screen = Pty::spawn(&sandbox, "cat msg | pi-otp encrypt $MIN_COST | cat > bin")
        .answer_prompt(NEW_PROMPT, &typed_with_corrections)
        .answer_prompt(REPEAT_PROMPT, PASSPHRASE)
        .assert_exit_code(0);
    assert_eq!(screen, "New passphrase for standard input: \nThe same again: \n");
    assert_eq!(sandbox.assert_success("$DECRYPT bin"), MESSAGE);
}

#[test]
fn an_empty_or_mismatched_new_passphrase_is_prompted_again() {
    let sandbox = Sandbox::new();
    let mut pty = Pty::spawn(&sandbox, "pi-otp encrypt $MIN_COST msg -o bin");
    pty.answer_prompt(NEW_PROMPT, "").expect("empty");
    pty.answer_prompt(NEW_PROMPT, "one").answer_prompt(REPEAT_PROMPT, "two").expect("differ");
    pty.answer_prompt(NEW_PROMPT, PASSPHRASE)
        .answer_prompt(REPEAT_PROMPT, PASSPHRASE)
        .assert_exit_code(0);
    assert_eq!(sandbox.assert_success("$DECRYPT bin"), MESSAGE);
}

/// Runs `line`, which must decrypt the file `bin` to the terminal. Checks that the right passphrase
/// is accepted after two wrong ones.
fn assert_third_attempt_is_accepted(line: &str) {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg -o bin");
    let mut pty = Pty::spawn(&sandbox, line);
    pty.answer_prompt("Passphrase", "no").expect("wrong").answer_prompt("Passphrase", "no");
    assert!(pty.answer_prompt("Passphrase", PASSPHRASE).assert_exit_code(0).ends_with(MESSAGE));
}

#[test]
fn the_correct_passphrase_is_accepted_on_the_third_attempt() {
    assert_third_attempt_is_accepted("pi-otp decrypt bin");
}

#[test]
fn on_unix_the_correct_passphrase_is_accepted_on_the_third_attempt_with_piped_input() {
    assert_third_attempt_is_accepted("cat bin | pi-otp decrypt");
}

#[test]
fn decrypt_fails_after_three_empty_or_wrong_passphrases() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg -o bin");
    let mut pty = Pty::spawn(&sandbox, "pi-otp decrypt bin -o out");
    pty.answer_prompt("for bin", "")
        .answer_prompt("for bin", "no")
        .answer_prompt("for bin", "no")
        .assert_exit_code(3);
}

#[test]
fn on_unix_a_typed_passphrase_with_invalid_utf8_or_a_control_character_is_refused() {
    let sandbox = Sandbox::new();
    let mut pty = Pty::spawn(&sandbox, "pi-otp pad -o out");
    pty.expect("the pad: ").send(b"caf\xe9\r").expect("UTF-8");
    pty.answer_prompt("the pad", "a\tb").expect("tab");
    pty.answer_prompt("the pad", "abc\x1b").assert_exit_code(2);
    assert!(!sandbox.path("out").exists());
}

#[test]
fn the_prompt_requests_each_round_that_no_flag_supplies() {
    let sandbox = Sandbox::new();
    Pty::spawn(&sandbox, "$ENCRYPT --rounds 2 msg -o two")
        .answer_prompt("2 of 2", NEW_PASSPHRASE)
        .answer_prompt(REPEAT_PROMPT, NEW_PASSPHRASE)
        .assert_exit_code(0);
    assert_eq!(sandbox.assert_success("$DECRYPT --passphrase-file new two"), MESSAGE);

    let screen = Pty::spawn(&sandbox, "pi-otp decrypt two")
        .answer_prompt("1 of 2", PASSPHRASE)
        .answer_prompt("2 of 2", NEW_PASSPHRASE)
        .assert_exit_code(0);
    assert!(screen.ends_with(MESSAGE), "{screen}");
}

#[test]
fn a_typed_passphrase_yields_the_same_pad_as_a_passphrase_file() {
    let sandbox = Sandbox::new();
    let screen = Pty::spawn(&sandbox, "pi-otp pad -n 8")
        .answer_prompt("the pad", PASSPHRASE)
        .assert_exit_code(0);
    assert!(screen.ends_with(&sandbox.assert_success("pi-otp pad $KEY -n 8")));
}

// `Pty::wait_for_exit` and `Pty::assert_exit_code` check that the terminal's modes are restored.
#[test]
fn on_unix_ending_the_program_at_the_prompt_restores_the_terminal() {
    let sandbox = Sandbox::new();
    let start_at_prompt = || {
        let mut pty = Pty::spawn(&sandbox, "exec pi-otp encrypt msg -o out");
        pty.expect("for msg: ");
        pty
    };
    start_at_prompt().send(CTRL_D).assert_exit_code(2);

    let (status, _) = start_at_prompt().send(format!("half{CTRL_C}")).wait_for_exit();
    assert_eq!(status.signal(), Some(libc::SIGINT));

    for signal in [libc::SIGTERM, libc::SIGHUP] {
        let mut pty = start_at_prompt();
        pty.process.send_signal(signal);
        assert_eq!(pty.wait_for_exit().0.signal(), Some(signal));
    }
    assert_eq!(sandbox.list_directory(""), "key msg new");
}

#[test]
fn on_unix_echo_is_turned_off_again_when_a_stopped_prompt_is_resumed() {
    let sandbox = Sandbox::new();
    for resume_command in ["fg", "bg; sleep 0.3; fg"] {
        let mut pty = Pty::spawn(&sandbox, "PS1='ready: ' exec bash --norc --noediting -i");
        pty.expect("ready: ").send("sh -c 'echo $$ >pid; exec pi-otp pad -n 8'\r");
        pty.expect("the pad: ");
        sandbox.assert_success("kill -STOP $(cat pid)");
        pty.expect("Stopped").expect("ready: ");

        // The shell prints `on` once echo is on. The backslash keeps the typed line from matching.
        pty.send(format!("stty echo; echo o\\n; {resume_command}\r")).expect("on\r\n");
        wait_until(|| (!pty.is_echo_enabled()).then_some(()));
        pty.send(format!("{PASSPHRASE}\r"))
            .expect(sandbox.assert_success("pi-otp pad $KEY -n 8").trim());

        // The shell exits with the code of `fg`, which is that of pi-otp.
        let screen = pty.expect("ready: ").send("exit\r").assert_exit_code(0);
        assert!(!screen.contains(PASSPHRASE));
    }
}

#[test]
fn on_unix_two_commands_in_a_pipeline_prompt_sequentially() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg -o a");
    let screen =
        Pty::spawn(&sandbox, "pi-otp decrypt a | sed s/noon/dusk/ | pi-otp encrypt $MIN_COST -o b")
            .answer_prompt("for a", PASSPHRASE)
            .answer_prompt(NEW_PROMPT, PASSPHRASE)
            .answer_prompt(REPEAT_PROMPT, PASSPHRASE)
            .assert_exit_code(0);
    assert!(screen.starts_with("Passphrase for a: \nNew passphrase"), "{screen}");
    assert_eq!(sandbox.assert_success("$DECRYPT b"), "meet at dusk\n");
}

#[test]
fn rekey_and_verify_do_not_prompt_again_for_later_files() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("mkdir d; $ENCRYPT msg -o d/a.piotp; $ENCRYPT msg -o d/b.piotp");
    sandbox.assert_success("pi-otp encrypt $MIN_COST --passphrase-file msg msg -o d/c.piotp");

    // After a typo in the old passphrase, only the old passphrase is asked for again.
    let mut pty = Pty::spawn(&sandbox, "pi-otp rekey -r d");
    pty.answer_prompt("Passphrase", "typo");
    pty.answer_prompt(NEW_PROMPT, NEW_PASSPHRASE).answer_prompt(REPEAT_PROMPT, NEW_PASSPHRASE);
    pty.answer_prompt("Passphrase", PASSPHRASE);
    // `d/c.piotp` has another passphrase, and fails without a prompt.
    pty.expect("d/b.piotp: done").expect("d/c.piotp: wrong").assert_exit_code(3);

    Pty::spawn(&sandbox, "pi-otp verify d/a.piotp d/b.piotp")
        .answer_prompt("for d/a", NEW_PASSPHRASE)
        .assert_exit_code(0);
}

#[test]
fn on_unix_a_passphrase_command_reads_the_terminal_even_if_standard_input_is_a_file() {
    let sandbox = Sandbox::new();
    let line =
        "pi-otp encrypt $MIN_COST --passphrase-command 'echo ready >&2; head -1' -o bin <msg";
    Pty::spawn(&sandbox, line).expect("ready").send(format!("{PASSPHRASE}\r")).assert_exit_code(0);
    assert_eq!(sandbox.assert_success("$DECRYPT bin"), MESSAGE);
}

#[test]
fn on_unix_bracketed_paste_sequences_are_not_part_of_the_passphrase() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg -o sealed");
    for keys in [
        format!("{PASTE_START}correct horse battery{PASTE_END}\r"),
        format!("{PASTE_START}correct horse battery\r{PASTE_END}"),
        format!("{PASTE_START}correct horse battery\r"),
        format!("correct {PASTE_START}horse{PASTE_END} {PASTE_START}battery\r\n{PASTE_END}"),
    ] {
        // `read` shows that nothing of the paste is left over for the next program.
        let mut pty = Pty::spawn(&sandbox, "pi-otp decrypt sealed; read -r rest; echo \"[$rest]\"");
        pty.expect("sealed: ").send(&keys).expect("noon").send("\r");
        assert!(pty.assert_exit_code(0).ends_with("[]\n"), "{keys:?}");
    }
}

#[test]
fn on_unix_the_prompt_reports_a_multiline_paste_and_a_trailing_space() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT msg -o sealed");
    let mut pty = Pty::spawn(&sandbox, "pi-otp decrypt sealed");
    pty.expect("sealed: ").send(format!("{PASTE_START}one\rtwo\r{PASTE_END}"));
    pty.expect("more than one line");
    pty.answer_prompt("sealed", "correct horse battery ").expect("space at one end");
    assert!(pty.answer_prompt("sealed", PASSPHRASE).assert_exit_code(0).ends_with(MESSAGE));
}
