//! Reads a sealed file to its end in spite of damage. [`scan_for_damage`] only lists the damage.
//! [`salvage`] also writes all the plaintext that a valid tag authenticates.
//!
//! A chunk is *intact* if its tag is valid. A damaged chunk is *repaired* if flipping one bit makes
//! its tag valid, and is otherwise *lost*.

use std::io::{self, ErrorKind, Read, Write};
use std::num::NonZeroUsize;
use std::ops::Range;

use super::search;
use crate::aead::TAG_LEN;
use crate::format::stream::chunks::{CHUNK_LEN, FileKeys, PIECE_LEN};
use crate::{Error, parallel};

/// The maximum number of consecutive damaged chunks that are searched for a flipped bit or for the
/// end of the file. A longer run of damage is most likely a bad sector.
const MAX_CONSECUTIVE_SEARCHES: usize = 4;
/// The number of failed searches for a flipped bit after which no more chunks are searched.
const MAX_FAILED_SEARCHES: u32 = 32;
/// The total number of tried bits after which no more chunks are searched for a flipped bit.
/// Successful searches count too, because they also take time. The limit is 103 GB of AES-GCM.
const MAX_ATTEMPTS: usize = 48 * 8 * CHUNK_LEN;
/// The length in bytes of the record that [`Scanner::scan_chunks`] makes for each full chunk. Its
/// first byte is 1 for an intact chunk and 0 otherwise. The piece, or else the damaged chunk,
/// follows.
const RECORD_LEN: usize = 1 + CHUNK_LEN;

/// A report of the damage in a file's chunks. All ranges are byte offsets in the plaintext.
#[derive(Debug, Default)]
pub struct Damage {
    /// The error for the first damaged chunk, as a [`Reader`](crate::Reader) would return it.
    /// `None` means that no chunk is damaged.
    pub first_error: Option<Error>,
    /// The lost ranges of plaintext that are followed by an intact or repaired chunk.
    pub lost_ranges: Vec<Range<u64>>,
    /// The lost range at the end of the plaintext, if no valid last chunk was found. The end of
    /// the range is an estimate from the file's size.
    pub lost_end: Option<Range<u64>>,
    /// The number of chunks in which one flipped bit was repaired.
    pub repaired_count: u64,
    /// Whether a damaged chunk was not searched for a flipped bit, because the searches before it
    /// had reached the limit for the whole file.
    pub search_limit_reached: bool,
    /// The number of extra bytes that follow the last chunk.
    pub extra_bytes: u64,
    /// The error that kept the source from being read to its end, if there was one.
    pub read_error: Option<Error>,
}

/// Checks the tag of every chunk in `source`, which starts after the header, and returns a report
/// of all the damage. It repairs nothing and writes no plaintext.
pub fn scan_for_damage(
    source: impl Read + Send,
    keys: &FileKeys,
    threads: NonZeroUsize,
) -> Result<Damage, Error> {
    Scanner::<io::Sink>::new(keys, None, threads).scan_all_chunks(source)
}

/// Writes the plaintext of every chunk in `source` that is intact or can be repaired to `sink`, and
/// returns a report of the damage. Lost chunks between them are written as zeros.
pub fn salvage(
    source: impl Read + Send,
    keys: &FileKeys,
    sink: &mut (dyn Write + Send),
    threads: NonZeroUsize,
) -> Result<Damage, Error> {
    Scanner::new(keys, Some(sink), threads).scan_all_chunks(source)
}

/// Checks the chunks of a file in order, and records the damage. If it has a sink, it also repairs
/// chunks and writes the plaintext.
pub(super) struct Scanner<'a, W> {
    pub(super) keys: &'a FileKeys,
    /// Where the plaintext is written. If it is `None`, no chunk is repaired either.
    pub(super) sink: Option<W>,
    /// Whether the sink gets zeros instead of lost chunks. Otherwise it gets nothing for them.
    pub(super) fills_gaps: bool,
    pub(super) threads: NonZeroUsize,
    /// The damage that has been found so far.
    pub(super) damage: Damage,
    /// The index of the chunk that is being handled, or will be handled next.
    next_index: u64,
    /// The index that follows the latest intact or repaired chunk, or 0 if there is none yet.
    next_unrecovered_index: u64,
    /// The index and the bytes of the first few damaged chunks since the latest intact or repaired
    /// chunk. If no valid chunk follows, the real end of the file may be in one of them.
    last_chunk_candidates: Vec<(u64, Vec<u8>)>,
    /// About how many bits all the searches for a flipped bit have tried so far.
    attempt_count: usize,
    /// The number of searches that found no flipped bit.
    failed_search_count: u32,
}

