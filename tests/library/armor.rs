//! Tests which texts the armor reader accepts and rejects, and what the armor writer produces.

use std::assert_matches;
use std::io::{self, Read, Write};

use pi_otp::{ArmorReader, ArmorWriter, Error};

use crate::common::*;
use crate::support::{Outcome::*, *};

/// The length in bytes of the BEGIN line that the armor writer produces, with its line feed.
const BEGIN_LINE_LEN: usize = 38;
/// The number of base64 characters in a full line of armor.
const LINE_WIDTH: usize = 64;
/// The number of bytes that a full line of armor encodes.
const BYTES_PER_LINE: usize = 48;
/// The length in bytes of the BOM at the start of a UTF-16 file.
const UTF16_BOM_LEN: usize = 2;
/// The maximum number of bytes of other text that the format allows before the BEGIN line.
const MAX_TEXT_BEFORE_BEGIN: usize = 65_536;
/// A number of bytes that is clearly more than the reader searches for a BEGIN line.
const BEYOND_SEARCH_LIMIT: usize = 70_000;

/// Returns armor that has `body` between its BEGIN and END lines. `body` may be invalid base64.
fn build_armor_with_body(body: &str) -> String {
    encode_armor(b"a").replace("YQ==", body)
}

/// Returns the armor of the bytes `sealed`, after a line of other text that is `len` bytes long.
fn build_armor_after_other_text(len: usize) -> String {
    format!("{}\n{}", "x".repeat(len - 1), encode_armor(b"sealed"))
}

/// Returns `text` as a word processor would save it in Windows-1252, with dashes instead of its
/// hyphens. The byte for such a dash is not valid UTF-8.
fn encode_with_windows_1252_dashes(text: &str) -> Vec<u8> {
    text.replace("-----", "--").bytes().map(|byte| if byte == b'-' { 0x97 } else { byte }).collect()
}

/// Joins `parts` to one file, reads that file to its end, and returns whether the library found
/// other text besides the armor.
fn has_other_text(parts: &[&[u8]]) -> bool {
    let file = parts.concat();
    let (_, mut body) = pi_otp::open(&file[..]).unwrap();
    io::copy(&mut body, &mut io::sink()).unwrap();
    body.has_other_text()
}

#[test]
fn every_line_except_the_last_has_64_characters() {
    for len in (1..100).chain([300_000]) {
        let text = encode_armor(&generate_plaintext(len));
        let widths: Vec<_> =
            text.lines().filter(|line| !line.starts_with('-')).map(str::len).collect();
        assert_eq!(widths.len(), len.div_ceil(BYTES_PER_LINE));
        assert!(widths.iter().rev().skip(1).all(|&width| width == LINE_WIDTH));
        assert!(decode_armor(text.as_bytes()).unwrap() == generate_plaintext(len));
    }
}

#[test]
fn text_around_the_armor_does_not_have_to_be_utf8() {
    let text = encode_armor(b"sealed");
    let file = [b"Gr\xfc\xdfe \xe2", text.as_bytes(), b"\xff"].concat();
    assert_eq!(decode_armor(&file[..]).unwrap(), b"sealed");
    // These prefixes look like the start of UTF-16, although the armor after them is ASCII.
    for prefix in [&b"\xff\xfe"[..], b"\xfe\xff\n", b"a\0b\0"] {
        assert_eq!(decode_armor(prefix.chain(text.as_bytes())).unwrap(), b"sealed");
    }
}

#[test]
fn armor_in_utf16_is_read_without_a_bom() {
    let [_, _, utf16_le, utf16_be] =
        encode_in_all_encodings(&format!("你好\n{}", encode_armor(b"sealed")));
    for file in [utf16_le, utf16_be] {
        assert_eq!(decode_armor(&file[UTF16_BOM_LEN..]).unwrap(), b"sealed");
    }
}

