//! Decrypts the chunks of a sealed file, in order or after a seek.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::num::NonZeroUsize;

use super::chunks::{CHUNK_LEN, FileKeys, MAX_CHUNKS, PIECE_LEN};
use crate::aead::TAG_LEN;
use crate::{Error, parallel};

/// Decrypts a sealed file, and gives its plaintext through [`Read`].
///
/// No byte is returned before the tag of its chunk has been checked. The end of the plaintext is
/// reported only after the last chunk has been checked, so a file that was truncated gives an
/// error, even after a seek.
pub struct Reader<R> {
    /// The sealed file, positioned after its header.
    pub(super) source: R,
    pub(super) keys: FileKeys,
    /// The current offset in the plaintext. A seek may put it past the end.
    position: u64,
    /// The index of the chunk that is being read from `source`, or will be read next.
    pub(super) next_index: u64,
    /// The bytes of chunk `next_index` that have been read so far.
    pub(super) chunk: Vec<u8>,
    /// The plaintext of chunk `next_index - 1`, if [`Reader::open_chunk`] decrypted that chunk.
    piece: Vec<u8>,
    /// The length of the whole plaintext, if `piece` is the last piece. Otherwise `None`.
    plaintext_len: Option<u64>,
    /// The offset of the first chunk in `source`. It is `None` until the first seek.
    chunks_start: Option<u64>,
}

impl<R: Read> Reader<R> {
    /// Creates a reader from the keys that [`Key::unlock`](crate::Key::unlock) has returned for a
    /// file. `source` must be positioned just after that file's header.
    pub fn with_keys(source: R, keys: FileKeys) -> Self {
        Self {
            source,
            keys,
            position: 0,
            next_index: 0,
            chunk: Vec::new(),
            piece: Vec::new(),
            plaintext_len: None,
            chunks_start: None,
        }
    }

    /// Decrypts from the current position into `sink`, on several threads, and returns the number
    /// of bytes written. It stops at the end of the plaintext, or after `max_len` bytes if that
    /// comes first. Chunks beyond the limit are not read.
    ///
    /// # Errors
    /// [`Error::Io`], or [`Error::Damaged`] after all plaintext before the damage has been written.
    pub fn copy_to(
        mut self,
        sink: impl Write + Send,
        max_len: Option<u64>,
        threads: NonZeroUsize,
    ) -> Result<u64, Error>
    where
        R: Send,
    {
        copy_part(&mut self, sink, max_len, threads)
    }

    /// Checks the tag of every chunk from the current position to the end. This is faster than
    /// reading, because the pad is not removed from most chunks.
    ///
    /// # Errors
    /// [`Error::Damaged`] or [`Error::Io`].
    pub fn verify(mut self, threads: NonZeroUsize) -> Result<(), Error>
    where
        R: Send,
    {
        self.read_rest_of_piece()?;
        if self.plaintext_len.is_none() {
            let transform =
                parallel::create_unit_transform(CHUNK_LEN, PIECE_LEN, |index, chunk, piece| {
                    self.keys.verify(self.next_index + index, chunk, piece)
                });
            let chunks_read = parallel::run_pipeline(
                transform,
                &mut self.source,
                &mut self.chunk,
                io::sink(),
                threads,
            )?;
            self.skip_chunks(chunks_read);
            self.read_rest_of_piece()?;
        }
        Ok(())
    }

    /// Moves the reader past `chunk_count` full chunks that [`parallel::run_pipeline`] has read
    /// directly from its source.
    pub(super) fn skip_chunks(&mut self, chunk_count: u64) {
        self.next_index += chunk_count;
        self.position = self.next_index * PIECE_LEN as u64;
        self.piece.clear();
    }

    /// Writes the rest of the current piece to `sink`, but nothing from the plaintext offset
    /// `end_offset` on.
    fn copy_piece(&mut self, sink: &mut impl Write, end_offset: u64) -> Result<(), Error> {
        let requested_len = end_offset - self.position;
        if requested_len > 0 {
            let rest = self.read_rest_of_piece()?;
            let len = requested_len.min(rest.len() as u64);
            sink.write_all(&rest[..len as usize])?;
            self.position += len;
        }
        Ok(())
    }

    /// Returns the plaintext from the current position to the end of its piece, and decrypts a
    /// chunk first if necessary. The result is empty only at the authenticated end of the
    /// plaintext.
    fn read_rest_of_piece(&mut self) -> Result<&[u8], Error> {
        while self.plaintext_len.is_none() && self.position >= self.next_index * PIECE_LEN as u64 {
            self.open_chunk()?;
        }
        let skip_len = self.position - (self.next_index - 1) * PIECE_LEN as u64;
        Ok(&self.piece[skip_len.min(self.piece.len() as u64) as usize..])
    }

    /// Reads from the source until `chunk` is full or the source ends.
    pub(super) fn fill_chunk(&mut self) -> io::Result<()> {
        let missing_len = CHUNK_LEN - self.chunk.len();
        self.chunk.reserve_exact(missing_len);
        self.source.by_ref().take(missing_len as u64).read_to_end(&mut self.chunk).map(drop)
    }

