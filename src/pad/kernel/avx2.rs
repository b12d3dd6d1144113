//! The kernel for AVX2, which keeps one block in eight 256-bit registers.

use std::arch::x86_64::*;

use super::group::{BLOCKS_PER_GROUP, WindowOffsets, apply_kernel_steps, get_window_bytes};
use super::{sha_ni, sha256};
use crate::pad::plain::{BLOCK_LEN, Seed, WINDOW_COUNT};
use crate::pool::PoolBytes;

/// A token that proves that the processor has AVX2. Only `detect` creates it.
#[derive(Clone, Copy, Debug)]
pub(in crate::pad) struct Avx2 {
    /// The token for the SHA instructions, if they are to compute the digests. AVX2 has no rotate
    /// instruction, so they are much faster than hashing in its eight vector lanes.
    sha_ni: Option<sha_ni::ShaNi>,
}

impl Avx2 {
    /// Returns the token if the processor has AVX2. If `sha_ni` is given, the kernel computes its
    /// digests with the SHA instructions.
    pub(super) fn detect(sha_ni: Option<sha_ni::ShaNi>) -> Option<Self> {
        is_x86_feature_detected!("avx2").then_some(Self { sha_ni })
    }

    /// XORs `blocks` with the pad of `pool` and `seeds`, starting at the pad's block number
    /// `first_block`.
    pub(super) fn apply(
        self,
        pool: &PoolBytes,
        seeds: &[Seed],
        first_block: u64,
        blocks: &mut [[u8; BLOCK_LEN]],
    ) {
        // SAFETY: `self` proves that the processor has this feature.
        unsafe { apply(self.sha_ni, pool, seeds, first_block, blocks) }
    }
}

/// XORs `blocks` with the pad from block number `first_block` on, using AVX2. If `sha_ni` is given,
/// the SHA instructions compute the digests.
#[target_feature(enable = "avx2")]
#[expect(clippy::redundant_closure, reason = "a closure takes on these target features")]
fn apply(
    sha_ni: Option<sha_ni::ShaNi>,
    pool: &PoolBytes,
    seeds: &[Seed],
    first_block: u64,
    blocks: &mut [[u8; BLOCK_LEN]],
) {
    apply_kernel_steps(
        seeds,
        first_block,
        blocks,
        |seed, first_block, block_count, digests| match sha_ni {
            Some(token) => token.compute_digests(seed, first_block, block_count, digests),
            None => sha256::compute_digests(seed, first_block, digests),
        },
        |offsets| sort_odd_windows_first(offsets),
        |offsets, j, block| xor_windows(pool, offsets, j, block),
    );
}

/// Sorts the ten window offsets of each block. Odd windows have negative offsets, so they come
/// first.
///
/// The sort has no branch that depends on the data, so the compiler gives each block a vector lane.
#[inline(always)]
fn sort_odd_windows_first(offsets: &mut [WindowOffsets; WINDOW_COUNT]) {
    for j in 0..BLOCKS_PER_GROUP {
        let mut sorted_offsets: [i32; WINDOW_COUNT] = std::array::from_fn(|i| offsets[i][j]);
        for pass in 0..WINDOW_COUNT {
            for pair in sorted_offsets[pass % 2..].as_chunks_mut().0 {
                let [a, b] = *pair;
                *pair = [a.min(b), a.max(b)];
            }
        }
        offsets
            .iter_mut()
            .zip(sorted_offsets)
            .for_each(|(offsets, window_offset)| offsets[j] = window_offset);
    }
}

/// XORs the ten windows of the group's block `j` into `block`. In `offsets`, the odd windows must
/// come first.
///
/// The sixteen registers have space for only one XOR sum. So the odd windows are summed first, the
/// sum is shifted by half a byte, and then the even windows are added to it.
#[inline]
#[target_feature(enable = "avx2")]
fn xor_windows(pool: &PoolBytes, offsets: &[WindowOffsets], j: usize, block: &mut [u8; BLOCK_LEN]) {
    // SAFETY: the reference covers the 32 bytes read, and the load needs no alignment.
    let load_vector = |bytes: &[u8; 32]| unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) };
    // This XORs one window into `sum`, and returns the extra byte that an odd window ends in.
    let add_windows = |sum: &mut [__m256i; 9], offsets: &WindowOffsets| {
        // This prefetches two blocks ahead, because on many AVX2 processors the pool does not fit
        // in the L2 cache.
        prefetch_window(pool, offsets[j + 2]);
        let (bytes, _) = get_window_bytes(pool, offsets[j]);
        for (sum, part) in sum.iter_mut().zip(bytes.as_chunks().0) {
            *sum = _mm256_xor_si256(*sum, load_vector(part));
        }
        bytes[BLOCK_LEN]
    };
    let mut sum = [_mm256_setzero_si256(); 9];
    let mut last_byte = 0;
    let mut remaining_offsets = offsets;
    while let Some((odd_offsets, rest)) =
        remaining_offsets.split_first().filter(|(offsets, _)| offsets[j] < 0)
    {
        last_byte ^= add_windows(&mut sum, odd_offsets);
        remaining_offsets = rest;
    }
    sum[8] = _mm256_set1_epi8(last_byte as i8);
    // Shift the sum of the odd windows by half a byte.
    for i in 0..8 {
        let next_bytes = _mm256_permute2x128_si256::<0x21>(sum[i], sum[i + 1]);
        let next_bytes = _mm256_alignr_epi8::<1>(next_bytes, sum[i]);
        let high_nibbles = _mm256_and_si256(_mm256_slli_epi32::<4>(sum[i]), _mm256_set1_epi8(!0xf));
        let low_nibbles =
            _mm256_and_si256(_mm256_srli_epi32::<4>(next_bytes), _mm256_set1_epi8(0xf));
        sum[i] = _mm256_or_si256(high_nibbles, low_nibbles);
    }
    for offsets in remaining_offsets {
        add_windows(&mut sum, offsets);
    }
    for (part, pad) in block.as_chunks_mut().0.iter_mut().zip(sum) {
        let result = _mm256_xor_si256(load_vector(part), pad);
        // SAFETY: the reference covers the 32 bytes written, and the store needs no alignment.
        unsafe { _mm256_storeu_si256(part.as_mut_ptr().cast(), result) };
    }
}

/// Asks the processor to load the five cache lines of the window at `window_offset` before they are
/// needed.
#[inline]
#[target_feature(enable = "sse")]
pub(super) fn prefetch_window(pool: &PoolBytes, window_offset: i32) {
    let (bytes, _) = get_window_bytes(pool, window_offset);
    for offset in [0, 64, 128, 192, 256] {
        _mm_prefetch::<_MM_HINT_T0>(bytes[offset..].as_ptr().cast());
    }
}
