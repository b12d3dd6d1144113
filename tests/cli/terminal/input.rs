//! Tests plaintext and armor that are typed or pasted into a terminal.

use super::support::*;
use crate::support::pty::Pty;
use crate::support::*;

#[test]
fn on_unix_a_hangup_while_text_is_typed_is_an_error_and_keeps_the_old_output() {
    for encrypt_command in ["$ENCRYPT", "pi-otp encrypt --raw $KEY"] {
        let sandbox = Sandbox::new();
        sandbox.write("out", "old");
        // With SIGHUP ignored, the hangup looks much like the end of the input.
        let mut pty =
            Pty::spawn(&sandbox, &format!("trap '' HUP; exec {encrypt_command} -f -o out"));
        pty.expect("Ctrl-D").send("half of it\r").expect("half of it");

        let (status, _) = pty.hang_up().wait();
        assert_eq!(status.code(), Some(1));
        assert_eq!(sandbox.read("out"), b"old");
    }
}

#[test]
fn on_unix_a_message_can_be_typed_into_encrypt_and_its_armor_pasted_into_decrypt() {
    let sandbox = Sandbox::new();
    let mut pty = Pty::spawn(&sandbox, "$ENCRYPT -a");
    let screen = pty.expect("Ctrl-D").send(format!("two\rlines\r{CTRL_D}")).assert_exit_code(0);
    let (_, armor) = screen.split_once("lines\n").unwrap();
    assert!(armor.starts_with("-----BEGIN"), "{screen}");

    let mut pty = Pty::spawn(&sandbox, "pi-otp decrypt");
    pty.expect("paste").send(format!("Hello,\n{armor}Bye\n").replace('\n', "\r"));
    assert!(
        pty.answer_prompt("Passphrase", PASSPHRASE)
            .assert_exit_code(0)
            .ends_with(": \ntwo\nlines\n")
    );
}

#[test]
fn on_unix_a_pasted_reply_follows_the_rules_for_two_messages() {
    let sandbox = Sandbox::new();
    let new_armor = sandbox.assert_success("$ENCRYPT -a msg").replace('\n', "\r");
    let quoted_armor =
        sandbox.assert_success("$ENCRYPT -a new | sed 's/^/> /'").replace('\n', "\r");
    let mut pty = Pty::spawn(&sandbox, "$DECRYPT");
    assert!(
        pty.expect("paste")
            .send(format!("{new_armor}{quoted_armor}"))
            .assert_exit_code(0)
            .ends_with(MESSAGE)
    );
    let mut pty = Pty::spawn(&sandbox, "$DECRYPT");
    let screen = pty.expect("paste").send(format!("{quoted_armor}{new_armor}")).assert_exit_code(2);
    assert!(screen.contains("a second message") && !screen.contains(NEW_PASSPHRASE), "{screen}");
}
