//! Reads and writes the maps of sparse files in a tar.
//!
//! A sparse file has holes: ranges of zeros that take no space on the disk. A tar can store only
//! the extents (the ranges of data between the holes), with a map that says where each one belongs.
//! bsdtar always stores sparse files in this way, and GNU tar does so on request.

use std::io::{self, Read, Write};
use std::ops::Range;

use tar::{GnuExtSparseHeader, GnuHeader, GnuSparseHeader};

use super::TAR_BLOCK_LEN;
use super::blocks::{BlockReader, ZERO_BLOCK};
use super::decimal::parse_decimal;
use super::error::{Result, TarError};
use super::source::TarSource;
use crate::Error;

/// The maximum number of extents in one file. A map comes before the data, so all of it has to be
/// in memory, where each extent takes 16 bytes.
const MAX_EXTENTS: usize = 1 << 24;
/// The maximum number of extents of a file in a new archive. It keeps the map's memory under 64
/// MiB.
const MAX_WRITTEN_EXTENTS: usize = 1 << 20;
/// The maximum number of digits of one number in a map. The largest `u64` has this many.
const MAX_DIGITS: usize = 20;

/// A range of a file whose bytes are stored in the tar. What lies between two extents is a hole.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Extent {
    /// The offset of the extent's first byte in the unpacked file.
    pub offset: u64,
    /// The length of the extent in bytes.
    pub len: u64,
}

impl Extent {
    /// Returns the offset of the first byte after the extent.
    pub fn end(&self) -> u64 {
        self.offset + self.len
    }
}

/// A writer that may have a cheaper way to append zeros.
pub trait SparseWrite: Write {
    /// Appends `len` zeros.
    fn write_hole(&mut self, len: u64) -> io::Result<()> {
        io::copy(&mut io::repeat(0).take(len), self).map(drop)
    }
}

impl SparseWrite for Vec<u8> {}

/// Returns the extents to store for a file of `file_len` bytes, whose data is in the ascending
/// `data_ranges`. If there are too many, the shortest holes become data.
pub fn collect_extents(
    data_ranges: impl IntoIterator<Item = io::Result<Range<u64>>>,
    file_len: u64,
) -> io::Result<Vec<Extent>> {
    let mut extents: Vec<Extent> = Vec::new();
    let mut min_hole_len = 1;
    let merge_extents = |earlier: &mut Extent, later: Extent, min_hole_len| {
        let is_merged = later.offset < earlier.end() + min_hole_len;
        if is_merged {
            earlier.len = later.end() - earlier.offset;
        }
        is_merged
    };
    for range in data_ranges {
        // GNU tar starts each extent in a new block, and bsdtar does not. They agree on whole
        // blocks.
        let (Range { start, end }, block_len) = (range?, TAR_BLOCK_LEN as u64);
        let offset = start - start % block_len;
        let extent = Extent { offset, len: end.next_multiple_of(block_len).min(file_len) - offset };
        if !extents.last_mut().is_some_and(|last| merge_extents(last, extent, min_hole_len)) {
            extents.push(extent);
        }
        while extents.len() == MAX_WRITTEN_EXTENTS {
            min_hole_len *= 2;
            extents.dedup_by(|later, earlier| merge_extents(earlier, *later, min_hole_len));
        }
    }
    // GNU tar takes the length of the file from its last extent.
    if extents.last().is_none_or(|last| last.end() < file_len) {
        extents.push(Extent { offset: file_len, len: 0 });
    }
    Ok(extents)
}

/// Returns the map for `extents` in the pax sparse format 1.0, padded to whole blocks.
pub fn encode_pax_map(extents: &[Extent]) -> Vec<u8> {
    let mut map = format!("{}\n", extents.len()).into_bytes();
    for Extent { offset, len } in extents {
        writeln!(map, "{offset}\n{len}").expect("writing to a Vec cannot fail");
    }
    map.resize(map.len().next_multiple_of(TAR_BLOCK_LEN), 0);
    map
}

