//! Writing armor.

use std::fmt;
use std::io::{self, Write};

use base64::Engine;

use super::engine::BASE64;
use super::marker::{BEGIN_LINE, END_LINE};
use crate::Error;

/// The length of a full line of armor, without its line end.
const LINE_CHARS: usize = 64;
/// How many bytes a full line of armor encodes.
const LINE_BYTES: usize = 48;
/// The maximum number of bytes that one `write` accepts. This limits the size of the buffers.
const MAX_WRITE_BYTES: usize = 256 << 10;

/// Encodes the bytes of a sealed file as armor. Call [`ArmorWriter::finish`] to complete the armor.
///
/// Each line goes to the sink as soon as it is full. After an error, every call fails.
pub struct ArmorWriter<W> {
    /// The writer that gets the text of the armor.
    sink: W,
    /// Bytes that are not yet encoded. Between calls they are fewer than fill a line.
    pending: Vec<u8>,
    /// A buffer for base64 without line ends.
    encoded: Vec<u8>,
    /// A buffer for base64 with line ends, as it goes to the sink.
    lines: Vec<u8>,
    /// Whether a write to the sink has failed, so that the armor cannot be completed.
    has_failed: bool,
}

impl<W: Write> ArmorWriter<W> {
    /// Starts the armor by writing the BEGIN line to `sink`.
    ///
    /// # Errors
    /// [`Error::Io`] if the sink fails.
    pub fn new(mut sink: W) -> Result<Self, Error> {
        sink.write_all(format!("{BEGIN_LINE}\n").as_bytes())?;
        Ok(Self {
            sink,
            pending: Vec::new(),
            encoded: Vec::new(),
            lines: Vec::new(),
            has_failed: false,
        })
    }

    /// Writes the last lines, flushes the sink and returns it.
    ///
    /// # Errors
    /// [`Error::Io`] if the sink fails now or failed before.
    pub fn finish(mut self) -> Result<W, Error> {
        self.write_lines(self.pending.len())?;
        self.sink.write_all(format!("{END_LINE}\n").as_bytes())?;
        self.sink.flush()?;
        Ok(self.sink)
    }

    /// Encodes the first `len` pending bytes, and writes them to the sink as lines.
    fn write_lines(&mut self, len: usize) -> io::Result<()> {
        if self.has_failed {
            return Err(Error::writer_poisoned().into());
        }
        self.encoded.resize(len.div_ceil(3) * 4, 0);
        BASE64
            .encode_slice(&self.pending[..len], &mut self.encoded)
            .expect("the buffer has the encoded length");
        self.pending.drain(..len);
        self.lines.clear();
        let (full_lines, rest) = self.encoded.as_chunks::<LINE_CHARS>();
        for line in full_lines {
            self.lines.extend_from_slice(line);
            self.lines.push(b'\n');
        }
        if !rest.is_empty() {
            self.lines.extend(rest.iter().chain(b"\n"));
        }
        self.sink.write_all(&self.lines).inspect_err(|_| self.has_failed = true)
    }
}

impl<W: Write> Write for ArmorWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = bytes.len().min(MAX_WRITE_BYTES);
        self.pending.extend_from_slice(&bytes[..len]);
        self.write_lines(self.pending.len() - self.pending.len() % LINE_BYTES)?;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.write_lines(0)?;
        self.sink.flush()
    }
}

impl<W> fmt::Debug for ArmorWriter<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ArmorWriter(..)")
    }
}
