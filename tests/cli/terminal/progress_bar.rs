//! Tests the progress bar.

use std::os::unix::process::ExitStatusExt;

use crate::support::pty::Pty;
use crate::support::*;

/// A shell command that prints the file `armor` and some other text, and pauses for longer than the
/// delay before a progress bar appears.
///
/// It adds more spaces to the armor than a pipe can buffer. So the pause begins only once the
/// reader is running, even if the reader starts slowly, as it does under wine.
const SLOW_INPUT: &str = "(head -n 1 armor; printf '%200000s'; tail -n +2 armor; \
                          sleep 1.5; echo b; sleep 0.2; echo c)";

#[test]
fn on_unix_a_long_run_shows_a_progress_bar_without_colours_and_erases_it() {
    let sandbox = Sandbox::new();
    let write_until_stopped = "while [ ! -e stop ]; do echo more; sleep 0.1; done";
    for output in ["-o out", ">out"] {
        let mut pty =
            Pty::spawn(&sandbox, &format!("{write_until_stopped} | $ENCRYPT {output}; rm stop"));
        pty.expect("B/s");
        sandbox.write("stop", "");
        let screen = pty.assert_exit_code(0);
        assert!(screen.ends_with("\x1b[2K"), "the line is not erased: {screen:?}");
        assert!(!screen.contains("[0m"), "there are colours: {screen:?}");
    }
}

#[test]
fn on_unix_an_interrupt_erases_the_progress_bar() {
    let sandbox = Sandbox::new();
    let erase_line = "\r\x1b[K";
    for (arguments, text_in_bar) in
        [("pad $KEY -n 1024T -o /dev/null", "left"), ("digits 64G", "%")]
    {
        let mut pty = Pty::spawn(&sandbox, &format!("exec pi-otp {arguments} --threads 1"));
        pty.expect(text_in_bar).process.send_signal(libc::SIGINT);
        assert_eq!(pty.expect(erase_line).wait_for_exit().0.signal(), Some(libc::SIGINT));
    }
}

#[test]
fn no_progress_bar_is_shown_with_quiet_or_if_the_output_is_a_pipe_or_the_terminal() {
    let sandbox = Sandbox::new();
    sandbox.assert_success("$ENCRYPT -a msg -o armor; mkfifo fifo");

    // The commands run in parallel to save time. A plain `wait` would ignore their exit codes.
    let mut script = String::from("cat fifo >from-fifo & pids=$!\n");
    for command in [
        "$ENCRYPT -q -o out",
        "$ENCRYPT | cat >piped",
        "$ENCRYPT -o fifo",
        "$DECRYPT",
        "$DECRYPT -f",
    ] {
        script += &format!("({SLOW_INPUT} | {command}) & pids=\"$pids $!\"\n");
    }
    script += "for pid in $pids; do wait $pid; done";

    assert_eq!(Pty::spawn(&sandbox, &script).assert_exit_code(0), MESSAGE.repeat(2));
    sandbox.assert_success("pi-otp verify $KEY out piped from-fifo");
}
