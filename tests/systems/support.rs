//! Runs pi-otp in a [`Sandbox`], without a shell.

#[path = "../common/test_directory.rs"]
mod test_directory;

use std::ops::Deref;
use std::process::{Command, Stdio};

use assert_cmd::assert::{Assert, OutputAssertExt};
use predicates::str::contains;

pub use test_directory::*;

/// A [`TestDirectory`] in which a test runs pi-otp.
pub struct Sandbox(TestDirectory);

impl Deref for Sandbox {
    type Target = TestDirectory;

    fn deref(&self) -> &TestDirectory {
        &self.0
    }
}

impl Sandbox {
    /// Creates a sandbox that contains the passphrase files `key` and `new`, and the plaintext file
    /// `msg`.
    pub fn new() -> Self {
        Self(TestDirectory::new())
    }

    /// Returns a command that runs pi-otp in this sandbox with empty standard input, but does not
    /// start it.
    ///
    /// `args` is split at spaces, with no quoting. In it, `KEY` stands for the flag that reads the
    /// passphrase from the file `key`, and `MIN_COST` for the flags for the lowest Argon2 cost.
    pub fn build_command(&self, args: &str) -> Command {
        let args = args.replace("KEY", "--passphrase-file key");
        let args = args.replace("MIN_COST", "--kdf-memory 1M --kdf-passes 1");
        let mut command = Command::new(env!("CARGO_BIN_EXE_pi-otp"));
        command.args(args.split_whitespace()).current_dir(self.path("")).stdin(Stdio::null());
        command.env_remove("VISUAL").env_remove("EDITOR");
        // The records of `encrypt -u` must not go into the user's own directory.
        command.env("XDG_STATE_HOME", self.path("state")).env("LOCALAPPDATA", self.path("state"));
        // Nor may the user's own default identity open a file.
        command.env_remove("PI_OTP_IDENTITY").env_remove("PI_OTP_IDENTITY_COMMAND");
        command.env("XDG_CONFIG_HOME", self.path("state")).env("APPDATA", self.path("state"));
        command
    }

    /// Runs pi-otp with `args`, as [`Self::build_command`] reads them. Returns its exit status and
    /// output, for the caller to check.
    pub fn run(&self, args: &str) -> Assert {
        self.build_command(args).assert()
    }

    /// Runs pi-otp with `args`, asserts that it succeeds, and returns its standard output as bytes.
    #[track_caller]
    pub fn assert_success_bytes(&self, args: &str) -> Vec<u8> {
        self.run(args).success().get_output().stdout.clone()
    }

    /// Runs pi-otp with `args`, asserts that it succeeds, and returns its standard output as text.
    #[track_caller]
    pub fn assert_success(&self, args: &str) -> String {
        String::from_utf8(self.assert_success_bytes(args)).unwrap()
    }

    /// Runs pi-otp with `args`, and asserts that it exits with `exit_code` and that its standard
    /// error contains `message`.
    #[track_caller]
    pub fn assert_failure(&self, exit_code: i32, message: &str, args: &str) {
        self.run(args).code(exit_code).stderr(contains(message));
    }
}
