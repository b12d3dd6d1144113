//! Settings of this process, and the commands that it starts: the shell and the editor.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, setrlimit};

/// The editor to run if neither `VISUAL` nor `EDITOR` names one.
pub const DEFAULT_EDITOR: &str = "vi";
/// The characters that must not be in the name of a file for the editor, because
/// [`create_editor_command`] might not pass them on unchanged. On Unix there are none.
pub const UNSAFE_FILE_NAME_CHARS: [char; 0] = [];

/// Returns whether this process runs as root, going by its effective user ID.
pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// Turns off core dumps for this process, so that a crash does not write secrets to the disk.
pub fn disable_core_dumps() -> io::Result<()> {
    // The resource limit has no effect if `core_pattern` is a pipe. The "not dumpable" flag covers
    // that case, and also stops the user's other processes from reading this process's memory. A
    // sandbox may refuse to set the flag, which is no reason to stop.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable);
    Ok(setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) })?)
}

/// Returns a command that runs the command line `line` in `/bin/sh`.
pub fn create_shell_command(line: &OsStr) -> Command {
    let mut command = Command::new("/bin/sh");
    command.arg("-c").arg(line);
    command
}

/// Takes the reading end of the standard output of `child`. Panics unless that output is piped.
pub fn take_stdout(child: &mut Child) -> File {
    OwnedFd::from(child.stdout.take().expect("standard output is piped")).into()
}

/// Returns whether the shell's exit `exit_code` means that it could not find or run a command.
/// `_is_program_found` says whether the command's program exists, which only Windows needs to know.
pub fn is_launch_error(exit_code: i32, _is_program_found: bool) -> bool {
    matches!(exit_code, 126 | 127)
}

/// Returns a command that opens `file` in an editor. `editor_command` is a shell command line, such
/// as the value of `EDITOR`. The file's path is added as one argument, whatever characters it has.
pub fn create_editor_command(editor_command: &OsStr, file: &Path) -> Command {
    let text = editor_command.to_string_lossy();
    let sets_a_variable = text.split_whitespace().next().is_some_and(|word| word.contains('='));
    // A simple command replaces the shell through `exec`, so that signals reach the editor. If the
    // shell has to keep running, it must survive a Ctrl-C that the editor handles.
    let prefix = if needs_shell(&text) {
        "trap : INT QUIT; "
    } else if sets_a_variable {
        "exec env "
    } else {
        "exec "
    };
    let mut line = OsString::from(prefix);
    line.extend([editor_command, r#" "$@""#.as_ref()]);
    let mut command = create_shell_command(&line);
    command.arg("pi-otp").arg(file);
    command
}

/// Returns whether the command `line` may be more than one program with its arguments.
fn needs_shell(line: &str) -> bool {
    let (mut open_quote, mut is_escaped) = (None, false);
    let is_operator = |c: char| {
        match (open_quote, c) {
            _ if std::mem::take(&mut is_escaped) => {}
            (None | Some('"'), '\\') => is_escaped = true,
            (None, '\'' | '"') => open_quote = Some(c),
            (None, _) => return ";&|(\n".contains(c),
            (Some(quote), _) => open_quote = (c != quote).then_some(quote),
        }
        false
    };
    line == ":" || line.chars().any(is_operator)
}

/// Splits the command `line` into its program and its arguments, without a leading `env` or
/// variable assignments. Returns `None` unless `line` is a simple command.
pub fn split_simple_command(line: &str) -> Option<Vec<String>> {
    let words = shlex::split(line).filter(|_| !needs_shell(line))?;
    Some(words.into_iter().skip_while(|word| word == "env" || word.contains('=')).collect())
}

/// Returns the canonical path of the file that the shell runs for the word `program`, or `None` if
/// there is no such file.
pub fn find_program(program: &str) -> Option<PathBuf> {
    if let Some(relative_path) = program.strip_prefix("~/").or(program.strip_prefix("$HOME/")) {
        return std::env::home_dir()?.join(relative_path).canonicalize().ok();
    }
    // As in the shell, a name with a slash is not looked for on PATH.
    let directories = std::env::var_os("PATH").filter(|_| !program.contains('/'));
    std::env::split_paths(&directories.unwrap_or_default())
        .find_map(|directory| directory.join(program).canonicalize().ok())
}

/// Asks `child` to exit by sending it SIGTERM, which lets it restore the terminal first. This does
/// not wait for the child.
pub fn terminate_child(child: &mut Child) {
    let _ = kill_process(Pid::from_child(child), Signal::TERM);
}
