//! Chooses the user's text editor, and runs it on the temporary plaintext file.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::temporary_file::TemporaryPlaintextFile;
use crate::credentials::KeyIsolation;
use crate::os;
use crate::os::process::DEFAULT_EDITOR;
use crate::os::signals::{self, SignalPostponeGuard};
use crate::report::{CliError, Result};

/// The names under which Vim and Neovim are installed.
const VIM_NAMES: [&str; 5] = ["vim", "gvim", "mvim", "nvim", "vimx"];
/// The flags that stop Vim from copying the text to its viminfo, swap, undo and backup files, which
/// the user's configuration may put anywhere on the disk.
const VIM_FLAGS: &str = r#"-i NONE -n "+set noundofile nobackup nowritebackup""#;

/// Editors that return at once unless they get a flag.
struct DetachingEditors {
    /// The names of the programs.
    names: &'static [&'static str],
    /// The long flag that makes them wait until the file is closed.
    wait_flag: &'static str,
    /// The short form of `wait_flag`.
    short_wait_flag: &'static str,
}

/// The well-known editors that return at once, grouped by their flag.
const DETACHING_EDITORS: [DetachingEditors; 3] = [
    DetachingEditors {
        names: &["code", "code-insiders", "codium", "gedit", "subl", "zed", "zeditor"],
        wait_flag: "--wait",
        short_wait_flag: "-w",
    },
    DetachingEditors { names: &["kate"], wait_flag: "--block", short_wait_flag: "-b" },
    DetachingEditors { names: &["gvim", "mvim"], wait_flag: "--nofork", short_wait_flag: "-f" },
];

/// The user's text editor, and the settings for starting it.
pub struct Editor {
    /// The command that starts the editor, without the file name. It may include flags.
    command_line: OsString,
    /// The path of the editor's program, if the command is a simple one and the program exists.
    program_path: Option<PathBuf>,
    /// The variables and the input that the editor must not inherit.
    key_isolation: KeyIsolation,
}

impl Editor {
    /// Chooses the editor from `VISUAL`, then `EDITOR`, then the system's default. An empty
    /// variable is skipped. A well-known editor gets the flags that it needs. `key_isolation` says
    /// what the editor must not inherit.
    pub fn new(key_isolation: KeyIsolation) -> Self {
        let mut command_line = ["VISUAL", "EDITOR"]
            .into_iter()
            .filter_map(std::env::var_os)
            .find(|value| !value.is_empty())
            .unwrap_or_else(|| DEFAULT_EDITOR.into());
        let words = os::process::split_simple_command(&command_line.to_string_lossy());
        let Some([program, arguments @ ..]) = words.as_deref() else {
            return Self { command_line, program_path: None, key_isolation };
        };
        let program_path = os::process::find_program(program);
        // The typed name may be that of a wrapper script, or of a link such as `vi` or `editor`.
        let paths = [Some(Path::new(program)), program_path.as_deref()];
        let names: Vec<_> = paths.into_iter().flatten().filter_map(Path::file_stem).collect();
        let has_name_in = |known_names: &[&str]| {
            names.iter().any(|name| {
                known_names.iter().any(|known_names| name.eq_ignore_ascii_case(known_names))
            })
        };
        if has_name_in(&VIM_NAMES)
            || (has_name_in(&["vi"]) && program_path.as_deref().is_some_and(is_vim_script))
        {
            command_line.push(format!(" {VIM_FLAGS}"));
        }
        if let Some(editor_group) =
            DETACHING_EDITORS.iter().find(|editor_group| has_name_in(editor_group.names))
            && !arguments
                .iter()
                .any(|word| word == editor_group.wait_flag || word == editor_group.short_wait_flag)
        {
            command_line.push(format!(" {}", editor_group.wait_flag));
        }
        Self { command_line, program_path, key_isolation }
    }

    /// Opens `temporary_file` in the editor, and waits for the editor to exit. Fails if the
    /// editor's exit status is not 0, or if a fatal signal has arrived during the wait.
    pub fn edit_file(
        &self,
        temporary_file: &TemporaryPlaintextFile,
        signal_guard: &SignalPostponeGuard,
    ) -> Result<()> {
        let mut command =
            os::process::create_editor_command(&self.command_line, &temporary_file.path);
        command.env("XDG_STATE_HOME", &temporary_file.state_directory);
        self.key_isolation.isolate_command(&mut command);
        let status = os::run_foreground_command(&mut command, signal_guard)?;
        signals::check_pending_signal()?;
        let error = CliError::from_system_message(format!("the editor failed ({status})"));
        match status.code() {
            Some(0) => Ok(()),
            Some(exit_code)
                if os::process::is_launch_error(exit_code, self.program_path.is_some()) =>
            {
                Err(error.with_hint("name an editor in the variable VISUAL or EDITOR"))
            }
            _ => Err(error),
        }
    }
}

/// Returns whether the program at `path` is a script that mentions Vim, as `vi` is on Fedora. Other
/// implementations of `vi` would refuse Vim's flags.
fn is_vim_script(path: &Path) -> bool {
    std::fs::read_to_string(path).is_ok_and(|text| text.starts_with("#!") && text.contains("vim"))
}
