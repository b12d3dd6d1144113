//! Encodes bytes and digits as lower-case hexadecimal text.

use std::io::{self, Write};

/// Returns the value, from 0 to 15, of the hex digit at `index` in `bytes`. Each byte has two
/// digits, and its high four bits come first.
pub fn get_digit(bytes: &[u8], index: usize) -> u8 {
    if index.is_multiple_of(2) { bytes[index / 2] >> 4 } else { bytes[index / 2] & 0xf }
}

/// Returns the lower-case ASCII character for the hex `digit`, which has a value from 0 to 15. It
/// uses no lookup table, so that the compiler can vectorize the loops that call it.
fn digit_to_ascii(digit: u8) -> u8 {
    digit + if digit < 10 { b'0' } else { b'a' - 10 }
}

/// Returns `digits` as hex text, with one character for each element. Each element must be a value
/// from 0 to 15.
pub fn encode_digits(digits: &[u8]) -> String {
    digits.iter().map(|&digit| char::from(digit_to_ascii(digit))).collect()
}

/// Returns `bytes` as lower-case hex text, with two characters for each byte.
pub fn encode_bytes(bytes: &[u8]) -> String {
    let pairs: Vec<_> =
        bytes.iter().map(|byte| [digit_to_ascii(byte >> 4), digit_to_ascii(byte & 0xf)]).collect();
    String::from_utf8(pairs.into_flattened()).expect("hex is ASCII")
}

/// A writer that encodes all bytes as lower-case hex text, and writes the text to the inner writer.
pub struct Writer<W>(pub W);

impl<W: Write> Write for Writer<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write_all(encode_bytes(bytes).as_bytes())?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
