//! Leaves holes in a new regular file, in place of zeros.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};

use pi_otp::internal::SparseWrite;

use crate::os::descriptor;

/// The size in bytes of the smallest hole that common file systems can store.
const BLOCK_LEN: usize = 4096;

/// Appends data and holes to a file that was empty. Each method must get that same file.
#[derive(Default)]
pub struct HoleWriter {
    /// The number of bytes that have been appended, including holes.
    len: u64,
    /// Whether the file can be extended without writing, which rclone's mounts, for example,
    /// refuse. It is `None` until the first hole.
    is_extensible: Option<bool>,
    /// Whether the file's position and length are behind `len`.
    has_pending_hole: bool,
}

impl HoleWriter {
    /// Appends `bytes` to `file`, with a hole for each block that has only zeros.
    pub fn write_sparsely(&mut self, file: &File, mut bytes: &[u8]) -> io::Result<()> {
        let is_zero = |block: &[u8]| *block == [0; BLOCK_LEN][..block.len()];
        while !bytes.is_empty() {
            let first_len = BLOCK_LEN - (self.len % BLOCK_LEN as u64) as usize;
            let (first_block, rest) = bytes.split_at(first_len.min(bytes.len()));
            let is_hole = is_zero(first_block);
            let similar_blocks =
                rest.chunks(BLOCK_LEN).take_while(|block| is_zero(block) == is_hole);
            let run_len = first_block.len() + similar_blocks.map(<[u8]>::len).sum::<usize>();
            if is_hole {
                self.write_hole(file, run_len as u64)?;
            } else {
                self.write_data(file, &bytes[..run_len])?;
            }
            bytes = &bytes[run_len..];
        }
        Ok(())
    }

    /// Gives `file` its whole length, if it ends in a hole. Call this after the last write.
    pub fn finish_file(&self, file: &File) -> io::Result<()> {
        if self.has_pending_hole { file.set_len(self.len) } else { Ok(()) }
    }

    /// Appends `bytes` to `file` as they are.
    fn write_data(&mut self, mut file: &File, bytes: &[u8]) -> io::Result<()> {
        if std::mem::take(&mut self.has_pending_hole) {
            file.seek(SeekFrom::Start(self.len))?;
        }
        self.len += bytes.len() as u64;
        descriptor::write_bytes(file, bytes)
    }

    /// Appends `len` zeros to `file`, as a hole if the file system allows that.
    fn write_hole(&mut self, file: &File, len: u64) -> io::Result<()> {
        // The test asks for only one byte, so that a huge hole is an error, and fills no disk.
        if len > 0 && *self.is_extensible.get_or_insert_with(|| file.set_len(self.len + 1).is_ok())
        {
            self.len += len;
            self.has_pending_hole = true;
            return Ok(());
        }
        let zeros = [0; BLOCK_LEN];
        let mut part_lens =
            (1..=len).rev().step_by(BLOCK_LEN).map(|rest| rest.min(BLOCK_LEN as u64));
        part_lens.try_for_each(|part_len| self.write_data(file, &zeros[..part_len as usize]))
    }
}

/// A new regular file that gets exactly the holes that are written to it.
pub struct SparseFile<'a> {
    file: &'a File,
    writer: HoleWriter,
}

impl<'a> SparseFile<'a> {
    /// Wraps `file`, which must be empty.
    pub fn new(file: &'a File) -> Self {
        Self { file, writer: HoleWriter::default() }
    }
}

impl Write for SparseFile<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write_data(self.file, bytes).map(|()| bytes.len())
    }

    /// Completes a hole at the end of the file.
    fn flush(&mut self) -> io::Result<()> {
        self.writer.finish_file(self.file)
    }
}

impl SparseWrite for SparseFile<'_> {
    fn write_hole(&mut self, len: u64) -> io::Result<()> {
        self.writer.write_hole(self.file, len)
    }
}

#[test]
fn the_file_has_the_same_bytes_however_they_are_split() {
    let contents = [&[0; 5000][..], b"a", &[0; 20_000], &[7; 9000], &[0; 12_345]].concat();
    for is_extensible in [None, Some(false)] {
        for chunk_len in [1, 4095, 4096, 10_000, contents.len()] {
            let file = tempfile::NamedTempFile::new().unwrap();
            let mut writer = HoleWriter { is_extensible, ..HoleWriter::default() };
            for chunk in contents.chunks(chunk_len) {
                writer.write_sparsely(file.as_file(), chunk).unwrap();
            }
            writer.finish_file(file.as_file()).unwrap();
            assert!(std::fs::read(&file).unwrap() == contents, "{chunk_len}");
        }
    }
}
