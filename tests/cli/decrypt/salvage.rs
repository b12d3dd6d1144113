//! Tests `decrypt --salvage`.
//!
//! Salvage can repair one flipped bit in a chunk. So `^= 1` on a byte is damage that can be
//! repaired, and `^= TWO_BIT_MASK` is damage that cannot.

use predicates::prelude::*;
use predicates::str::contains;

use crate::common::*;
use crate::support::damage::*;
use crate::support::*;

/// The length in bytes of the plaintext in most tests: ten full pieces and one of 1000 bytes.
const PLAINTEXT_LEN: usize = 10 * PIECE_LEN + 1000;

/// The length in bytes of the last chunk, with its tag, for a plaintext of [`PLAINTEXT_LEN`].
const LAST_CHUNK_LEN: usize = 1016;

/// A mask that flips two bits of a byte, which is more damage than salvage can repair.
const TWO_BIT_MASK: u8 = 0b11;

/// A command that salvages the file `bad` into the file `out`.
const SALVAGE: &str = "$DECRYPT --salvage bad -o out";

/// Returns the first `len` bytes of the test plaintext, with zeros instead of the pieces whose
/// numbers are in `lost_pieces`.
fn generate_plaintext_with_gaps(
    len: usize,
    lost_pieces: impl IntoIterator<Item = usize>,
) -> Vec<u8> {
    let mut bytes = generate_plaintext(len);
    for piece in lost_pieces {
        bytes[piece * PIECE_LEN..][..PIECE_LEN].fill(0);
    }
    bytes
}

#[test]
fn an_intact_file_is_decrypted_without_any_message() {
    for len in [0, PIECE_LEN, 1_000_000] {
        let sandbox = Sandbox::with_big_file(len);
        sandbox
            .run("cat big.piotp | $DECRYPT --salvage")
            .success()
            .stdout(generate_plaintext(len))
            .stderr("");
    }
}

#[test]
fn one_flipped_bit_is_repaired_anywhere_in_the_file() {
    let sandbox = Sandbox::with_big_file(PLAINTEXT_LEN);
    let header_offsets = [0, 7, 8, 9, 15, 20, 37, 50, 95];
    let last_byte = get_chunk_offset(10) + LAST_CHUNK_LEN - 1;
    let chunk_offsets =
        [get_chunk_offset(0), get_chunk_offset(4) - 1, get_chunk_offset(10), last_byte];
    for offset in header_offsets.into_iter().chain(chunk_offsets) {
        write_damaged_copy(&sandbox, |file| file[offset] ^= 1 << (offset % 8));
        sandbox.assert_failure(4, "--salvage", "$DECRYPT bad -o out");
        sandbox.assert_warning("nothing is lost: repaired 1 flipped bit", SALVAGE);
        assert!(sandbox.read("out") == sandbox.read("big"), "byte {offset}");
    }
}

#[test]
fn a_flipped_bit_in_the_header_and_in_every_chunk_is_repaired_even_from_a_pipe() {
    let sandbox = Sandbox::with_big_file(PLAINTEXT_LEN);
    write_damaged_copy(&sandbox, |file| {
        file[8] ^= 4;
        for chunk in 0..=10 {
            file[get_chunk_offset(chunk) + 5] ^= 4;
        }
    });
    sandbox.assert_warning("repaired 12 flipped bits", "cat bad | $DECRYPT --salvage | cmp - big");
}

/// Returns a sandbox like [`Sandbox::with_key_pairs`] in which `big.piotp` is `msg`, encrypted to
/// `hybrid` and `ssh`. The slots are bytes 16..1270 of that file, and the header ends at byte 1330.
fn create_sandbox_with_two_slots() -> Sandbox {
    let sandbox = Sandbox::with_key_pairs();
    sandbox.assert_success("pi-otp encrypt -R hybrid.pub -R ssh.pub msg -o big.piotp");
    sandbox
}

