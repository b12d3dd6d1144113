//! Finds and creates the user's directories for state and for configuration.

use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

/// Returns the directory for the user's state files: `$XDG_STATE_HOME` if that is absolute, and
/// otherwise `~/.local/state`. Returns `None` if neither is known.
pub fn get_state_directory() -> Option<PathBuf> {
    get_base_directory("XDG_STATE_HOME", ".local/state")
}

/// Returns the directory for the user's configuration: `$XDG_CONFIG_HOME` if that is absolute, and
/// otherwise `~/.config`. Returns `None` if neither is known.
pub fn get_configuration_directory() -> Option<PathBuf> {
    get_base_directory("XDG_CONFIG_HOME", ".config")
}

/// Returns the absolute path in `variable`, or else `default_path` below the home directory.
fn get_base_directory(variable: &str, default_path: &str) -> Option<PathBuf> {
    let configured_directory = std::env::var_os(variable).map(PathBuf::from);
    configured_directory
        .filter(|path| path.is_absolute())
        .or_else(|| Some(std::env::home_dir()?.join(default_path)))
}

/// Creates the directory at `path` and its parents, as far as they are missing. They get the
/// mode 0700, as the XDG Base Directory Specification requires.
pub fn create_private_directories(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}
