//! Counts the bytes that an input spells in hex, as the output of `pad` and `digits` does.

use std::io::{self, Write};

use encoding_rs::{Decoder, UTF_8};

use super::statistics::ByteCounter;

/// A writer that counts its bytes as they are, and also as decoded hex for as long as they can be
/// that.
pub struct InputCounter {
    pub raw_counter: ByteCounter,
    /// It is `None` once the input has had anything but hex digits and white space.
    hex_counter: Option<HexCounter>,
}

/// Decodes hex text, and counts the resulting bytes.
pub struct HexCounter {
    pub counter: ByteCounter,
    /// The high nibble of a byte whose second digit has not been read yet.
    pub odd_digit: Option<u8>,
    /// Whether a digit was a letter. Without one, the text is more likely to be decimal.
    has_letter: bool,
    decoder: Decoder,
}

impl InputCounter {
    /// Creates a counter that looks for hex only if `decodes_hex` is true.
    pub fn new(decodes_hex: bool) -> Self {
        let create_hex_counter = || HexCounter {
            counter: ByteCounter::new(),
            odd_digit: None,
            has_letter: false,
            decoder: UTF_8.new_decoder(),
        };
        Self { raw_counter: ByteCounter::new(), hex_counter: decodes_hex.then(create_hex_counter) }
    }

    /// Ends the input, and returns the counter of the decoded bytes if all of it was hex.
    pub fn take_hex_counter(&mut self) -> Option<HexCounter> {
        let hex_counter = self.hex_counter.take()?.add_text(&[], true)?;
        hex_counter.has_letter.then_some(hex_counter)
    }
}

impl HexCounter {
    /// Adds the text in `bytes`, which are the last ones if `is_end` is true. Returns `None` if it
    /// is not hex.
    fn add_text(mut self, bytes: &[u8], is_end: bool) -> Option<Self> {
        let mut text = String::with_capacity(self.decoder.max_utf8_buffer_length(bytes.len())?);
        let _ = self.decoder.decode_to_string(bytes, &mut text, is_end);
        let mut decoded_bytes = Vec::with_capacity(text.len() / 2 + 1);
        for c in text.chars().filter(|c| !c.is_whitespace()) {
            let digit = c.to_digit(16)? as u8;
            self.has_letter |= digit > 9;
            match self.odd_digit.take() {
                Some(high_digit) => decoded_bytes.push(high_digit << 4 | digit),
                None => self.odd_digit = Some(digit),
            }
        }
        self.counter.write_all(&decoded_bytes).ok().map(|()| self)
    }
}

impl Write for InputCounter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.hex_counter =
            self.hex_counter.take().and_then(|counter| counter.add_text(bytes, false));
        self.raw_counter.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