#[test]
fn one_flipped_bit_is_repaired_in_a_header_with_slots() {
    let sandbox = create_sandbox_with_two_slots();
    for offset in [1, 8, 10, 12, 14, 15, 16, 18, 600, 1269, 1270, 1273, 1274, 1329] {
        write_damaged_copy(&sandbox, |file| file[offset] ^= 1 << (offset % 8));
        sandbox.assert_warning(
            "repaired 1 flipped bit",
            "pi-otp decrypt -i ssh.key --salvage bad | cmp - msg",
        );
    }
}

#[test]
fn two_flipped_bits_in_the_header_cannot_be_repaired() {
    let sandbox = create_sandbox_with_two_slots();
    write_damaged_copy(&sandbox, |file| file[600] ^= TWO_BIT_MASK);
    // The hint must not suggest the flag that is in use already.
    sandbox
        .assert_failure(4, "cannot be repaired", "pi-otp decrypt -i ssh.key --salvage bad -o out")
        .stderr(contains("--salvage").not());
    assert!(!sandbox.path("out").exists());
}

#[test]
fn trailing_bytes_are_counted_and_dropped() {
    for len in [PLAINTEXT_LEN, 2 * PIECE_LEN, 2 * PIECE_LEN - 1] {
        let sandbox = Sandbox::with_big_file(len);
        // With `PLAINTEXT_LEN`, the third case makes the last chunk look like a full one.
        for trailing_len in [1, 2, CHUNK_LEN - LAST_CHUNK_LEN, CHUNK_LEN + 5] {
            write_damaged_copy(&sandbox, |file| file.extend(generate_plaintext(trailing_len)));
            sandbox.assert_failure(4, "bytes were added", "$DECRYPT bad -o out");
            sandbox
                .assert_failure(4, &format!("it has {trailing_len} byte"), "pi-otp verify $KEY bad")
                .stderr(contains("after the end; no plaintext is affected\n"));
            sandbox.assert_warning(&format!("dropped {trailing_len} byte"), SALVAGE);
            assert!(sandbox.read("out") == sandbox.read("big"));
        }
    }
}

#[test]
fn unrepairable_damage_loses_only_the_affected_chunks() {
    let sandbox = Sandbox::with_big_file(PLAINTEXT_LEN);
    write_damaged_copy(&sandbox, |file| {
        file[get_chunk_offset(1) + 9] ^= TWO_BIT_MASK;
        // These four bytes are the end of chunk 2 and the start of chunk 3.
        for byte in &mut file[get_chunk_offset(3) - 2..get_chunk_offset(3) + 2] {
            *byte ^= 0xff;
        }
        file[get_chunk_offset(8)] ^= TWO_BIT_MASK;
        file.push(b'\n');
    });

    sandbox.assert_failure(
        4,
        "lost plaintext 16384+49152, 131072+16384;",
        &format!("{SALVAGE} -q"),
    );
    assert!(sandbox.read("out") == generate_plaintext_with_gaps(PLAINTEXT_LEN, [1, 2, 3, 8]));
    sandbox.assert_mode("out", 0o600);
    sandbox
        .assert_failure(
            4,
            "chunk 1, which starts at byte 16496, or byte 16384",
            "pi-otp verify $KEY bad",
        )
        .stderr(contains("; 65536 bytes of plaintext affected: 16384+49152, 131072+16384\n"));
}

#[test]
fn a_truncated_file_yields_the_plaintext_of_its_complete_chunks() {
    let sandbox = Sandbox::with_big_file(PLAINTEXT_LEN);
    for (file_len, complete_chunk_count) in [
        (HEADER_LEN, 0),
        (get_chunk_offset(3), 3),
        (get_chunk_offset(3) + 7, 3),
        (get_chunk_offset(3) + 900, 3),
        (get_chunk_offset(10) + LAST_CHUNK_LEN - 1, 10),
    ] {
        write_damaged_copy(&sandbox, |file| file.truncate(file_len));
        let saved_len = complete_chunk_count * PIECE_LEN;
        sandbox.assert_failure(4, &format!("lost plaintext {saved_len} to the end"), SALVAGE);
        assert!(sandbox.read("out") == generate_plaintext(saved_len));
    }
}

