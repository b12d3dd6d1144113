//! Creates an existing output file, and lists the commands that try to replace it or that print.

use super::*;

/// The length of a plaintext in bytes that is much more than a pipe can buffer.
pub const BIG_FILE_LEN: usize = 4_000_000;

/// A shell line for every command that writes a file. Each line replaces the sealed file `d/out` in
/// a sandbox from [`create_sandbox_with_old_output`].
pub const FILE_WRITING_COMMANDS: [&str; 9] = [
    "$ENCRYPT big -f -o d/out",
    "$ENCRYPT -a big -f -o d/out",
    "pi-otp encrypt -q --raw $KEY big -f -o d/out",
    "pi-otp pack $KEY $MIN_COST big -f -o d/out",
    "$DECRYPT big.piotp -f -o d/out",
    "$DECRYPT -f out.piotp --output-dir d",
    "pi-otp pad $KEY -n 1M -f -o d/out",
    "pi-otp rekey $KEY --new-passphrase-file new d/out",
    "pi-otp stats big -f --svg d/out",
];

/// Shell lines for the commands that print to standard output. They need the files of
/// [`Sandbox::with_big_file`].
pub const STDOUT_WRITING_COMMANDS: [&str; 13] = [
    "$ENCRYPT big",
    "$ENCRYPT -a big",
    "$DECRYPT big.piotp",
    "pi-otp pad $KEY --endless",
    "pi-otp verify $KEY big.piotp",
    "pi-otp inspect big.piotp",
    "pi-otp rekey $KEY --new-passphrase-file key big.piotp",
    "pi-otp phrase random",
    "pi-otp phrase bytes msg 0",
    "pi-otp digits 0",
    "pi-otp stats msg",
    "pi-otp completions bash",
    "pi-otp --help",
];

/// Returns a sandbox with the plaintext `big`, of `len` bytes, and three identical sealed files of
/// it: `big.piotp`, `out.piotp`, and `d/out`, which is the old output that a test tries to replace.
pub fn create_sandbox_with_old_output(len: usize) -> Sandbox {
    let sandbox = Sandbox::with_big_file(len);
    sandbox.assert_success("mkdir d; cp big.piotp d/out; cp big.piotp out.piotp");
    sandbox
}

/// Asserts that the file `d/out` from [`create_sandbox_with_old_output`] is unchanged, and is the
/// only file in `d`. `context` is shown if the assertion fails.
#[track_caller]
pub fn assert_old_output_unchanged(sandbox: &Sandbox, context: &str) {
    assert_eq!(sandbox.list_directory("d"), "out", "{context}");
    assert!(sandbox.read("d/out") == sandbox.read("big.piotp"), "{context}");
}

/// Starts `line`, and writes to its standard input the first [`BIG_FILE_LEN`] bytes of `big.piotp`.
/// The returned process is in the middle of writing: it has read more than a pipe can buffer, but
/// its input has not ended.
pub fn spawn_with_partial_input(sandbox: &Sandbox, line: &str) -> BackgroundProcess {
    let mut process = sandbox.spawn(line);
    process.write_stdin(&sandbox.read("big.piotp")[..BIG_FILE_LEN]);
    process
}
