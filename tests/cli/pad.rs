//! Tests `pad`: `--explain`, `--original`, and the end of the pad.

use crate::support::*;

#[test]
fn explain_shows_the_values_of_the_papers_example() {
    let sandbox = Sandbox::new();
    sandbox.write("key", "be firs a husbandman");
    let figure = sandbox.assert_success("pi-otp pad $KEY --explain 2>&1 >/dev/null");
    let hash = "61d44985f82b046740d3ac4f0c0e291ffe6bf3bc6fe4a3d5169fb7523f178d9a";
    let addresses = "61d44 985f8 2b046 740d3 ac4f0 c0e29 1ffe6 bf3bc 6fe4a 3d516";
    let last_window = sandbox.assert_success("pi-otp digits 0x3d516 -n 8");
    for expected_text in [hash, addresses, last_window.trim(), "XOR = the pad   7e304723 1f3ebc4a"]
    {
        assert!(figure.contains(expected_text), "{figure}");
    }
}

#[test]
fn explain_fits_80_columns_and_matches_a_three_round_pad() {
    let sandbox = Sandbox::new();
    sandbox.write("key", "be firs a husbandman");
    let figure =
        sandbox.assert_success("pi-otp pad $KEY $KEY $KEY --explain --offset 1T 2>&1 >pad");
    let pad = String::from_utf8(sandbox.read("pad")).unwrap();
    assert!(figure.contains("Block 4294967296, round 3 of 3"), "{figure}");
    assert!(figure.lines().all(|line| line.len() <= 80), "{figure}");
    assert!(figure.contains(&format!("the pad   {}", &pad[..8])), "{figure}");
}

#[test]
fn the_original_pad_does_not_normalise_the_passphrase() {
    let sandbox = Sandbox::new();
    let generate_pad = |passphrase: &str| {
        sandbox.assert_success_bytes(&format!(
            "P={passphrase} pi-otp pad --original --binary --passphrase-env P"
        ))
    };
    let composed_pad = generate_pad("é");
    let decomposed_pad = generate_pad("e\u{301}");
    assert_eq!(composed_pad.len(), 128);
    assert_ne!(composed_pad, decomposed_pad);
}

/// Asserts that the pad's last byte, at offset 2^64 - 1, can be used, and that going past it is an
/// error. `setup_command` is inserted at the start of every shell line.
fn assert_pad_ends_after_last_offset(setup_command: &str) {
    let sandbox = Sandbox::new();
    let flags = "$KEY --offset 0xffffffffffffffff";
    let last_byte =
        sandbox.assert_success_bytes(&format!("{setup_command} pi-otp pad {flags} -n 1 --binary"));
    assert_eq!(last_byte.len(), 1);

    // If the length is known at the start, nothing is written.
    sandbox
        .assert_failure(2, "2^64", &format!("{setup_command} pi-otp pad {flags} -n 2"))
        .stdout("");
    sandbox
        .assert_failure(2, "2^64", &format!("{setup_command} pi-otp encrypt --raw {flags} msg"))
        .stdout("");

    // Otherwise the error comes at the end of the pad, and an output file is not created.
    sandbox
        .assert_failure(
            2,
            "2^64",
            &format!("{setup_command} pi-otp pad {flags} --endless --binary"),
        )
        .stdout(last_byte);
    sandbox.assert_failure(
        2,
        "2^64",
        &format!("{setup_command} cat msg | pi-otp encrypt --raw {flags} -o out"),
    );
    assert!(!sandbox.path("out").exists());
}

#[test]
fn reading_past_the_end_of_the_pad_is_refused() {
    assert_pad_ends_after_last_offset("");
}

#[test]
fn on_unix_reading_past_the_end_of_the_pad_is_refused_within_1_gib_of_memory() {
    assert_pad_ends_after_last_offset(LIMIT_MEMORY_TO_1_GIB);
}
