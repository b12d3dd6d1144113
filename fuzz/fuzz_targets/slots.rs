//! Fuzzes version 2 headers, which contain a slot for each recipient. The input is first used as
//! the slots of a header, and then as a list of edits to a valid header. Each header gets a correct
//! checksum, and only the unchanged valid header may open.
#![no_main]

use std::sync::LazyLock;

use pi_otp::{Header, Identity, Key, Writer};
use sha2::{Digest, Sha256};

/// The number of bytes in a version 2 header before the field with the length of the slots.
const PREFIX_BYTES: usize = 12;
/// The number of bytes in a version 2 header after the slots. They start with the checksum.
const SUFFIX_BYTES: usize = 60;
const CHECKSUM_BYTES: usize = 4;
/// The size of the only chunk of an empty file, which is just a tag.
const EMPTY_CHUNK_BYTES: usize = 16;
const MAX_SLOTS: usize = 512;

/// A valid version 2 header, and an identity that opens it.
struct Sample {
    identities: [Identity; 1],
    header: Vec<u8>,
}

/// The header that the fuzzer edits. It has slots for two recipients.
static SAMPLE: LazyLock<Sample> = LazyLock::new(|| {
    let [own_identity, other] = [1, 2].map(|byte| Identity::from_ed25519_seed(&[byte; 32]));
    let key = Key::for_recipients(&[other.recipient(), own_identity.recipient()]).unwrap();
    let mut header = Writer::new(Vec::new(), &key).unwrap().finish().unwrap();
    header.truncate(header.len() - EMPTY_CHUNK_BYTES);
    Sample { identities: [own_identity], header }
});

/// Returns the version 2 `header` with its checksum recomputed to match its other bytes.
fn fix_checksum(mut header: Vec<u8>) -> Vec<u8> {
    let start = header.len() - SUFFIX_BYTES;
    let end = start + CHECKSUM_BYTES;
    let sum = Sha256::new_with_prefix(&header[..start]).chain_update(&header[end..]).finalize();
    header[start..end].copy_from_slice(&sum[..CHECKSUM_BYTES]);
    header
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Sample { identities, header: valid_header } = &*SAMPLE;
    let opens = |bytes: &[u8]| {
        let Ok(header) = Header::read(bytes) else { return false };
        assert!(header.version() == 1 || (1..=MAX_SLOTS).contains(&header.slots().len()));
        Key::for_identities(&header, identities).is_ok_and(|key| key.opens(&header))
    };
    let len = (data.len() as u32).to_be_bytes();
    let with_fuzzed_slots =
        [&valid_header[..PREFIX_BYTES], &len, data, &[0; SUFFIX_BYTES]].concat();
    assert!(!opens(&fix_checksum(with_fuzzed_slots)));

    let mut edited = valid_header.clone();
    // Each edit has two bytes: an offset, and the bits to flip there.
    for &[offset, byte] in data.as_chunks().0.iter().take(4) {
        edited[usize::from(offset) % valid_header.len()] ^= byte;
    }
    let edited = fix_checksum(edited);
    assert_eq!(opens(&edited), edited == *valid_header);
});
