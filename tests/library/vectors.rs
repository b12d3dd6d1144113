//! Compares the library with the test vectors in `fixtures/`, which are inputs with known results.

use std::fs::{self, File};
use std::io::{self, Read};

use pi_otp::{Cost, Header, Key, Pad, Pool, Reader};
use serde_json::Value;

use crate::common::*;
use crate::support::*;

/// Returns the pool that a test vector uses: the digits of pi, or the test pool.
fn load_pool(vector: &Value) -> Pool {
    if vector["pool"] == "pi" { Pool::pi() } else { Pool::read(&generate_test_pool()[..]).unwrap() }
}

#[test]
fn the_pad_has_the_known_bytes_with_any_number_of_threads() {
    for vector in read_vectors("pad.json") {
        let pad = Pad::new(&to_passphrases(get_passphrases(&vector)), &load_pool(&vector)).unwrap();
        let offset = vector["offset"].as_u64().unwrap();
        let len = vector["length"].as_u64().unwrap();
        let mut applied_pad = vec![0; len as usize];
        pad.apply(offset, &mut applied_pad).unwrap();
        assert_pad_matches(&vector, &applied_pad);
        for thread_count in THREAD_COUNTS {
            let mut copied_bytes = Vec::new();
            let zeros = io::repeat(0).take(len);
            assert_eq!(
                pad.copy(offset, zeros, &mut copied_bytes, to_thread_count(thread_count)).unwrap(),
                len
            );
            assert!(copied_bytes == applied_pad);
        }
    }
}

#[test]
fn the_known_sealed_files_decrypt_to_their_plaintexts() {
    for vector in read_vectors("sealed.json") {
        let mut file = File::open(get_fixture_path(vector["file"].as_str().unwrap())).unwrap();
        let header = Header::read(&mut file).unwrap();
        let passphrases = to_passphrases(get_passphrases(&vector));
        let key = Key::for_header(&header, &passphrases, &load_pool(&vector), to_thread_count(2))
            .unwrap();
        let mut decrypted_bytes = Vec::new();
        Reader::new(file, &header, &key).unwrap().read_to_end(&mut decrypted_bytes).unwrap();
        let expected = generate_plaintext(vector["length"].as_u64().unwrap() as usize);
        assert!(decrypted_bytes == expected, "{}", vector["file"]);
    }
}

#[test]
fn the_known_armor_is_written_and_read_exactly() {
    let binary_file = fs::read(get_fixture_path("sealed/short.piotp")).unwrap();
    let text = fs::read(get_fixture_path("sealed/short.txt")).unwrap();
    assert_eq!(encode_armor(&binary_file).as_bytes(), text);
    assert_eq!(decode_armor(&text[..]).unwrap(), binary_file);
}

#[test]
fn the_default_cost_equals_the_cost_in_the_known_file() {
    let header =
        Header::read(File::open(get_fixture_path("sealed/default_cost.piotp")).unwrap()).unwrap();
    assert_eq!(header.cost(), Cost::default());
}

#[test]
fn the_pad_can_be_used_up_to_its_last_byte_and_no_further() {
    let pad = Pad::new(&to_passphrases(["p"]), &Pool::pi()).unwrap();
    let mut last_bytes = [0; 3];
    pad.apply(u64::MAX - 2, &mut last_bytes).unwrap();
    assert_eq!(to_outcome(pad.apply(u64::MAX - 2, &mut [0; 4])), Outcome::Invalid);
    // `copy` writes the bytes that exist before it fails.
    let mut copied_bytes = Vec::new();
    assert_eq!(
        to_outcome(pad.copy(u64::MAX - 2, io::repeat(0), &mut copied_bytes, to_thread_count(2))),
        Outcome::Invalid
    );
    assert_eq!(copied_bytes, last_bytes);
}
