//! The steps that all kernels share. They work on a *group* of up to 64 blocks at a time: compute
//! each block's digest, read ten addresses from it, and XOR the windows at those addresses.

use std::hint::black_box;

use crate::pad::plain::{BLOCK_LEN, Seed, WINDOW_COUNT};
use crate::pool::PoolBytes;

/// The number of blocks whose digests are computed together. That many blocks cover one piece.
pub(super) const BLOCKS_PER_GROUP: usize = 64;
/// The number of 32-bit words at the start of a digest that contain its ten addresses.
const DIGEST_WORDS: usize = 7;
/// The number of bits in an address.
const ADDRESS_BITS: usize = 20;
/// The bits of a window offset that give the window's byte offset in the pool.
const BYTE_MASK: i32 = (1 << (ADDRESS_BITS - 1)) - 1;

/// The first seven 32-bit words of the digest of each block in a group. Word `i` of block `j` is at
/// `[i][j]`, so that neighbouring blocks fill the lanes of a vector.
pub(super) type Digests = [[u32; BLOCKS_PER_GROUP]; DIGEST_WORDS];

/// The offset in the pool of one of the ten windows, for each block of a group.
///
/// Each value is the offset of the byte in which the window starts, with the sign bit set if the
/// window's address is odd. Two spare entries let the last blocks prefetch two blocks ahead.
pub(super) type WindowOffsets = [i32; BLOCKS_PER_GROUP + 2];

/// XORs `blocks` with the pad of `seeds` from block number `first_block` on. Each kernel supplies
/// three steps:
///
/// - `compute_digests` gets a seed, the number of a group's first block and the count of blocks,
///   and writes their digests. It may compute more digests than that count.
/// - `reorder_windows` may reorder the windows of each block.
/// - `xor_windows` gets the window offsets, a block's index in the group and the block, and XORs
///   the block's windows into it.
///
/// This function is inlined into each kernel, so it is compiled for that kernel's instruction set.
#[inline(always)]
pub(super) fn apply_kernel_steps(
    seeds: &[Seed],
    first_block: u64,
    blocks: &mut [[u8; BLOCK_LEN]],
    compute_digests: impl Fn(&[u8; 32], u64, usize, &mut Digests),
    reorder_windows: impl Fn(&mut [WindowOffsets; WINDOW_COUNT]),
    xor_windows: impl Fn(&[WindowOffsets], usize, &mut [u8; BLOCK_LEN]),
) {
    // An address source is the value that a block's addresses are read from: the block's digest,
    // XORed with the start of the pad that the earlier rounds have made.
    let mut address_sources = [[0; BLOCKS_PER_GROUP]; DIGEST_WORDS];
    let mut original_starts = [[0; BLOCKS_PER_GROUP]; DIGEST_WORDS];
    let mut offsets = [[0; BLOCKS_PER_GROUP + 2]; WINDOW_COUNT];
    for (first_block, group) in
        (first_block..).step_by(BLOCKS_PER_GROUP).zip(blocks.chunks_mut(BLOCKS_PER_GROUP))
    {
        // Each round is XORed directly into the data. So the pad that earlier rounds have made is
        // the current data XOR the original data, and the original start of each block must be
        // kept.
        if seeds.len() > 1 {
            original_starts = [[0; BLOCKS_PER_GROUP]; DIGEST_WORDS];
            xor_block_starts(&mut original_starts, group);
        }
        for (round, Seed(seed)) in seeds.iter().enumerate() {
            compute_digests(seed.bytes(), first_block, group.len(), &mut address_sources);
            // Block 0 uses the seed itself instead of a digest.
            if first_block == 0 {
                (0..DIGEST_WORDS).for_each(|i| address_sources[i][0] = read_word(seed.bytes(), i));
            }
            if round > 0 {
                xor_block_starts(&mut address_sources, group);
                let pairs = address_sources
                    .as_flattened_mut()
                    .iter_mut()
                    .zip(original_starts.as_flattened());
                pairs.for_each(|(address_source, original_word)| *address_source ^= original_word);
            }
            compute_window_offsets(&address_sources, &mut offsets);
            reorder_windows(&mut offsets);
            // `black_box` hides that there are exactly ten windows. Otherwise the compiler unrolls
            // the loop over them, runs out of registers and halves the speed.
            let offsets = black_box(&offsets[..]);
            for (j, block) in (0..BLOCKS_PER_GROUP).zip(&mut *group) {
                xor_windows(offsets, j, block);
            }
        }
    }
}

/// Returns the big-endian 32-bit word number `i` of `bytes`.
#[inline(always)]
pub(super) fn read_word(bytes: &[u8], i: usize) -> u32 {
    u32::from_be_bytes(bytes.as_chunks().0[i])
}

/// XORs the first seven 32-bit words of each block in `group` into that block's entries in `words`.
#[inline(always)]
fn xor_block_starts(words: &mut Digests, group: &[[u8; BLOCK_LEN]]) {
    for (j, block) in group.iter().enumerate().take(BLOCKS_PER_GROUP) {
        (0..DIGEST_WORDS).for_each(|i| words[i][j] ^= read_word(block, i));
    }
}

/// Reads ten addresses for each block from `address_sources`, and stores them in `offsets` as
/// window offsets.
#[inline(always)]
fn compute_window_offsets(address_sources: &Digests, offsets: &mut [WindowOffsets; WINDOW_COUNT]) {
    for (i, offsets) in offsets.iter_mut().enumerate() {
        let offset = ADDRESS_BITS * i / 32;
        let shift = (ADDRESS_BITS * i) as u32 % 32;
        for (j, window_offset) in offsets[..BLOCKS_PER_GROUP].iter_mut().enumerate() {
            // An address may span two words. The second word is shifted in two steps, because a
            // single shift by 32 would overflow.
            let bits = address_sources[offset][j] << shift
                | address_sources[offset + 1][j] >> 1 >> (31 - shift);
            let address = bits >> (32 - ADDRESS_BITS);
            *window_offset = address.rotate_right(1) as i32;
        }
    }
}

/// Returns the 257 bytes of `pool` that contain the window at `window_offset`, and a mask. The mask
/// is all ones if the window's address is odd, and zero if it is even.
#[inline(always)]
pub(super) fn get_window_bytes(
    pool: &PoolBytes,
    window_offset: i32,
) -> (&[u8; BLOCK_LEN + 1], i32) {
    let bytes = pool[(window_offset & BYTE_MASK) as usize..].first_chunk();
    (bytes.expect("the pool contains every window"), window_offset >> 31)
}
