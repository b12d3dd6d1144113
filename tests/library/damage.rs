//! Tests how the library reports a damaged version 1 file, a wrong key and invalid arguments.
//!
//! The offsets in the header are those of the table in docs/format.md.

use std::io::{Cursor, Read, Seek, SeekFrom};

use pi_otp::{Cost, Header, Key, Pad, Pool, Writer};

use crate::common::*;
use crate::support::{Outcome::*, *};

/// The length in bytes of a plaintext that needs three chunks: two full ones and a shorter one.
const PLAINTEXT_LEN: usize = 40_000;

/// The offset of the version byte in a header.
const VERSION_OFFSET: usize = 8;
/// The offset of the key salt in a version 1 header.
const KEY_SALT_OFFSET: usize = 20;

/// Asserts that decrypting `file` has the `expected` outcome, and that the reader first returns the
/// correct plaintext of exactly `emitted_chunk_count` full chunks.
#[track_caller]
fn assert_outcome(file: &[u8], expected: Outcome, emitted_chunk_count: usize) {
    let (outcome, emitted_bytes) = decrypt_with_all_methods(file);
    assert_eq!(outcome, expected);
    assert_eq!(emitted_bytes.len(), emitted_chunk_count * PIECE_LEN);
    assert!(emitted_bytes == generate_plaintext(emitted_bytes.len()));
}

#[test]
fn flipping_any_header_bit_is_damage() {
    let intact_file = seal_plaintext(&generate_plaintext(PLAINTEXT_LEN));
    for bit_index in 0..8 * HEADER_LEN {
        let mut file = intact_file.clone();
        file[bit_index / 8] ^= 1 << (bit_index % 8);
        assert_outcome(&file, Damaged, 0);
    }
}

#[test]
fn a_different_magic_or_version_with_a_valid_checksum_is_not_damage() {
    // Offsets 0 and 7 are the first and the last byte of the magic.
    for (offset, expected) in [(0, NotSealed), (7, NotSealed), (VERSION_OFFSET, Unsupported)] {
        let mut file = seal_plaintext(b"");
        file[offset] = 3;
        fix_header_checksum(&mut file);
        assert_outcome(&file, expected, 0);
    }
}

#[test]
fn a_header_field_with_a_value_out_of_range_is_unsupported() {
    let intact_file = seal_plaintext(&generate_plaintext(PLAINTEXT_LEN));
    for (offset, value) in [
        (9, 0),     // no rounds
        (9, 4),     // too many rounds
        (10, 2),    // an unknown flag
        (11, 0),    // no lanes
        (11, 17),   // too many lanes
        (13, 0x40), // too much memory
        (14, 3),    // too little memory
        (19, 0),    // no passes
        (19, 17),   // too many passes
    ] {
        let mut file = intact_file.clone();
        file[offset] = value;
        fix_header_checksum(&mut file);
        assert_outcome(&file, Unsupported, 0);
    }
}

#[test]
fn a_header_field_changed_to_another_valid_value_gives_a_wrong_key_error() {
    let intact_file = seal_plaintext(&generate_plaintext(PLAINTEXT_LEN));
    for (offset, value) in [
        (9, 2),                 // rounds
        (10, 1),                // flags
        (11, 1),                // lanes
        (15, 1),                // memory
        (19, 2),                // passes
        (20, !intact_file[20]), // key salt
        (40, !intact_file[40]), // file salt
        (95, !intact_file[95]), // commitment
    ] {
        let mut file = intact_file.clone();
        file[offset] = value;
        fix_header_checksum(&mut file);
        assert_outcome(&file, WrongKey, 0);
    }
}

#[test]
fn an_empty_file_is_not_a_sealed_file() {
    assert_outcome(&[], NotSealed, 0);
}

#[test]
fn a_file_truncated_in_the_header_or_near_a_chunk_boundary_is_damaged() {
    for leading_piece_count in LEADING_PIECES {
        let intact_file =
            seal_plaintext(&generate_plaintext(leading_piece_count * PIECE_LEN + PLAINTEXT_LEN));
        let chunk_starts =
            [0, 1, 2].map(|chunk| HEADER_LEN + (leading_piece_count + chunk) * CHUNK_LEN);
        let boundaries = chunk_starts.into_iter().chain([intact_file.len()]);
        let near_boundaries = boundaries.flat_map(|offset| offset - 20..offset + 20);
        for len in (1..HEADER_LEN).chain(near_boundaries).filter(|&len| len < intact_file.len()) {
            assert_outcome(
                &intact_file[..len],
                Damaged,
                len.saturating_sub(HEADER_LEN) / CHUNK_LEN,
            );
        }
    }
}

