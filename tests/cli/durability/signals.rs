//! Tests that a signal never loses the old output file or leaves a temporary file.

use std::os::unix::process::ExitStatusExt;

use super::support::*;
use crate::support::old_output::*;
use crate::support::*;

#[test]
fn on_unix_a_signal_during_writing_keeps_the_old_file_and_leaves_no_temporary_file() {
    let sandbox = create_sandbox_with_old_output(BIG_FILE_LEN);
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGKILL] {
        for line in ["$ENCRYPT -f -o d/out", "$DECRYPT -f -o d/out", "$DECRYPT --raw -o d/new"] {
            let mut process = spawn_with_partial_input(&sandbox, line);
            process.send_signal(signal);
            assert_eq!(process.wait().0.signal(), Some(signal));
            if signal == libc::SIGKILL {
                // SIGKILL may leave a temporary file if the file system does not support O_TMPFILE.
                sandbox.assert_success("rm -f d/.pi-otp-*.tmp");
            }
            assert_old_output_unchanged(&sandbox, line);
        }
    }
}

#[test]
fn on_unix_sighup_stays_ignored_if_the_parent_ignores_it() {
    let sandbox = create_sandbox_with_old_output(BIG_FILE_LEN);
    let mut process =
        spawn_with_partial_input(&sandbox, r#"sh -c 'trap "" HUP; exec $ENCRYPT -o d/new'"#);
    process.send_signal(libc::SIGHUP);
    assert!(process.close_and_wait().0.success());
    assert_eq!(sandbox.assert_success_bytes("$DECRYPT d/new").len(), BIG_FILE_LEN);
}

/// Process 1, as in a container, cannot end itself with a signal. So it exits with the code that a
/// shell would report for that signal.
#[test]
#[ignore = "needs root and unshare"]
fn as_process_1_a_signal_yields_the_exit_code_128_plus_its_number() {
    let sandbox = create_sandbox_with_old_output(BIG_FILE_LEN);
    for signal in [libc::SIGTERM, libc::SIGINT] {
        let mut process =
            spawn_with_partial_input(&sandbox, "unshare --pid --fork $ENCRYPT -f -o d/out");
        sandbox.assert_success(&format!(
            "kill -{signal} $(cat /proc/{0}/task/{0}/children)",
            process.0.id()
        ));
        assert_eq!(process.wait().0.code(), Some(128 + signal));
        assert_old_output_unchanged(&sandbox, "process 1");
    }
    let write_to_closed_pipe = "unshare --pid --fork pi-otp pad $KEY --endless | true";
    sandbox.run(write_to_closed_pipe).code(128 + libc::SIGPIPE).stderr("");
}

/// Runs the shell line `line`, and asserts that `signal` kills it.
#[track_caller]
fn assert_killed_by(sandbox: &Sandbox, signal: i32, line: &str) {
    let status = sandbox.build_command(line).output().unwrap().status;
    assert_eq!(status.signal(), Some(signal), "{line}");
}

#[test]
#[ignore = "needs strace"]
fn a_signal_before_the_rename_keeps_the_old_file() {
    for_each_writer(|sandbox, writer| {
        for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGUSR1, libc::SIGKILL] {
            for syscall in ["write", "fsync"] {
                let line =
                    writer.wrap_in_strace(&format!("-e inject={syscall}:signal={signal}:when=1"));
                assert_killed_by(sandbox, signal, &line);
                if signal == libc::SIGKILL && !writer.has_tmpfile {
                    // SIGKILL gives the program no chance to remove a named temporary file.
                    sandbox.assert_success("rm d/.pi-otp-*.tmp");
                }
                assert_old_output_unchanged(sandbox, &line);
            }
        }
    });
}

#[test]
#[ignore = "needs strace"]
fn a_signal_between_link_and_rename_leaves_no_temporary_file() {
    let sandbox = create_sandbox_with_old_output(10);
    // The second sync comes just after the unnamed file has been given a temporary name.
    let line = wrap_in_strace("-e inject=fsync:signal=TERM:when=2", "$ENCRYPT msg -f -o d/out");
    assert_killed_by(&sandbox, libc::SIGTERM, &line);
    assert_old_output_unchanged(&sandbox, &line);
}

#[test]
#[ignore = "needs strace"]
fn a_rekey_killed_at_any_step_loses_nothing_and_can_be_repeated() {
    let rekey_command = "pi-otp rekey $KEY --new-passphrase-file new -r d";
    for syscall in ["write", "fsync", "linkat", RENAME_CALLS] {
        // Kill the run at the first such call, then at the second, and so on until it succeeds.
        for call_number in 1.. {
            let sandbox = Sandbox::with_big_file(40_000);
            sandbox.assert_success("mkdir d; cp big.piotp d/a.piotp; $ENCRYPT -a big -o d/b.piotp");
            let line = wrap_in_strace(
                &format!("-e inject={syscall}:signal=KILL:when={call_number}"),
                rekey_command,
            );
            if sandbox.build_command(&line).output().unwrap().status.success() {
                assert!(call_number > 2, "{syscall} was not called for each of the two files");
                break;
            }
            for name in ["d/a.piotp", "d/b.piotp"] {
                let decrypt_with_either_key =
                    format!("$DECRYPT {name} || pi-otp decrypt --passphrase-file new {name}");
                assert!(
                    sandbox.assert_success_bytes(&decrypt_with_either_key) == sandbox.read("big"),
                    "{line}"
                );
            }
            sandbox.assert_success(&format!(
                "{rekey_command}; pi-otp verify --passphrase-file new -r d"
            ));
        }
    }
}
