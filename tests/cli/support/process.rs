//! Isolates child processes, and waits for them with a timeout.

use std::fs;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use super::*;

/// How long a test waits for the program before it reports a hang. The time is so long that a slow
/// or busy machine does not reach it. No test measures speed.
pub const HANG_TIMEOUT: Duration = Duration::from_secs(600);

/// Makes `command` start in a new session, with an empty environment, the umask 022 and default
/// signal handling. It inherits no file descriptor above 2.
#[allow(unsafe_code)]
pub fn isolate_process(command: &mut Command) {
    let descriptors: Vec<i32> = fs::read_dir("/proc/self/fd")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
        .filter(|&fd| fd > 2)
        .collect();
    // SAFETY: these calls are safe between fork and exec, and `empty_signal_set` outlives the calls
    // that take a pointer to it.
    unsafe {
        command.env_clear().pre_exec(move || {
            libc::umask(0o022);
            for &fd in &descriptors {
                libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC);
            }
            for signal in 1..=libc::SIGSYS {
                libc::signal(signal, libc::SIG_DFL);
            }
            let mut empty_signal_set = std::mem::zeroed();
            libc::sigemptyset(&mut empty_signal_set);
            libc::sigprocmask(libc::SIG_SETMASK, &empty_signal_set, std::ptr::null_mut());
            rustix::process::setsid().map(drop).map_err(io::Error::from)
        })
    };
}

/// A child process that runs in the background. Dropping this value kills the process.
pub struct BackgroundProcess(pub Child);

impl BackgroundProcess {
    /// Writes `bytes` to the process's standard input, and leaves the pipe open.
    pub fn write_stdin(&mut self, bytes: &[u8]) {
        self.0.stdin.as_mut().unwrap().write_all(bytes).unwrap();
    }

    /// Reads exactly `len` bytes from the process's standard output. Panics if the output ends
    /// first.
    pub fn read_stdout(&mut self, len: usize) -> Vec<u8> {
        let stdout = self.0.stdout.as_mut().unwrap();
        let mut bytes = Vec::new();
        while bytes.len() < len {
            let missing_len = len - bytes.len();
            assert!(read_with_timeout(stdout, &mut bytes, missing_len), "the output ended early");
        }
        bytes
    }

    /// Sends the signal with this number, such as `libc::SIGINT`, to the process.
    pub fn send_signal(&self, signal: i32) {
        let pid = rustix::process::Pid::from_child(&self.0);
        let signal = rustix::process::Signal::from_named_raw(signal).unwrap();
        rustix::process::kill_process(pid, signal).unwrap();
    }

    /// Waits for the process to end, without closing its standard input. Returns its exit status
    /// and its standard error, which is empty if it was not piped.
    pub fn wait(&mut self) -> (ExitStatus, String) {
        let status = wait_until(|| self.0.try_wait().unwrap());
        let stderr = self.0.stderr.take().map(|pipe| io::read_to_string(pipe).unwrap());
        let stderr = stderr.unwrap_or_default();
        (status, if is_wine() { wine::translate_text(&stderr) } else { stderr })
    }

    /// Closes the process's standard input and waits for the process to end. Returns its exit
    /// status and its standard error.
    pub fn close_and_wait(&mut self) -> (ExitStatus, String) {
        self.0.stdin = None;
        self.wait()
    }
}

impl Drop for BackgroundProcess {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Calls `poll_value` every few milliseconds until it returns `Some`, and returns that value.
/// Panics after [`HANG_TIMEOUT`].
pub fn wait_until<T>(mut poll_value: impl FnMut() -> Option<T>) -> T {
    let start_time = Instant::now();
    loop {
        if let Some(result) = poll_value() {
            return result;
        }
        assert!(start_time.elapsed() < HANG_TIMEOUT, "the program hangs");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Reads once from `source`, at most `max_len` bytes, and appends them to `bytes`. Returns `false`
/// if the input has ended or the read failed. Panics if nothing arrives within [`HANG_TIMEOUT`].
pub fn read_with_timeout(
    source: &mut (impl Read + std::os::fd::AsFd),
    bytes: &mut Vec<u8>,
    max_len: usize,
) -> bool {
    use rustix::event::{PollFd, PollFlags, poll};
    let poll_result =
        poll(&mut [PollFd::new(source, PollFlags::IN)], Some(&HANG_TIMEOUT.try_into().unwrap()));
    assert_ne!(poll_result, Ok(0), "the program hangs after {:?}", String::from_utf8_lossy(bytes));
    let mut buffer = vec![0; max_len];
    // On Linux, reading a pseudo-terminal fails once the program has closed its side.
    let len = source.read(&mut buffer).unwrap_or(0);
    bytes.extend(&buffer[..len]);
    len > 0
}
