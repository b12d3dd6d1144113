//! Passes the plaintext of `decrypt` to its output, and acts on what the first piece shows.

use std::io::{self, Write};

use pi_otp::internal::is_archive_from_pack;

use crate::output::{Output, is_text_piece};
use crate::report::{Reporter, Result};

/// Opens the file that gets a binary plaintext in place of the terminal.
pub type OpenFallback<'a> = &'a (dyn Fn() -> Result<Output> + Sync);

/// A writer whose first write must be the whole first piece of a plaintext, or of a range of it.
pub struct PlaintextWriter<'a> {
    output: &'a mut Output,
    /// The name of the sealed file.
    input_name: &'a str,
    /// Replaces `output` if the first piece is not text.
    pub open_fallback: Option<OpenFallback<'a>>,
    has_written: bool,
    reporter: &'a Reporter,
}

impl<'a> PlaintextWriter<'a> {
    /// Creates a writer to `output` for the plaintext of the file called `input_name`.
    pub fn new(output: &'a mut Output, input_name: &'a str, reporter: &'a Reporter) -> Self {
        Self { output, input_name, open_fallback: None, has_written: false, reporter }
    }

    /// Returns what an error in the sealed file means for the output, as a part of its message.
    pub fn describe_failed_output(&self) -> &'static str {
        if self.has_written && !self.output.is_atomic() {
            "the output is incomplete"
        } else {
            "nothing was written"
        }
    }
}

impl Write for PlaintextWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.has_written && !bytes.is_empty() {
            self.has_written = true;
            if is_archive_from_pack(bytes) {
                let name = self.input_name;
                self.reporter.report_note(format!(
                    "{name}: is an archive; 'pi-otp unpack' restores the files in it"
                ));
            }
            if let Some(open_fallback) = self.open_fallback.filter(|_| !is_text_piece(bytes)) {
                *self.output = open_fallback()?;
            }
        }
        self.output.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
