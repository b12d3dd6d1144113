//! Property tests on random inputs. The seed is fixed, so every run tests the same cases.

use std::io::{Cursor, Read, Seek, SeekFrom, Write};

use pi_otp::Writer;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select, subsequence};
use proptest::test_runner::RngSeed;

use crate::common::*;
use crate::support::*;

/// Generates a plaintext length in bytes. It is often at or next to the end of a piece, and half of
/// the time it is long enough for the stream to use several threads.
fn generate_plaintext_len() -> impl Strategy<Value = usize> {
    let near_piece_end = (0..5usize, 0..3usize).prop_map(|(piece_count, extra_len)| {
        (piece_count * PIECE_LEN + extra_len).saturating_sub(1)
    });
    let remaining_len = prop_oneof![0..5 * PIECE_LEN, near_piece_end];
    (select(&LEADING_PIECES[..]), remaining_len).prop_map(|(leading_piece_count, remaining_len)| {
        leading_piece_count * PIECE_LEN + remaining_len
    })
}

/// Generates one to five sizes in bytes for reads or writes. About half of them are tiny.
fn generate_io_sizes() -> impl Strategy<Value = Vec<usize>> {
    vec(prop_oneof![1..9usize, 1..40_000usize], 1..6)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        rng_seed: RngSeed::Fixed(314),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn data_round_trips_with_any_sizes_of_writes_and_reads(
        len in generate_plaintext_len(),
        write_sizes in generate_io_sizes(),
        read_sizes in generate_io_sizes(),
    ) {
        let text = generate_plaintext(len);
        let mut writer = Writer::new(Vec::new(), &KEY)?;
        let mut rest = &text[..];
        // The random sizes also choose the number of parts, and the method that writes each part.
        let part_count = write_sizes[0] % 9;
        for &size in write_sizes.iter().cycle().take(part_count) {
            let part = rest.split_off(..size.min(rest.len())).unwrap();
            if size % 2 == 0 {
                writer.write_all(part)?;
            } else {
                prop_assert_eq!(writer.copy_from(part, to_thread_count(2))?, part.len() as u64);
            }
        }
        prop_assert_eq!(writer.copy_from(rest, to_thread_count(3))?, rest.len() as u64);
        let file = writer.finish()?;

        let mut reader = create_reader(create_short_reader(&file, &read_sizes))?;
        let mut decrypted = Vec::new();
        reader.by_ref().take(read_sizes[0] as u64).read_to_end(&mut decrypted)?;
        reader.copy_to(&mut decrypted, None, to_thread_count(2))?;
        prop_assert!(decrypted == text);
    }

    #[test]
    fn any_change_to_a_sealed_file_is_detected(
        len in generate_plaintext_len(),
        distance_from_end: Index,
        is_near_end: bool,
        byte in 1..=255u8,
        kind_of_change in 0..4,
    ) {
        let mut file = seal_plaintext(&generate_plaintext(len));
        // Half of the changes are in the last chunks, where a long stream uses several threads.
        let region_len = if is_near_end { file.len().min(6 * CHUNK_LEN) } else { file.len() };
        let offset = file.len() - 1 - distance_from_end.index(region_len);
        match kind_of_change {
            0 => file[offset] ^= byte,
            1 => file.truncate(offset),
            2 => file.insert(offset + 1, byte),
            _ => {
                file.remove(offset);
            }
        }
        let (outcome, emitted) = decrypt_with_all_methods(&file);
        prop_assert_ne!(outcome, Outcome::Success);
        // Before the error, the reader returns only whole pieces of the correct plaintext.
        prop_assert!(emitted.len() % PIECE_LEN == 0 && generate_plaintext(len).starts_with(&emitted));
    }

    #[test]
    fn seeking_and_reading_a_range_gives_that_part_of_the_plaintext(
        len in generate_plaintext_len(),
        ranges in vec((generate_plaintext_len(), generate_plaintext_len(), 0..3), 1..5),
    ) {
        let text = generate_plaintext(len);
        let get_expected_slice = |start: usize, count: usize| &text[start.min(len)..(start + count).min(len)];
        // The sealed file does not have to start at position 0 of its source.
        let prefix = b"before";
        let mut file = Cursor::new([&prefix[..], &seal_plaintext(&text)].concat());
        file.set_position(prefix.len() as u64);
        let mut reader = create_reader(file)?;
        for &(start, count, kind_of_seek) in &ranges {
            let target = match kind_of_seek {
                0 => SeekFrom::Start(start as u64),
                1 => SeekFrom::End(start as i64 - len as i64),
                _ => SeekFrom::Current(start as i64 - reader.stream_position()? as i64),
            };
            prop_assert_eq!(reader.seek(target)?, start as u64);
            let mut decrypted = Vec::new();
            reader.by_ref().take(count as u64).read_to_end(&mut decrypted)?;
            prop_assert!(decrypted == get_expected_slice(start, count));
        }

        // `copy_to` consumes the reader, so it is tested with only one range.
        let (start, count, _) = ranges[0];
        let mut copied = Vec::new();
        reader.seek(SeekFrom::Start(start as u64))?;
        let copied_len = reader.copy_to(&mut copied, Some(count as u64), to_thread_count(2))?;
        prop_assert_eq!(copied_len, copied.len() as u64);
        prop_assert!(copied == get_expected_slice(start, count));
    }

    #[test]
    fn armor_is_readable_after_any_mix_of_rewrites_in_any_encoding(
        bytes in vec(any::<u8>(), 1..400),
        rewrites in subsequence((0..TEXT_TRANSFORMS.len()).collect::<Vec<_>>(), 0..6).prop_shuffle(),
        encoding in 0..6usize,
        read_sizes in generate_io_sizes(),
    ) {
        let mut text = encode_armor(&bytes);
        for index in rewrites {
            text = TEXT_TRANSFORMS[index](&text);
        }
        let [utf8, utf8_with_bom, utf16_le, utf16_be] = encode_in_all_encodings(&text);
        // The last two files are UTF-16 without its BOM.
        let files: [&[u8]; 6] =
            [&utf8, &utf8_with_bom, &utf16_le, &utf16_be, &utf16_le[2..], &utf16_be[2..]];
        prop_assert_eq!(decode_armor(create_short_reader(files[encoding], &read_sizes))?, bytes);
    }
}
