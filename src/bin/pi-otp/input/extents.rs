//! Reads only the data of a sparse file, and not its holes.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;

use pi_otp::internal::{Extent, collect_extents};

use super::Input;
use crate::os;
use crate::report::{Result, WithPath};

impl Input {
    /// If this regular file has holes, lets reading give only its extents, up to its present
    /// length. Call this before the first read.
    pub fn skip_holes(&mut self) -> Result<()> {
        self.extent_cursor = ExtentCursor::new(&self.file, self.stat.len).with_path(&self.name)?;
        Ok(())
    }

    /// Returns the extents that are read, or `None` if the whole file is.
    pub fn get_extents(&self) -> Option<Arc<[Extent]>> {
        self.extent_cursor.as_ref().map(|cursor| Arc::clone(&cursor.extents))
    }

    /// Returns the length of the file in bytes, without the holes that are skipped.
    pub fn get_data_len(&self) -> u64 {
        self.extent_cursor.as_ref().map_or(self.stat.len, ExtentCursor::get_data_len)
    }
}

/// A position in the extents of a sparse file.
pub struct ExtentCursor {
    pub extents: Arc<[Extent]>,
    /// The index of the extent that is being read.
    index: usize,
    /// The number of bytes that have been read from that extent.
    read_len: u64,
}

impl ExtentCursor {
    /// Returns a cursor at the start of the first `file_len` bytes of `file`, or `None` if no hole
    /// is known in them. The position of `file` is 0 afterwards, or has not changed.
    pub fn new(mut file: &File, file_len: u64) -> io::Result<Option<Self>> {
        if !os::file::may_have_holes(file) {
            return Ok(None);
        }
        let mut offset = 0;
        let data_ranges = std::iter::from_fn(|| {
            let range = os::file::find_data(file, offset..file_len).transpose()?;
            Some(range.inspect(|range| offset = range.end))
        });
        // If the file system cannot list the holes, the whole file is read.
        let extents = collect_extents(data_ranges, file_len).ok();
        file.rewind()?;
        let cursor = extents.map(|extents| Self { extents: extents.into(), index: 0, read_len: 0 });
        Ok(cursor.filter(|cursor| cursor.get_data_len() < file_len))
    }

    /// Returns the total length of the extents in bytes.
    pub fn get_data_len(&self) -> u64 {
        self.extents.iter().map(|extent| extent.len).sum()
    }

    /// Reads the next data of `file` into `buffer`. Returns the number of bytes, which is 0 after
    /// the last extent, or if the file has shrunk.
    pub fn read_data(&mut self, mut file: &File, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(extent) = self.extents.get(self.index) else { return Ok(0) };
        if self.read_len == 0 {
            file.seek(SeekFrom::Start(extent.offset))?;
        }
        let len = file.take(extent.len - self.read_len).read(buffer)?;
        self.read_len += len as u64;
        if self.read_len == extent.len {
            (self.index, self.read_len) = (self.index + 1, 0);
        }
        Ok(len)
    }
}
