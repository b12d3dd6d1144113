//! Runs a command under strace, which can inject an error or a signal into a system call.
//!
//! In strace's options, `when=N` selects the Nth call, and `-P PATH` counts only the calls that use
//! that file.

use super::*;

/// The system calls that rename a file, in strace's syntax. Some processors lack those with a `?`.
pub const RENAME_CALLS: &str = "?rename,?renameat,renameat2";

/// Returns a shell line that runs the command `line` under strace with `options`. The trace is
/// written to the file `trace`.
pub fn wrap_in_strace(options: &str, line: &str) -> String {
    format!("exec strace -f -qq -o trace {options} {line}")
}

/// Runs the command `line` under strace, stops it just after its first `syscall`, runs the shell
/// line `action_command`, and lets the command continue. Returns its exit code and standard error.
///
/// `filter` is empty, or has strace options that limit which calls count, such as `-P FILE`.
pub fn run_with_breakpoint(
    sandbox: &Sandbox,
    filter: &str,
    syscall: &str,
    line: &str,
    action_command: &str,
) -> (Option<i32>, String) {
    sandbox.write("trace", "");
    let traced_line =
        wrap_in_strace(&format!("{filter} -e inject={syscall}:signal=STOP:when=1"), line);
    let mut process = sandbox.spawn(traced_line.trim_start_matches("exec "));
    let pid = wait_until(|| {
        let trace = String::from_utf8_lossy(&sandbox.read("trace")).into_owned();
        let stop_line = trace.lines().find(|line| line.contains("stopped by SIGSTOP"))?;
        Some(stop_line.split(' ').next()?.to_owned())
    });
    sandbox.assert_success(&format!("trap 'kill -CONT {pid}' EXIT; {action_command}"));
    let (status, stderr) = process.wait();
    (status.code(), stderr)
}

/// Runs the command `line` on one thread, and overwrites the start of the file `name` with new
/// bytes after each `fstat` of it, so that the file never holds still. Returns the exit code and
/// standard error.
pub fn run_with_changing_file(sandbox: &Sandbox, name: &str, line: &str) -> (Option<i32>, String) {
    sandbox.write("trace", "");
    let options = format!("-P \"$PWD/{name}\" -e trace=fstat -e inject=fstat:signal=STOP");
    let mut process = sandbox.spawn(
        wrap_in_strace(&options, &format!("{line} --threads 1")).trim_start_matches("exec "),
    );
    for stop_count in 0.. {
        let stopped_pid = wait_until(|| {
            let trace = String::from_utf8_lossy(&sandbox.read("trace")).into_owned();
            // One thread receives the signal, and then every thread is reported as stopped.
            let after_signal = trace.split("--- SIGSTOP").nth(stop_count + 1).unwrap_or_default();
            let stop_line = after_signal.lines().find(|line| line.contains("stopped by SIGSTOP"));
            let pid = stop_line.and_then(|line| line.split(' ').next()).map(str::to_owned);
            (pid.is_some() || process.0.try_wait().unwrap().is_some()).then_some(pid)
        });
        let Some(pid) = stopped_pid else { break };
        sandbox.assert_success(&format!(
            "echo {stop_count} | dd of={name} conv=notrunc status=none; kill -CONT {pid}"
        ));
    }
    let (status, stderr) = process.wait();
    (status.code(), stderr)
}

/// Returns a shell line that runs `command` under strace, and makes its reads of `big.piotp` fail
/// with an I/O error from read number `first_failure` on. The first read is number 1.
pub fn inject_read_errors(first_failure: u8, command: &str) -> String {
    let options = format!("-P $PWD/big.piotp -e inject=read:error=EIO:when={first_failure}+");
    wrap_in_strace(&options, command)
}
