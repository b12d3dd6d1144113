//! Settings of this process, and the commands that it starts: the shell and the editor.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::windows::io::OwnedHandle;
use std::os::windows::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use windows_sys::Win32::System::Diagnostics::Debug::{
    GetErrorMode, SEM_NOGPFAULTERRORBOX, SetErrorMode,
};

/// The editor to run if neither `VISUAL` nor `EDITOR` names one.
pub const DEFAULT_EDITOR: &str = "notepad";
/// The characters that must not be in the name of a file for the editor. An editor that is a batch
/// file may expand its argument a second time, and `cmd.exe` would then interpret them.
pub const UNSAFE_FILE_NAME_CHARS: [char; 3] = ['%', '!', '^'];

/// Always returns `false`, because Windows has no root user who could restore Unix owners.
pub fn is_root() -> bool {
    false
}

/// Turns off Windows Error Reporting for this process, so that a crash does not write secrets to a
/// memory dump.
pub fn disable_core_dumps() -> io::Result<()> {
    // SAFETY: these calls only read and set flags.
    unsafe { SetErrorMode(GetErrorMode() | SEM_NOGPFAULTERRORBOX) };
    Ok(())
}

/// Returns a command that runs the command line `line` in `cmd.exe`.
pub fn create_shell_command(line: &OsStr) -> Command {
    // `/D` skips the user's AutoRun command, whose output would be mistaken for the passphrase.
    // `/S` removes only the outer quotes, and `/V:OFF` stops `cmd` from interpreting `!`.
    let mut arguments = OsString::from(r#"/D /V:OFF /S /C ""#);
    arguments.extend([line, r#"""#.as_ref()]);
    let mut command = Command::new("cmd.exe");
    // Without this variable, a `notepad.bat` in the current directory would get the plaintext.
    command.raw_arg(arguments).env("NoDefaultCurrentDirectoryInExePath", "1");
    command
}

/// Takes the reading end of the standard output of `child`. Panics unless that output is piped.
pub fn take_stdout(child: &mut Child) -> File {
    OwnedHandle::from(child.stdout.take().expect("standard output is piped")).into()
}

/// Returns a command that opens `file` in an editor. `editor_command` is a `cmd.exe` command line,
/// such as the value of `EDITOR`. The file's path is added as one argument.
pub fn create_editor_command(editor_command: &OsStr, file: &Path) -> Command {
    let mut line = editor_command.to_owned();
    // The path is passed in a variable. A `%` in the command line cannot be escaped, but `cmd` does
    // not expand a `%` inside a variable's value.
    line.push(r#" "%PI_OTP_TEMPORARY_FILE%""#);
    let mut command = create_shell_command(&line);
    command.env("PI_OTP_TEMPORARY_FILE", file);
    command
}

/// Returns whether the exit `exit_code` of `cmd.exe` means that it could not find a command.
/// `cmd /C` reports that as 1, like any other error, so `is_program_found` decides. A batch file
/// and wine report it as 9009.
pub fn is_launch_error(exit_code: i32, is_program_found: bool) -> bool {
    exit_code == 9009 || (exit_code == 1 && !is_program_found)
}

/// Splits the command `line` into its program, which may be in quotation marks, and its arguments.
/// Returns `None` unless `line` is a simple command.
pub fn split_simple_command(line: &str) -> Option<Vec<String>> {
    if line.contains(['&', '|']) {
        return None;
    }
    let (program, arguments) = match line.trim_start().strip_prefix('"') {
        Some(quoted_text) => quoted_text.split_once('"')?,
        None => line.trim_start().split_once(' ').unwrap_or((line.trim_start(), "")),
    };
    Some([program].into_iter().chain(arguments.split_whitespace()).map(String::from).collect())
}

/// Returns the path of the file that `cmd.exe` runs for the word `program`, or `None` if there is
/// no such file.
pub fn find_program(program: &str) -> Option<PathBuf> {
    let extensions = std::env::var("PATHEXT").unwrap_or_else(|_| ".EXE".into());
    let directories = std::env::var_os("PATH").filter(|_| !program.contains(['/', '\\']));
    std::env::split_paths(&directories.unwrap_or_default()).find_map(|directory| {
        let names =
            extensions.split(';').chain([""]).map(|extension| program.to_owned() + extension);
        names.map(|name| directory.join(name)).find(|path| path.is_file())
    })
}

/// Kills `child`, the shell that runs the editor, since Windows has no SIGTERM. If the console is
/// closing, an editor in that console gets the event too. An editor with its own window stays open.
pub fn terminate_child(child: &mut Child) {
    let _ = child.kill();
}
