//! Tests binary output and escape sequences on a terminal.

use crate::support::pty::Pty;
use crate::support::*;

#[test]
fn on_unix_binary_output_to_a_terminal_is_refused_unless_forced() {
    let sandbox = Sandbox::new();
    for line in ["pi-otp encrypt msg -o -", "pi-otp encrypt msg -o /dev/tty", "pi-otp pad --binary"]
    {
        assert!(Pty::spawn(&sandbox, line).assert_exit_code(2).contains("-o FILE"));
    }
    assert!(Pty::spawn(&sandbox, "$ENCRYPT -f -o - msg").assert_exit_code(0).contains("PIOTP"));
}

#[test]
fn on_unix_plaintext_on_a_terminal_stops_before_an_escape_sequence_unless_forced() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(r"printf 'fine\033[2Jnot' | $ENCRYPT -o bin");
    let screen = Pty::spawn(&sandbox, "$DECRYPT bin").assert_exit_code(2);
    assert!(screen.starts_with("fine\npi-otp: error"), "{screen:?}");
    assert!(!screen.contains('\x1b'), "{screen:?}");
    // The terminal is recognised under an unusual path too.
    assert!(
        !Pty::spawn(&sandbox, "$DECRYPT bin -o //dev/tty").assert_exit_code(2).contains('\x1b')
    );
    assert_eq!(Pty::spawn(&sandbox, "$DECRYPT -f bin").assert_exit_code(0), "fine\x1b[2Jnot");
}

#[test]
fn on_unix_the_hint_for_binary_plaintext_names_the_output_flag() {
    let sandbox = Sandbox::new();
    sandbox.assert_success(r"printf '\377' | $ENCRYPT -o bin");
    let screen = Pty::spawn(&sandbox, "$DECRYPT bin").assert_exit_code(2);
    assert!(screen.ends_with("hint: use -o FILE; '-f -o -' sends it anyway\n"), "{screen}");
}