#[test]
fn invisible_characters_and_undecodable_bytes_are_skipped_anywhere() {
    let text = encode_armor(&generate_plaintext(100));
    for inserted_text in [
        "\0",
        "\x1b",
        "\u{85}",
        "\u{ad}",
        "\u{200b}",
        "\u{202f}",
        "\u{2060}",
        "\u{3000}",
        "\u{feff}",
        "\u{e0001}",
    ] {
        let interleaved_text: String =
            text.chars().map(|c| format!("{c}{inserted_text}")).collect();
        for file in encode_in_all_encodings(&interleaved_text) {
            assert!(
                decode_armor(&file[..]).unwrap() == generate_plaintext(100),
                "{inserted_text:?}"
            );
        }
    }
    // 0xa0 is a no-break space in Latin-1, and is not valid UTF-8.
    let latin1_bytes: Vec<u8> = text.bytes().flat_map(|byte| [byte, 0xa0]).collect();
    assert!(decode_armor(&latin1_bytes[..]).unwrap() == generate_plaintext(100));
}

#[test]
fn base64_that_starts_like_the_end_line_is_read_as_data() {
    for body in ["ENDP", "AAAE", "AAEN", "EEEE", "ENDPIOTPENCRYPTEDFIL", "EQ==", "ENE="] {
        let text = build_armor_with_body(body);
        let expected = decode_armor(text.as_bytes()).unwrap();
        assert_eq!(encode_armor(&expected), text);
        // In both of these forms, the reader sees bytes that could be the hyphens of an END line.
        assert_eq!(
            decode_armor(&encode_with_windows_1252_dashes(&text)[..]).unwrap(),
            expected,
            "{body}"
        );
        let [_, _, utf16_le, _] = encode_in_all_encodings(&text);
        assert_eq!(decode_armor(&utf16_le[UTF16_BOM_LEN..]).unwrap(), expected, "{body}");
    }
}

#[test]
fn a_nul_byte_is_accepted_instead_of_the_hyphens_before_end() {
    let text = encode_armor(&generate_plaintext(96)).replace("-----END", "\0END");
    assert_eq!(decode_armor(text.as_bytes()).unwrap(), generate_plaintext(96));
}

#[test]
fn a_begin_marker_with_a_missing_or_misplaced_hyphen_is_not_recognised() {
    let text = encode_armor(b"sealed");
    for (pattern, replacement) in
        [("-----BEGIN", "BEGIN"), ("N PI-OTP", "N PI OTP"), ("BEGIN", "BE-GIN")]
    {
        assert_eq!(
            to_outcome(decode_armor(text.replacen(pattern, replacement, 1).as_bytes())),
            NotSealed,
            "{replacement}"
        );
    }
}

#[test]
fn a_begin_marker_is_found_directly_after_an_incomplete_one() {
    let text = encode_armor(b"sealed");
    // The end of each prefix also serves as the hyphens of the real marker.
    for prefix in ["-BEGIN PI-", "-B-", "-BEGIN PI-OTP\x01", "x-\n"] {
        let text = format!("{prefix}{}", text.trim_start_matches('-'));
        assert_eq!(decode_armor(text.as_bytes()).unwrap(), b"sealed", "{prefix}");
    }
}

#[test]
fn text_that_rewriting_the_armor_would_lose_is_reported() {
    let text = encode_armor(&seal_plaintext(b""));
    let text = text.as_bytes();
    // The bytes cf f0 e8 are Cyrillic letters in Windows-1251, and are not valid UTF-8.
    for other_text in [&b"Hello\n"[..], b"!\n", b"\xcf\xf0\xe8\n", b"-BEGIN\n", b"\"\n"] {
        assert!(has_other_text(&[other_text, text]), "{other_text:?}");
        assert!(has_other_text(&[text, other_text]), "{other_text:?}");
    }
    assert!(has_other_text(&[text, &[b' '; BEYOND_SEARCH_LIMIT], b"far away"]));
    let (begin_line, rest) = text.split_at(BEGIN_LINE_LEN);
    assert!(has_other_text(&[begin_line, b"\xcf\xf0\xe8\n", rest]));
    assert!(has_other_text(&[b"\xcf\xf0\xe8", text]));
}

