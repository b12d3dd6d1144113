//! Fuzzes the parser for passphrase files. If a file is accepted, then its line must give the same
//! passphrase after it is saved as UTF-16 with a BOM.
#![no_main]

#[path = "../../src/bin/pi-otp/credentials/line.rs"]
mod line;

use line::decode_single_line;
use pi_otp::Passphrase;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(line) = decode_single_line(data) else { return };
    assert!(!line.contains(['\r', '\n']));
    let saved = format!("\u{feff}{}\r\n", *line);
    let reparsed =
        decode_single_line(&saved.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>());
    assert_eq!(Passphrase::new(&line).ok(), Passphrase::new(&reparsed.unwrap()).ok());
});
