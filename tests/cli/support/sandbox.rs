//! Runs shell lines in a [`Sandbox`], which is a temporary directory for one test.

use std::fs;
use std::ops::Deref;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use assert_cmd::assert::Assert;
use predicates::prelude::*;
use predicates::str::contains;
use serde_json::Value;
use tempfile::NamedTempFile;

use super::*;
use crate::common::*;

/// The prefix of a shell line that appends each failed command to the file `$FAILURE_LOG`. It
/// writes nothing to standard error, which the tests compare, and keeps no descriptor open.
const LOG_FAILED_COMMANDS: &str = concat!(
    "set -E; trap '",
    r#"printf "line %s: %s (status %s)\n" "$LINENO" "$BASH_COMMAND" "${PIPESTATUS[*]}""#,
    r#" >>"$FAILURE_LOG"' ERR; "#,
);

/// A temporary [`TestDirectory`] in which a test runs shell lines, isolated from the environment of
/// the test process.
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

    /// Creates a sandbox that also contains the plaintext file `big`, of `len` bytes, and
    /// `big.piotp`, which is `big` encrypted with the passphrase in `key`.
    pub fn with_big_file(len: usize) -> Self {
        let sandbox = Self::new();
        sandbox.write("big", generate_plaintext(len));
        sandbox.assert_success("$ENCRYPT big -o big.piotp");
        sandbox
    }

    /// Creates a sandbox that also contains the recipient `NAME.pub` and the identity `NAME.key`
    /// for the test keys `x25519`, `hybrid`, `stranger` and `ssh`. The file `locked.key` is
    /// `ssh.key` locked with the passphrase in `key`.
    pub fn with_key_pairs() -> Self {
        let sandbox = Self::new();
        for name in ["x25519", "hybrid", "stranger", "ssh"] {
            sandbox.write(&format!("{name}.pub"), get_recipient(name) + "\n");
            sandbox.write(&format!("{name}.key"), get_age_identity(name) + "\n");
        }
        for name in ["ssh.key", "locked.key"] {
            sandbox.write(name, fs::read(get_fixture_path("keys").join(name)).unwrap());
        }
        sandbox
    }

    /// Creates a sandbox that every user may read and write, for use with [`NOBODY`]. It contains a
    /// copy of the program, because `nobody` may not have access to the build directory.
    pub fn with_world_access() -> Self {
        let sandbox = Self::new();
        sandbox.assert_success(&format!("cp '{PROGRAM}' .; chmod 777 . pi-otp key new msg"));
        sandbox
    }

    /// Creates a sandbox that also contains the files of `fixtures/inputs/`. The file `key`
    /// contains their passphrase instead of the usual one.
    pub fn with_input_fixtures() -> Self {
        let sandbox = Self::new();
        sandbox.assert_success(&format!(
            "cp '{}'/* .; echo password >key",
            get_fixture_path("inputs").display()
        ));
        sandbox
    }

    /// Creates a sandbox that also contains the plaintext files `docs/a/x.txt`, `docs/.hidden` and
    /// `docs/y.piotp`. Each file contains its own path.
    pub fn with_docs() -> Self {
        let sandbox = Self::new();
        for name in ["docs/a/x.txt", "docs/.hidden", "docs/y.piotp"] {
            sandbox.write(name, name);
        }
        sandbox
    }

    /// Writes the passphrases of a test vector to the files `key0`, `key1` and so on. Returns a
    /// `--passphrase-file` flag for each file, with a space before each flag.
    pub fn write_passphrase_files(&self, vector: &Value) -> String {
        let write_passphrase_file = |(round, passphrase)| {
            self.write(&format!("key{round}"), passphrase);
            format!(" --passphrase-file key{round}")
        };
        get_passphrases(vector).enumerate().map(write_passphrase_file).collect()
    }

    /// Inverts the lowest bit of the byte at `offset` in the file `name`.
    pub fn flip_bit(&self, name: &str, offset: usize) {
        let mut bytes = self.read(name);
        bytes[offset] ^= 1;
        self.write(name, bytes);
    }

    /// Returns the permission bits of the file `name`, including the set-ID and sticky bits.
    pub fn get_mode(&self, name: &str) -> u32 {
        fs::metadata(self.path(name)).unwrap().permissions().mode() & 0o7777
    }

    /// Asserts that the file `name` has the permission bits `mode`.
    ///
    /// Under wine, only the bits for other users are compared. Wine converts an ACL to a
    /// mode, and gives the owner's group the same rights as the owner.
    #[track_caller]
    pub fn assert_mode(&self, name: &str, mode: u32) {
        let mask = if is_wine() { 0o007 } else { 0o7777 };
        assert_eq!(self.get_mode(name) & mask, mode & mask, "{name}");
    }

    /// Returns a command that runs `line` with bash in this sandbox, but does not start it. The
    /// sandbox is also the line's `$HOME`.
    pub fn build_command(&self, line: &str) -> Command {
        let key_flag = "--passphrase-file key";
        let min_cost = "--kdf-memory 1M --kdf-passes 1";
        let mut program_directory = Path::new(PROGRAM).parent().unwrap().to_str().unwrap();
        let mut command = Command::new("bash");
        isolate_process(&mut command);
        if is_wine() {
            wine::pass_variables(&mut command);
            program_directory = wine::WRAPPER_DIRECTORY;
        }
        command.args(["--posix", "-eo", "pipefail", "-c", line]).current_dir(self.path(""));
        command.env("HOME", self.path("")).env("TERM", "xterm");
        command.env("PATH", format!("{program_directory}:{}", std::env::var("PATH").unwrap()));
        command.env("KEY", key_flag).env("MIN_COST", min_cost);
        command.env("ENCRYPT", format!("pi-otp encrypt {key_flag} {min_cost}"));
        command.env("DECRYPT", format!("pi-otp decrypt {key_flag}"));
        command
    }

    /// Runs the shell line to its end. Returns its exit status and output, for the caller to check.
    ///
    /// A failed assertion on the result shows `line`, and the command in it that failed. For a
    /// pipeline, it shows the last command and the exit status of every stage.
    pub fn run(&self, line: &str) -> Assert {
        // The log is outside the sandbox, because tests compare the sandbox's entries.
        let failure_log = NamedTempFile::new().unwrap();
        let mut command = self.build_command(&format!("{LOG_FAILED_COMMANDS}{line}"));
        command.env("FAILURE_LOG", failure_log.path());
        let output = assert_cmd::Command::from_std(command).timeout(HANG_TIMEOUT).output();
        let output =
            if is_wine() { wine::translate_output(output.unwrap()) } else { output.unwrap() };
        let result = Assert::new(output).append_context("line", line.to_owned());
        let failed_commands = fs::read(failure_log.path()).unwrap();
        String::from_utf8_lossy(&failed_commands)
            .lines()
            .fold(result, |result, entry| result.append_context("failed", entry.to_owned()))
    }

    /// Runs the shell line, asserts that it succeeds, and returns its standard output as bytes.
    #[track_caller]
    pub fn assert_success_bytes(&self, line: &str) -> Vec<u8> {
        self.run(line).success().get_output().stdout.clone()
    }

    /// Runs the shell line, asserts that it succeeds, and returns its standard output as text.
    #[track_caller]
    pub fn assert_success(&self, line: &str) -> String {
        String::from_utf8_lossy(&self.assert_success_bytes(line)).into_owned()
    }

    /// Runs a shell script in a new mount namespace, asserts that it succeeds, and returns its
    /// standard output. Whatever the script mounts is unmounted when it ends. The script is left in
    /// the sandbox as the file `script`.
    #[track_caller]
    pub fn run_in_mount_namespace(&self, lines: &str) -> String {
        self.write("script", format!("{LOG_FAILED_COMMANDS}{lines}"));
        self.assert_success("unshare --mount bash -eo pipefail script")
    }

    /// Runs the shell line, and asserts that it succeeds, that it prints a warning, and that its
    /// standard error contains the text `warning`.
    #[track_caller]
    pub fn assert_warning(&self, warning: &str, line: &str) {
        self.run(line).success().stderr(contains("pi-otp: warning: ").and(contains(warning)));
    }

    /// Runs the shell line, and asserts that it succeeds, and prints a note with the text `note`.
    #[track_caller]
    pub fn assert_note(&self, note: &str, line: &str) {
        let is_expected = |line: &str| line.starts_with("pi-otp: note: ") && line.contains(note);
        let has_note = predicate::function(|text: &str| text.lines().any(is_expected));
        self.run(line).success().stderr(has_note);
    }

    /// Runs the shell line, and asserts that it exits with `exit_code` and that its standard error
    /// contains `message`. Returns the result for more checks.
    ///
    /// Apart from warnings and notes, standard error must be exactly one error line, with at most
    /// one hint after it. It must not contain a test passphrase or a secret key.
    #[track_caller]
    pub fn assert_failure(&self, exit_code: i32, message: &str, line: &str) -> Assert {
        let has_one_error = predicate::function(|text: &str| {
            // A line has the form "pi-otp: KIND: text".
            let kinds = text.lines().map(|line| line.split(": ").nth(1).unwrap_or(line));
            matches!(
                kinds.filter(|&kind| kind != "warning" && kind != "note").collect::<Vec<_>>()[..],
                ["error"] | ["error", "hint"]
            )
        });
        let contains_secret =
            contains(PASSPHRASE).or(contains(NEW_PASSPHRASE)).or(contains("SECRET-KEY-"));
        self.run(line)
            .code(exit_code)
            .stderr(contains(message).and(has_one_error).and(contains_secret.not()))
    }

    /// Starts the shell line in the background, with pipes for standard input, output and error.
    /// The line must be a single command, because that command replaces the shell.
    pub fn spawn(&self, line: &str) -> BackgroundProcess {
        let mut command = self.build_command(&format!("exec {line}"));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        BackgroundProcess(command.spawn().unwrap())
    }
}

#[test]
fn a_failed_assertion_names_the_failed_command() {
    let sandbox = Sandbox::new();
    for (line, expected) in [
        ("true; test -e missing; true", "line 1: test -e missing (status 1)"),
        ("true\n(exit 3) | cat", "line 2: cat (status 3 0)"),
    ] {
        let error = sandbox.run(line).stderr("").try_success().unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
    }
}
