//! Helpers that several modules in `batch` share.

use tempfile::TempDir;

use crate::support::*;

/// Makes `out` in the sandbox a symbolic link to a new directory in RAM. The program uses `syncfs`
/// there, whatever file system the sandbox is on. Dropping the result removes the directory.
pub fn link_output_to_tmpfs(sandbox: &Sandbox) -> TempDir {
    let directory = TempDir::new_in("/dev/shm").unwrap();
    std::os::unix::fs::symlink(&directory, sandbox.path("out")).unwrap();
    directory
}
