//! Gives the tar in the frames of a compressed archive. It decompresses the next frames on other
//! threads, and no frame that is skipped as a whole.

use std::io::{self, ErrorKind, Write};

use super::decoder::{DecodeError, Decoder};
use super::header_reader::read_header;
use super::layout::FrameHeader;
use super::replay::ReplaySource;
use super::source::ReadOptions;
use crate::Error;
use crate::executor::Executor;
use crate::tar::TAR_BLOCK_LEN;
use crate::tar::source::TarSource;

/// The maximum number of threads that decompress. One thread takes all output, and could not keep
/// up with more.
const MAX_THREADS: usize = 8;

/// One frame, before or after it has been decompressed.
#[derive(Default)]
struct Frame {
    header: FrameHeader,
    /// The bytes of the frame, up to the first gap in it.
    compressed_bytes: Vec<u8>,
    /// A buffer that starts with the frame's contents.
    tar_bytes: Vec<u8>,
    /// The number of bytes in `tar_bytes` that are valid. The rest of the contents is lost.
    valid_len: usize,
}

/// The state of reading a compressed archive. Each method gets the same `input`, its plaintext.
pub struct FrameReader {
    options: ReadOptions,
    /// The offset in the tar of the next byte.
    offset: u64,
    /// The frame that the executor has returned last.
    current_frame: Frame,
    executor: Executor<'static, Frame, io::Result<Frame>>,
    /// Frames whose buffers can be used again.
    spare_frames: Vec<Frame>,
    /// The header that has been read last.
    last_header: Option<FrameHeader>,
    /// Whether the frame of `last_header` has been neither submitted nor skipped.
    has_unread_frame: bool,
    /// Whether the input has ended or failed.
    has_ended: bool,
    /// The error that has ended the input. It is returned after the bytes that came before it.
    input_error: Option<Error>,
}

impl FrameReader {
    /// Creates a reader for a plaintext of which nothing has been read yet.
    pub fn new(options: ReadOptions) -> Self {
        Self {
            options,
            offset: 0,
            current_frame: Frame::default(),
            executor: Executor::with_own_threads(
                options.threads.get().min(MAX_THREADS),
                decompress_frame,
            ),
            spare_frames: Vec::new(),
            last_header: None,
            has_unread_frame: false,
            has_ended: false,
            input_error: None,
        }
    }

    /// Implements [`TarSource::copy_bytes`].
    pub fn copy_bytes(
        &mut self,
        input: &mut ReplaySource<impl TarSource>,
        mut sink: impl Write,
        len: u64,
    ) -> Result<u64, Error> {
        let (start, end) = (self.offset, self.offset.saturating_add(len));
        while self.offset < end && self.load_frame(input, end)? {
            let bytes = self.get_available_bytes();
            if bytes.is_empty() && self.options.is_salvage {
                break;
            } else if bytes.is_empty() {
                let create_error = || Error::Io(DecodeError::Invalid.into());
                return Err(self.input_error.take().unwrap_or_else(create_error));
            }
            let part_len = (end - self.offset).min(bytes.len() as u64);
            sink.write_all(&bytes[..part_len as usize])?;
            self.offset += part_len;
        }
        Ok(self.offset - start)
    }

    /// Moves `len` bytes forward without reading anything. A later read finds any error.
    pub fn skip_bytes(&mut self, len: u64) {
        self.offset = self.offset.saturating_add(len);
    }

    /// Implements [`TarSource::skip_gap`].
    pub fn skip_gap(&mut self, input: &mut ReplaySource<impl TarSource>) -> Result<u64, Error> {
        let start = self.offset;
        while self.load_frame(input, u64::MAX)? && self.get_available_bytes().is_empty() {
            let header = self.current_frame.header;
            self.offset =
                if self.offset < header.tar_offset { header.tar_offset } else { header.tar_end() };
        }
        Ok(self.offset - start)
    }

    /// Implements [`TarSource::skip_to_member`].
    pub fn skip_to_member(
        &mut self,
        input: &mut ReplaySource<impl TarSource>,
    ) -> Result<Option<u64>, Error> {
        while self.load_frame(input, u64::MAX)? {
            let Frame { header, valid_len, .. } = self.current_frame;
            if let Some(index) = header.first_member.filter(|&index| (index as usize) < valid_len)
                && let member_offset = header.tar_offset + u64::from(index)
                && member_offset >= self.offset
            {
                self.offset = member_offset;
                return Ok(Some(member_offset));
            }
            self.offset = header.tar_end();
        }
        Ok(None)
    }