#[test]
fn the_output_ends_after_the_last_intact_chunk() {
    let sandbox = Sandbox::with_big_file(PLAINTEXT_LEN);
    write_damaged_copy(&sandbox, |file| {
        for chunk in [2, 9, 10] {
            file[get_chunk_offset(chunk)] ^= TWO_BIT_MASK;
        }
    });
    sandbox.assert_failure(4, "lost plaintext 32768+16384, 147456 to the end", SALVAGE);
    assert!(sandbox.read("out") == generate_plaintext_with_gaps(9 * PIECE_LEN, [2]));
    sandbox
        .assert_failure(4, "damaged", "pi-otp verify $KEY bad")
        .stderr(contains("33768 bytes or more"));
}

#[test]
fn repair_is_attempted_on_at_most_four_consecutive_chunks() {
    let sandbox = Sandbox::with_big_file(PLAINTEXT_LEN);
    // A chunk with one flipped bit follows the corrupted chunks. It is repaired as the fourth
    // damaged chunk, but lost as the fifth.
    for (corrupted_chunk_count, lost_chunks) in [(3, 3), (4, 5)] {
        write_damaged_copy(&sandbox, |file| {
            for chunk in 0..corrupted_chunk_count {
                file[get_chunk_offset(chunk)] ^= TWO_BIT_MASK;
            }
            file[get_chunk_offset(corrupted_chunk_count)] ^= 1;
        });
        sandbox.assert_failure(
            4,
            &format!("lost plaintext 0+{};", lost_chunks * PIECE_LEN),
            SALVAGE,
        );
        assert!(sandbox.read("out") == generate_plaintext_with_gaps(PLAINTEXT_LEN, 0..lost_chunks));
    }
}

#[test]
fn the_end_of_the_file_is_found_even_after_five_consecutive_damaged_chunks() {
    let sandbox = Sandbox::with_big_file(PLAINTEXT_LEN);
    write_damaged_copy(&sandbox, |file| {
        file[get_chunk_offset(5)..get_chunk_offset(10)].fill(0);
        file.extend(b"junk");
    });
    sandbox.assert_failure(4, "dropped 4 bytes", SALVAGE);
    assert!(sandbox.read("out") == generate_plaintext_with_gaps(PLAINTEXT_LEN, 5..10));
}

#[test]
#[ignore = "takes up to a minute"]
fn repair_stops_after_32_failed_searches() {
    let sandbox = Sandbox::with_big_file(100 * PIECE_LEN);
    for (failed_search_count, is_repaired) in [(31, true), (32, false)] {
        // Only every second chunk is corrupted, so the limit on consecutive chunks does not apply.
        let mut lost_chunks: Vec<usize> = (0..failed_search_count).map(|index| 2 * index).collect();
        write_damaged_copy(&sandbox, |file| {
            for &chunk in &lost_chunks {
                file[get_chunk_offset(chunk)] ^= TWO_BIT_MASK;
            }
            file[get_chunk_offset(90)] ^= 1;
        });
        if is_repaired {
            sandbox.assert_failure(4, "repaired 1 flipped bit", SALVAGE);
        } else {
            sandbox.assert_failure(4, "reached the limit", SALVAGE);
            lost_chunks.push(90);
        }
        assert!(sandbox.read("out") == generate_plaintext_with_gaps(100 * PIECE_LEN, lost_chunks));
    }
}

