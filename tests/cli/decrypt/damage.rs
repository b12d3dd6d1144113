//! Tests how `decrypt` reports a damaged file, a wrong key and an unsupported file.

use crate::common::*;
use crate::support::*;

#[test]
fn damage_leaves_partial_standard_output_but_no_output_file() {
    let sandbox = Sandbox::with_big_file(2_000_000);
    sandbox.flip_bit("big.piotp", HEADER_LEN + 90 * CHUNK_LEN + 5);
    let start_of_damaged_chunk = format!("byte {}", HEADER_LEN + 90 * CHUNK_LEN);
    sandbox
        .assert_failure(4, "incomplete", "$DECRYPT big.piotp")
        .stdout(generate_plaintext(90 * PIECE_LEN));
    sandbox.assert_failure(4, &start_of_damaged_chunk, "$DECRYPT big.piotp -o out");
    sandbox.assert_failure(4, &start_of_damaged_chunk, "pi-otp verify $KEY big.piotp").stdout("");
    assert_eq!(sandbox.list_directory(""), "big big.piotp key msg new");
}

#[test]
fn damage_is_reported_without_waiting_for_more_input() {
    let sandbox = Sandbox::with_big_file(2_000_000);
    sandbox.flip_bit("big.piotp", HEADER_LEN + 100 * CHUNK_LEN);
    let mut decrypt_process = sandbox.spawn("$DECRYPT --threads 8 >/dev/null");
    decrypt_process.write_stdin(&sandbox.read("big.piotp")[..HEADER_LEN + 101 * CHUNK_LEN]);
    assert_eq!(decrypt_process.wait().0.code(), Some(4));
}

#[test]
fn a_wrong_passphrase_damage_and_an_unsupported_file_have_different_exit_codes() {
    let sandbox = Sandbox::with_big_file(10);
    sandbox
        .assert_failure(
            3,
            "big.piotp: wrong passphrase",
            "pi-otp decrypt --passphrase-file new big.piotp",
        )
        .stdout("");
    sandbox.assert_failure(4, "truncated", "head -c 50 big.piotp | $DECRYPT");
    sandbox.assert_failure(4, "truncated", "head -c 3 big.piotp | $DECRYPT");
    sandbox.assert_failure(5, "empty", "$DECRYPT /dev/null");

    // Byte 30 is in the key salt, and byte 8 is the version. Both errors need no passphrase.
    sandbox.flip_bit("big.piotp", 30);
    sandbox.assert_failure(4, "checksum", "pi-otp decrypt big.piotp");
    sandbox.flip_bit("big.piotp", 8);
    sandbox.assert_failure(5, "version 0", "pi-otp decrypt big.piotp");
}

#[test]
fn on_unix_a_header_with_an_excessive_memory_cost_is_an_error() {
    let sandbox = Sandbox::new();
    let mut file = sandbox.assert_success_bytes("$ENCRYPT msg");
    for (memory_kib, exit_code, message) in [
        // The format allows 4 GiB, but the process cannot get that much.
        (4u32 << 20, 1, "needs 4096 MiB"),
        // The format does not allow this cost.
        (u32::MAX, 5, "memory"),
    ] {
        // These four bytes of the header are Argon2's memory cost.
        file[12..16].copy_from_slice(&memory_kib.to_be_bytes());
        fix_header_checksum(&mut file);
        sandbox.write("costly", &file);
        sandbox.assert_failure(
            exit_code,
            message,
            &format!("{LIMIT_MEMORY_TO_1_GIB} $DECRYPT costly -o out"),
        );
        assert!(!sandbox.path("out").exists());
    }
}
