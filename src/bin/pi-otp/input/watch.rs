//! Reports if an input turns out to be a sealed file where the command does not expect one, as when
//! a file is encrypted for the second time.

use std::io::{self, Read};

use super::Input;
use super::sealed::has_sealed_prefix;

/// How many bytes at the start of an input are checked for a sealed file. This is enough to find
/// the BEGIN line of armor after a short greeting.
const WATCHED_BYTES: usize = 1024;

/// A reader that passes an input through unchanged, and reports once if the input starts like a
/// sealed file.
///
/// It checks a copy of the first bytes as they pass. So it never delays any bytes, and it works
/// however the input is split into reads.
pub struct WatchedInput<'a> {
    input: &'a mut Input,
    /// A copy of the first bytes that were read, at most [`WATCHED_BYTES`] of them.
    leading_bytes: Vec<u8>,
    /// Gets the input if that is a sealed file. `None` after it has been called.
    report: Option<fn(&Input)>,
}

/// Returns a reader for `input` that calls `report_input`, once, if the bytes that are read start
/// like a sealed file.
pub fn watch_for_sealed_file(input: &mut Input, report_input: fn(&Input)) -> WatchedInput<'_> {
    WatchedInput { input, leading_bytes: Vec::new(), report: Some(report_input) }
}

/// Prints the note that `input`, which is being encrypted, is a sealed file.
pub fn report_double_encryption(input: &Input) {
    input.reporter.report_note(format!(
        "{}: is encrypted already, and so will need decrypting twice; rekey changes the key",
        input.name
    ));
}

impl Read for WatchedInput<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer)?;
        let new_bytes = &buffer[..len.min(WATCHED_BYTES - self.leading_bytes.len())];
        self.leading_bytes.extend(new_bytes);
        if let Some(report_input) = self.report
            && !new_bytes.is_empty()
            && has_sealed_prefix(&self.leading_bytes)
        {
            self.report = None;
            report_input(self.input);
        }
        Ok(len)
    }
}
