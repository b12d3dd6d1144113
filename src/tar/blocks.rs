//! Reads the bytes of a tar, counts them, and lets a block be read twice.

use std::io::{self, Write};

use super::TAR_BLOCK_LEN;
use super::error::{Result, TarError};
use super::header::{self, HeaderStyle};
use super::source::TarSource;

/// One block of a tar.
pub(super) type Block = [u8; TAR_BLOCK_LEN];
/// A block that has only zeros, such as the end marker of a tar.
pub(super) const ZERO_BLOCK: Block = [0; TAR_BLOCK_LEN];

/// A [`TarSource`] that tracks its offset.
pub(super) struct BlockReader<S> {
    pub(super) source: S,
    /// The offset in the tar of the next byte that will be returned.
    pub(super) offset: u64,
    /// Bytes that have been taken from `source`, but not returned yet. They are at most one block.
    buffered_bytes: Vec<u8>,
    /// If this is set, reading stops before any header in this style, as it does before a gap.
    pub(super) stop_style: Option<HeaderStyle>,
}

impl<S: TarSource> BlockReader<S> {
    /// Starts to read at the first byte of `source`.
    pub(super) fn new(source: S) -> Self {
        Self { source, offset: 0, buffered_bytes: Vec::new(), stop_style: None }
    }

    /// Writes the next `len` bytes to `sink`, and returns their number. That is less than `len`
    /// only at a gap, at the end of the data, or at a header that `stop_style` describes.
    pub(super) fn copy_bytes(&mut self, mut sink: impl Write + Send, len: u64) -> Result<u64> {
        let mut copied_len = 0;
        while copied_len < len && self.is_block_buffered() {
            if self.buffered_bytes.is_empty() {
                self.source.copy_bytes(&mut self.buffered_bytes, TAR_BLOCK_LEN as u64)?;
            }
            let is_at_stop = header::parse_header(&self.buffered_bytes)
                .is_some_and(|header| self.stop_style == Some(HeaderStyle::from_header(header)));
            if self.buffered_bytes.is_empty() || is_at_stop {
                self.offset += copied_len;
                return Ok(copied_len);
            }
            let part_len = (len - copied_len).min(self.buffered_bytes.len() as u64);
            sink.write_all(self.buffered_bytes.drain(..part_len as usize).as_slice())?;
            copied_len += part_len;
        }
        copied_len += self.source.copy_bytes(sink, len - copied_len)?;
        self.offset += copied_len;
        Ok(copied_len)
    }

    /// Writes exactly `len` bytes to `sink`, or fails because the tar is truncated.
    pub(super) fn copy_exact_bytes(&mut self, sink: impl Write + Send, len: u64) -> Result<()> {
        (self.copy_bytes(sink, len)? == len).ok_or(TarError::Truncated)
    }

    /// Fills `bytes`, or fails because the tar is truncated.
    pub(super) fn read_exact_bytes(&mut self, bytes: &mut [u8]) -> Result<()> {
        let len = bytes.len() as u64;
        self.copy_exact_bytes(bytes, len)
    }

    /// Reads the next block into `block`, and returns the part that was filled. That part is
    /// shorter than a block only where [`Self::copy_bytes`] stops early.
    pub(super) fn read_block<'a>(&mut self, block: &'a mut Block) -> Result<&'a [u8]> {
        let len = self.copy_bytes(&mut block[..], TAR_BLOCK_LEN as u64)?;
        Ok(&block[..len as usize])
    }

    /// Buffers `block`, which [`Self::read_block`] has just returned, to be read again.
    pub(super) fn unread_block(&mut self, block: &[u8]) {
        self.buffered_bytes.extend(block);
        self.offset -= block.len() as u64;
    }

    /// Skips exactly `len` bytes, or fails because the tar is truncated.
    pub(super) fn skip_exact_bytes(&mut self, len: u64) -> Result<()> {
        if self.is_block_buffered() {
            return self.copy_exact_bytes(io::sink(), len);
        }
        let skipped_len = self.source.skip_bytes(len)?;
        self.offset += skipped_len;
        (skipped_len == len).ok_or(TarError::Truncated)
    }

    /// If the next byte is in a gap, moves past that gap. Returns whether there was one.
    pub(super) fn skip_gap(&mut self) -> Result<bool> {
        let len = if self.buffered_bytes.is_empty() { self.source.skip_gap()? } else { 0 };
        self.offset += len;
        Ok(len > 0)
    }

    /// Moves to the next start of a member that the source has recorded. Returns whether there is
    /// one.
    pub(super) fn skip_to_member(&mut self) -> Result<bool> {
        self.buffered_bytes.clear();
        Ok(self.source.skip_to_member()?.map(|offset| self.offset = offset).is_some())
    }

    /// Goes back to the first byte.
    pub(super) fn rewind_to_start(&mut self) -> Result<()> {
        self.offset = 0;
        self.buffered_bytes.clear();
        self.stop_style = None;
        Ok(self.source.rewind_to_start()?)
    }

    /// Returns whether the next bytes must pass through `buffered_bytes`, and cannot come straight
    /// from the source.
    fn is_block_buffered(&self) -> bool {
        self.stop_style.is_some() || !self.buffered_bytes.is_empty()
    }
}
