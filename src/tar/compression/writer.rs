//! Compresses a tar into independent frames, on several threads.

use std::collections::HashSet;
use std::io::{self, Cursor, Read};
use std::num::NonZeroUsize;

use zstd::bulk::Compressor;
use zstd::zstd_safe::{CParameter, compress_bound};

use super::layout::{EMPTY_FRAME, FrameHeader, HEADER_LEN, list_ambiguous_offsets};
use crate::executor::Executor;
use crate::tar::encoder::{MemberSource, TarEncoder};
use crate::tar::writer::get_padded_len;

/// The number of bytes of the tar in a full frame. A longer frame compresses better, but more is
/// lost if it is damaged.
const FRAME_CONTENTS_LEN: usize = 2 << 20;
/// The contents of a file of at least this many bytes get frames of their own, so that a reader can
/// skip them without decompressing anything.
const MIN_SEPARATE_FILE_LEN: u64 = 1 << 20;
/// The maximum number of threads that compress. One thread reads the files, and could not supply
/// more.
const MAX_THREADS: usize = 32;
/// The maximum padding of one header, in bytes. Its length field has only 32 bits.
const MAX_PADDING_LEN: u64 = 1 << 30;

/// One frame, with all that is needed to compress it. Later frames use it again.
struct Frame {
    /// The header. Its offset and its padding are set only when all earlier frames are complete.
    header: FrameHeader,
    /// A buffer that starts with the frame's contents.
    tar_bytes: Vec<u8>,
    compressed_bytes: Cursor<Vec<u8>>,
    /// The offsets in the plaintext at which `compressed_bytes` must not start.
    ambiguous_offsets: HashSet<u64>,
    compressor: Compressor<'static>,
}

/// A reader that produces the plaintext of a compressed archive, with its padding.
pub struct CompressingEncoder<'a, S> {
    tar: TarEncoder<'a, S>,
    level: i32,
    executor: Executor<'static, Frame, io::Result<Frame>>,
    max_pending_count: usize,
    /// The number of bytes that have been read from `tar`.
    tar_len: u64,
    /// The length of the plaintext up to the end of the current frame.
    plaintext_len: u64,
    /// The length of the whole plaintext. It is `None` until the last frame has been returned.
    padded_len: Option<u64>,
    /// The unread part of the current header and its padding.
    header_bytes: io::Chain<Cursor<Vec<u8>>, io::Take<io::Repeat>>,
    /// The frame that follows `header_bytes`, if any.
    current_frame: Option<Frame>,
}

impl<'a, S: MemberSource> CompressingEncoder<'a, S> {
    /// Creates an encoder for all members of `source`, which compresses them at the Zstandard
    /// `level` on up to `threads` threads.
    pub fn new(source: &'a mut S, level: i32, threads: NonZeroUsize) -> Self {
        let thread_count = threads.get().min(MAX_THREADS);
        Self {
            tar: TarEncoder::without_padding(source),
            level,
            executor: Executor::with_own_threads(thread_count, compress_frame),
            max_pending_count: thread_count + 2,
            tar_len: 0,
            plaintext_len: EMPTY_FRAME.len() as u64,
            padded_len: None,
            header_bytes: Cursor::new(EMPTY_FRAME.to_vec()).chain(io::repeat(0).take(0)),
            current_frame: None,
        }
    }

    /// Reads the next parts of the tar and submits them, until all threads have work.
    fn submit_frames(&mut self) -> io::Result<()> {
        let mut spare_frame = self.current_frame.take();
        while self.executor.pending_count() < self.max_pending_count && !self.tar.has_ended() {
            let mut frame = spare_frame.take().map_or_else(|| create_frame(self.level), Ok)?;
            let (len, first_member) =
                self.tar.read_frame(&mut frame.tar_bytes, MIN_SEPARATE_FILE_LEN)?;
            frame.header = FrameHeader {
                tar_offset: self.tar_len,
                tar_len: len as u32,
                first_member: first_member.map(|index| index as u32),
                ..FrameHeader::default()
            };
            self.tar_len += len as u64;
            self.executor.submit_task(frame);
        }
        Ok(())
    }

    /// Prepares the next header and its frame for reading. Returns `false` at the end.
    fn start_next_frame(&mut self) -> io::Result<bool> {
        self.submit_frames()?;
        self.current_frame = self.executor.take_result().transpose()?;
        let offset = self.plaintext_len;
        let header = if let Some(Frame { header, ambiguous_offsets, .. }) = &self.current_frame {
            let mut header = FrameHeader { offset, ..*header };
            while ambiguous_offsets.contains(&header.frame_offset()) {
                header.padding_len += 1;
            }
            header
        } else {
            let header_end = offset + HEADER_LEN as u64;
            let padded_len = *self.padded_len.get_or_insert_with(|| get_padded_len(header_end));
            let Some(missing_len) = padded_len.checked_sub(header_end) else { return Ok(false) };
            // If one header is not enough, the rest must be long enough for another one.
            let padding_len =
                if missing_len > MAX_PADDING_LEN { MAX_PADDING_LEN / 2 } else { missing_len }
                    as u32;
            FrameHeader { offset, padding_len, tar_offset: self.tar_len, ..FrameHeader::default() }
        };
        self.plaintext_len = header.next_offset();
        let padding = io::repeat(0).take(header.padding_len.into());
        self.header_bytes = Cursor::new(header.to_bytes()).chain(padding);
        Ok(true)
    }
}

impl<S: MemberSource> Read for CompressingEncoder<'_, S> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let mut len = self.header_bytes.read(buffer)?;
            if let Some(frame) = self.current_frame.as_mut().filter(|_| len == 0) {
                len = frame.compressed_bytes.read(buffer)?;
            }
            if len > 0 || buffer.is_empty() || !self.start_next_frame()? {
                return Ok(len);
            }
        }
    }
}

/// Allocates a frame that is compressed at the Zstandard `level`.
fn create_frame(level: i32) -> io::Result<Frame> {
    let mut compressor = Compressor::new(level)?;
    compressor.set_parameter(CParameter::ChecksumFlag(true))?;
    let (mut tar_bytes, mut compressed_bytes) = (Vec::new(), Vec::new());
    compressed_bytes.try_reserve_exact(compress_bound(FRAME_CONTENTS_LEN))?;
    tar_bytes.try_reserve_exact(FRAME_CONTENTS_LEN)?;
    tar_bytes.resize(FRAME_CONTENTS_LEN, 0);
    let (header, ambiguous_offsets) = Default::default();
    let compressed_bytes = Cursor::new(compressed_bytes);
    Ok(Frame { header, tar_bytes, compressed_bytes, ambiguous_offsets, compressor })
}

/// Compresses the contents of `frame`.
fn compress_frame(mut frame: Frame) -> io::Result<Frame> {
    frame.compressed_bytes.set_position(0);
    let (contents, output) =
        (&frame.tar_bytes[..frame.header.tar_len as usize], frame.compressed_bytes.get_mut());
    frame.header.frame_len = frame.compressor.compress_to_buffer(contents, output)? as u32;
    frame.ambiguous_offsets = list_ambiguous_offsets(output).collect();
    Ok(frame)
}
