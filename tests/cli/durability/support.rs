//! Helpers that several modules in `durability` share.

use crate::support::old_output::*;
use crate::support::*;

/// The strace option that keeps the program from using `O_TMPFILE`, so that a temporary file needs
/// a name. The program calls `statfs` to check for `/proc`, without which it cannot link such a
/// file.
pub const NO_TMPFILE: &str = "-e inject=statfs:error=ENOENT";

/// A command that replaces the file `d/out`, on a file system with or without `O_TMPFILE`.
pub struct WriterCase {
    /// The shell line of the command.
    pub line: &'static str,
    /// Whether `O_TMPFILE` works, so that the temporary file has no name while it is written.
    pub has_tmpfile: bool,
}

impl WriterCase {
    /// Returns a shell line that runs the command under strace with `options`, and that makes
    /// `O_TMPFILE` fail if this case asks for that.
    pub fn wrap_in_strace(&self, options: &str) -> String {
        let tmpfile_option = if self.has_tmpfile { "" } else { NO_TMPFILE };
        wrap_in_strace(&format!("{tmpfile_option} {options}"), self.line)
    }
}

/// Calls `run_test` for every command that writes a file, each time in a new sandbox that has an
/// old `d/out`. Every command is checked both with and without `O_TMPFILE`.
pub fn for_each_writer(run_test: impl Fn(&Sandbox, WriterCase)) {
    for has_tmpfile in [true, false] {
        for line in FILE_WRITING_COMMANDS {
            run_test(&create_sandbox_with_old_output(600_000), WriterCase { line, has_tmpfile });
        }
    }
}