    /// Reads the next chunk from the source, checks it, and decrypts it into `piece`.
    ///
    /// After an error, `chunk` keeps the bytes that were read. So another call continues the read,
    /// or fails on the same damage again.
    fn open_chunk(&mut self) -> Result<(), Error> {
        self.fill_chunk()?;
        self.piece.resize(self.chunk.len().saturating_sub(TAG_LEN), 0);
        self.keys.open(self.next_index, &self.chunk, &mut self.piece)?;
        // Only the last chunk is shorter than a full chunk.
        self.plaintext_len = (self.chunk.len() < CHUNK_LEN)
            .then(|| self.next_index * PIECE_LEN as u64 + self.piece.len() as u64);
        self.next_index += 1;
        self.chunk.clear();
        Ok(())
    }
}

/// Decrypts up to `max_len` bytes into `sink` as [`Reader::copy_to`] does, but only borrows
/// `reader`, so that the caller can continue to read. Returns the number of bytes written.
///
/// After an error, the caller must seek before it reads again. That works only if the reader has
/// already done a seek before the error, because the first seek finds where the chunks start.
pub(crate) fn copy_part(
    reader: &mut Reader<impl Read + Send>,
    mut sink: impl Write + Send,
    max_len: Option<u64>,
    threads: NonZeroUsize,
) -> Result<u64, Error> {
    let start = reader.position;
    let end_offset = start.saturating_add(max_len.unwrap_or(u64::MAX));
    reader.copy_piece(&mut sink, end_offset)?;
    let full_pieces = (end_offset - reader.position) / PIECE_LEN as u64;
    if reader.plaintext_len.is_none() && full_pieces > 0 {
        let source = reader.source.by_ref().take(full_pieces.saturating_mul(CHUNK_LEN as u64));
        let transform =
            parallel::create_unit_transform(CHUNK_LEN, PIECE_LEN, |index, chunk, piece| {
                reader.keys.open(reader.next_index + index, chunk, piece)
            });
        let chunks_read =
            parallel::run_pipeline(transform, source, &mut reader.chunk, &mut sink, threads)?;
        reader.skip_chunks(chunks_read);
    }
    reader.copy_piece(&mut sink, end_offset)?;
    Ok(reader.position - start)
}

impl<R: Read + Seek> Reader<R> {
    /// Sets the plaintext position, and seeks the source to the chunk that contains it. If the file
    /// ends before `position`, the source goes to the last chunk, so that the end is still checked.
    fn seek_to_chunk(&mut self, position: u64) -> io::Result<()> {
        let start = match self.chunks_start {
            Some(start) => start,
            None => self.find_chunks_start()?,
        };
        self.chunks_start = Some(start);
        let last_index =
            self.source.seek(SeekFrom::End(0))?.saturating_sub(start) / CHUNK_LEN as u64;
        let index = (position / PIECE_LEN as u64).min(last_index).min(MAX_CHUNKS);
        self.source.seek(SeekFrom::Start(start + index * CHUNK_LEN as u64))?;
        self.position = position;
        self.next_index = index;
        self.plaintext_len = None;
        self.chunk.clear();
        Ok(())
    }

    /// Computes the offset of the first chunk in the source, from the source's current position and
    /// the number of bytes that this reader has read.
    fn find_chunks_start(&mut self) -> io::Result<u64> {
        let bytes_read = match self.plaintext_len {
            Some(plaintext_len) => plaintext_len + self.next_index * TAG_LEN as u64,
            None => self.next_index * CHUNK_LEN as u64 + self.chunk.len() as u64,
        };
        let source_position = self.source.stream_position()?;
        source_position
            .checked_sub(bytes_read)
            .ok_or_else(|| io::Error::other("the source's position was changed outside the reader"))
    }
}

impl<R: Read> Read for Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        let len = self.read_rest_of_piece()?.read(buffer)?;
        self.position += len as u64;
        Ok(len)
    }
}

/// Positions count bytes of plaintext. [`SeekFrom::End`] checks the last chunk, so the length that
/// it returns is authenticated.
impl<R: Read + Seek> Seek for Reader<R> {
    fn seek(&mut self, seek_from: SeekFrom) -> io::Result<u64> {
        let old_position = self.position;
        let target = match seek_from {
            SeekFrom::Start(position) => Ok(Some(position)),
            SeekFrom::Current(offset) => Ok(old_position.checked_add_signed(offset)),
            SeekFrom::End(offset) => {
                self.seek_to_chunk(u64::MAX)?;
                let check_result = self.read_rest_of_piece().map(drop);
                check_result.map(|()| {
                    self.plaintext_len
                        .and_then(|plaintext_len| plaintext_len.checked_add_signed(offset))
                })
            }
        };
        let create_range_error =
            || Error::invalid("cannot seek to a negative or overflowing position");
        let target = target.and_then(|position| position.ok_or_else(create_range_error));
        // If the target is an error, the reader goes back to where it was.
        self.seek_to_chunk(*target.as_ref().unwrap_or(&old_position))?;
        Ok(target?)
    }

    fn stream_position(&mut self) -> io::Result<u64> {
        Ok(self.position)
    }
}

impl<R> fmt::Debug for Reader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("position", &self.position).finish_non_exhaustive()
    }
}