    /// Returns the valid bytes of the current frame from the current offset on.
    fn get_available_bytes(&self) -> &[u8] {
        let Frame { header, tar_bytes, valid_len, .. } = &self.current_frame;
        let index = self.offset.checked_sub(header.tar_offset);
        index.and_then(|index| tar_bytes.get(index as usize..*valid_len)).unwrap_or_default()
    }

    /// Makes the first frame that ends after the current offset the current frame. Returns `false`
    /// if there is none. The caller needs the tar up to `end_offset`.
    fn load_frame(
        &mut self,
        input: &mut ReplaySource<impl TarSource>,
        end_offset: u64,
    ) -> Result<bool, Error> {
        while self.current_frame.header.tar_end() <= self.offset {
            if let Err(error) = self.submit_frames(input, end_offset) {
                (self.input_error, self.has_ended) = (Some(error), true);
            }
            let Some(frame) = self.executor.take_result().transpose()? else {
                return self.input_error.take().map_or(Ok(false), Err);
            };
            self.spare_frames.push(std::mem::replace(&mut self.current_frame, frame));
        }
        Ok(true)
    }

    /// Reads frames and submits them, until all threads have work. If contents may be skipped, it
    /// stops before a frame that starts at or after `end_offset` and has only a file's contents.
    fn submit_frames(
        &mut self,
        input: &mut ReplaySource<impl TarSource>,
        end_offset: u64,
    ) -> Result<(), Error> {
        let ReadOptions { threads, is_salvage, skips_contents } = self.options;
        while !self.has_ended && self.executor.pending_count() <= threads.get().min(MAX_THREADS) {
            let header = match self.last_header {
                Some(header) if self.has_unread_frame && header.tar_end() > self.offset => header,
                _ => {
                    self.last_header = read_header(input, self.last_header, is_salvage)?;
                    self.has_ended = self.last_header.is_none();
                    self.has_unread_frame = self.last_header.is_some_and(|h| h.tar_len > 0);
                    continue;
                }
            };
            let is_needed = header.first_member.is_some() || header.tar_offset < end_offset;
            if skips_contents && !is_needed && self.executor.pending_count() > 0 {
                break;
            }
            self.has_unread_frame = false;
            let mut frame = Frame { header, ..self.spare_frames.pop().unwrap_or_default() };
            frame.compressed_bytes.clear();
            let buffer = &mut frame.compressed_bytes;
            buffer.try_reserve_exact(header.frame_len as usize).map_err(io::Error::from)?;
            input.skip_to_offset(header.frame_offset())?;
            let len = if input.offset == header.frame_offset() { header.frame_len } else { 0 };
            let read_result = input.copy_bytes(buffer, len.into());
            self.executor.submit_task(frame);
            read_result?;
        }
        Ok(())
    }
}

/// Decompresses `frame`. Of a truncated frame, the blocks before its end are valid. Of any other
/// frame that does not match its header, nothing is. Fails only for lack of memory.
fn decompress_frame(mut frame: Frame) -> io::Result<Frame> {
    let Frame { header, compressed_bytes, tar_bytes, .. } = &mut frame;
    // With one more byte, the decoder goes on to the end of the frame and checks its checksum.
    let buffer_len = header.tar_len as usize + 1;
    tar_bytes.try_reserve_exact(buffer_len.saturating_sub(tar_bytes.len()))?;
    tar_bytes.resize(buffer_len.max(tar_bytes.len()), 0);
    let (mut decoder, mut source, mut len) = (Decoder::new()?, &compressed_bytes[..], 0);
    let is_valid = loop {
        match decoder.read_bytes(&mut source, &mut tar_bytes[len..buffer_len]) {
            Ok(0) => break len == header.tar_len as usize,
            Ok(read_len) if len + read_len < buffer_len => len += read_len,
            Ok(_) => break false,
            Err(error) if error.kind() == ErrorKind::OutOfMemory => return Err(error),
            Err(_) => break compressed_bytes.len() < header.frame_len as usize,
        }
    };
    frame.valid_len = if is_valid { len - len % TAR_BLOCK_LEN } else { 0 };
    Ok(frame)
}
