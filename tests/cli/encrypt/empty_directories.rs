//! Tests that `encrypt -r` and `decrypt -r` preserve empty directories and directory times.

use crate::support::*;

/// Returns the relative paths of `root` and of all directories below it, sorted, on one line.
fn list_subdirectories(sandbox: &Sandbox, root: &str) -> String {
    sandbox.assert_success(&format!("cd {root}; find . -type d | sort | xargs"))
}

/// Returns a sandbox like [`Sandbox::with_docs`], whose `docs` also has empty directories.
/// The directory `docs/special` contains only a FIFO, so its encrypted copy is empty too.
fn create_sandbox_with_empty_directories() -> Sandbox {
    let sandbox = Sandbox::with_docs();
    sandbox.assert_success("mkdir -p docs/e/f/g docs/e/h docs/special; mkfifo docs/special/fifo");
    sandbox
}

#[test]
fn empty_directories_round_trip() {
    let sandbox = create_sandbox_with_empty_directories();
    sandbox.assert_success("$ENCRYPT -r docs --output-dir safe");
    // This directory has no sealed file but is not empty, so `decrypt` must not copy it.
    sandbox.assert_success("mkdir safe/other; cp msg safe/other");
    sandbox.assert_success("$DECRYPT -r safe --output-dir back");
    assert_eq!(list_subdirectories(&sandbox, "back"), list_subdirectories(&sandbox, "docs"));
}

#[test]
fn an_empty_directory_is_restored_even_if_os_metadata_files_are_in_its_encrypted_copy() {
    let sandbox = create_sandbox_with_empty_directories();
    sandbox.assert_success("$ENCRYPT -r docs --output-dir safe; cp msg safe/e/h/.DS_Store");
    sandbox.assert_success(
        "mkdir safe/.pi-otp-0123456789abcdef.tmp; $DECRYPT -r safe --output-dir back",
    );
    assert_eq!(list_subdirectories(&sandbox, "back"), list_subdirectories(&sandbox, "docs"));
}

#[test]
fn directories_keep_their_modification_times() {
    let sandbox = create_sandbox_with_empty_directories();
    sandbox.assert_success("touch -d @1000000000 docs/a; touch -d @1100000000 docs/e/h");
    sandbox
        .assert_success("$ENCRYPT -r docs --output-dir safe; $DECRYPT -r safe --output-dir back");
    assert_eq!(sandbox.assert_success("stat -c %Y back/a back/e/h"), "1000000000\n1100000000\n");
}

#[test]
fn a_wrong_passphrase_creates_no_empty_directories() {
    let sandbox = create_sandbox_with_empty_directories();
    sandbox.assert_success("$ENCRYPT -r docs --output-dir safe");
    sandbox.run("pi-otp decrypt --passphrase-file new -r safe --output-dir wrong").code(3);
    assert!(!sandbox.path("wrong").exists());
}

#[test]
fn an_update_copies_a_new_empty_directory() {
    let sandbox = create_sandbox_with_empty_directories();
    sandbox.assert_success("$ENCRYPT -r docs --output-dir safe");
    sandbox.assert_success("mkdir docs/later; $ENCRYPT -ur docs --output-dir safe");
    assert!(sandbox.path("safe/later").is_dir());
}

#[test]
fn empty_directories_are_copied_only_once_if_the_output_directory_is_in_the_input_directory() {
    let sandbox = create_sandbox_with_empty_directories();
    let directories = list_subdirectories(&sandbox, "docs");
    sandbox.assert_success("for run in 1 2 3; do $ENCRYPT -ur docs --output-dir docs/safe; done");
    assert_eq!(list_subdirectories(&sandbox, "docs/safe"), directories);
}

#[test]
fn an_empty_directory_that_cannot_be_created_is_an_error() {
    let sandbox = Sandbox::with_docs();
    sandbox.assert_success("mkdir -p docs/e/f/g taken; : >taken/e");
    sandbox.assert_failure(
        1,
        "taken/e: is not a directory",
        "$ENCRYPT -qr docs --output-dir taken",
    );
}
