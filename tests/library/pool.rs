//! Tests how a pool file is read, either as hex text or as binary data.

use std::io::{self, Read};

use pi_otp::{Pad, Pool};

use crate::common::*;
use crate::support::*;

/// The number of bytes in a pool.
const POOL_BYTES: usize = 524_544;
/// The number of hex digits in a pool.
const POOL_DIGITS: usize = 2 * POOL_BYTES;
/// The maximum number of bytes of a pool file that are read as text.
const MAX_TEXT_LEN: usize = 16 << 20;

/// Reads `file` as a pool file, and returns the first 64 KiB of the pad that it gives with a fixed
/// passphrase. Tests compare two pools by comparing these pads.
fn compute_pad(file: impl Read) -> Vec<u8> {
    let mut bytes = vec![0; 1 << 16];
    let pad = Pad::new(&to_passphrases(["p"]), &Pool::read(file).unwrap()).unwrap();
    pad.apply(0, &mut bytes).unwrap();
    bytes
}

#[test]
fn hex_text_in_any_layout_and_encoding_gives_the_same_pool_as_its_bytes() {
    let expected = compute_pad(&generate_test_pool()[..]);
    let digits = encode_hex(&generate_test_pool());
    let lines = digits
        .as_bytes()
        .chunks(61)
        .map(|line| format!("\t{} \r\n", str::from_utf8(line).unwrap()));
    let wrapped_text = format!(" 3\n. {}", lines.collect::<String>().to_uppercase());
    for text in [digits.clone(), format!("3.{digits}, and so on"), wrapped_text] {
        for file in encode_in_all_encodings(&text) {
            assert!(compute_pad(&file[..]) == expected);
        }
    }
}

#[test]
fn only_the_start_of_an_endless_pool_file_is_read() {
    let expected = compute_pad(&generate_test_pool()[..]);
    assert!(compute_pad(generate_test_pool().chain(io::repeat(0))) == expected);
    assert!(
        compute_pad(encode_hex(&generate_test_pool()).as_bytes().chain(io::repeat(b'f')))
            == expected
    );
}

#[test]
fn text_with_a_character_that_is_not_allowed_is_read_as_bytes_including_its_bom() {
    let digits = encode_hex(&generate_test_pool());
    for text in [
        format!("{}g{}", &digits[..POOL_DIGITS - 1], &digits[..9]),
        format!("3.3.{digits}"),
        format!("33.{digits}"),
    ] {
        for file in encode_in_all_encodings(&text) {
            // The two extra bytes are not hex text, so this copy is certain to be read as bytes.
            let binary_reader = file[..POOL_BYTES].chain(&b"\xff\xff"[..]);
            assert!(compute_pad(&file[..]) == compute_pad(binary_reader));
            // Text that is read as bytes is far from random.
            assert_eq!(
                to_outcome(Pool::read(&file[..]).unwrap().check_randomness()),
                Outcome::Invalid
            );
        }
    }
}

#[test]
fn a_pool_file_that_is_too_short_is_invalid() {
    let digits = encode_hex(&generate_test_pool());
    for file in
        [&b""[..], &generate_test_pool()[..POOL_BYTES - 1], &digits.as_bytes()[..POOL_DIGITS - 1]]
    {
        assert_eq!(to_outcome(Pool::read(file)), Outcome::Invalid);
    }
}

#[test]
fn the_last_digit_of_a_pool_must_be_within_the_first_16_mib() {
    let digits = encode_hex(&generate_test_pool());
    let prefix_with_spaces =
        |space_count: usize| io::repeat(b' ').take(space_count as u64).chain(digits.as_bytes());
    let max_spaces = MAX_TEXT_LEN - POOL_DIGITS;
    assert_eq!(to_outcome(Pool::read(prefix_with_spaces(max_spaces))), Outcome::Success);
    assert_eq!(to_outcome(Pool::read(prefix_with_spaces(max_spaces + 1))), Outcome::Invalid);
}
