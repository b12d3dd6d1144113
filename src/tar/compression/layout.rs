//! The layout of a compressed archive's plaintext, which docs/format.md specifies.
//!
//! After [`EMPTY_FRAME`], the plaintext is a sequence of frames. Before each one is a *frame
//! header*, which to other programs is a skippable frame. Its numbers are little-endian:
//!
//! | offset | length | field |
//! |---|---|---|
//! | 0 | 4 | [`SKIPPABLE_MAGIC`] |
//! | 4 | 4 | 36 + `padding_len` |
//! | 8 | 8 | [`TAG`] |
//! | 16 | 8 | `offset` |
//! | 24 | 8 | `tar_offset` |
//! | 32 | 4 | `tar_len` |
//! | 36 | 4 | `frame_len` |
//! | 40 | 4 | `first_member`, or 2^32 - 1 |
//! | 44 | `padding_len` | zeros |

use memchr::memmem;

use crate::tar::TAR_BLOCK_LEN;

/// A Zstandard frame without contents. It comes first, since programs that detect a file's type
/// know only the magic number of an ordinary frame.
pub const EMPTY_FRAME: [u8; 9] = [0x28, 0xb5, 0x2f, 0xfd, 0x20, 0, 1, 0, 0];
/// The length of a frame header in bytes, without its padding.
pub const HEADER_LEN: usize = 44;
/// The maximum number of bytes of the tar in one frame.
const MAX_TAR_LEN: u32 = 4 << 20;
/// The maximum length of a frame in bytes. Incompressible data grows by less than 1/256.
pub const MAX_FRAME_LEN: u32 = MAX_TAR_LEN + (64 << 10);
/// One of the 16 magic numbers of a skippable frame.
const SKIPPABLE_MAGIC: [u8; 4] = [0x53, 0x2a, 0x4d, 0x18];
/// Distinguishes a frame header from other skippable frames.
const TAG: [u8; 8] = *b"piotp.z1";
/// The offset of [`TAG`] in a frame header, at which the contents of the skippable frame start.
const TAG_OFFSET: usize = 8;
/// The value of the length field of a frame header that has no padding.
const MIN_CONTENTS_LEN: u32 = (HEADER_LEN - TAG_OFFSET) as u32;

/// Describes the frame that follows it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FrameHeader {
    /// The offset of this header in the plaintext.
    pub offset: u64,
    /// The number of zeros between this header and its frame.
    pub padding_len: u32,
    /// The offset in the tar of the frame's first byte.
    pub tar_offset: u64,
    /// The length of the frame's contents in bytes.
    pub tar_len: u32,
    /// The length of the frame in bytes. It is 0 after a header that only pads the archive.
    pub frame_len: u32,
    /// The offset in the frame's contents at which a member or the tar's end marker first starts.
    pub first_member: Option<u32>,
}

impl FrameHeader {
    /// Parses the start of `bytes`, which is at `offset` in the plaintext. Returns `None` unless it
    /// is a valid header that states this offset.
    pub fn parse(mut bytes: &[u8], offset: u64) -> Option<Self> {
        (split_field(&mut bytes)? == SKIPPABLE_MAGIC).then_some(())?;
        let contents_len = u32::from_le_bytes(split_field(&mut bytes)?);
        (split_field(&mut bytes)? == TAG).then_some(())?;
        let header = Self {
            padding_len: contents_len.checked_sub(MIN_CONTENTS_LEN)?,
            offset: u64::from_le_bytes(split_field(&mut bytes)?),
            tar_offset: u64::from_le_bytes(split_field(&mut bytes)?),
            tar_len: u32::from_le_bytes(split_field(&mut bytes)?),
            frame_len: u32::from_le_bytes(split_field(&mut bytes)?),
            first_member: Some(u32::from_le_bytes(split_field(&mut bytes)?))
                .filter(|&first_member| first_member != u32::MAX),
        };
        let Self { tar_offset, tar_len, first_member, .. } = header;
        let tar_positions = [tar_offset, tar_len.into(), first_member.unwrap_or(0).into()];
        let is_valid = header.offset == offset
            && tar_offset < 1 << 62
            && tar_len <= MAX_TAR_LEN
            && header.frame_len <= MAX_FRAME_LEN
            && first_member.is_none_or(|first_member| first_member < tar_len)
            && tar_positions.iter().all(|position| position.is_multiple_of(TAR_BLOCK_LEN as u64));
        is_valid.then_some(header)
    }

    /// Returns the header's bytes, without its padding.
    #[cfg(not(target_family = "wasm"))]
    pub fn to_bytes(self) -> Vec<u8> {
        [
            &SKIPPABLE_MAGIC[..],
            &(MIN_CONTENTS_LEN + self.padding_len).to_le_bytes(),
            &TAG,
            &self.offset.to_le_bytes(),
            &self.tar_offset.to_le_bytes(),
            &self.tar_len.to_le_bytes(),
            &self.frame_len.to_le_bytes(),
            &self.first_member.unwrap_or(u32::MAX).to_le_bytes(),
        ]
        .concat()
    }

    /// Returns the offset of the frame in the plaintext.
    pub fn frame_offset(&self) -> u64 {
        self.offset + HEADER_LEN as u64 + u64::from(self.padding_len)
    }

    /// Returns the offset of the next header in the plaintext.
    pub fn next_offset(&self) -> u64 {
        self.frame_offset() + u64::from(self.frame_len)
    }

    /// Returns the offset in the tar at which the frame's contents end.
    pub fn tar_end(&self) -> u64 {
        self.tar_offset + u64::from(self.tar_len)
    }
}

/// Returns whether `prefix`, the start of a plaintext, is [`EMPTY_FRAME`] and a header.
pub fn has_first_header(prefix: &[u8]) -> bool {
    prefix
        .strip_prefix(&EMPTY_FRAME)
        .is_some_and(|rest| FrameHeader::parse(rest, EMPTY_FRAME.len() as u64).is_some())
}

/// Returns the first header in `bytes`, which start at `offset` in the plaintext.
pub fn find_header(bytes: &[u8], offset: u64) -> Option<FrameHeader> {
    let mut indices =
        memmem::find_iter(bytes, &TAG).filter_map(|index| index.checked_sub(TAG_OFFSET));
    indices.find_map(|index| FrameHeader::parse(&bytes[index..], offset + index as u64))
}

/// Returns each offset in the plaintext at which `frame` must not start, because some of its bytes
/// would then pass for a header. An incompressible file is stored as it is, so it can have those.
#[cfg(not(target_family = "wasm"))]
pub fn list_ambiguous_offsets(frame: &[u8]) -> impl Iterator<Item = u64> {
    memmem::find_iter(frame, &TAG).filter_map(|index| {
        let stated_offset = u64::from_le_bytes(*frame[index + TAG.len()..].first_chunk()?);
        stated_offset.checked_add(TAG_OFFSET as u64)?.checked_sub(index as u64)
    })
}

/// Splits the first `N` bytes off `bytes`, or returns `None` if there are fewer.
fn split_field<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}
