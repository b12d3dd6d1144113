//! Tests the temporary files and directories that a killed run has left, which may hold plaintext.

use predicates::prelude::*;
use predicates::str::contains;

use crate::support::*;

/// The name of a temporary file.
const TEMPORARY_FILE: &str = ".pi-otp-0123456789abcdef.tmp";
/// The name of a temporary directory.
const TEMPORARY_DIRECTORY: &str = ".pi-otp-fedcba9876543210.tmp";

/// Returns a sandbox whose directory `d` has a sealed file, and one temporary entry of each kind.
fn create_sandbox_with_stale_temporaries() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.assert_success(&format!(
        "mkdir -p d/{TEMPORARY_DIRECTORY}; $ENCRYPT msg | tee d/{{a.piotp,{TEMPORARY_FILE},{TEMPORARY_DIRECTORY}/b.piotp}} >/dev/null"
    ));
    sandbox
}

#[test]
fn every_walk_skips_stale_temporaries_with_a_warning() {
    for line in [
        "$ENCRYPT -qr d --output-dir out; ls -AR out",
        "$ENCRYPT -qur d --output-dir out; ls -AR out",
        "$DECRYPT -qr d --output-dir out; ls -AR out",
        "pi-otp verify $KEY -qr d",
        &format!("{REKEY} -qr d"),
        &format!("{PACK} -q d | {UNPACK} --list"),
    ] {
        create_sandbox_with_stale_temporaries()
            .run(line)
            .success()
            .stdout(contains(".tmp").not())
            .stderr(contains(".tmp: skipped, as it is a temporary file").count(2));
    }
}

#[test]
fn unpack_names_the_stale_temporaries_in_its_output_directory() {
    create_sandbox_with_stale_temporaries()
        .run(&format!("{PACK} msg | {UNPACK} -q --output-dir d"))
        .success()
        .stderr(contains(".tmp: is a temporary file of another run").count(2));
}
