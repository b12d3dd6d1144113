//! Starts sending a large file to the disk while it is still being written, which is called
//! *write-back*. The final sync then has little left to do.

use std::fs::File;

use crate::os::file::start_write_back;

/// A file is sent to the disk in parts of this many bytes, each as soon as it is completely
/// written.
const PART_BYTES: u64 = 4 << 20;

/// Tracks how much of a file has been written, and asks the system to send each complete part to
/// the disk early. The file must be written sequentially.
pub struct WriteBack {
    /// The offset in the file, in bytes, at which the next write starts.
    offset: u64,
}

impl WriteBack {
    /// Starts tracking a file whose next write is at the byte offset `offset`.
    pub fn from_offset(offset: u64) -> Self {
        Self { offset }
    }

    /// Records that `len` more bytes were written to `file`. If they complete any parts of
    /// [`PART_BYTES`], it asks the system to start sending those parts to the disk.
    pub fn record_write(&mut self, file: &File, len: usize) {
        let round_down_to_part = |offset| offset - offset % PART_BYTES;
        let first_part = round_down_to_part(self.offset);
        self.offset += len as u64;
        let complete_parts = first_part..round_down_to_part(self.offset);
        if !complete_parts.is_empty() {
            start_write_back(file, complete_parts);
        }
    }
}
