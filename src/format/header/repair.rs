//! Repairs a header in which exactly one bit is flipped. It flips each bit in turn until the header
//! matches its checksum.

use std::num::NonZeroUsize;

use rayon::prelude::*;
use sha2::{Digest, Sha256};

use super::{
    CHECKSUM_LEN, MAGIC, TAIL_LEN, VERSIONS, compute_checksum, get_declared_len,
    has_valid_checksum, read_field, v2,
};
use crate::parallel::with_thread_pool;

/// The length in bytes of the longest header that [`repair_header`] can repair.
///
/// The work grows with the square of the length. At this length, SHA-256 hashes about a gigabyte.
pub const MAX_REPAIRABLE_HEADER_LEN: usize = 16 << 10;

/// Repairs one flipped bit in the header at the beginning of `prefix`, the first bytes of a file.
///
/// Returns whether a bit was repaired. If the header already matches its checksum, or no single bit
/// makes it match, `prefix` stays unchanged.
pub fn repair_header(prefix: &mut [u8], threads: NonZeroUsize) -> bool {
    if starts_with_valid_header(prefix) {
        return false;
    }
    // The first bytes contain the version and the length of the slots. A flipped bit there may
    // change where the header ends, so each of these candidates is checked separately.
    for bit_index in 0..8 * prefix.len().min(v2::SLOTS_START) {
        flip_bit(prefix, bit_index);
        if starts_with_valid_header(prefix) {
            return true;
        }
        flip_bit(prefix, bit_index);
    }
    let Some(bit_index) = find_header(prefix).and_then(|header| find_flipped_bit(header, threads))
    else {
        return false;
    };
    flip_bit(prefix, bit_index);
    true
}

/// Inverts bit number `bit_index` of `bytes`. Bit 0 is the lowest bit of the first byte.
fn flip_bit(bytes: &mut [u8], bit_index: usize) {
    bytes[bit_index / 8] ^= 1 << (bit_index % 8);
}

/// Returns the header at the beginning of `prefix`, without checking its checksum. Returns `None`
/// if the magic or the version is wrong, or if the header is incomplete or too long to repair.
fn find_header(prefix: &[u8]) -> Option<&[u8]> {
    let version = prefix.strip_prefix(&MAGIC)?.first().filter(|&byte| VERSIONS.contains(byte))?;
    let len = get_declared_len(*version, prefix).filter(|&len| len <= MAX_REPAIRABLE_HEADER_LEN)?;
    prefix.get(..len)
}

/// Returns whether `prefix` begins with a complete header that is short enough to repair and
/// matches its checksum.
fn starts_with_valid_header(prefix: &[u8]) -> bool {
    find_header(prefix).is_some_and(has_valid_checksum)
}

/// Returns the number of the bit that must be flipped so that `header` matches its checksum, or
/// `None` if there is no such bit. The bytes before [`v2::SLOTS_START`] are not searched.
fn find_flipped_bit(header: &[u8], threads: NonZeroUsize) -> Option<usize> {
    let checksum_offset = header.len() - TAIL_LEN;
    let stored_checksum = read_field(header, checksum_offset);
    // The checksum covers every byte of the header except its own.
    let covered_bytes =
        [&header[..checksum_offset], &header[checksum_offset + CHECKSUM_LEN..]].concat();
    let differing_bits = u32::from_le_bytes(stored_checksum)
        ^ u32::from_le_bytes(compute_checksum(Sha256::new(), &covered_bytes));
    if differing_bits.is_power_of_two() {
        // The flipped bit is in the stored checksum itself.
        return Some(8 * checksum_offset + differing_bits.ilog2() as usize);
    }
    let search_byte = |offset: usize| {
        let prefix_hasher = Sha256::new_with_prefix(&covered_bytes[..offset]);
        let with_flip = |bit_index: usize| {
            prefix_hasher.clone().chain_update([covered_bytes[offset] ^ (1u8 << bit_index)])
        };
        let bit_index = (0..8usize).find(|&bit_index| {
            compute_checksum(with_flip(bit_index), &covered_bytes[offset + 1..]) == stored_checksum
        })?;
        let header_offset = if offset < checksum_offset { offset } else { offset + CHECKSUM_LEN };
        Some(8 * header_offset + bit_index)
    };
    // The search starts at the end, where a candidate has the fewest bytes left to hash.
    let offsets = (v2::SLOTS_START..covered_bytes.len()).rev();
    with_thread_pool(threads, || offsets.par_bridge().find_map_any(search_byte))
}