/// Reads the map of a sparse file in GNU tar's own format, and returns its extents.
///
/// The map starts in `header`, and may continue in blocks between the header and the contents.
/// Those blocks are read from `block_reader`, which must be positioned just after the header.
pub(super) fn read_gnu_map(
    header: &GnuHeader,
    block_reader: &mut BlockReader<impl TarSource>,
) -> Result<Vec<Extent>> {
    let mut extents = Vec::new();
    let mut add_extents = |entries: &[GnuSparseHeader]| {
        entries.iter().filter(|entry| !entry.is_empty()).try_for_each(|entry| {
            match (entry.offset(), entry.length()) {
                (Ok(offset), Ok(len)) => push_extent(&mut extents, Extent { offset, len }),
                _ => Err(TarError::BadSparseMap),
            }
        })
    };
    add_extents(&header.sparse)?;
    let mut has_more_blocks = header.is_extended();
    let mut block = GnuExtSparseHeader::new();
    while has_more_blocks {
        block_reader.read_exact_bytes(block.as_mut_bytes())?;
        add_extents(block.sparse())?;
        has_more_blocks = block.is_extended();
    }
    Ok(extents)
}

/// Reads the map of a sparse file in the pax sparse format 1.0, and returns its extents. The map
/// must end before the offset `end_offset` in the tar.
///
/// The map fills whole blocks at the start of the member's contents. It has one decimal number on
/// each line: first the number of extents, and then the offset and the length of each extent.
pub(super) fn read_pax_map(
    block_reader: &mut BlockReader<impl TarSource>,
    end_offset: u64,
) -> Result<Vec<Extent>> {
    let mut extents = Vec::new();
    let mut extent_count = None;
    let mut next_offset = None;
    let mut digits = Vec::new();
    let mut block = ZERO_BLOCK;
    while block_reader.offset < end_offset {
        block_reader.read_exact_bytes(&mut block)?;
        for byte in block {
            if byte != b'\n' {
                digits.push(byte);
                if digits.len() > MAX_DIGITS {
                    return Err(TarError::BadSparseMap);
                }
                continue;
            }
            let number: u64 = parse_decimal(&digits).ok_or(TarError::BadSparseMap)?;
            digits.clear();
            match (extent_count, next_offset.take()) {
                (None, _) if number > MAX_EXTENTS as u64 => return Err(TarError::TooManyExtents),
                (None, _) => extent_count = Some(number as usize),
                (Some(_), None) => next_offset = Some(number),
                (Some(_), Some(offset)) => {
                    push_extent(&mut extents, Extent { offset, len: number })?
                }
            }
            if extent_count == Some(extents.len()) {
                return Ok(extents);
            }
        }
    }
    Err(TarError::BadSparseMap)
}

/// Appends `extent` to `extents`. Fails if there are too many extents, or if there is no memory.
fn push_extent(extents: &mut Vec<Extent>, extent: Extent) -> Result<()> {
    if extents.len() == MAX_EXTENTS {
        return Err(TarError::TooManyExtents);
    }
    extents.try_reserve(1).map_err(|_| Error::no_memory("for the map of a sparse file"))?;
    extents.push(extent);
    Ok(())
}

/// Returns whether `extents` are in order, do not overlap, lie within a file of `file_len` bytes,
/// and have `stored_len` bytes in total.
pub fn is_valid_extent_list(extents: &[Extent], file_len: u64, stored_len: u64) -> bool {
    let mut previous_end = 0;
    let mut total_len = 0;
    for extent in extents {
        let Some(end) = extent.offset.checked_add(extent.len) else { return false };
        if extent.offset < previous_end {
            return false;
        }
        previous_end = end;
        total_len += extent.len;
    }
    previous_end <= file_len && total_len == stored_len
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extents_are_whole_blocks_and_reach_the_end_of_the_file() {
        let extents =
            collect_extents([Ok(600..700), Ok(1030..1040), Ok(4096..4100)], 9000).unwrap();
        let pairs: Vec<_> = extents.iter().map(|extent| (extent.offset, extent.len)).collect();
        assert_eq!(pairs, [(512, 1024), (4096, 512), (9000, 0)]);
    }

    #[test]
    fn with_too_many_extents_only_the_short_holes_become_data() {
        // After every fourth range, the hole is longer.
        let ranges = (0..3 << 20).map(|index: u64| 1024 * index + index / 4 * 8192);
        let ranges = ranges.map(|offset| offset..offset + 512);
        let extents = collect_extents(ranges.clone().map(Ok), 1 << 40).unwrap();
        assert_eq!(extents.len(), (3 << 18) + 1);
        for (index, range) in ranges.enumerate() {
            assert!(extents[index / 4].offset <= range.start);
            assert!(range.end <= extents[index / 4].end());
        }
    }
}
