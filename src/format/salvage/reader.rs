//! Returns the recoverable plaintext of a damaged file to a caller that reads it in parts, and that
//! needs to know where the gaps are.

use std::io::{Read, Seek, SeekFrom, Write};
use std::num::NonZeroUsize;

use super::scanner::{Damage, Scanner};
use crate::Error;
use crate::format::stream::chunks::FileKeys;

/// The number of chunks that are checked at a time. Their plaintext has 4 MiB.
const CHUNKS_PER_SCAN: u64 = 256;

/// Reads the plaintext of the chunks that are intact or can be repaired. It repairs the same chunks
/// as [`salvage`](super::scanner::salvage). A *gap* is a run of lost chunks that a valid one
/// follows.
pub struct SalvageReader<'a, R> {
    /// The sealed file, positioned after the chunks that `scanner` has checked.
    source: R,
    /// The offset of the first chunk in `source`, or `None` if the source cannot seek.
    chunks_start: Option<u64>,
    /// Checks and repairs the chunks. Its sink has the plaintext of the latest scan, without gaps.
    /// Its list of lost ranges has only the gaps that this reader has not passed yet.
    scanner: Scanner<'a, Vec<u8>>,
    /// The number of bytes in the scanner's sink that have been returned already.
    returned_len: usize,
    /// The offset in the plaintext of the next byte.
    position: u64,
    /// Whether the scanner has reached the end of the file.
    has_ended: bool,
}

impl<'a, R: Read + Seek + Send> SalvageReader<'a, R> {
    /// Creates a reader for the chunks in `source`, which must be positioned just after the header.
    pub fn new(mut source: R, keys: &'a FileKeys, threads: NonZeroUsize) -> Self {
        Self {
            chunks_start: source.stream_position().ok(),
            source,
            scanner: create_scanner(keys, threads),
            returned_len: 0,
            position: 0,
            has_ended: false,
        }
    }

    /// Writes the next `len` bytes of plaintext to `sink`, and returns their number. That is less
    /// than `len` only at a gap, or if nothing more can be recovered.
    pub fn copy_until_gap(&mut self, mut sink: impl Write, len: u64) -> Result<u64, Error> {
        let start = self.position;
        let end = start.saturating_add(len);
        while self.position < end {
            self.scan_if_needed()?;
            let stop_offset =
                self.scanner.damage.lost_ranges.first().map_or(end, |gap| gap.start.min(end));
            let unread_plaintext = self.get_unread_plaintext();
            let part_len =
                (stop_offset - self.position).min(unread_plaintext.len() as u64) as usize;
            if part_len == 0 {
                break;
            }
            sink.write_all(&unread_plaintext[..part_len])?;
            self.returned_len += part_len;
            self.position += part_len as u64;
        }
        Ok(self.position - start)
    }

    /// If the next byte is in a gap, moves past that gap and returns its length. Otherwise returns
    /// 0.
    pub fn skip_gap(&mut self) -> Result<u64, Error> {
        self.scan_if_needed()?;
        let start = self.position;
        let gaps = &mut self.scanner.damage.lost_ranges;
        if gaps.first().is_some_and(|gap| gap.start == start) {
            self.position = gaps.remove(0).end;
        }
        Ok(self.position - start)
    }

    /// Rewinds to the start of the plaintext, and resets the report of the damage. Fails if the
    /// source cannot seek.
    pub fn rewind_to_start(&mut self) -> Result<(), Error> {
        let start = self.chunks_start.ok_or_else(|| Error::invalid("the input cannot seek"))?;
        self.source.seek(SeekFrom::Start(start))?;
        self.scanner = create_scanner(self.scanner.keys, self.scanner.threads);
        self.returned_len = 0;
        self.position = 0;
        self.has_ended = false;
        Ok(())
    }

    /// Returns the report of the damage. Call this only after everything has been read. The report
    /// lists no gaps, because a list of them would take more memory for a larger file.
    pub fn take_damage(&mut self) -> Damage {
        std::mem::take(&mut self.scanner.damage)
    }

    /// Returns the plaintext that has been recovered, but not yet returned.
    fn get_unread_plaintext(&self) -> &[u8] {
        &self.scanner.sink.as_deref().unwrap_or_default()[self.returned_len..]
    }

    /// Checks more chunks, until there is unread plaintext or the file has ended.
    fn scan_if_needed(&mut self) -> Result<(), Error> {
        while self.get_unread_plaintext().is_empty() && !self.has_ended {
            self.scanner.sink.get_or_insert_default().clear();
            self.returned_len = 0;
            self.has_ended = self.scanner.scan_chunks(&mut self.source, CHUNKS_PER_SCAN)?;
        }
        Ok(())
    }
}

/// Returns a scanner that collects the recovered plaintext in memory, and writes nothing for a gap.
fn create_scanner(keys: &FileKeys, threads: NonZeroUsize) -> Scanner<'_, Vec<u8>> {
    let mut scanner = Scanner::new(keys, Some(Vec::new()), threads);
    scanner.fills_gaps = false;
    scanner
}