#[test]
#[ignore = "takes up to a minute"]
fn repair_stops_after_the_cost_of_48_full_searches() {
    let sandbox = Sandbox::with_big_file(100 * PIECE_LEN);
    // A search tries the last bit of a chunk last. So 48 of these searches stay just under the
    // limit, and the 49th is the last one to start.
    write_damaged_copy(&sandbox, |file| {
        for chunk in 0..90 {
            file[get_chunk_offset(chunk) + CHUNK_LEN - 1] ^= 0x80;
        }
    });
    sandbox.assert_failure(4, "repaired 49 flipped bits; reached the limit", SALVAGE);
    assert!(sandbox.read("out") == generate_plaintext_with_gaps(100 * PIECE_LEN, 49..90));
}

/// Returns a sandbox with `big`, which has [`PLAINTEXT_LEN`] bytes, and its armor in `text`.
fn create_sandbox_with_armor() -> Sandbox {
    let sandbox = Sandbox::with_big_file(PLAINTEXT_LEN);
    sandbox.assert_success("$ENCRYPT -a big -o text");
    sandbox
}

#[test]
fn armor_with_an_invalid_character_yields_the_chunks_before_that_character() {
    let sandbox = create_sandbox_with_armor();
    sandbox.assert_success("sed '1000s/^/*/' text >bad");
    sandbox.assert_failure(4, "line 1000", SALVAGE);
    assert!(sandbox.read("out") == generate_plaintext(2 * PIECE_LEN));
}

#[test]
fn armor_without_its_end_line_is_salvaged_in_full_but_fails_verify() {
    let sandbox = create_sandbox_with_armor();
    sandbox.assert_warning("no END line", "sed '$d' text | $DECRYPT --salvage | cmp - big");
    sandbox.assert_failure(4, "no END line", "sed '$d' text | pi-otp verify $KEY");
}

#[test]
fn salvage_refuses_armor_that_contains_two_messages() {
    let sandbox = create_sandbox_with_armor();
    sandbox.assert_success("$ENCRYPT -a msg | cat text - >bad");
    sandbox.assert_failure(2, "second message", SALVAGE);
    assert!(!sandbox.path("out").exists());
}

#[test]
#[ignore = "needs strace"]
fn salvage_keeps_the_plaintext_from_before_a_read_error() {
    let sandbox = Sandbox::with_big_file(100 * PIECE_LEN);
    sandbox.assert_failure(
        4,
        "ddrescue",
        &inject_read_errors(8, "$DECRYPT --threads 1 --salvage big.piotp -o out"),
    );
    let salvaged_bytes = sandbox.read("out");
    assert!(salvaged_bytes.len() >= PIECE_LEN);
    assert!(sandbox.read("big").starts_with(&salvaged_bytes));
}

#[test]
fn salvage_never_replaces_a_file() {
    let sandbox = Sandbox::with_big_file(10);
    sandbox.assert_failure(2, "-f is not allowed", "$DECRYPT --salvage big.piotp -f -o out");
    sandbox.assert_failure(1, "a new name", "$DECRYPT --salvage big.piotp -o msg");
    assert_eq!(sandbox.read("msg"), MESSAGE.as_bytes());
    assert_eq!(sandbox.list_directory(""), "big big.piotp key msg new");
}

#[test]
fn salvage_refuses_several_files_and_a_range() {
    let sandbox = Sandbox::with_big_file(10);
    sandbox.assert_failure(2, "one file", "$DECRYPT --salvage big.piotp big.piotp --output-dir d");
    sandbox.assert_failure(2, "cannot be used with", "$DECRYPT --salvage --range 0 big.piotp");
    assert_eq!(sandbox.list_directory(""), "big big.piotp key msg new");
}

#[test]
fn salvage_writes_nothing_for_a_wrong_passphrase_or_a_file_that_is_not_sealed() {
    let sandbox = Sandbox::with_big_file(10);
    let wrong_passphrase_line = "pi-otp decrypt --passphrase-file new --salvage big.piotp -o out";
    sandbox.assert_failure(3, "wrong passphrase", wrong_passphrase_line);
    sandbox.assert_failure(5, "not a pi-otp file", "$DECRYPT --salvage msg -o out");
    assert_eq!(sandbox.list_directory(""), "big big.piotp key msg new");
}
