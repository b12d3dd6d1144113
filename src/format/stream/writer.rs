//! Encrypts a stream of plaintext into the chunks of a sealed file.

use std::fmt;
use std::io::{self, Read, Write};
use std::num::NonZeroUsize;

use super::chunks::{CHUNK_LEN, FileKeys, PIECE_LEN};
use crate::aead::TAG_LEN;
use crate::{Error, parallel};

/// Encrypts what is written to it into a sealed file. The file is complete only after
/// [`Writer::finish`].
///
/// Each 16 KiB of plaintext goes to the sink as one chunk as soon as it is complete. `flush` cannot
/// send a partial chunk. After an error every call fails, because the sink may contain part of a
/// chunk.
pub struct Writer<W> {
    /// The writer that gets the sealed chunks.
    pub(super) sink: W,
    pub(super) keys: FileKeys,
    /// The index of the next chunk. It is `None` after an error, so that no nonce is used twice.
    pub(super) next_index: Option<u64>,
    /// The plaintext that has been written but does not fill a piece yet.
    piece: Vec<u8>,
}

impl<W: Write> Writer<W> {
    /// Creates a writer that writes chunks to `sink`. The caller must have written the header
    /// already.
    pub(crate) fn with_keys(sink: W, keys: FileKeys) -> Self {
        Self { sink, keys, next_index: Some(0), piece: Vec::new() }
    }

    /// Encrypts all of `source`, as [`io::copy`] into this writer would, but on several threads.
    /// Returns the number of bytes read from `source`.
    ///
    /// # Errors
    /// [`Error::Io`] from the source or the sink, or [`Error::Invalid`] at the format's limit of 4
    /// PiB.
    pub fn copy_from(
        &mut self,
        mut source: impl Read + Send,
        threads: NonZeroUsize,
    ) -> Result<u64, Error>
    where
        W: Send,
    {
        let first_index = self.next_index.take().ok_or_else(Error::writer_poisoned)?;
        let already_buffered = self.piece.len();
        // A small file ends within its first piece, and then the buffers of
        // `parallel::run_pipeline` are not needed.
        self.piece.reserve_exact(PIECE_LEN - already_buffered);
        source.by_ref().take((PIECE_LEN - already_buffered) as u64).read_to_end(&mut self.piece)?;
        if self.piece.len() < PIECE_LEN {
            self.next_index = Some(first_index);
            return Ok((self.piece.len() - already_buffered) as u64);
        }
        let transform =
            parallel::create_unit_transform(PIECE_LEN, CHUNK_LEN, |index, piece, chunk| {
                self.keys.seal(first_index + index, piece, chunk)
            });
        let piece_count =
            parallel::run_pipeline(transform, source, &mut self.piece, &mut self.sink, threads)?;
        self.next_index = Some(first_index + piece_count);
        Ok(piece_count * PIECE_LEN as u64 + self.piece.len() as u64 - already_buffered as u64)
    }

    /// Writes the last chunk, flushes the sink and returns it.
    ///
    /// # Errors
    /// [`Error::Io`] if the sink fails now or anything failed before.
    pub fn finish(mut self) -> Result<W, Error> {
        self.seal_piece()?;
        self.sink.flush()?;
        Ok(self.sink)
    }

    /// Encrypts the buffered plaintext as the next chunk, and writes that chunk to the sink.
    fn seal_piece(&mut self) -> Result<(), Error> {
        let index = self.next_index.take().ok_or_else(Error::writer_poisoned)?;
        let mut chunk = vec![0; self.piece.len() + TAG_LEN];
        self.keys.seal(index, &mut self.piece, &mut chunk)?;
        self.sink.write_all(&chunk)?;
        self.piece.clear();
        self.next_index = Some(index + 1);
        Ok(())
    }
}

impl<W: Write> Write for Writer<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.next_index.ok_or_else(Error::writer_poisoned)?;
        let len = bytes.len().min(PIECE_LEN - self.piece.len());
        self.piece.extend_from_slice(&bytes[..len]);
        if self.piece.len() == PIECE_LEN {
            self.seal_piece()?;
        }
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.next_index.ok_or_else(Error::writer_poisoned)?;
        self.sink.flush()
    }
}

impl<W> fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Writer(..)")
    }
}
