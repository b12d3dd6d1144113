//! Completes the symbolic links of a restore, and tells why one cannot be created.

use std::io;
use std::path::PathBuf;

use rustix::io::Errno;

/// Completes the symbolic links at `_paths`. Call this after all their targets have been restored.
/// It does nothing on Unix. Only Windows has separate kinds of link for files and directories.
pub fn finish_symlinks(_paths: impl Iterator<Item = PathBuf>) -> io::Result<()> {
    Ok(())
}

/// Returns whether `error`, from creating a symbolic link or a hard link, means that the system or
/// the file system does not support that kind of link.
pub fn is_unsupported(error: &io::Error) -> bool {
    let unsupported_errors = [Errno::PERM, Errno::NOSYS, Errno::NOTSUP, Errno::OPNOTSUPP];
    Errno::from_io_error(error).is_some_and(|errno| unsupported_errors.contains(&errno))
}
