//! Tests that need more than the public API: fixed salts, intermediate keys, and chunk indexes at
//! the format's limit.

use std::assert_matches;
use std::io::Write;
use std::num::NonZeroUsize;

use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::format::stream::chunks::{CHUNK_LEN, MAX_CHUNKS, compute_plaintext_len};
use crate::{Cost, Error, Header, Identity, Key, Passphrase, Pool, Writer};

/// Returns the contents of the file `name` in the `fixtures` directory.
fn read_fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/fixtures/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Returns `bytes` as a JSON string of lower-case hex digits.
fn to_hex(bytes: &[u8]) -> Value {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>().into()
}

#[test]
fn vectors_are_written_byte_for_byte() {
    let hash_index =
        |i: u32| Sha256::new_with_prefix("pool").chain_update(i.to_be_bytes()).finalize();
    let test_pool = Pool::read(&(0..16_392).flat_map(hash_index).collect::<Vec<u8>>()[..]).unwrap();
    let vectors: Vec<Value> = serde_json::from_slice(&read_fixture("sealed.json")).unwrap();
    assert_eq!(vectors.len(), 8);
    for vector in vectors {
        let file = read_fixture(vector["file"].as_str().unwrap());
        let header = Header::read(&file[..]).unwrap();
        let texts = vector["passphrases"].as_array().unwrap().iter();
        let passphrases: Vec<_> =
            texts.map(|text| Passphrase::new(text.as_str().unwrap()).unwrap()).collect();
        let pool = if vector["pool"] == "pi" { Pool::pi() } else { test_pool.clone() };
        let key = Key::for_header(&header, &passphrases, &pool, NonZeroUsize::MAX).unwrap();
        assert_eq!(to_hex(key.master.bytes()), vector["master"]);
        assert_eq!(to_hex(key.derive_seal_key().bytes()), vector["seal_key"]);
        let seeds = key.derive_seeds(&header.file_salt);
        assert_eq!(
            seeds.iter().map(|seed| to_hex(seed.0.bytes())).collect::<Value>(),
            vector["seeds"]
        );

        let plaintext: Vec<u8> =
            (0..vector["length"].as_u64().unwrap()).map(|i| (i % 251) as u8).collect();
        let create_writer = || Writer::with_salt(Vec::new(), &key, header.file_salt).unwrap();
        let mut serial_writer = create_writer();
        let mut parallel_writer = create_writer();
        serial_writer.write_all(&plaintext).unwrap();
        parallel_writer.copy_from(&plaintext[..], NonZeroUsize::MAX).unwrap();
        assert!(serial_writer.finish().unwrap() == file, "{}", vector["file"]);
        assert!(parallel_writer.finish().unwrap() == file, "{}", vector["file"]);
    }
}

#[test]
fn a_version_2_vector_is_written_byte_for_byte_when_its_slots_are_reused() {
    let vectors: Value = serde_json::from_slice(&read_fixture("recipients.json")).unwrap();
    let file = read_fixture("recipients/three_recipients_three_chunks.piotp");
    let header = Header::read(&file[..]).unwrap();
    let seed = vectors["keys"]["ssh"]["seed"].as_str().unwrap();
    let seed = std::array::from_fn(|i| u8::from_str_radix(&seed[2 * i..][..2], 16).unwrap());
    let key = Key::for_identities(&header, &[Identity::from_ed25519_seed(&seed)]).unwrap();
    assert_eq!(to_hex(key.master.bytes()), vectors["master"]);
    let mut writer = Writer::with_salt(Vec::new(), &key, header.file_salt).unwrap();
    writer.write_all(&(0..40_000).map(|i| (i % 251) as u8).collect::<Vec<_>>()).unwrap();
    assert!(writer.finish().unwrap() == file);
}

/// Generates a key with the lowest Argon2 cost, so that tests run quickly.
fn generate_low_cost_key() -> Key {
    let passphrases = [Passphrase::new("p").unwrap()];
    let cost = Cost::new(1024, 1).unwrap();
    Key::generate(&passphrases, &Pool::pi(), cost, NonZeroUsize::MIN).unwrap()
}

#[test]
fn any_number_of_threads_writes_the_same_file() {
    let key = generate_low_cost_key();
    let plaintext: Vec<u8> = (0..3_000_000).map(|i| (i % 251) as u8).collect();
    let mut serial_writer = Writer::with_salt(Vec::new(), &key, [7; 24]).unwrap();
    serial_writer.write_all(&plaintext).unwrap();
    let expected = serial_writer.finish().unwrap();
    for threads in [1, 2, 3, 8] {
        let mut writer = Writer::with_salt(Vec::new(), &key, [7; 24]).unwrap();
        writer.copy_from(&plaintext[..], threads.try_into().unwrap()).unwrap();
        assert!(writer.finish().unwrap() == expected, "{threads} threads");
    }
}

#[test]
fn a_file_has_at_most_2_to_the_38_chunks() {
    let (_, keys) = generate_low_cost_key().derive_file_keys([0; 24]);
    let mut piece = [5];
    let mut chunk = [0; 17];
    keys.seal(MAX_CHUNKS - 1, &mut piece, &mut chunk).unwrap();
    keys.open(MAX_CHUNKS - 1, &chunk, &mut piece).unwrap();
    assert_eq!(piece, [5]);
    assert_matches!(keys.seal(MAX_CHUNKS, &mut piece, &mut chunk), Err(Error::Invalid { .. }));
    assert!(keys.open(MAX_CHUNKS, &chunk, &mut piece).unwrap_err().to_string().contains("maximum"));
    assert_eq!(compute_plaintext_len(0, MAX_CHUNKS * CHUNK_LEN as u64 - 1).unwrap(), (1 << 52) - 1);
    assert!(compute_plaintext_len(0, MAX_CHUNKS * CHUNK_LEN as u64 + 16).is_err());
}
