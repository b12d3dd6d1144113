//! Creates a source tree for `encrypt -u`, and inspects the backup in the directory `safe`.

use assert_cmd::assert::Assert;
use predicates::str::contains;

use super::*;

/// The arguments with which `encrypt` updates the directory `safe` from the directory `d`.
pub const UPDATE_ARGUMENTS: &str = "-u -r d --output-dir safe";

/// The commands that encrypt and decrypt, first with a passphrase and then with a public key.
pub const COMMANDS_BY_KEY_TYPE: [(&str, &str); 2] =
    [("$ENCRYPT", "$DECRYPT"), ("pi-otp encrypt -R ssh.pub", "pi-otp decrypt -i ssh.key")];

/// Returns a sandbox like [`Sandbox::with_key_pairs`] that also has the files `d/a`, `d/b` and
/// `d/sub/c`. All three have two bytes and the modification time 1000000000.5.
pub fn create_sandbox_with_source_tree() -> Sandbox {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success(
        "mkdir -p d/sub; for f in a b sub/c; do printf '%.1s\\n' ${f#*/} >d/$f; done",
    );
    sandbox.assert_success("touch -d @1000000000.5 d/a d/b d/sub/c");
    sandbox
}

/// Returns a sandbox whose source tree has been backed up with the passphrase.
pub fn create_sandbox_with_backup() -> Sandbox {
    let sandbox = create_sandbox_with_source_tree();
    sandbox.assert_success(&format!("$ENCRYPT {UPDATE_ARGUMENTS}"));
    sandbox
}

/// Runs `line`, and checks that it succeeds, prints nothing to standard output, and reports exactly
/// these `expected_counts` of files. Returns the result for further checks.
#[track_caller]
pub fn assert_counts(sandbox: &Sandbox, line: &str, expected_counts: &str) -> Assert {
    sandbox.run(line).success().stdout("").stderr(contains(format!(" {expected_counts}\n")))
}

/// Restores `safe` into a new directory `back` with the command `decrypt_command`, and checks that
/// it has the same names and bytes as `d`.
#[track_caller]
pub fn assert_restores(sandbox: &Sandbox, decrypt_command: &str) {
    sandbox.assert_success(&format!(
        "rm -rf back; {decrypt_command} -r safe --output-dir back; diff -r --no-dereference d back"
    ));
}

/// Returns a text that changes with any write to anything in `safe`.
pub fn snapshot_backup(sandbox: &Sandbox) -> String {
    sandbox.assert_success("find safe -type f -printf '%p %i %s %T@ %C@\\n' -o -print | sort")
}

/// Returns the names of the deleted files in `safe/.pi-otp-old`, without their `TIME` directories.
pub fn list_pi_otp_old(sandbox: &Sandbox) -> String {
    list_run_directories(sandbox, "safe/.pi-otp-old/2")
}

/// Returns the names of the old versions in `safe`, without their `TIME` directories.
pub fn list_old_versions(sandbox: &Sandbox) -> String {
    list_run_directories(sandbox, "safe/.pi-otp-old/versions/2")
}

/// Returns the names of the files, apart from manifests, in the directories whose paths start with
/// `prefix`.
fn list_run_directories(sandbox: &Sandbox, prefix: &str) -> String {
    let find_command = format!("find safe/ -path '{prefix}*' ! -type d ! -name .pi-otp-manifest");
    let names = sandbox
        .assert_success(&format!("{find_command} | sed 's|^{prefix}[^/]*/||' | sort | xargs"));
    names.trim().to_owned()
}
