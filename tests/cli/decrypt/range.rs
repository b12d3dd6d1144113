//! Tests `decrypt --range`.

use crate::common::*;
use crate::support::*;

#[test]
fn a_range_yields_the_same_bytes_from_a_file_a_pipe_and_armor() {
    let sandbox = Sandbox::with_big_file(2_000_000);
    sandbox.assert_success("$ENCRYPT -a big -o big.txt");
    let whole_plaintext = sandbox.read("big");
    for (range, expected_offsets) in [
        ("0+1", 0..1),
        ("16383+2", 16_383..16_385),
        ("16K+48K", 16_384..65_536),
        ("70kB", 70_000..2_000_000),
        ("5+1500001", 5..1_500_006),
        ("1M+768K", 1_048_576..1_835_008),
        ("1999999+0xffffffffffffffff", 1_999_999..2_000_000),
        ("5+0", 0..0),
        ("2000000", 0..0),
        ("1T+5", 0..0),
    ] {
        let expected = &whole_plaintext[expected_offsets];
        // The pipe is not written with `|`, because `cat` fails if pi-otp stops reading early.
        for decrypt_command in [
            "$DECRYPT big.piotp",
            "$DECRYPT <big.piotp",
            "$DECRYPT < <(cat big.piotp)",
            "$DECRYPT big.txt",
        ] {
            let line = format!("{decrypt_command} --range {range} --threads 3");
            assert!(sandbox.assert_success_bytes(&line) == expected, "{line}");
        }
    }
}

#[test]
fn a_range_authenticates_only_its_chunks_and_the_final_chunk_at_the_end() {
    let sandbox = Sandbox::with_big_file(4 * PIECE_LEN);
    // Chunk 4 is the last chunk, and has no plaintext.
    for chunk in [0, 2, 4] {
        sandbox.flip_bit("big.piotp", HEADER_LEN + chunk * CHUNK_LEN);
    }
    assert!(
        sandbox.assert_success_bytes("$DECRYPT big.piotp --range 16K+16K")
            == generate_plaintext(2 * PIECE_LEN)[PIECE_LEN..]
    );
    assert_eq!(
        sandbox.assert_success_bytes("$DECRYPT big.piotp --range 48K+16383").len(),
        PIECE_LEN - 1
    );
    for range in ["16K+16385", "48K+16K", "48K", "1M+1"] {
        sandbox.assert_failure(4, "damaged", &format!("$DECRYPT big.piotp --range {range}"));
    }
}

#[test]
fn a_long_range_on_several_threads_fails_only_if_it_includes_the_damaged_chunk() {
    let sandbox = Sandbox::with_big_file(100 * PIECE_LEN);
    sandbox.flip_bit("big.piotp", HEADER_LEN + 90 * CHUNK_LEN);
    let decrypt_from_chunk_1 =
        |len: usize| format!("$DECRYPT big.piotp --threads 3 --range 16K+{len}");
    let before_damage = generate_plaintext(90 * PIECE_LEN).split_off(PIECE_LEN);

    assert!(sandbox.assert_success_bytes(&decrypt_from_chunk_1(89 * PIECE_LEN)) == before_damage);
    sandbox
        .assert_failure(4, "chunk 90", &decrypt_from_chunk_1(89 * PIECE_LEN + 1))
        .stdout(before_damage);
}

#[test]
fn a_range_that_reaches_the_end_of_a_truncated_file_fails() {
    let sandbox = Sandbox::with_big_file(4 * PIECE_LEN);
    sandbox
        .assert_success(&format!("head -c {} big.piotp > cut", HEADER_LEN + 2 * CHUNK_LEN + 116));
    for range in ["0", "32K+5", "40K", "1M+5"] {
        sandbox.assert_failure(4, "truncated", &format!("$DECRYPT cut --range {range}"));
        sandbox.assert_failure(4, "truncated", &format!("cat cut | $DECRYPT --range {range}"));
    }
}
