//! Lets the bytes and the gaps of a plaintext be read twice, and tracks the offset.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read, Write};

use crate::Error;
use crate::format::stream::chunks::PIECE_LEN;
use crate::tar::source::TarSource;

/// A part of the plaintext that has been taken from the source, and will be read again.
enum Run {
    /// These bytes. There is at least one.
    Bytes(VecDeque<u8>),
    /// A gap of this many bytes.
    Gap(u64),
}

/// A [`TarSource`] to which bytes and gaps can be returned.
pub struct ReplaySource<S> {
    pub source: S,
    /// The offset in the plaintext of the next byte.
    pub offset: u64,
    /// What comes before the next byte of `source`, in order.
    runs: VecDeque<Run>,
}

impl<S: TarSource> ReplaySource<S> {
    /// Starts to read at the first byte of `source`.
    pub fn new(source: S) -> Self {
        Self { source, offset: 0, runs: VecDeque::new() }
    }

    /// Reads and returns the next `len` bytes, or fewer at a gap or at the end.
    pub fn read_bytes(&mut self, len: usize) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        self.copy_bytes(&mut bytes, len as u64).map(|_| bytes)
    }

    /// Puts back `bytes`, which have just been read.
    pub fn unread_bytes(&mut self, bytes: Vec<u8>) {
        if !bytes.is_empty() {
            self.offset -= bytes.len() as u64;
            self.runs.push_front(Run::Bytes(bytes.into()));
        }
    }

    /// Puts back the gap of `len` bytes that has just been skipped.
    pub fn unread_gap(&mut self, len: u64) {
        if len > 0 {
            self.offset -= len;
            self.runs.push_front(Run::Gap(len));
        }
    }

    /// Moves forward to `offset`, past any gaps. It stops earlier at the end of the data, and later
    /// if `offset` is inside a gap.
    pub fn skip_to_offset(&mut self, offset: u64) -> Result<(), Error> {
        while self.offset < offset
            && (self.skip_bytes(offset - self.offset)? > 0 || self.skip_gap()? > 0)
        {}
        Ok(())
    }

    /// Writes up to `len` bytes from the runs before the first gap to `sink`. Returns their number.
    fn copy_runs(&mut self, sink: &mut impl Write, len: u64) -> io::Result<u64> {
        let mut copied_len = 0;
        while copied_len < len
            && let Some(Run::Bytes(bytes)) = self.runs.front()
        {
            let (bytes, _) = bytes.as_slices();
            let part_len = (len - copied_len).min(bytes.len() as u64);
            sink.write_all(&bytes[..part_len as usize])?;
            self.consume(part_len as usize);
            copied_len += part_len;
        }
        Ok(copied_len)
    }
}

impl<S: TarSource> TarSource for ReplaySource<S> {
    fn copy_bytes(&mut self, mut sink: impl Write + Send, len: u64) -> Result<u64, Error> {
        let replayed_len = self.copy_runs(&mut sink, len)?;
        let new_len = if self.runs.is_empty() {
            self.source.copy_bytes(sink, len - replayed_len)?
        } else {
            0
        };
        self.offset += new_len;
        Ok(replayed_len + new_len)
    }

    fn skip_bytes(&mut self, len: u64) -> Result<u64, Error> {
        let replayed_len = self.copy_runs(&mut io::sink(), len)?;
        let new_len =
            if self.runs.is_empty() { self.source.skip_bytes(len - replayed_len)? } else { 0 };
        self.offset += new_len;
        Ok(replayed_len + new_len)
    }

    fn skip_gap(&mut self) -> Result<u64, Error> {
        let len = match self.runs.front() {
            Some(Run::Bytes(_)) => return Ok(0),
            Some(&Run::Gap(len)) => len,
            None => self.source.skip_gap()?,
        };
        self.runs.pop_front();
        self.offset += len;
        Ok(len)
    }

    fn rewind_to_start(&mut self) -> Result<(), Error> {
        self.runs.clear();
        self.offset = 0;
        self.source.rewind_to_start()
    }
}

impl<S: TarSource> Read for ReplaySource<S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}

/// The data ends at the next gap.
impl<S: TarSource> BufRead for ReplaySource<S> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.runs.is_empty() {
            // This reads no further than the current chunk, since the next one may be damaged.
            let bytes = self.read_bytes(PIECE_LEN - (self.offset % PIECE_LEN as u64) as usize)?;
            self.unread_bytes(bytes);
        }
        Ok(if let Some(Run::Bytes(bytes)) = self.runs.front() { bytes.as_slices().0 } else { &[] })
    }

    fn consume(&mut self, len: usize) {
        if let Some(Run::Bytes(bytes)) = self.runs.front_mut() {
            bytes.consume(len);
            self.offset += len as u64;
            if bytes.is_empty() {
                self.runs.pop_front();
            }
        }
    }
}
