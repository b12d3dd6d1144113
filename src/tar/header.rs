//! Recognizes a tar header, and decodes the fields that the tar crate does not decode by itself.

use tar::Header;

use super::pax::{self, PaxRecords};
use super::{Attributes, TAR_BLOCK_LEN, Timestamp};

/// The values of a tar header's type flag, the byte that says what the header describes.
pub(super) mod type_flag {
    pub const REGULAR: u8 = b'0';
    /// A regular file in a tar that is older than the ustar format.
    pub const OLD_REGULAR: u8 = 0;
    pub const HARD_LINK: u8 = b'1';
    pub const SYMLINK: u8 = b'2';
    pub const CHARACTER_DEVICE: u8 = b'3';
    pub const BLOCK_DEVICE: u8 = b'4';
    pub const DIRECTORY: u8 = b'5';
    pub const FIFO: u8 = b'6';
    /// A file that was to be stored in one run of disk blocks. It is treated as a regular file.
    pub const CONTIGUOUS: u8 = b'7';
    /// A header whose contents are pax records for the next member.
    pub const PAX: u8 = b'x';
    /// A header whose contents are pax records for the next member, as Solaris tar marks it.
    pub const SOLARIS_PAX: u8 = b'X';
    /// A header whose contents are pax records for all later members.
    pub const GLOBAL_PAX: u8 = b'g';
    /// A header whose contents are the name of the next member.
    pub const GNU_LONG_NAME: u8 = b'L';
    /// A header whose contents are the link target of the next member.
    pub const GNU_LONG_TARGET: u8 = b'K';
    /// A directory in an incremental backup by GNU tar. Its contents list the files in it.
    pub const GNU_DUMP_DIRECTORY: u8 = b'D';
    /// A regular file with holes, in GNU tar's own format.
    pub const GNU_SPARSE: u8 = b'S';
    /// A header that only gives the whole tar a label.
    pub const GNU_VOLUME_LABEL: u8 = b'V';
}

/// Returns `block` as a header, or `None` if it is not a whole block with a correct checksum.
///
/// The checksum is the sum of all bytes, with the checksum field itself counted as spaces. Some old
/// programs took the bytes as signed numbers, so that sum is accepted too.
pub(super) fn parse_header(block: &[u8]) -> Option<&Header> {
    if block.len() != TAR_BLOCK_LEN {
        return None;
    }
    let header = Header::from_byte_slice(block);
    let stored_checksum = i32::try_from(header.cksum().ok()?).ok()?;
    let compute_checksum = |convert_byte: fn(u8) -> i32| {
        let sum_bytes = |bytes: &[u8]| bytes.iter().map(|&byte| convert_byte(byte)).sum::<i32>();
        sum_bytes(block) - sum_bytes(&header.as_old().cksum) + sum_bytes(&[b' '; 8])
    };
    let is_valid = stored_checksum == compute_checksum(i32::from)
        || stored_checksum == compute_checksum(|b| b.cast_signed().into());
    is_valid.then_some(header)
}

/// Returns a member's mode, owner and modification time, or `None` if one of them is invalid. A
/// value in the pax `records` overrides the one in `header`.
pub(super) fn parse_attributes(header: &Header, records: &PaxRecords) -> Option<Attributes> {
    // Some programs leave the owner's fields blank, so an ID that cannot be parsed there means 0.
    let uid = records.get_number_or("uid", Some(header.uid().unwrap_or(0)))?;
    let gid = records.get_number_or("gid", Some(header.gid().unwrap_or(0)))?;
    let mtime = match records.get_value("mtime") {
        Some(time) => pax::parse_time(time)?,
        None => Timestamp::new(header.mtime().ok()? as i64, 0),
    };
    Some(Attributes {
        mode: header.mode().ok()?,
        owner: (uid.try_into().ok()?, gid.try_into().ok()?),
        modified: mtime,
    })
}

/// Returns whether `header` looks as if its real name or link target is in an earlier header. The
/// signs are a full field, which may hold only the start of the value, a `?`, which may replace a
/// letter that is not ASCII, and the placeholder name of a sparse file.
pub(super) fn may_need_earlier_header(header: &Header) -> bool {
    // Some programs fill all 100 bytes of a field, and others leave one byte for a NUL.
    let is_full = |field: &[u8; 100]| !field[..99].contains(&0);
    let is_placeholder = |component: &[u8]| component.starts_with(b"GNUSparseFile.");
    // The name of a pax header itself means nothing.
    !header.entry_type().is_pax_local_extensions()
        && (is_full(&header.as_old().name)
            || is_full(&header.as_old().linkname)
            || header.path_bytes().contains(&b'?')
            || header.path_bytes().split(|&byte| byte == b'/').any(is_placeholder))
}

/// The details of a header that depend only on the program that wrote it. `pack`, GNU tar and
/// bsdtar all have different styles, so the style can tell one tar from another tar inside it.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct HeaderStyle {
    /// Whether the header has the magic number of the ustar format.
    is_ustar: bool,
    /// Whether the header has the magic number of GNU tar's format.
    is_gnu: bool,
    /// Whether the mode has seven digits, and not six digits and a space.
    has_long_mode: bool,
    /// Whether the checksum has seven digits, and not six digits and two terminators.
    has_long_checksum: bool,
}

impl HeaderStyle {
    /// The style in which `pack` writes its headers.
    pub(super) const PACK_STYLE: Self =
        Self { is_ustar: true, is_gnu: false, has_long_mode: true, has_long_checksum: true };

    /// Returns the style in which `header` is written.
    pub(super) fn from_header(header: &Header) -> Self {
        Self {
            is_ustar: header.as_ustar().is_some(),
            is_gnu: header.as_gnu().is_some(),
            has_long_mode: header.as_old().mode[6].is_ascii_digit(),
            has_long_checksum: header.as_old().cksum[6].is_ascii_digit(),
        }
    }
}