#[test]
fn swapped_missing_repeated_foreign_or_extra_chunks_are_damage() {
    for leading_piece_count in LEADING_PIECES {
        let intact_file =
            seal_plaintext(&generate_plaintext(leading_piece_count * PIECE_LEN + PLAINTEXT_LEN));
        let other_file =
            seal_plaintext(&generate_plaintext(leading_piece_count * PIECE_LEN + PLAINTEXT_LEN));
        let start = HEADER_LEN + leading_piece_count * CHUNK_LEN;
        let (unchanged_prefix, last_three) = intact_file.split_at(start);
        let (first_chunk, rest) = last_three.split_at(CHUNK_LEN);
        let (second_chunk, last_chunk) = rest.split_at(CHUNK_LEN);
        let foreign_second = &other_file[start + CHUNK_LEN..][..CHUNK_LEN];
        // Each case has the parts that replace the last three chunks, and the number of those parts
        // that decrypt before the error.
        let cases: [(&[&[u8]], usize); 11] = [
            (&[second_chunk, first_chunk, last_chunk], 0),
            (&[first_chunk, last_chunk, second_chunk], 1),
            (&[second_chunk, last_chunk], 0),
            (&[first_chunk, last_chunk], 1),
            (&[first_chunk, second_chunk], 2),
            (&[first_chunk, first_chunk, second_chunk, last_chunk], 1),
            (&[first_chunk, second_chunk, second_chunk, last_chunk], 2),
            (&[first_chunk, second_chunk, last_chunk, last_chunk], 2),
            (&[first_chunk, foreign_second, last_chunk], 1),
            (&[first_chunk, second_chunk, last_chunk, b"\n"], 2),
            (&[first_chunk, second_chunk, last_chunk, &[0; CHUNK_LEN]], 2),
        ];
        for (parts, emitted_count) in cases {
            let file = [unchanged_prefix, &parts.concat()].concat();
            assert_outcome(&file, Damaged, leading_piece_count + emitted_count);
        }
    }
}

#[test]
fn in_a_truncated_file_seeking_to_the_end_fails_and_so_does_every_read_there() {
    let intact_file = seal_plaintext(&generate_plaintext(PLAINTEXT_LEN));
    for len in [
        HEADER_LEN,
        HEADER_LEN + CHUNK_LEN,
        HEADER_LEN + CHUNK_LEN + TAG_LEN,
        intact_file.len() - 1,
    ] {
        let mut reader = create_reader(Cursor::new(&intact_file[..len])).unwrap();
        assert!(reader.seek(SeekFrom::End(0)).is_err());
        assert_eq!(reader.stream_position().unwrap(), 0);
        for position in [PLAINTEXT_LEN as u64 - 1, PLAINTEXT_LEN as u64, u64::MAX] {
            reader.seek(SeekFrom::Start(position)).unwrap();
            assert!(reader.read(&mut [0]).is_err());
            // A second read must not look like a normal end of the file.
            assert!(reader.read(&mut [0]).is_err());
        }
    }
}

#[test]
fn a_damage_error_has_the_offsets_and_the_reason() {
    let intact_file = seal_plaintext(&generate_plaintext(PLAINTEXT_LEN));
    assert_eq!(
        get_damage_location(Header::read(&intact_file[..50]).unwrap_err()),
        [Some(0), Some(0), None]
    );
    let mut changed_file = intact_file.clone();
    changed_file[HEADER_LEN + CHUNK_LEN] ^= 1;
    for (file, chunk, message) in [
        (&changed_file[..], 1, "was changed, or bytes were added to the file"),
        (
            &intact_file[..intact_file.len() - 1],
            2,
            "was changed or truncated, or bytes were added after the end",
        ),
        (
            &intact_file[..HEADER_LEN + CHUNK_LEN + TAG_LEN - 1],
            1,
            "is missing: the file is truncated",
        ),
    ] {
        let error = create_reader(file).unwrap().read_to_end(&mut Vec::new()).unwrap_err();
        assert!(error.to_string().ends_with(message), "{error}");
        assert_eq!(
            get_damage_location(error),
            [Some(HEADER_LEN + chunk * CHUNK_LEN), Some(chunk * PIECE_LEN), None]
        );
    }
}

#[test]
fn the_plaintext_length_follows_from_the_length_of_the_chunks() {
    let intact_file = seal_plaintext(&generate_plaintext(PLAINTEXT_LEN));
    let header = Header::read(&intact_file[..]).unwrap();
    assert_eq!(
        header.plaintext_len((intact_file.len() - HEADER_LEN) as u64).unwrap(),
        PLAINTEXT_LEN as u64
    );
    assert_eq!(header.plaintext_len(TAG_LEN as u64).unwrap(), 0);
    // With this length, the last chunk would be shorter than a tag.
    let error = header.plaintext_len((CHUNK_LEN + TAG_LEN - 1) as u64).unwrap_err();
    assert_eq!(get_damage_location(error), [Some(HEADER_LEN + CHUNK_LEN), Some(PIECE_LEN), None]);
}

