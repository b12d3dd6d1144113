//! Constants and functions from which the tests compose shell lines.

/// The absolute path of the pi-otp program that Cargo built for the tests.
pub const PROGRAM: &str = env!("CARGO_BIN_EXE_pi-otp");

/// A prefix for a shell command that runs the command as the user `nobody`. The sandbox must come
/// from [`Sandbox::with_world_access`].
pub const NOBODY: &str = "PATH=.:$PATH setpriv --reuid 65534 --regid 65534 --clear-groups";

/// The `pack` command with the passphrase in `key`, at the lowest cost.
pub const PACK: &str = "pi-otp pack $KEY $MIN_COST";

/// The `unpack` command with the passphrase in `key`.
pub const UNPACK: &str = "pi-otp unpack $KEY";

/// The start of a shell line that limits each later command to 1 GiB of address space.
pub const LIMIT_MEMORY_TO_1_GIB: &str = "ulimit -v 1048576;";

/// A command that changes the passphrase from the one in the file `key` to the one in `new`.
pub const REKEY: &str = "pi-otp rekey $KEY --new-passphrase-file new";

/// Returns a `--passphrase-command` flag that runs the shell command `action_command` and then
/// prints the passphrase in `key`. So `action_command` happens in the middle of a run, when pi-otp
/// has already opened its files. `action_command` must not contain a single quote. If it fails, the
/// run fails.
pub fn build_concurrent_key_flag(action_command: &str) -> String {
    format!("--passphrase-command 'set -e; {action_command}; cat key'")
}