#[test]
fn white_space_and_mail_quoting_are_not_reported_as_other_text() {
    let text = encode_armor(&seal_plaintext(b""));
    let [_, _, _, utf16_be] = encode_in_all_encodings(&text);
    assert!(!has_other_text(&[&utf16_be[UTF16_BOM_LEN..], b"\n \n"]));
    assert!(!has_other_text(&[b"\n> ", text.as_bytes(), b"> \n"]));
}

#[test]
fn a_binary_file_never_has_other_text() {
    assert!(!has_other_text(&[&seal_plaintext(b""), b"\n \n"]));
}

#[test]
fn stop_at_end_line_ignores_a_second_armor() {
    let text = encode_armor(b"sealed").repeat(2);
    let reader = ArmorReader::new(text.as_bytes()).unwrap().stop_at_end_line();
    assert_eq!(io::read_to_string(reader).unwrap(), "sealed");
}

#[test]
fn after_its_sink_fails_a_writer_fails_every_later_call() {
    // The sink has space for the BEGIN line, but not for a full line after it.
    let mut sink = [0; 50];
    let mut writer = ArmorWriter::new(&mut sink[..]).unwrap();
    assert!(writer.write(&[0; BYTES_PER_LINE]).is_err());
    assert!(writer.write(&[]).is_err() && writer.flush().is_err());
}

#[test]
fn the_begin_line_must_be_within_the_first_64_kib() {
    assert_eq!(
        to_outcome(decode_armor(build_armor_after_other_text(MAX_TEXT_BEFORE_BEGIN).as_bytes())),
        Success
    );
    assert_eq!(
        to_outcome(decode_armor(build_armor_after_other_text(BEYOND_SEARCH_LIMIT).as_bytes())),
        NotSealed
    );
    // The search must also end on endless bytes that could be the start of a marker.
    for byte in [b'-', 0] {
        assert_eq!(to_outcome(decode_armor(io::repeat(byte))), NotSealed);
    }
}

#[test]
fn a_late_begin_line_is_also_found_in_utf16() {
    let text = build_armor_after_other_text(MAX_TEXT_BEFORE_BEGIN);
    let [_, _, utf16_le, utf16_be] = encode_in_all_encodings(&text);
    for file in [utf16_le, utf16_be] {
        assert_eq!(to_outcome(decode_armor(&file[..])), Success);
        assert_eq!(to_outcome(decode_armor(&file[UTF16_BOM_LEN..])), Success);
    }
    // One of the two bytes of U+202F is an ASCII slash. So this armor is readable only if the
    // reader still follows the BOM when it reaches the BEGIN line.
    let [_, _, utf16_le, utf16_be] = encode_in_all_encodings(&text.replace(' ', "\u{202f}"));
    for file in [utf16_le, utf16_be] {
        assert_eq!(to_outcome(decode_armor(&file[..])), Success);
    }
}

#[test]
fn a_second_armor_is_rejected_only_within_64_kib_after_the_first() {
    let first_armor = encode_armor(b"first");
    for (trailing_text, expected) in [
        (encode_armor(b"second"), Invalid),
        (build_armor_after_other_text(MAX_TEXT_BEFORE_BEGIN), Invalid),
        (build_armor_after_other_text(BEYOND_SEARCH_LIMIT), Success),
    ] {
        assert_eq!(
            to_outcome(decode_armor((first_armor.clone() + &trailing_text).as_bytes())),
            expected
        );
        assert_eq!(
            to_outcome(decode_armor(first_armor.as_bytes().chain(trailing_text.as_bytes()))),
            expected
        );
    }
    // The search for a second armor must end even if the text does not.
    assert_eq!(to_outcome(decode_armor(first_armor.as_bytes().chain(io::repeat(b'x')))), Success);
}

