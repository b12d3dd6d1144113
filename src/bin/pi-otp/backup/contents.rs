//! Compares the contents of a source file with those of its output.

use std::io::{self, BufReader, Read, Write};
use std::num::NonZeroUsize;
use std::time::Instant;

use pi_otp::{Body, FileKeys, Reader};

use super::entry::{has_source_stat, with_source_stat};
use crate::convert::InputEntry;
use crate::input::Input;
use crate::report::Reporter;

/// The size in bytes of the buffer with which a file is hashed.
const HASH_BUFFER_LEN: usize = 128 << 10;

/// Opens the regular file or the link `source` in order to compare it. Returns `None` if that
/// fails, or if it has changed since it was scanned, at `scanned_at`.
pub fn open_unchanged_source(
    source: &InputEntry,
    scanned_at: Instant,
    reporter: &Reporter,
) -> Option<Input> {
    let scanned_stat = source.stat().filter(|_| !source.is_stream())?;
    let mut input = source.open_input(&mut None, reporter).ok()?.into_input()?;
    input.wait_for_next_tick(scanned_stat, scanned_at);
    input.track_changes().ok()?;
    has_source_stat(&with_source_stat(Default::default(), scanned_stat), &input.stat)
        .then_some(input)
}

/// Reads all of `source`, whose changes are tracked, and returns the hash of its contents.
pub fn hash_contents(mut source: Input) -> Option<[u8; 16]> {
    let buffer_len = source.stat.len.saturating_add(1).min(HASH_BUFFER_LEN as u64) as usize;
    io::copy(&mut BufReader::with_capacity(buffer_len, &mut source), &mut io::sink()).ok()?;
    source.get_content_hash()
}

/// Returns whether the `body` of a sealed file is intact, and decrypts with `keys` to exactly the
/// bytes of `source`. It uses at most `threads` threads.
pub fn has_same_contents(
    body: Body<&mut Input>,
    keys: FileKeys,
    mut source: Input,
    threads: NonZeroUsize,
) -> bool {
    let writer = ComparingWriter { expected: &mut source, buffer: Vec::new() };
    Reader::with_keys(body, keys).copy_to(writer, None, threads).is_ok()
        && source.peek_bytes(1).is_ok_and(<[u8]>::is_empty)
}

/// A writer that fails unless it gets the same bytes as `expected` gives.
struct ComparingWriter<R> {
    expected: R,
    /// Holds the expected bytes during one write.
    buffer: Vec<u8>,
}

impl<R: Read> Write for ComparingWriter<R> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.buffer.resize(bytes.len(), 0);
        self.expected.read_exact(&mut self.buffer)?;
        (self.buffer == bytes)
            .then_some(bytes.len())
            .ok_or_else(|| io::Error::other("the bytes differ"))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
