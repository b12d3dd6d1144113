//! Reads text with armor that is pasted at a terminal, where nothing marks the end of the input.

use std::io::{self, Read};

use pi_otp::{ArmorReader, Error};

use super::{Input, MAX_TYPED_BYTES, create_terminal_limit_error};
use crate::os::terminal;
use crate::report::Result;

/// The most bytes of text that are kept. Armor is longer than the bytes that it encodes.
const MAX_TEXT_BYTES: usize = 2 * MAX_TYPED_BYTES as usize;

/// Returns all that is pasted at the terminal `input`: the text up to the END line of the first
/// message or up to its damage, and whatever follows at once, such as a second message.
pub fn read_pasted_text(input: &mut Input) -> Result<Vec<u8>> {
    let mut recorder = RecordingReader { input, text: Vec::new() };
    let first_message = ArmorReader::new(&mut recorder).and_then(|armor_reader| {
        Ok(io::copy(&mut armor_reader.stop_at_end_line(), &mut io::sink())?)
    });
    let RecordingReader { input, mut text } = recorder;
    // All of the paste is read, or a prompt or the shell would take its rest as typed input.
    terminal::read_rest_of_paste(&input.file, |bytes| {
        if text.len() <= MAX_TEXT_BYTES {
            text.extend(bytes);
        }
    });
    match first_message {
        _ if text.len() > MAX_TEXT_BYTES => Err(create_terminal_limit_error()),
        Err(Error::Io(error)) => Err(error.into()),
        // The caller meets any other error again when it reads the text.
        _ => Ok(text),
    }
}

/// A reader that keeps a copy of what it reads from `input`, and ends after [`MAX_TEXT_BYTES`].
struct RecordingReader<'a> {
    input: &'a mut Input,
    text: Vec<u8>,
}

impl Read for RecordingReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = if self.text.len() > MAX_TEXT_BYTES { 0 } else { self.input.read(buffer)? };
        self.text.extend(&buffer[..len]);
        Ok(len)
    }
}