impl<'a, W: Write + Send> Scanner<'a, W> {
    /// Creates a scanner that starts at the first chunk of a file.
    pub(super) fn new(keys: &'a FileKeys, sink: Option<W>, threads: NonZeroUsize) -> Self {
        Self {
            keys,
            sink,
            fills_gaps: true,
            threads,
            damage: Damage::default(),
            next_index: 0,
            next_unrecovered_index: 0,
            last_chunk_candidates: Vec::new(),
            attempt_count: 0,
            failed_search_count: 0,
        }
    }

    /// Checks all chunks in `source`, and returns the report of the damage.
    fn scan_all_chunks(mut self, source: impl Read + Send) -> Result<Damage, Error> {
        self.scan_chunks(source, u64::MAX)?;
        Ok(self.damage)
    }

    /// Checks the next `max_chunks` chunks in `source`. Returns whether the file has ended before
    /// that many full chunks, in which case its end has been handled too.
    pub(super) fn scan_chunks(
        &mut self,
        source: impl Read + Send,
        max_chunks: u64,
    ) -> Result<bool, Error> {
        let Self { keys, threads, next_index: first_index, .. } = *self;
        let needs_plaintext = self.sink.is_some();
        // Tags are checked in parallel. The resulting records then reach `self.write` in order.
        let transform =
            parallel::create_unit_transform(CHUNK_LEN, RECORD_LEN, |index, chunk, record| {
                let contents = &mut record[1..];
                let is_intact = keys.is_tag_valid(first_index + index, chunk, contents);
                if !is_intact {
                    contents.copy_from_slice(chunk);
                } else if needs_plaintext {
                    keys.remove_pad(first_index + index, &mut contents[..PIECE_LEN])?;
                }
                record[0] = is_intact.into();
                Ok(())
            });
        let source = source.take(max_chunks.saturating_mul(CHUNK_LEN as u64));
        let mut source = ReadUntilError { source, error: None };
        let mut last_chunk = Vec::new();
        let has_ended =
            parallel::run_pipeline(transform, &mut source, &mut last_chunk, &mut *self, threads)?
                < max_chunks;
        if has_ended {
            self.damage.read_error = source.error;
            self.handle_last_chunk(last_chunk)?;
        }
        Ok(has_ended)
    }

    /// Records that `chunk`, the current full-length chunk, is damaged. Unless it follows too many
    /// other damaged chunks, it is kept as a possible end of the file, and a repair is tried.
    fn handle_damaged_chunk(&mut self, chunk: &[u8]) -> Result<(), Error> {
        self.damage
            .first_error
            .get_or_insert_with(|| self.keys.create_damage_error(self.next_index, chunk));
        if self.last_chunk_candidates.len() < MAX_CONSECUTIVE_SEARCHES {
            self.last_chunk_candidates.push((self.next_index, chunk.to_vec()));
            self.try_repair_chunk(chunk)?;
        }
        Ok(())
    }

    /// Searches `chunk`, the current chunk, for one flipped bit, and emits its plaintext if there
    /// is one. Returns whether the chunk was repaired. Nothing is searched if there is no sink, or
    /// if the limits on searching have been reached.
    fn try_repair_chunk(&mut self, chunk: &[u8]) -> Result<bool, Error> {
        if self.sink.is_none() {
            return Ok(false);
        }
        if self.failed_search_count >= MAX_FAILED_SEARCHES || self.attempt_count >= MAX_ATTEMPTS {
            self.damage.search_limit_reached = true;
            return Ok(false);
        }
        let flipped_bit_index =
            search::find_flipped_bit(self.keys, self.next_index, chunk, self.threads);
        self.attempt_count += flipped_bit_index.unwrap_or(8 * chunk.len());
        let Some(bit_index) = flipped_bit_index else {
            self.failed_search_count += 1;
            return Ok(false);
        };
        let mut chunk = chunk.to_vec();
        chunk[bit_index / 8] ^= 1 << (bit_index % 8);
        self.damage.repaired_count += 1;
        self.open_and_emit(self.next_index, &chunk)?;
        Ok(true)
    }

