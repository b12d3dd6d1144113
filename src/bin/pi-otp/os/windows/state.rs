//! Finds and creates the user's directories for state and for configuration.

use std::path::{Path, PathBuf};
use std::{fs, io};

/// Returns the directory for the user's state files, which is that for local application data.
pub fn get_state_directory() -> Option<PathBuf> {
    get_base_directory("LOCALAPPDATA", r"AppData\Local")
}

/// Returns the directory for the user's configuration, which is that for roaming application data.
pub fn get_configuration_directory() -> Option<PathBuf> {
    get_base_directory("APPDATA", r"AppData\Roaming")
}

/// Returns the path in `variable`, or else `default_path` below the home directory.
fn get_base_directory(variable: &str, default_path: &str) -> Option<PathBuf> {
    let configured_directory = std::env::var_os(variable).filter(|path| !path.is_empty());
    configured_directory
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(default_path)))
}

/// Creates the directory at `path` and its parents, as far as they are missing.
pub fn create_private_directories(path: &Path) -> io::Result<()> {
    fs::create_dir_all(path)
}
