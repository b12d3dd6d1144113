//! The kernel for any processor. It is written as simple loops that the compiler vectorises.

use super::group::{
    BLOCKS_PER_GROUP, Digests, WindowOffsets, apply_kernel_steps, get_window_bytes,
};
use super::sha256;
use crate::pad::plain::{BLOCK_LEN, Seed, WINDOW_COUNT};
use crate::pool::PoolBytes;

/// XORs `blocks` with the pad from block number `first_block` on, on any processor.
/// `compute_digests` is the function that computes the SHA-256 digests for a group of blocks.
pub(super) fn apply(
    compute_digests: impl Fn(&[u8; 32], u64, usize, &mut Digests),
    pool: &PoolBytes,
    seeds: &[Seed],
    first_block: u64,
    blocks: &mut [[u8; BLOCK_LEN]],
) {
    let xor_windows = |offsets: &_, j, block: &mut _| xor_windows(pool, offsets, j, block);
    apply_kernel_steps(seeds, first_block, blocks, compute_digests, |_| {}, xor_windows);
}

/// Writes `SHA-256(seed ‖ n)` to `digests` for the `block_count` block numbers `n` from
/// `first_block` on.
///
/// It computes one digest at a time with the `sha2` crate, which uses the processor's SHA
/// instructions if there are any.
#[inline(always)]
pub(super) fn compute_digests(
    seed: &[u8; 32],
    first_block: u64,
    block_count: usize,
    digests: &mut Digests,
) {
    let mut messages = [[0; 64]; BLOCKS_PER_GROUP];
    for (block_index, message) in (first_block..).zip(&mut messages) {
        let words = sha256::build_message(seed, (block_index >> 32) as u32, block_index as u32);
        message.copy_from_slice(words.map(u32::to_be_bytes).as_flattened());
    }
    for (j, message) in messages.iter().enumerate().take(block_count) {
        let mut state = sha256::INITIAL_STATE;
        sha2::block_api::compress256(&mut state, std::slice::from_ref(message));
        digests.iter_mut().zip(state).for_each(|(words, word)| words[j] = word);
    }
}

/// XORs the ten windows of the group's block `j` into `block`.
///
/// The even windows are XORed in directly. The odd windows are summed separately, and their sum is
/// shifted by half a byte at the end.
#[inline(always)]
fn xor_windows(pool: &PoolBytes, offsets: &[WindowOffsets], j: usize, block: &mut [u8; BLOCK_LEN]) {
    /// The number of bytes that are summed at a time. Two sums of this length fit in the
    /// processor's 128-bit registers.
    const PART_LEN: usize = 64;
    let windows: [_; WINDOW_COUNT] = std::array::from_fn(|i| get_window_bytes(pool, offsets[i][j]));
    let mut odd_sum = [0; BLOCK_LEN + 1];
    for offset in (0..BLOCK_LEN).step_by(PART_LEN) {
        let mut all_part = [0; PART_LEN];
        let mut odd_part = [0; PART_LEN];
        for (bytes, odd_mask) in windows {
            for i in 0..PART_LEN {
                all_part[i] ^= bytes[offset + i];
                odd_part[i] ^= bytes[offset + i] & odd_mask as u8;
            }
        }
        for i in 0..PART_LEN {
            block[offset + i] ^= all_part[i] ^ odd_part[i];
        }
        odd_sum[offset..offset + PART_LEN].copy_from_slice(&odd_part);
    }
    odd_sum[BLOCK_LEN] = windows
        .iter()
        .fold(0, |last_byte, &(bytes, odd_mask)| last_byte ^ bytes[BLOCK_LEN] & odd_mask as u8);
    for i in 0..BLOCK_LEN {
        block[i] ^= odd_sum[i] << 4 | odd_sum[i + 1] >> 4;
    }
}