    /// Handles the end of the file. `last_chunk` contains the bytes after the last full-length
    /// chunk.
    ///
    /// If they are not a valid last chunk, this looks for a real end before appended bytes, and
    /// then for a flipped bit. If both fail, the end of the plaintext is recorded as lost.
    fn handle_last_chunk(&mut self, last_chunk: Vec<u8>) -> Result<(), Error> {
        if self.keys.is_tag_valid(self.next_index, &last_chunk, &mut [0; PIECE_LEN]) {
            return self.open_and_emit(self.next_index, &last_chunk);
        }
        self.damage
            .first_error
            .get_or_insert_with(|| self.keys.create_damage_error(self.next_index, &last_chunk));
        let last_chunk_candidates = std::mem::take(&mut self.last_chunk_candidates);
        let may_repair = last_chunk_candidates.len() < MAX_CONSECUTIVE_SEARCHES;
        let body_len = self.next_index * CHUNK_LEN as u64 + last_chunk.len() as u64;
        // Looking for the real end is cheaper than looking for a flipped bit, so it comes first.
        for (index, chunk) in
            last_chunk_candidates.into_iter().chain([(self.next_index, last_chunk.clone())])
        {
            if let Some(len) = search::find_last_chunk_len(self.keys, index, &chunk, self.threads) {
                self.damage.extra_bytes = body_len - index * CHUNK_LEN as u64 - len as u64;
                return self.open_and_emit(index, &chunk[..len]);
            }
        }
        let is_repaired = may_repair && self.try_repair_chunk(&last_chunk)?;
        if !is_repaired {
            let end = self.next_index * PIECE_LEN as u64
                + last_chunk.len().saturating_sub(TAG_LEN) as u64;
            self.damage.lost_end = Some(self.next_unrecovered_index * PIECE_LEN as u64..end);
        }
        Ok(())
    }

    /// Decrypts `chunk`, which is valid as chunk number `index`, and passes its plaintext to
    /// [`Self::emit_piece`].
    fn open_and_emit(&mut self, index: u64, chunk: &[u8]) -> Result<(), Error> {
        let mut piece = vec![0; chunk.len() - TAG_LEN];
        self.keys.open(index, chunk, &mut piece)?;
        Ok(self.emit_piece(index, &piece)?)
    }

    /// Accepts `piece`, the plaintext of the valid chunk number `index`, and records any chunks
    /// that were lost just before it. If there is a sink, it gets `piece`, after any zeros for
    /// those chunks.
    fn emit_piece(&mut self, index: u64, piece: &[u8]) -> io::Result<()> {
        if self.next_unrecovered_index < index {
            self.damage
                .lost_ranges
                .push(self.next_unrecovered_index * PIECE_LEN as u64..index * PIECE_LEN as u64);
        }
        if let Some(sink) = &mut self.sink {
            if self.fills_gaps {
                (self.next_unrecovered_index..index)
                    .try_for_each(|_| sink.write_all(&[0; PIECE_LEN]))?;
            }
            sink.write_all(piece)?;
        }
        self.next_unrecovered_index = index + 1;
        self.last_chunk_candidates.clear();
        Ok(())
    }
}

/// Receives the records that [`Scanner::scan_chunks`] makes, one for each full chunk. Every write
/// must consist of whole records of [`RECORD_LEN`] bytes.
impl<W: Write + Send> Write for Scanner<'_, W> {
    fn write(&mut self, records: &[u8]) -> io::Result<usize> {
        for record in records.as_chunks::<RECORD_LEN>().0 {
            match record[0] {
                0 => self.handle_damaged_chunk(&record[1..])?,
                _ => self.emit_piece(self.next_index, &record[1..][..PIECE_LEN])?,
            }
            self.next_index += 1;
        }
        Ok(records.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A reader that turns a read error of its source into the end of the input, and keeps the error.
/// So the data before the error can still be used.
struct ReadUntilError<R> {
    source: R,
    /// The first error from the source, if reading has failed.
    error: Option<Error>,
}

impl<R: Read> Read for ReadUntilError<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.source.read(buffer) {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                self.error = Some(error.into());
                Ok(0)
            }
            read_result => read_result,
        }
    }
}
