//! Tests the functions that encrypt or decrypt in one call, and `open`, which accepts both binary
//! files and armor.

use std::io::{BufWriter, Cursor, Read, Seek, SeekFrom, Write};

use pi_otp::{Cost, Header, Reader, Writer};

use crate::common::*;
use crate::support::{Outcome::*, *};

#[test]
fn a_stream_round_trips_at_the_default_cost_and_is_flushed() {
    let text = generate_plaintext(MULTITHREADED_PIECES * PIECE_LEN + 5);
    // The `Vec` inside a `BufWriter` gets the last bytes only if the `BufWriter` is flushed.
    let mut sealed_writer = BufWriter::new(Vec::new());
    assert_eq!(
        pi_otp::encrypt_stream(&text[..], &mut sealed_writer, "pass").unwrap(),
        text.len() as u64
    );
    let sealed_writer = &sealed_writer.get_ref()[..];
    assert_eq!(Header::read(sealed_writer).unwrap().cost(), Cost::default());

    let mut plaintext_writer = BufWriter::new(Vec::new());
    let len = pi_otp::decrypt_stream(sealed_writer, &mut plaintext_writer, "pass").unwrap();
    assert_eq!(len, text.len() as u64);
    assert!(*plaintext_writer.get_ref() == text);
}

#[test]
fn flushing_a_writer_flushes_its_sink() {
    let mut sink = BufWriter::new(Vec::new());
    Writer::new(&mut sink, &KEY).unwrap().flush().unwrap();
    assert_eq!(sink.get_ref().len(), HEADER_LEN);
}

#[test]
fn decrypt_returns_the_plaintext_or_the_expected_error_kind() {
    let file = seal_plaintext(b"meet");
    assert_eq!(pi_otp::decrypt(&file, "hush").unwrap(), b"meet");
    assert_eq!(pi_otp::decrypt(encode_armor(&file).as_bytes(), "hush").unwrap(), b"meet");
    assert_eq!(to_outcome(pi_otp::decrypt(&file, "loud")), WrongKey);
    for (file, expected) in [
        (&file[..100], Damaged),
        (&file[..3], Damaged),
        (encode_armor(b"no header").as_bytes(), Damaged),
        (b"a letter", NotSealed),
        (b"", NotSealed),
    ] {
        assert_eq!(to_outcome(pi_otp::decrypt(file, "hush")), expected);
    }
}

#[test]
fn encrypt_rejects_an_empty_passphrase() {
    assert_eq!(to_outcome(pi_otp::encrypt(b"meet", "")), Invalid);
}

#[test]
fn open_accepts_binary_and_armor_but_only_binary_can_seek() {
    let binary_file = seal_plaintext(&generate_plaintext(40_000));
    for (file, is_armor) in [(encode_armor(&binary_file).into_bytes(), true), (binary_file, false)]
    {
        let (header, body) = pi_otp::open(create_short_reader(&file, &[1, 0, 7, 5000])).unwrap();
        assert_eq!(body.is_armor(), is_armor);
        let mut decrypted_bytes = Vec::new();
        Reader::with_keys(body, KEY.unlock(&header).unwrap())
            .read_to_end(&mut decrypted_bytes)
            .unwrap();
        assert!(decrypted_bytes == generate_plaintext(40_000));

        let (header, body) = pi_otp::open(Cursor::new(&file)).unwrap();
        let seek_result = Reader::new(body, &header, &KEY).unwrap().seek(SeekFrom::End(0));
        assert_eq!(seek_result.ok(), if is_armor { None } else { Some(40_000) });
    }
}
