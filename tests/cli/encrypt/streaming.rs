//! Tests encryption to a sealed stream: the default cost, salts, and pipelines.

use crate::common::*;
use crate::support::*;

#[test]
fn a_file_is_encrypted_and_decrypted_at_the_default_cost() {
    let sandbox = Sandbox::new();
    sandbox.run("pi-otp encrypt $KEY msg > bin; $DECRYPT bin").success().stdout(MESSAGE).stderr("");
    // These bytes mean version 1, one round, no flags, four lanes, 256 MiB and three passes.
    assert_eq!(sandbox.read("bin")[8..20], [1, 1, 0, 4, 0, 4, 0, 0, 0, 0, 0, 3]);
}

#[test]
fn every_run_has_new_salts_and_a_different_ciphertext() {
    let sandbox = Sandbox::new();
    let first_file = sandbox.assert_success_bytes("$ENCRYPT msg");
    let second_file = sandbox.assert_success_bytes("$ENCRYPT msg");
    assert_ne!(first_file[20..36], second_file[20..36], "the key salt");
    assert_ne!(first_file[40..64], second_file[40..64], "the file salt");
    assert_ne!(first_file[HEADER_LEN..], second_file[HEADER_LEN..], "the ciphertext");
}

#[test]
fn a_pipeline_round_trips_with_any_thread_and_round_count() {
    let sandbox = Sandbox::with_big_file(3_000_000);
    for (threads, more_rounds) in [(1, ""), (2, "$KEY"), (3, "$KEY $KEY"), (8, "")] {
        let flags = format!("{more_rounds} --threads {threads}");
        assert!(
            sandbox.assert_success_bytes(&format!(
                "cat big | $ENCRYPT {flags} - | $DECRYPT {flags} -o -"
            )) == sandbox.read("big")
        );
    }
}

#[test]
fn an_empty_input_is_encrypted_and_decrypted() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.assert_success("$ENCRYPT </dev/null | $DECRYPT"), "");
}

#[test]
fn each_full_chunk_is_written_while_the_input_is_still_open() {
    let sandbox = Sandbox::new();
    let mut encrypt_process = sandbox.spawn("$ENCRYPT");
    let mut decrypt_process = sandbox.spawn("$DECRYPT");
    decrypt_process.write_stdin(&encrypt_process.read_stdout(HEADER_LEN));
    for _ in 0..12 {
        encrypt_process.write_stdin(&generate_plaintext(PIECE_LEN));
        decrypt_process.write_stdin(&encrypt_process.read_stdout(CHUNK_LEN));
        assert!(decrypt_process.read_stdout(PIECE_LEN) == generate_plaintext(PIECE_LEN));
    }

    assert_eq!(encrypt_process.close_and_wait().0.code(), Some(0));
    // The last piece is empty, so the last chunk is only a tag.
    decrypt_process.write_stdin(&encrypt_process.read_stdout(CHUNK_LEN - PIECE_LEN));
    assert_eq!(decrypt_process.close_and_wait().0.code(), Some(0));
}

#[test]
fn on_unix_encrypting_with_more_kdf_memory_than_is_available_is_an_error() {
    let sandbox = Sandbox::new();
    let line = "pi-otp encrypt $KEY --kdf-memory 2G msg -o out";
    sandbox.assert_failure(1, "not enough memory", &format!("{LIMIT_MEMORY_TO_1_GIB} {line}"));
    assert!(!sandbox.path("out").exists());
}
