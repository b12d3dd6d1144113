//! Implements `Read` and `Write` for the JavaScript objects through which the worker reads and
//! writes files. Data is streamed, so a large file is never in WebAssembly memory as a whole.
//!
//! A [`Source`] cannot wait for bytes, and has only those that the worker has read ahead. So long
//! work is split into *steps*, and the worker reads ahead before each step.

use std::io::{self, BufWriter, Cursor, Read, Write};

use wasm_bindgen::prelude::*;

/// How many bytes of plaintext one step encrypts or decrypts.
pub const STEP_BYTES: u64 = 2 << 20;
/// The size of the write buffer, in bytes. It is large because each unbuffered write is a message
/// to the page.
const WRITE_BUFFER_BYTES: usize = 2 << 20;
/// How many bytes at the start of an input are examined to recognise its file type.
pub const FILE_TYPE_PEEK_BYTES: usize = 1024;

#[wasm_bindgen]
extern "C" {
    /// A JavaScript object that reads a file or pasted text from start to end. It is defined in
    /// `page/source.ts`.
    #[wasm_bindgen(typescript_type = "import('../../../web/page/source.ts').Source")]
    pub type Source;
    /// Returns the total size of the source, in bytes.
    #[wasm_bindgen(method, getter)]
    fn size(this: &Source) -> f64;
    /// Returns the offset of the next byte that will be read.
    #[wasm_bindgen(method, getter)]
    pub fn position(this: &Source) -> f64;
    /// Reads the next bytes into `buffer`, and returns their number, which is 0 at the end. Returns
    /// `None` if the worker has not read that far ahead.
    #[wasm_bindgen(method, js_name = read)]
    fn read_into(this: &Source, buffer: &mut [u8]) -> Option<usize>;
    /// Skips `len` bytes, or fewer at the end, and returns their number. The worker need not have
    /// read them.
    #[wasm_bindgen(method, js_name = skip)]
    pub fn skip_bytes(this: &Source, len: f64) -> f64;

    /// A JavaScript object that collects the output of encryption or decryption.
    #[wasm_bindgen(typescript_type = "{ write(bytes: Uint8Array<ArrayBuffer>): void }")]
    pub type Sink;
    /// Appends a copy of `bytes` to the output.
    #[wasm_bindgen(method, js_name = write)]
    fn append(this: &Sink, bytes: &[u8]);
}

/// Reading fails with [`io::ErrorKind::WouldBlock`] if one step needs more bytes than the worker
/// has read ahead.
impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let message = "it has a longer range without data than the page can skip";
        self.read_into(buffer).ok_or_else(|| io::Error::new(io::ErrorKind::WouldBlock, message))
    }
}

impl Sink {
    /// Wraps the sink in a large write buffer.
    pub fn into_buffered(self) -> BufWriter<Self> {
        BufWriter::with_capacity(WRITE_BUFFER_BYTES, self)
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.append(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A [`Source`] whose first bytes can be examined without consuming them.
pub struct Input {
    /// The total size of the input, in bytes.
    pub len: u64,
    /// The bytes that [`Self::peek`] has read so far.
    start: Vec<u8>,
    /// The unread bytes that follow `start`.
    rest: Source,
}

impl Input {
    pub fn new(source: Source) -> Self {
        Self { len: source.size() as u64, start: Vec::new(), rest: source }
    }

    /// Returns at least the first `len` bytes of the input, or all bytes of a shorter input. The
    /// bytes are not consumed.
    pub fn peek(&mut self, len: usize) -> io::Result<&[u8]> {
        let missing_len = len.saturating_sub(self.start.len());
        self.rest.by_ref().take(missing_len as u64).read_to_end(&mut self.start)?;
        Ok(&self.start)
    }

    /// Returns a reader of the whole input, including the bytes that [`Self::peek`] has returned.
    pub fn into_reader(self) -> Box<dyn Read + Send> {
        Box::new(Cursor::new(self.start).chain(self.rest))
    }
}
