//! Checks the program against the test vectors, which are the known answers in `fixtures/`.
//!
//! `PI_OTP_PROGRAM` may name another build of the program, and `PI_OTP_RUNNER` an emulator to run
//! it under. An emulator can be a hundred times slower, so these tests have no timeout.

use std::ops::Range;

use assert_cmd::assert::{Assert, OutputAssertExt};
use serde_json::Value;

use crate::common::*;
use crate::support::*;

/// The program has the hex digits of pi built in for all addresses below this one.
const BUILT_IN_ADDRESS_LIMIT: u64 = 1 << 20;

/// Returns the shell words that start the program under test, with its emulator if there is one.
fn get_program_command() -> String {
    if is_wine() {
        return "pi-otp".into();
    }
    let runner = std::env::var("PI_OTP_RUNNER").unwrap_or_default();
    format!("{runner} '{}'", std::env::var("PI_OTP_PROGRAM").unwrap_or(PROGRAM.into()))
}

/// Runs the program with `arguments`, and with the passphrases and the pool of `vector`. Checks
/// that the program succeeds, and returns its standard output.
fn run_with_vector(sandbox: &Sandbox, vector: &Value, arguments: &str) -> Vec<u8> {
    let mut line = format!("{} {arguments}", get_program_command());
    if vector["passphrases"].is_array() {
        line += &sandbox.write_passphrase_files(vector);
    }
    if vector["pool"] == "test" {
        sandbox.write("pool", generate_test_pool());
        line += " --pool pool";
    }
    sandbox.build_command(&line).assert().success().get_output().stdout.clone()
}

/// Returns the bytes of `text`, followed by a newline.
fn append_newline(text: &str) -> Vec<u8> {
    format!("{text}\n").into()
}

#[test]
fn pad_and_raw_mode_use_the_known_pads() {
    let sandbox = Sandbox::new();
    for vector in read_vectors("pad.json") {
        let offset = &vector["offset"];
        let len = vector["length"].as_u64().unwrap() as usize;
        let run_program = |arguments: &str| {
            run_with_vector(&sandbox, &vector, &format!("{arguments} --offset {offset}"))
        };

        let pad = run_program(&format!("pad --binary -n {len}"));
        assert_pad_matches(&vector, &pad);
        assert!(run_program(&format!("pad -n {len}")) == append_newline(&encode_hex(&pad)));

        sandbox.write("plain", generate_plaintext(len));
        let xored_bytes: Vec<u8> =
            generate_plaintext(len).iter().zip(pad).map(|(byte, pad)| byte ^ pad).collect();
        assert!(run_program("encrypt --raw plain") == xored_bytes);
        assert!(run_program("decrypt --raw plain") == xored_bytes);
    }
}

#[test]
fn the_known_files_with_passphrases_are_decrypted() {
    let sandbox = Sandbox::new();
    let mut vectors = read_vectors("sealed.json");
    // `short.txt` is the armor of the second vector's file, and has no vector of its own.
    let mut armored_vector = vectors[1].clone();
    armored_vector["file"] = "sealed/short.txt".into();
    vectors.push(armored_vector);
    for vector in vectors {
        sandbox.write(
            "file",
            std::fs::read(get_fixture_path(vector["file"].as_str().unwrap())).unwrap(),
        );
        let expected = generate_plaintext(vector["length"].as_u64().unwrap() as usize);
        assert!(
            run_with_vector(&sandbox, &vector, "decrypt file") == expected,
            "{}",
            vector["file"]
        );
    }
}

/// Decrypts `file`, a path under `fixtures/`, with the identity file `{identity}.key` of a sandbox
/// from [`Sandbox::with_key_pairs`]. The caller must check the exit code.
fn decrypt_fixture(sandbox: &Sandbox, file: &str, identity: &str) -> Assert {
    sandbox.write("file", std::fs::read(get_fixture_path(file)).unwrap());
    sandbox
        .build_command(&format!("{} decrypt file -i {identity}.key", get_program_command()))
        .assert()
}

#[test]
fn the_known_files_with_recipients_yield_their_plaintext_or_their_error() {
    let sandbox = Sandbox::with_key_pairs();
    let vectors = read_public_key_vectors();
    let files = vectors["files"].as_array().unwrap();
    assert_eq!(files.len(), 16);
    for vector in files {
        let exit_code = match vector["verdict"].as_str() {
            Some("wrong key") => 3,
            Some("damaged") => 4,
            Some("unsupported") => 5,
            _ => 0,
        };
        for identity in vector["identities"].as_array().unwrap() {
            decrypt_fixture(&sandbox, vector["file"].as_str().unwrap(), identity.as_str().unwrap())
                .append_context("vector", vector.to_string())
                .code(exit_code)
                .stdout(generate_plaintext(vector["length"].as_u64().unwrap_or(0) as usize));
        }
    }
}

#[test]
fn the_stored_files_that_pi_otp_encrypted_to_recipients_are_decrypted() {
    let sandbox = Sandbox::with_key_pairs();
    for identity in ["x25519", "hybrid", "ssh"] {
        decrypt_fixture(&sandbox, "written/version2.piotp", identity)
            .success()
            .stdout(generate_plaintext(20_000));
        decrypt_fixture(&sandbox, "written/version2.txt", identity)
            .success()
            .stdout(generate_plaintext(100));
    }
}

#[test]
fn pad_original_prints_the_same_pads_as_the_c_program_of_the_paper() {
    let mut vectors = read_vectors("original.json");
    if std::env::var_os("PI_OTP_RUNNER").is_some() {
        // Each vector takes over a minute in an emulator.
        vectors.truncate(1);
    }
    for vector in vectors {
        let stdout = run_with_vector(&Sandbox::new(), &vector, "pad --original");
        assert_eq!(stdout, append_newline(vector["pad"].as_str().unwrap()));
    }
}

/// Checks `pi-otp digits` against each vector whose address is in `addresses`, and checks that
/// there are `vector_count` such vectors.
fn assert_known_digits(addresses: Range<u64>, vector_count: usize) {
    let mut vectors = read_vectors("digits.json");
    vectors.retain(|vector| addresses.contains(&vector["address"].as_u64().unwrap()));
    assert_eq!(vectors.len(), vector_count);
    for vector in vectors {
        let address = vector["address"].as_u64().unwrap();
        let expected = vector["digits"].as_str().unwrap();
        // `--bbp` computes the digits even where the program could look them up.
        let flags: &[_] = if address < BUILT_IN_ADDRESS_LIMIT { &["", "--bbp"] } else { &[""] };
        for flag in flags {
            let arguments = format!("digits {address} -n {} {flag}", expected.len());
            let stdout = run_with_vector(&Sandbox::new(), &vector, &arguments);
            assert_eq!(stdout, append_newline(expected));
        }
    }
}

#[test]
fn digits_up_to_ten_million_are_the_known_digits_of_pi() {
    assert_known_digits(0..10_000_000, 6);
}

#[test]
#[ignore = "takes minutes"]
fn digits_beyond_ten_million_are_the_known_digits_of_pi() {
    assert_known_digits(10_000_000..u64::MAX, 2);
}
