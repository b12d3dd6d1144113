//! Fuzzes the reading of headers and chunks. The input is first parsed as a header, and then used
//! as a list of edits to a valid sealed file. A changed file must fail to decrypt, and no read may
//! ever return wrong plaintext.
#![no_main]

use std::io::{Cursor, Read, Seek, SeekFrom, Write};
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::LazyLock;

use pi_otp::{Cost, Header, Key, Passphrase, Pool, Reader, Writer};
use sha2::{Digest, Sha256};

const ONE_THREAD: NonZeroUsize = NonZeroUsize::MIN;
/// The size of a version 1 header, in bytes.
const HEADER_BYTES: usize = 96;
/// The byte range of the checksum in a version 1 header.
const CHECKSUM_RANGE: Range<usize> = 36..40;

/// A valid sealed file, with its key and its plaintext.
struct Sample {
    key: Key,
    plaintext: Vec<u8>,
    sealed: Vec<u8>,
}

/// The file that the fuzzer edits. It has three chunks, and uses the lowest Argon2 cost.
static SAMPLE: LazyLock<Sample> = LazyLock::new(|| {
    let passphrases = [Passphrase::new("fuzz").unwrap()];
    let key =
        Key::generate(&passphrases, &Pool::pi(), Cost::new(1024, 1).unwrap(), ONE_THREAD).unwrap();
    let plaintext: Vec<u8> = (0..33_000).map(|i| (i % 251) as u8).collect();
    let mut writer = Writer::new(Vec::new(), &key).unwrap();
    writer.write_all(&plaintext).unwrap();
    let sealed = writer.finish().unwrap();
    Sample { key, plaintext, sealed }
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Sample { key, plaintext, sealed } = &*SAMPLE;
    if let Ok(header) = Header::read(data) {
        assert!(Cost::new(header.cost().memory_kib(), header.cost().passes()).is_ok());
    }
    let mut file = sealed.clone();
    let mut seek_offset = 0;
    // Each edit has four bytes: the operation, two bytes for an offset, and an operand.
    for &[operation, high, low, byte] in data.as_chunks().0.iter().take(8) {
        let position = usize::from(u16::from_be_bytes([high, low]));
        let offset = position.min(file.len());
        match operation % 5 {
            0 if offset < file.len() => file[offset] ^= byte,
            1 => file.truncate(offset),
            2 => file.insert(offset, byte),
            // Recompute the checksum, so that an edited header reaches the checks after it.
            3 if file.len() >= HEADER_BYTES => {
                let sum = Sha256::new_with_prefix(&file[..CHECKSUM_RANGE.start])
                    .chain_update(&file[CHECKSUM_RANGE.end..HEADER_BYTES])
                    .finalize();
                file[CHECKSUM_RANGE].copy_from_slice(&sum[..CHECKSUM_RANGE.len()]);
            }
            _ => seek_offset = position,
        }
    }
    let open = || {
        let mut source = Cursor::new(&file);
        Header::read(&mut source).and_then(|header| Reader::new(source, &header, key))
    };
    let mut decrypted = Vec::new();
    let result = open().and_then(|reader| reader.copy_to(&mut decrypted, None, ONE_THREAD));
    assert_eq!(result.is_ok(), file == *sealed);
    assert!(plaintext.starts_with(&decrypted));

    if let Ok(mut reader) = open() {
        let mut rest = Vec::new();
        let expected = plaintext.get(seek_offset..).unwrap_or_default();
        reader.seek(SeekFrom::Start(seek_offset as u64)).unwrap();
        let reached_end = reader.read_to_end(&mut rest).is_ok();
        assert!(if reached_end { rest == expected } else { expected.starts_with(&rest) });
    }
});
