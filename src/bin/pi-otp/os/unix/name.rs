//! Converts between file names in an archive and the system's paths, checks that the system allows
//! a name, and expands wildcards on the command line.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// Returns whether a member's `path` is too long to unpack. Unix has no limit on the depth of a
/// tree, so this allows the longest path that `pack` can find on any system: the 32,767 UTF-16 code
/// units of Windows, at three bytes each.
pub fn is_too_long(path: &Path) -> bool {
    path.as_os_str().len() > 3 * 32_767
}

/// Returns whether the error `error_code`, from creating a file in a directory that exists, means
/// that the file system does not allow the name. For example, exFAT allows no `:` and no `?`.
pub fn is_invalid_name_error(error_code: i32) -> bool {
    matches!(error_code, libc::ENOENT | libc::EINVAL | libc::EILSEQ)
}

/// Converts `name` as an archive stores it (bytes, with `/` between components) to a path.
pub fn bytes_to_path(name: &[u8]) -> Cow<'_, Path> {
    Path::new(OsStr::from_bytes(name)).into()
}

/// Returns the bytes of `path` with `/` between its components, as an archive stores a name.
pub fn path_to_bytes(path: &Path) -> Cow<'_, [u8]> {
    path.as_os_str().as_bytes().into()
}

/// Returns a message that says why the system would refuse or misread `name`, or `None` if the name
/// is allowed. `name` has `/` between its components. On Unix the result is always `None`.
pub fn explain_invalid_name(_name: &[u8]) -> Option<String> {
    None
}

/// Returns the paths that a command-line operand such as `*.txt` matches. On Unix the shell has
/// expanded wildcards already, so the result is just `operand`.
pub fn expand_wildcards(operand: &Path) -> std::io::Result<Vec<PathBuf>> {
    Ok(vec![operand.into()])
}
