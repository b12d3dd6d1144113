//! Tests `phrase bytes`, which derives a passphrase from the bytes of a file.

use crate::support::*;

#[test]
fn bytes_prints_the_selected_bytes_as_hex_in_the_given_order() {
    // The bytes are "me", the newline, and "e" of "meet at noon\n".
    assert_eq!(Sandbox::new().assert_success("pi-otp phrase bytes msg 0+2 12 0x1"), "6d650a65\n");
}

#[test]
fn bytes_past_the_end_of_the_file_are_refused_with_the_files_size() {
    let sandbox = Sandbox::new();
    for range in ["13", "12+2", "0xffffffffffffffff+2"] {
        sandbox
            .assert_failure(2, "13 bytes", &format!("pi-otp phrase bytes msg 0 {range}"))
            .stdout("");
    }
}

#[test]
fn bytes_refuses_a_pipe() {
    Sandbox::new().assert_failure(2, "regular file", "cat msg | pi-otp phrase bytes - 0");
}

/// Asserts that `phrase bytes` reads from both ends of a sparse file of 8 GiB. `setup_command` is
/// inserted at the start of the shell line.
fn assert_bytes_reads_a_huge_file(setup_command: &str) {
    let sandbox = Sandbox::new();
    sandbox.assert_success("truncate -s 8G msg");
    assert_eq!(
        sandbox.assert_success(&format!("{setup_command} pi-otp phrase bytes msg 7G+2 0")),
        "00006d\n"
    );
}

#[test]
fn bytes_reads_from_anywhere_in_a_huge_file() {
    assert_bytes_reads_a_huge_file("");
}

#[test]
fn on_unix_bytes_reads_from_a_huge_file_within_1_gib_of_memory() {
    assert_bytes_reads_a_huge_file(LIMIT_MEMORY_TO_1_GIB);
}
