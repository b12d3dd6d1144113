//! Tests `encrypt -a`, which writes a sealed file as base64 text.

use crate::common::*;
use crate::support::*;

/// A shell line that encrypts 800,000,000 bytes as armor, joins the armor into one line of over
/// 1 GB, decrypts that line, and prints the length of the result.
const HUGE_ARMOR_ROUND_TRIP: &str = "head -c 800000000 /dev/zero | $ENCRYPT -a --threads 1 | \
    tr -d '\\n' | $DECRYPT --threads 1 | wc -c";

#[test]
fn large_armor_round_trips_through_pipes() {
    let sandbox = Sandbox::with_big_file(3_000_000);
    assert!(
        sandbox.assert_success_bytes("cat big | $ENCRYPT -a | $DECRYPT") == sandbox.read("big")
    );
}

#[test]
fn armor_is_written_and_decrypted_before_the_input_ends() {
    let sandbox = Sandbox::new();
    let mut encrypt_process = sandbox.spawn("$ENCRYPT -a");
    let mut decrypt_process = sandbox.spawn("$DECRYPT");
    encrypt_process.write_stdin(&generate_plaintext(2 * PIECE_LEN));
    // This much armor contains the header, the first chunk and a part of the second chunk.
    decrypt_process.write_stdin(&encrypt_process.read_stdout(24_000));
    assert!(decrypt_process.read_stdout(PIECE_LEN) == generate_plaintext(PIECE_LEN));
}

#[test]
fn an_armor_line_of_a_gigabyte_is_decrypted() {
    assert_eq!(Sandbox::new().assert_success(HUGE_ARMOR_ROUND_TRIP).trim(), "800000000");
}

#[test]
fn on_unix_an_armor_line_of_a_gigabyte_is_decrypted_within_1_gib_of_memory() {
    let line = format!("{LIMIT_MEMORY_TO_1_GIB} {HUGE_ARMOR_ROUND_TRIP}");
    assert_eq!(Sandbox::new().assert_success(&line).trim(), "800000000");
}
