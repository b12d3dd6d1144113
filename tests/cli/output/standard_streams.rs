//! Tests standard streams that are full, closed or non-blocking.

use std::io::{Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::thread;
use std::time::Duration;

use crate::support::old_output::*;
use crate::support::*;

#[test]
fn on_unix_a_full_or_closed_standard_output_is_an_error() {
    let sandbox = Sandbox::with_big_file(10);
    for line in STDOUT_WRITING_COMMANDS {
        sandbox.assert_failure(1, "standard output: No space", &format!("{line} >/dev/full"));
        sandbox.assert_failure(1, "standard output: Bad file", &format!("{line} >&-"));
    }
}

#[test]
fn on_unix_a_broken_output_pipe_terminates_silently_with_sigpipe() {
    let sandbox = Sandbox::with_big_file(10);
    for line in STDOUT_WRITING_COMMANDS {
        // Descriptor 4 writes to a FIFO whose only reader, descriptor 3, is closed again.
        let broken_pipe_line = format!("rm -f f; mkfifo f; exec 3<>f 4>f 3<&-; exec {line} >&4");
        let output = sandbox.build_command(&broken_pipe_line).output().unwrap();
        assert_eq!(output.status.signal(), Some(libc::SIGPIPE), "{line}");
        assert_eq!(output.stderr, b"", "{line}");
    }
}

#[test]
fn on_unix_a_closed_standard_input_is_an_error() {
    let sandbox = Sandbox::with_big_file(10);
    sandbox.assert_failure(1, "standard input: Bad file", "$ENCRYPT -f -o big.piotp <&-");
}

#[test]
fn an_unwritable_standard_error_does_not_change_the_result() {
    let sandbox = Sandbox::new();
    // A weak passphrase makes `encrypt` print a warning.
    sandbox.write("key", "short");
    for redirect_command in
        ["exec 2>/dev/full", "exec 2>&-", "rm -f f; mkfifo f; exec 3<>f 2>f 3<&-"]
    {
        sandbox
            .run(&format!("{redirect_command}; $ENCRYPT msg -f -o bin; $DECRYPT bin"))
            .success()
            .stdout(MESSAGE);
        sandbox.run(&format!("{redirect_command}; $DECRYPT msg")).code(5);
    }
}

#[test]
fn decrypt_waits_for_pipes_that_are_in_non_blocking_mode() {
    const PAUSE: Duration = Duration::from_millis(50);
    let sandbox = Sandbox::with_big_file(BIG_FILE_LEN);
    let (stdin, mut to_stdin) = std::io::pipe().unwrap();
    let (mut from_stdout, stdout) = std::io::pipe().unwrap();
    rustix::io::ioctl_fionbio(&stdin, true).unwrap();
    rustix::io::ioctl_fionbio(&stdout, true).unwrap();
    let mut process = BackgroundProcess(
        sandbox.build_command("exec $DECRYPT").stdin(stdin).stdout(stdout).spawn().unwrap(),
    );

    // The pauses let the program find its input pipe empty and its output pipe full.
    let sealed_bytes = sandbox.read("big.piotp");
    let writer_thread = thread::spawn(move || {
        for chunk in sealed_bytes.chunks(1_500_000) {
            thread::sleep(PAUSE);
            to_stdin.write_all(chunk).unwrap();
        }
    });
    thread::sleep(6 * PAUSE);
    let mut decrypted_bytes = Vec::new();
    from_stdout.read_to_end(&mut decrypted_bytes).unwrap();
    writer_thread.join().unwrap();
    assert!(process.wait().0.success());
    assert!(decrypted_bytes == sandbox.read("big"));
}
