//! Finds the frame headers of a compressed archive, also after a gap.

use super::decoder::DecodeError;
use super::layout::{EMPTY_FRAME, FrameHeader, HEADER_LEN, MAX_FRAME_LEN, find_header};
use super::replay::ReplaySource;
use crate::Error;
use crate::tar::source::TarSource;

/// The number of bytes that are searched for a header at a time.
const SEARCH_WINDOW_LEN: usize = 64 << 10;
/// The maximum number of bytes that [`has_header_after_gap`] keeps in memory.
const MAX_DETECTION_LEN: usize = 32 << 20;

/// Reads the header that follows `previous_header`, or the first one for `None`, and leaves `input`
/// just after it. Returns `None` at the end of the plaintext.
///
/// If the expected header is lost or invalid, this searches for a later one if `is_salvage` is
/// true, and otherwise fails.
pub fn read_header(
    input: &mut ReplaySource<impl TarSource>,
    previous_header: Option<FrameHeader>,
    is_salvage: bool,
) -> Result<Option<FrameHeader>, Error> {
    let tar_offset = previous_header.map_or(0, |header| header.tar_end());
    input.skip_to_offset(previous_header.map_or(EMPTY_FRAME.len() as u64, |h| h.next_offset()))?;
    let offset = input.offset;
    let bytes = input.read_bytes(HEADER_LEN)?;
    match FrameHeader::parse(&bytes, offset) {
        Some(header) if header.tar_offset == tar_offset => Ok(Some(header)),
        _ if is_salvage => {
            input.unread_bytes(bytes);
            search_header(input, tar_offset)
        }
        _ if bytes.is_empty() => Ok(None),
        _ => Err(Error::Io(DecodeError::Invalid.into())),
    }
}

/// Reads `input` up to the end of the next header whose frame starts at or after `min_tar_offset`
/// in the tar. Returns that header, or `None` if there is none.
fn search_header(
    input: &mut ReplaySource<impl TarSource>,
    min_tar_offset: u64,
) -> Result<Option<FrameHeader>, Error> {
    loop {
        let offset = input.offset;
        let mut bytes = input.read_bytes(SEARCH_WINDOW_LEN)?;
        if let Some(header) = find_header(&bytes, offset) {
            input.unread_bytes(bytes.split_off((header.offset - offset) as usize + HEADER_LEN));
            if header.tar_offset >= min_tar_offset {
                return Ok(Some(header));
            }
        } else if bytes.len() == SEARCH_WINDOW_LEN {
            input.unread_bytes(bytes.split_off(SEARCH_WINDOW_LEN - HEADER_LEN));
        } else if input.skip_gap()? == 0 {
            return Ok(None);
        }
    }
}

/// Returns whether a frame header comes after the gap at which `input` is. This consumes nothing.
pub fn has_header_after_gap(input: &mut ReplaySource<impl TarSource>) -> Result<bool, Error> {
    /// Any run of this many bytes contains a whole header, unless it is in the final padding.
    const CONCLUSIVE_LEN: usize = MAX_FRAME_LEN as usize + SEARCH_WINDOW_LEN;
    let mut runs = Vec::new();
    let (mut has_header, mut buffered_len) = (false, 0);
    while !has_header
        && buffered_len < MAX_DETECTION_LEN
        && let gap_len @ 1.. = input.skip_gap()?
    {
        let offset = input.offset;
        let bytes = input.read_bytes(CONCLUSIVE_LEN)?;
        has_header = find_header(&bytes, offset).is_some();
        buffered_len += bytes.len();
        runs.push((gap_len, bytes));
    }
    for (gap_len, bytes) in runs.into_iter().rev() {
        input.unread_bytes(bytes);
        input.unread_gap(gap_len);
    }
    Ok(has_header)
}
