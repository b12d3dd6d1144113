//! Fuzzes armor. The result of decoding must not depend on how the text is split into reads, and
//! encoding followed by decoding must give the original bytes.
#![no_main]

use std::io::{Read, Write};

use pi_otp::{ArmorReader, ArmorWriter};

/// Decodes the armor in `text`. Returns the decoded bytes, and the error message if decoding fails.
fn decode_armor(text: impl Read) -> (Vec<u8>, Option<String>) {
    let mut bytes = Vec::new();
    let result = ArmorReader::new(text).and_then(|mut armor| Ok(armor.read_to_end(&mut bytes)?));
    (bytes, result.err().map(|error| error.to_string()))
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let begin = "-BEGIN PI-OTP ENCRYPTED FILE-\n";
    let end = "\n-END PI-OTP ENCRYPTED FILE-";
    for text in [data, &[begin.as_bytes(), data, end.as_bytes()].concat()] {
        let (first, second) = text.split_at(text.len() / 2);
        assert_eq!(decode_armor(text), decode_armor(first.chain(second)));
    }
    if data.is_empty() {
        return;
    }
    let mut writer = ArmorWriter::new(Vec::new()).unwrap();
    writer.write_all(data).unwrap();
    assert_eq!(decode_armor(&writer.finish().unwrap()[..]), (data.to_vec(), None));
});
