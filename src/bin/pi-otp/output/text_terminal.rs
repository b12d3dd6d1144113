//! Writes decrypted text to a terminal, and stops at the first byte that could control the
//! terminal.

use std::fs::File;
use std::io;
use std::str::Utf8Error;

use pi_otp::internal::PIECE_LEN;

use crate::os::descriptor;
use crate::report::{CliError, Result};

/// A terminal that accepts only text: valid UTF-8 with no control characters except tab, CR and LF.
/// This keeps a decrypted file from sending escape sequences to the terminal.
pub struct TextTerminal {
    terminal: File,
    /// The bytes that have not been shown yet. After a successful write, they can only be the start
    /// of a UTF-8 character whose other bytes have not arrived.
    pending_bytes: Vec<u8>,
    /// The hint that the user gets with the error if the data is not text.
    pub hint: &'static str,
}

impl TextTerminal {
    /// Wraps an open terminal. `hint` is what the user is told to do if the data is not text.
    pub fn new(terminal: File, hint: &'static str) -> Self {
        Self { terminal, pending_bytes: Vec::new(), hint }
    }

    /// Writes `bytes` to the terminal. At the first control character (other than tab, CR and LF)
    /// or invalid UTF-8, it ends the line and fails. A character may be split between two calls.
    pub fn write_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.pending_bytes.extend(bytes);
        let (safe_len, is_text) = measure_text(&self.pending_bytes);
        descriptor::write_bytes(&self.terminal, &self.pending_bytes[..safe_len])?;
        self.pending_bytes.drain(..safe_len);
        if is_text {
            return Ok(());
        }
        descriptor::write_bytes(&self.terminal, b"\n")?;
        Err(self.create_not_text_error().into())
    }

    /// Ends the output to the terminal. Fails if the data ended in the middle of a UTF-8 character.
    pub fn finish_output(self) -> Result<()> {
        self.pending_bytes.is_empty().ok_or_else(|| self.create_not_text_error())
    }

    /// Creates the error that says that the rest of the data is not text, and so is not shown.
    fn create_not_text_error(&self) -> CliError {
        CliError::from_request_message("the rest is not text, and is not sent to a terminal")
            .with_hint(self.hint)
    }
}

/// Returns whether a [`TextTerminal`] accepts `piece`, the first piece of a plaintext. Only a piece
/// of full length may end in the middle of a character.
pub fn is_text_piece(piece: &[u8]) -> bool {
    let (safe_len, is_text) = measure_text(piece);
    is_text && (safe_len == piece.len() || piece.len() >= PIECE_LEN)
}

/// Returns how many of `bytes` can be shown, and whether the rest is at most the start of one
/// character.
fn measure_text(bytes: &[u8]) -> (usize, bool) {
    let text = bytes.utf8_chunks().next().map_or_default(|chunk| chunk.valid());
    let is_control = |c: char| c.is_control() && !matches!(c, '\t' | '\r' | '\n');
    let safe_len = text.find(is_control).unwrap_or(text.len());
    let is_incomplete_character =
        |error: Utf8Error| error.valid_up_to() == 0 && error.error_len().is_none();
    let rest = &bytes[safe_len..];
    (safe_len, rest.is_empty() || str::from_utf8(rest).is_err_and(is_incomplete_character))
}

#[test]
fn output_stops_at_the_same_byte_however_the_data_is_split() {
    for (input_bytes, expected, is_text) in [
        ("π\tü\r\n".as_bytes(), "π\tü\r\n", true),
        (b"ab\x1b[2J", "ab\n", false),
        ("a\u{9b}b".as_bytes(), "a\n", false),
        (b"a\xffb", "a\n", false),
        (b"a\xcf", "a", false),
    ] {
        for chunk_size in 1..=input_bytes.len() {
            let file = tempfile::NamedTempFile::new().unwrap();
            let mut terminal = TextTerminal::new(file.reopen().unwrap(), "");
            let writes_succeeded =
                input_bytes.chunks(chunk_size).all(|chunk| terminal.write_bytes(chunk).is_ok());
            assert_eq!(std::fs::read(&file).unwrap(), expected.as_bytes());
            assert_eq!(writes_succeeded && terminal.finish_output().is_ok(), is_text);
        }
    }
}
