//! Detects whether a plaintext is compressed, and gives the tar in it.

use std::io::{self, BufRead, Write};
use std::num::NonZeroUsize;
use std::ops::Range;

use super::decoder::{DecodeError, Decoder};
use super::frame_reader::FrameReader;
use super::header_reader::has_header_after_gap;
use super::layout::has_first_header;
use super::replay::ReplaySource;
use crate::Error;
use crate::tar::error::Compression;
use crate::tar::source::TarSource;
use crate::tar::{TAR_BLOCK_LEN, header};

/// The size in bytes of the buffer for the output of another program's stream.
const STREAM_BUFFER_LEN: usize = 128 << 10;

/// How a [`DecompressingSource`] will be used.
#[derive(Clone, Copy)]
pub struct ReadOptions {
    /// The maximum number of threads that decompress.
    pub threads: NonZeroUsize,
    /// Whether a damaged frame is a gap, and not an error. Skipped bytes are then checked too.
    pub is_salvage: bool,
    /// Whether the contents of some members will be skipped, and so must not be read ahead.
    pub skips_contents: bool,
}

/// The ways in which a plaintext can contain a tar, each with the state of reading it.
enum Format {
    /// The plaintext is not compressed.
    Plain,
    /// The plaintext has the layout of `pack -z`.
    Frames(Box<FrameReader>),
    /// The plaintext is any other Zstandard stream.
    Stream(Box<StreamReader>),
}

/// The tar in a plaintext that may be compressed with Zstandard.
pub struct DecompressingSource<S> {
    input: ReplaySource<S>,
    options: ReadOptions,
    /// It is `None` until the first read.
    format: Option<Format>,
}

impl<S: TarSource> DecompressingSource<S> {
    /// Creates a source of the tar in `plaintext`.
    pub fn new(plaintext: S, options: ReadOptions) -> Self {
        Self { input: ReplaySource::new(plaintext), options, format: None }
    }

    /// Returns the plaintext. Reading from it would make this source lose its offset.
    pub fn plaintext_mut(&mut self) -> &mut S {
        &mut self.input.source
    }

    /// Returns the format, which is detected at the first call, and the plaintext.
    fn get_format(&mut self) -> Result<(&mut Format, &mut ReplaySource<S>), Error> {
        if self.format.is_none() {
            self.format = Some(detect_format(&mut self.input, self.options)?);
        }
        Ok((self.format.as_mut().expect("the format has been detected"), &mut self.input))
    }
}

/// Returns the format of `input`, and consumes nothing.
fn detect_format(
    input: &mut ReplaySource<impl TarSource>,
    options: ReadOptions,
) -> Result<Format, Error> {
    let block = input.read_bytes(TAR_BLOCK_LEN)?;
    input.unread_bytes(block.clone());
    let has_frame_headers =
        has_first_header(&block) || (block.is_empty() && has_header_after_gap(input)?);
    Ok(if has_frame_headers {
        Format::Frames(FrameReader::new(options).into())
    } else if Compression::from_signature(&block) == Some(Compression::Zstd)
        && header::parse_header(&block).is_none()
    {
        let (decoder, buffer) = (Some(Decoder::new()?), vec![0; STREAM_BUFFER_LEN]);
        Format::Stream(StreamReader { decoder, buffer, unread_range: 0..0 }.into())
    } else {
        Format::Plain
    })
}

impl<S: TarSource> TarSource for DecompressingSource<S> {
    fn copy_bytes(&mut self, sink: impl Write + Send, len: u64) -> Result<u64, Error> {
        let is_salvage = self.options.is_salvage;
        match self.get_format()? {
            (Format::Plain, input) => input.copy_bytes(sink, len),
            (Format::Frames(reader), input) => reader.copy_bytes(input, sink, len),
            (Format::Stream(reader), input) => reader.copy_bytes(input, sink, len, is_salvage),
        }
    }

    fn skip_bytes(&mut self, len: u64) -> Result<u64, Error> {
        let is_salvage = self.options.is_salvage;
        match self.get_format()? {
            (Format::Plain, input) => input.skip_bytes(len),
            (Format::Frames(reader), _) if !is_salvage => {
                reader.skip_bytes(len);
                Ok(len)
            }
            _ => self.copy_bytes(io::sink(), len),
        }
    }

    fn skip_gap(&mut self) -> Result<u64, Error> {
        match self.get_format()? {
            (Format::Plain, input) => input.skip_gap(),
            (Format::Frames(reader), input) => reader.skip_gap(input),
            (Format::Stream(_), _) => Ok(0),
        }
    }

    fn has_final_checksum(&self) -> bool {
        matches!(self.format, Some(Format::Stream(_)))
    }

    fn records_member_starts(&self) -> bool {
        matches!(self.format, Some(Format::Frames(_)))
    }

    fn skip_to_member(&mut self) -> Result<Option<u64>, Error> {
        match self.get_format()? {
            (Format::Frames(reader), input) => reader.skip_to_member(input),
            _ => Ok(None),
        }
    }

    fn rewind_to_start(&mut self) -> Result<(), Error> {
        self.format = None;
        self.input.rewind_to_start()
    }
}

/// The state of decompressing a stream that has no frame headers, and so ends at its first gap.
struct StreamReader {
    /// It is `None` once the stream has ended.
    decoder: Option<Decoder>,
    buffer: Vec<u8>,
    /// The part of `buffer` that has been decompressed, and not returned yet.
    unread_range: Range<usize>,
}

impl StreamReader {
    /// Implements [`TarSource::copy_bytes`] for the stream in `input`.
    fn copy_bytes(
        &mut self,
        input: &mut ReplaySource<impl TarSource>,
        mut sink: impl Write,
        len: u64,
        is_salvage: bool,
    ) -> Result<u64, Error> {
        let mut copied_len = 0;
        while copied_len < len && self.fill_buffer(input, is_salvage)? {
            let part_len = (len - copied_len).min(self.unread_range.len() as u64);
            sink.write_all(&self.buffer[self.unread_range.start..][..part_len as usize])?;
            self.unread_range.start += part_len as usize;
            copied_len += part_len;
        }
        Ok(copied_len)
    }

    /// Decompresses more of `input` if no byte is unread. Returns whether there is an unread byte.
    /// If `is_salvage` is true, a truncated frame or trailing data ends the stream.
    fn fill_buffer(
        &mut self,
        input: &mut ReplaySource<impl TarSource>,
        is_salvage: bool,
    ) -> Result<bool, Error> {
        if let Some(decoder) = self.decoder.as_mut().filter(|_| self.unread_range.is_empty()) {
            self.unread_range = match decoder.read_bytes(input, &mut self.buffer) {
                Err(error) if is_salvage && is_end_of_stream(&error, input)? => 0..0,
                read_result => 0..read_result?,
            };
            if self.unread_range.is_empty() {
                self.decoder = None;
                // The report of the damage needs all chunks.
                while input.skip_gap()? + input.copy_bytes(io::sink(), u64::MAX)? > 0 {}
            }
        }
        Ok(!self.unread_range.is_empty())
    }
}

/// Returns whether the decoder's `error` leaves no doubt about its earlier output from `input`. An
/// invalid frame does, since it may have been wrong from its first byte on.
fn is_end_of_stream(error: &io::Error, input: &mut impl BufRead) -> io::Result<bool> {
    Ok(error.get_ref().and_then(|error| error.downcast_ref()) == Some(&DecodeError::TrailingData)
        || input.fill_buf()?.is_empty())
}