#[test]
fn an_invalid_character_is_reported_with_its_line_number_after_the_data_before_it() {
    for line_ending in ["\n", "\r\n", "\r"] {
        let punctuation = "!\"#$%&'()*,-.:;<=?@[\\]^_`{|}~é".split_inclusive(|_| true);
        for invalid_text in punctuation.chain(["-END", "-\n\n*", "-\n\n"]) {
            let mut text = encode_armor(&generate_plaintext(500));
            // Line 4 starts after the BEGIN line and two lines of base64.
            text.insert_str(BEGIN_LINE_LEN + 2 * (LINE_WIDTH + 1), invalid_text);
            let text = text.replace('\n', line_ending);
            for read_sizes in [&[usize::MAX][..], &[1, 0], &[3]] {
                let mut reader =
                    ArmorReader::new(create_short_reader(text.as_bytes(), read_sizes)).unwrap();
                let mut decoded_bytes = Vec::new();
                let error = reader.read_to_end(&mut decoded_bytes).unwrap_err();
                assert!(error.to_string().contains("line 4"), "{invalid_text:?}: {error}");
                assert_eq!(get_damage_location(error), [None, None, Some(4)]);
                assert_eq!(decoded_bytes, generate_plaintext(2 * BYTES_PER_LINE));
            }
        }
    }
}

#[test]
fn padding_that_comes_too_early_is_reported_on_its_own_line() {
    for body in ["=\nQ==", "Y=\n=="] {
        let error = decode_armor(build_armor_with_body(body).as_bytes()).unwrap_err();
        assert_eq!(get_damage_location(error), [None, None, Some(2)], "{body}");
    }
}

#[test]
fn a_failed_read_is_an_io_error_and_is_not_retried() {
    let text = encode_armor(b"sealed");
    for offset in 0..=text.len() {
        let (head, tail) = text.as_bytes().split_at(offset);
        let result = decode_armor(head.chain(FailingReader(1)).chain(tail));
        assert_matches!(result, Err(Error::Io(_)), "{offset}");
    }
}

#[test]
fn invalid_base64_is_damage() {
    for body in ["YQ", "YQ=", "YQ===", "YR==", "Y===", "YQ==YQ==", "YQ=A"] {
        assert_eq!(
            to_outcome(decode_armor(build_armor_with_body(body).as_bytes())),
            Damaged,
            "{body}"
        );
    }
}

#[test]
fn armor_without_data_is_damage() {
    // A sealed file is never empty, so valid armor always contains data.
    assert_eq!(to_outcome(decode_armor(encode_armor(b"").as_bytes())), Damaged);
}

#[test]
fn truncated_armor_is_damage() {
    let text = encode_armor(b"a");
    // The END marker is complete with the first of its five closing hyphens.
    for len in BEGIN_LINE_LEN..text.len() - 5 {
        assert_eq!(to_outcome(decode_armor(&text.as_bytes()[..len])), Damaged, "{len}");
    }
}

#[test]
fn a_binary_file_after_armor_is_found_however_the_reads_are_split() {
    use std::io::{Read, Write};
    let mut armor_writer = pi_otp::ArmorWriter::new(Vec::new()).unwrap();
    armor_writer.write_all(&[7; 99]).unwrap();
    let text = [&armor_writer.finish().unwrap()[..], b"\x89PIOTP\r\n\x01"].concat();
    for offset in text.len() - 20..text.len() {
        let (first_slice, rest) = text.split_at(offset);
        let (second_slice, third_slice) = rest.split_at(rest.len().min(3));
        let mut reader =
            pi_otp::ArmorReader::new(first_slice.chain(second_slice).chain(third_slice)).unwrap();
        let error = reader.read_to_end(&mut Vec::new()).unwrap_err();
        assert_matches!(Error::from(error), Error::Invalid { .. }, "{offset}");
    }
}
