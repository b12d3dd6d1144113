//! Decodes a Zstandard stream. Only this module names the crates that do so: zstd, and for the
//! browser ruzstd.
//!
//! Each implementation is a type `Decoder`, whose `read_bytes` decodes the next bytes of a stream
//! into a buffer. It returns their number, which is 0 only at the end of the stream.

use std::fmt;
use std::io::{self, BufRead};

cfg_select! {
    target_family = "wasm" => { pub(super) use portable::Decoder; }
    _ => { pub(super) use native::Decoder; }
}

/// The base 2 logarithm of the largest window, in bytes, that a frame may ask for.
const MAX_WINDOW_LOG: u32 = 27;

/// Why compressed data could not be decoded. It travels inside an [`io::Error`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DecodeError {
    /// The data is truncated or malformed, or has a wrong checksum.
    Invalid,
    /// Other data follows the last frame.
    TrailingData,
    /// A frame asks for more than 128 MiB of memory.
    WindowTooLarge,
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Invalid => "the Zstandard data is truncated or invalid",
            Self::TrailingData => "other data follows the Zstandard data",
            Self::WindowTooLarge => "a Zstandard frame asks for more than 128 MiB of memory",
        })
    }
}

impl std::error::Error for DecodeError {}

impl From<DecodeError> for io::Error {
    fn from(error: DecodeError) -> Self {
        Self::new(io::ErrorKind::InvalidData, error)
    }
}

/// Returns whether `source`, which is not inside a frame, has another frame. Zeros may follow the
/// last one, as bsdtar pads its output with them.
fn has_next_frame(source: &mut impl BufRead) -> io::Result<bool> {
    if let [0x28 | 0x50..=0x5f, ..] = source.fill_buf()? {
        return Ok(true);
    }
    while let bytes @ [_, ..] = source.fill_buf()? {
        bytes.iter().all(|&byte| byte == 0).ok_or(DecodeError::TrailingData)?;
        let len = bytes.len();
        source.consume(len);
    }
    Ok(false)
}

#[cfg(not(target_family = "wasm"))]
pub(super) mod native {
    use std::io::{self, BufRead};

    use zstd::stream::raw::{self, DParameter, Operation};
    use zstd::zstd_safe::zstd_sys::ZSTD_ErrorCode::ZSTD_error_frameParameter_windowTooLarge;

    use super::{DecodeError, MAX_WINDOW_LOG, has_next_frame};

    pub struct Decoder {
        context: raw::Decoder<'static>,
        /// Whether a frame has started, and has not been returned completely.
        is_in_frame: bool,
    }

    impl Decoder {
        pub fn new() -> io::Result<Self> {
            let mut context = raw::Decoder::new()?;
            context.set_parameter(DParameter::WindowLogMax(MAX_WINDOW_LOG))?;
            Ok(Self { context, is_in_frame: false })
        }

        pub fn read_bytes(
            &mut self,
            source: &mut impl BufRead,
            buffer: &mut [u8],
        ) -> io::Result<usize> {
            loop {
                if !self.is_in_frame && !has_next_frame(source)? {
                    return Ok(0);
                }
                let input = source.fill_buf()?;
                let has_ended = input.is_empty();
                let status = self.context.run_on_buffers(input, buffer).map_err(convert_error)?;
                source.consume(status.bytes_read);
                self.is_in_frame = status.remaining > 0;
                if status.bytes_written > 0 {
                    return Ok(status.bytes_written);
                } else if has_ended && self.is_in_frame {
                    return Err(DecodeError::Invalid.into());
                }
            }
        }
    }

    /// Replaces an `error` of the zstd crate with a [`DecodeError`], unless memory has run out.
    fn convert_error(error: io::Error) -> io::Error {
        match error.downcast::<zstd::Error>() {
            Ok(error) if error.is(ZSTD_error_frameParameter_windowTooLarge) => {
                DecodeError::WindowTooLarge.into()
            }
            Ok(_) => DecodeError::Invalid.into(),
            Err(error) => error,
        }
    }
}

#[cfg(any(target_family = "wasm", test))]
pub(super) mod portable {
    use std::io::{self, BufRead, Read};

    use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
    use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

    use super::{DecodeError, MAX_WINDOW_LOG, has_next_frame};

    pub struct Decoder {
        frame: FrameDecoder,
        /// Whether a frame has started, and has not been returned completely.
        is_in_frame: bool,
    }

    impl Decoder {
        pub fn new() -> io::Result<Self> {
            let mut frame = FrameDecoder::new();
            frame.set_max_window_size(1 << MAX_WINDOW_LOG);
            Ok(Self { frame, is_in_frame: false })
        }

        pub fn read_bytes(
            &mut self,
            source: &mut impl BufRead,
            buffer: &mut [u8],
        ) -> io::Result<usize> {
            loop {
                if !self.is_in_frame {
                    if !has_next_frame(source)? {
                        return Ok(0);
                    }
                    self.is_in_frame = self.start_frame(source)?;
                } else if self.frame.can_collect() > 0 {
                    return self.frame.read(buffer);
                } else if !self.frame.is_finished() {
                    let strategy = BlockDecodingStrategy::UptoBlocks(1);
                    self.frame
                        .decode_blocks(&mut *source, strategy)
                        .or(Err(DecodeError::Invalid))?;
                } else {
                    let checksum = self.frame.get_checksum_from_data();
                    (checksum.is_none() || checksum == self.frame.get_calculated_checksum())
                        .ok_or(DecodeError::Invalid)?;
                    self.is_in_frame = false;
                }
            }
        }

        /// Reads the start of a frame from `source`. For a skippable frame, it reads all of it and
        /// returns `false`.
        fn start_frame(&mut self, source: &mut impl BufRead) -> io::Result<bool> {
            match self.frame.reset(&mut *source) {
                Ok(()) => Ok(true),
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => {
                    let skipped_len = io::copy(&mut source.take(length.into()), &mut io::sink())?;
                    (skipped_len == u64::from(length)).ok_or(DecodeError::Invalid)?;
                    Ok(false)
                }
                Err(FrameDecoderError::WindowSizeTooBig { .. }) => {
                    Err(DecodeError::WindowTooLarge.into())
                }
                Err(_) => Err(DecodeError::Invalid.into()),
            }
        }
    }
}
