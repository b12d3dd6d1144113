//! Helpers that several modules in `rekey` share.

use crate::support::*;

/// A command that changes the passphrase from the one in the file `key` to the one in `new`.
pub const QUIET_REKEY: &str = "pi-otp rekey -q $KEY --new-passphrase-file new";

/// Returns a sandbox with key pairs, and the directory `d` with the sealed file `a.piotp`.
pub fn create_sandbox_with_one_sealed_file() -> Sandbox {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success("mkdir d; $ENCRYPT msg -o d/a.piotp");
    sandbox
}
