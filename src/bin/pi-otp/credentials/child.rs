//! Keeping the secrets of the key flags away from a program that pi-otp starts.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use crate::args::{KeyArgs, PassphraseFlag};
use crate::os;
use crate::path::get_input_descriptor;

/// The environment variables and the standard input that key flags read, and that a child process
/// must therefore not inherit. All other descriptors of key flags are close-on-exec.
pub struct KeyIsolation {
    /// The names of the environment variables that contain passphrases.
    secret_variables: Vec<OsString>,
    /// Whether a passphrase, a key or the pool is read from standard input.
    is_stdin_key: bool,
}

impl KeyIsolation {
    /// Finds what the flags in `key_args` read. `key_files` are the files of `-i` and `-R`.
    pub fn new<'a>(key_args: &'a KeyArgs, key_files: impl Iterator<Item = &'a PathBuf>) -> Self {
        let is_stdin = |path: &PathBuf| get_input_descriptor(path) == Some(0);
        let reads_stdin = |flag: &PassphraseFlag| match flag {
            PassphraseFlag::File(path) => is_stdin(path),
            flag => matches!(flag, PassphraseFlag::Fd(0)),
        };
        Self {
            secret_variables: PassphraseFlag::list_variable_names(&key_args.flags.0),
            is_stdin_key: key_files.chain(&key_args.pool).any(is_stdin)
                || key_args.flags.0.iter().any(reads_stdin),
        }
    }

    /// Removes the passphrase variables from `command`. If standard input carries a key, `command`
    /// gets the terminal as its input instead, or else no input.
    pub fn isolate_command(&self, command: &mut Command) {
        for name in &self.secret_variables {
            command.env_remove(name);
        }
        if self.is_stdin_key {
            command.stdin(os::terminal::open_terminal().map_or(Stdio::null(), Stdio::from));
        }
    }
}