#[test]
fn files_have_the_same_key_id_only_if_they_share_a_key() {
    let read_key_id = |file: &[u8]| Header::read(file).unwrap().key_id();
    let mut other_file = seal_plaintext(b"b");
    assert_eq!(read_key_id(&seal_plaintext(b"a")), read_key_id(&other_file));
    other_file[KEY_SALT_OFFSET] ^= 1;
    fix_header_checksum(&mut other_file);
    assert_ne!(read_key_id(&seal_plaintext(b"a")), read_key_id(&other_file));
}

#[test]
fn a_header_gives_the_rounds_cost_and_kind_of_pool_of_its_key() {
    let cost = Cost::new(2048, 2).unwrap();
    let pi_pool = Pool::pi();
    let pool_file = Pool::read(&generate_test_pool()[..]).unwrap();
    for (correct_pool, wrong_pool) in [(&pi_pool, &pool_file), (&pool_file, &pi_pool)] {
        let key =
            Key::generate(&to_passphrases(["a", "b"]), correct_pool, cost, to_thread_count(1))
                .unwrap();
        let file = Writer::new(Vec::new(), &key).unwrap().finish().unwrap();
        let header = Header::read(&file[..]).unwrap();
        assert_eq!(header.version(), 1);
        assert_eq!(header.rounds(), 2);
        assert_eq!(header.cost(), cost);
        assert_eq!(header.lanes(), 4);
        assert_eq!(to_outcome(header.check_pool(correct_pool)), Success);
        assert_eq!(to_outcome(header.check_pool(wrong_pool)), WrongKey);
    }
}

#[test]
fn a_range_that_ends_just_before_a_damaged_chunk_is_readable() {
    let mut file = seal_plaintext(&generate_plaintext(PLAINTEXT_LEN));
    file[HEADER_LEN + CHUNK_LEN] ^= 1;
    for (start, len) in [(0, PIECE_LEN), (5, PIECE_LEN - 5), (PIECE_LEN, 0)] {
        let mut reader = create_reader(Cursor::new(&file)).unwrap();
        let mut decrypted_bytes = Vec::new();
        reader.seek(SeekFrom::Start(start as u64)).unwrap();
        reader.copy_to(&mut decrypted_bytes, Some(len as u64), to_thread_count(2)).unwrap();
        assert!(decrypted_bytes == generate_plaintext(PIECE_LEN)[start..]);
    }
}

#[test]
fn reading_can_continue_after_an_io_error_in_the_middle_of_a_chunk() {
    let file = seal_plaintext(&generate_plaintext(PLAINTEXT_LEN));
    let (head, tail) = file.split_at(HEADER_LEN + CHUNK_LEN + 9);
    let mut reader = create_reader(head.chain(FailingReader(1)).chain(tail)).unwrap();
    let mut decrypted_bytes = Vec::new();
    assert!(reader.read_to_end(&mut decrypted_bytes).is_err());
    reader.read_to_end(&mut decrypted_bytes).unwrap();
    assert!(decrypted_bytes == generate_plaintext(PLAINTEXT_LEN));
}

#[test]
fn only_the_same_passphrases_and_pool_open_a_file() {
    let header = Header::read(&seal_plaintext(b"")[..]).unwrap();
    let derive_key = |texts: &[&str], pool| {
        Key::for_header(&header, &to_passphrases(texts.iter().copied()), &pool, to_thread_count(1))
    };
    assert!(derive_key(&["hush"], Pool::pi()).unwrap().opens(&header));
    assert!(!derive_key(&["hush "], Pool::pi()).unwrap().opens(&header));
    assert_eq!(to_outcome(derive_key(&["hush", "hush"], Pool::pi())), WrongKey);
    assert_eq!(
        to_outcome(derive_key(&["hush"], Pool::read(&generate_test_pool()[..]).unwrap())),
        WrongKey
    );
}

#[test]
fn zero_or_four_passphrases_are_invalid() {
    for passphrase_count in [0, 4] {
        let passphrases = to_passphrases(vec!["p"; passphrase_count]);
        assert_eq!(to_outcome(Pad::new(&passphrases, &Pool::pi())), Invalid);
        assert_eq!(
            to_outcome(Key::generate(
                &passphrases,
                &Pool::pi(),
                Cost::default(),
                to_thread_count(1)
            )),
            Invalid
        );
    }
}

#[test]
fn a_cost_outside_the_limits_is_invalid() {
    for (memory_kib, pass_count) in [(1023, 1), (4_194_305, 1), (1024, 0), (1024, 17)] {
        assert_eq!(to_outcome(Cost::new(memory_kib, pass_count)), Invalid);
    }
    assert_eq!(to_outcome(Cost::new(4_194_304, 16)), Success);
}
