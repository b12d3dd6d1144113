//! Tests the location and permissions of the temporary plaintext file that the editor opens.

use predicates::str::contains;

use super::support::*;
use crate::common::*;
use crate::support::*;

#[test]
fn the_temporary_file_and_its_directory_are_private() {
    // The temporary file is deleted when `edit` ends, so the editor copies both modes to files that
    // remain.
    let sandbox = create_sandbox_with_editor(
        r#"chmod --reference="$1" file-mode; chmod --reference="${1%/*}" directory-mode"#,
    );
    sandbox.write("pool", generate_test_pool());
    for EncryptionCase { encrypt, open_flags, .. } in ENCRYPTION_CASES {
        sandbox
            .assert_success("touch file-mode directory-mode; chmod 777 file-mode directory-mode");
        sandbox.assert_success(&format!(
            "{encrypt} msg -f -o notes.piotp; {EDIT} {open_flags} notes.piotp"
        ));
        sandbox.assert_mode("file-mode", 0o600);
        sandbox.assert_mode("directory-mode", 0o700);
    }
}

#[test]
fn on_unix_the_temporary_file_is_on_tmpfs() {
    let sandbox = create_sandbox_with_editor(r#"stat -fc %T "$1" >file-system"#);
    sandbox.write("pool", generate_test_pool());
    for EncryptionCase { encrypt, open_flags, .. } in ENCRYPTION_CASES {
        sandbox.assert_success(&format!(
            "{encrypt} msg -f -o notes.piotp; {EDIT} {open_flags} notes.piotp"
        ));
        assert_eq!(sandbox.assert_success("cat file-system; rm file-system"), "tmpfs\n");
    }
}

#[test]
#[ignore = "needs root and unshare"]
fn a_full_tmpfs_falls_back_to_the_temporary_directory_with_a_warning() {
    let sandbox = create_sandbox_with_editor(r#"echo more >>"$1""#);
    let mount_commands = "mount -t tmpfs -o size=64k none /dev/shm; mkdir t; mount -t ramfs none t";
    let line =
        format!("unshare -m sh -ec '{mount_commands}; TMPDIR=t {EDIT} $KEY notes.piotp; ls -A t'");
    sandbox.run(&line).success().stdout("").stderr(contains("the plaintext goes to the disk"));
    assert_eq!(sandbox.assert_success("$DECRYPT notes.piotp"), format!("{MESSAGE}more\n"));
}
