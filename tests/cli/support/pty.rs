//! Runs a shell line in a pseudo-terminal, so that a test can type keys and read the screen.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::ExitStatus;

use rustix::fs::{Mode, OFlags};
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{LocalModes, Winsize, tcgetattr, tcsetwinsize};

use super::{BackgroundProcess, Sandbox, is_wine, read_with_timeout, wine};

/// A shell line that is running in a pseudo-terminal.
pub struct Pty {
    /// The shell that runs the line.
    pub process: BackgroundProcess,
    /// The test's side of the terminal. Writing to it types keys, and reading from it gives the
    /// output.
    master: File,
    /// All bytes that have been read from the terminal.
    received: Vec<u8>,
    /// The output that tests compare. It equals `received`, except that under wine the escape
    /// sequences are removed and the messages are translated to their Unix form.
    screen: Vec<u8>,
    /// The offset in `screen` at which the last match of [`Self::expect`] ended.
    matched_len: usize,
    /// The terminal's local modes, such as echo, before the line started.
    initial_modes: LocalModes,
}

impl Pty {
    /// Starts `line` in `sandbox`. A new pseudo-terminal is the line's controlling terminal, and
    /// also its standard input, output and error.
    #[allow(unsafe_code)]
    pub fn spawn(sandbox: &Sandbox, line: &str) -> Self {
        let master =
            openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        // Wine inserts line breaks at the terminal's width, which would split a long message.
        let ws_col = if is_wine() { 400 } else { 80 };
        tcsetwinsize(&master, Winsize { ws_row: 24, ws_col, ws_xpixel: 0, ws_ypixel: 0 }).unwrap();
        let initial_modes = tcgetattr(&master).unwrap().local_modes;
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let slave =
            rustix::fs::open(ptsname(&master, Vec::new()).unwrap(), flags, Mode::empty()).unwrap();
        let mut command = sandbox.build_command(line);
        command.stdin(slave.try_clone().unwrap()).stdout(slave.try_clone().unwrap()).stderr(slave);
        // SAFETY: the closure makes only one system call, which is safe between fork and exec.
        unsafe {
            command.pre_exec(|| {
                rustix::process::ioctl_tiocsctty(rustix::stdio::stdin()).map_err(io::Error::from)
            })
        };
        Self {
            process: BackgroundProcess(command.spawn().unwrap()),
            master: master.into(),
            received: Vec::new(),
            screen: Vec::new(),
            matched_len: 0,
            initial_modes,
        }
    }

    /// Waits for more output and stores it. Returns `false` if the output has ended.
    fn receive(&mut self) -> bool {
        let has_more = read_with_timeout(&mut self.master, &mut self.received, 4096);
        self.screen = if is_wine() {
            wine::convert_screen_to_text(&self.received)
        } else {
            self.received.clone()
        };
        has_more
    }

    /// Waits until the terminal shows `text`, somewhere after the text that the previous call
    /// matched. Panics if the output ends first.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> &mut Self {
        loop {
            let mut candidates = self.screen[self.matched_len..].windows(text.len());
            if let Some(offset) = candidates.position(|candidate| candidate == text.as_bytes()) {
                self.matched_len += offset + text.len();
                return self;
            }
            let has_more = self.receive();
            assert!(has_more, "no {text:?} in {:?}", String::from_utf8_lossy(&self.screen));
        }
    }

    /// Types `keys` on the terminal.
    pub fn send(&mut self, keys: impl AsRef<[u8]>) -> &mut Self {
        self.master.write_all(keys.as_ref()).unwrap();
        self
    }

    /// Returns whether the terminal is set to show the keys that are typed.
    pub fn is_echo_enabled(&self) -> bool {
        tcgetattr(&self.master).unwrap().local_modes.contains(LocalModes::ECHO)
    }

    /// Closes the test's side of the terminal, as a lost connection would. Returns the process, so
    /// that the test can wait for it.
    pub fn hang_up(self) -> BackgroundProcess {
        self.process
    }

    /// Waits for a prompt that contains `prompt`, and then types `line` and Enter.
    #[track_caller]
    pub fn answer_prompt(&mut self, prompt: &str, line: &str) -> &mut Self {
        self.expect(prompt).expect(": ").send(format!("{line}\r"))
    }

    /// Waits for the line to end, and asserts that the terminal's modes are the same as at the
    /// start. Returns the exit status and all of the output, with LF instead of CRLF.
    #[track_caller]
    pub fn wait_for_exit(&mut self) -> (ExitStatus, String) {
        while self.receive() {}
        assert_eq!(tcgetattr(&self.master).unwrap().local_modes, self.initial_modes);
        (self.process.wait().0, String::from_utf8_lossy(&self.screen).replace("\r\n", "\n"))
    }

    /// Waits for the line to end, and asserts that it exits with `exit_code` and has restored the
    /// terminal's modes. Returns all of the output.
    #[track_caller]
    pub fn assert_exit_code(&mut self, exit_code: i32) -> String {
        let (status, screen) = self.wait_for_exit();
        assert_eq!(status.code(), Some(exit_code), "{screen}");
        screen
    }
}
