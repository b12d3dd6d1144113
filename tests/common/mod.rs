//! Constants and test data that the tests of the library and of the program share.
//!
//! A *vector* is a JSON object in `fixtures/` that gives some inputs and the result they must have.

use std::path::PathBuf;

use serde_json::Value;
use sha2::{Digest, Sha256};

/// The length in bytes of a version 1 header, which a file sealed with a passphrase has.
pub const HEADER_LEN: usize = 96;
/// The length in bytes of a full piece, which is the plaintext of one chunk.
pub const PIECE_LEN: usize = 16_384;
/// The length in bytes of a full chunk of a sealed file: an encrypted piece and its 16-byte tag.
pub const CHUNK_LEN: usize = PIECE_LEN + 16;

/// Returns the absolute path of `fixtures/NAME` in the repository.
pub fn get_fixture_path(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "fixtures", name].iter().collect()
}

/// Reads the JSON array of test vectors in `fixtures/NAME`. Panics if the array is empty.
pub fn read_vectors(name: &str) -> Vec<Value> {
    let vectors: Vec<Value> =
        serde_json::from_slice(&std::fs::read(get_fixture_path(name)).unwrap()).unwrap();
    assert!(!vectors.is_empty());
    vectors
}

/// Returns the passphrases of a test vector, one for each round.
pub fn get_passphrases(vector: &Value) -> impl Iterator<Item = &str> {
    vector["passphrases"].as_array().unwrap().iter().map(|text| text.as_str().unwrap())
}

/// Returns `len` bytes of test data: the values 0 to 250, repeated. A shorter result is a prefix of
/// a longer one.
pub fn generate_plaintext(len: usize) -> Vec<u8> {
    (0..len).map(|i| (i % 251) as u8).collect()
}

/// Returns the contents of the pool file that the test vectors call `test`. It has 524,544 bytes,
/// which is exactly the size of a pool.
pub fn generate_test_pool() -> Vec<u8> {
    let hash_index =
        |i: u32| Sha256::new_with_prefix("pool").chain_update(i.to_be_bytes()).finalize();
    (0..16_392).flat_map(hash_index).collect()
}

/// Returns `bytes` as hex digits in lower case.
pub fn encode_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Decodes a JSON string of hex digits to bytes.
pub fn decode_hex(hex: &Value) -> Vec<u8> {
    let parse_byte = |pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
    hex.as_str().unwrap().as_bytes().chunks(2).map(parse_byte).collect()
}

/// Asserts that `pad` contains the bytes that a vector of `pad.json` expects. The vector gives
/// either the bytes themselves or their SHA-256.
pub fn assert_pad_matches(vector: &Value, pad: &[u8]) {
    match vector["hex"].as_str() {
        Some(expected) => assert_eq!(encode_hex(pad), expected),
        None => assert_eq!(encode_hex(&Sha256::digest(pad)), vector["sha256"]),
    }
}

/// Recomputes the header checksum in the sealed `file`, after a test has edited the header. The
/// header may be of version 1 or 2.
pub fn fix_header_checksum(file: &mut [u8]) {
    // The offsets are those of the header tables in docs/format.md.
    let version = file[8];
    let checksum_start = if version == 2 {
        let slots_len = u32::from_be_bytes(file[12..16].try_into().unwrap()) as usize;
        16 + slots_len
    } else {
        36
    };
    let (prefix, rest) = file.split_at_mut(checksum_start);
    let (checksum, suffix) = rest.split_at_mut(4);
    let salt_and_commitment = &suffix[..24 + 32];
    let hash = Sha256::new_with_prefix(prefix).chain_update(salt_and_commitment).finalize();
    checksum.copy_from_slice(&hash[..4]);
}

/// Reads `fixtures/recipients.json`, which has the test keys and the vectors for version 2 files.
pub fn read_public_key_vectors() -> Value {
    serde_json::from_slice(&std::fs::read(get_fixture_path("recipients.json")).unwrap()).unwrap()
}

/// Returns the secret seed of the test key called `name` in `fixtures/recipients.json`.
pub fn get_seed(name: &str) -> [u8; 32] {
    decode_hex(&read_public_key_vectors()["keys"][name]["seed"]).try_into().unwrap()
}

/// Returns the public key, as text, of the test key called `name` in `fixtures/recipients.json`.
/// The names are `x25519`, `hybrid`, `ssh` and `stranger`.
pub fn get_recipient(name: &str) -> String {
    read_public_key_vectors()["keys"][name]["recipient"].as_str().unwrap().to_owned()
}

/// Returns the seed of the test key called `name`, written as an age identity (`AGE-SECRET-KEY-…`).
/// For the key `ssh`, the result is not the identity of that key's recipient.
pub fn get_age_identity(name: &str) -> String {
    let prefix = if name == "hybrid" { "age-secret-key-pq-" } else { "age-secret-key-" };
    bech32::encode_upper::<bech32::Bech32>(bech32::Hrp::parse(prefix).unwrap(), &get_seed(name))
        .unwrap()
}

/// Returns `text` in the four encodings that editors use, in this order: UTF-8, UTF-8 with a BOM,
/// UTF-16LE with a BOM, and UTF-16BE with a BOM.
pub fn encode_in_all_encodings(text: &str) -> [Vec<u8>; 4] {
    let with_bom = format!("\u{feff}{text}");
    let encode_utf16 =
        |to_bytes: fn(u16) -> [u8; 2]| with_bom.encode_utf16().flat_map(to_bytes).collect();
    [
        text.into(),
        with_bom.clone().into(),
        encode_utf16(u16::to_le_bytes),
        encode_utf16(u16::to_be_bytes),
    ]
}

/// Functions that change a text as mail programs, chat programs and word processors do. Armor must
/// still be readable after any of them.
pub const TEXT_TRANSFORMS: [fn(&str) -> String; 13] = [
    // Other line endings, or none at the end.
    |text| text.replace('\n', "\r\n"),
    |text| text.replace('\n', "\r"),
    |text| text.trim_end().to_owned(),
    // A greeting before the text, or a signature after it.
    |text| format!("Dear Bob -\nthe -- BEGIN of it, für dich:\n\n{text}"),
    |text| format!("{text}\n-- \nAlice -\n"),
    // Lines that are wrapped at another width, joined, or separated by empty lines.
    |text| {
        text.chars()
            .collect::<Vec<_>>()
            .chunks(29)
            .map(|line| String::from_iter(line) + "\n")
            .collect()
    },
    |text| text.replace('\n', " "),
    |text| text.replace('\n', ""),
    |text| text.replace('\n', "\n\n"),
    // Lines that are indented, or quoted as in a reply.
    |text| text.lines().map(|line| format!("\t  {line}  \n")).collect(),
    |text| text.lines().map(|line| format!("> > {line}\n")).collect(),
    // No-break spaces, and typographic dashes instead of hyphens.
    |text| text.replace(' ', "\u{a0}").replace('\n', "\u{a0}\n"),
    |text| text.replace("-----", "\u{2014}\u{2013}\u{2212}").replace("I-O", "I\u{2011}O"),
];
