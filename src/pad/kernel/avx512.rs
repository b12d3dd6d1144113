//! The kernel for AVX-512, which computes sixteen digests at a time and keeps one block in four
//! 512-bit registers.

use std::arch::x86_64::*;

use super::group::{WindowOffsets, apply_kernel_steps, get_window_bytes};
use super::sha256;
use crate::pad::plain::{BLOCK_LEN, Seed};
use crate::pool::PoolBytes;

/// A token that proves that the processor has AVX-512 F and BW. Only `detect` creates it.
#[derive(Clone, Copy, Debug)]
pub(in crate::pad) struct Avx512(());

impl Avx512 {
    /// Returns the token if the processor has AVX-512 F and BW.
    pub(super) fn detect() -> Option<Self> {
        crate::cpu::has_avx512().then_some(Self(()))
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
        // SAFETY: `self` proves that the processor has these features.
        unsafe { apply(pool, seeds, first_block, blocks) }
    }
}

/// XORs `blocks` with the pad from block number `first_block` on, using AVX-512.
#[target_feature(enable = "avx512f,avx512bw")]
fn apply(pool: &PoolBytes, seeds: &[Seed], first_block: u64, blocks: &mut [[u8; BLOCK_LEN]]) {
    apply_kernel_steps(
        seeds,
        first_block,
        blocks,
        |seed, first_block, _, digests| sha256::compute_digests(seed, first_block, digests),
        |_| {},
        |offsets, j, block| xor_windows(pool, offsets, j, block),
    );
}

/// XORs the ten windows of the group's block `j` into `block`.
///
/// It keeps one XOR sum of all windows and one of the odd windows. A mask selects the odd windows,
/// which with AVX-512 costs less than a mispredicted branch.
#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
fn xor_windows(pool: &PoolBytes, offsets: &[WindowOffsets], j: usize, block: &mut [u8; BLOCK_LEN]) {
    // SAFETY: the reference covers the 64 bytes read, and the load needs no alignment.
    let load_vector = |bytes: &[u8; 64]| unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) };
    let mut total_sum = [_mm512_setzero_si512(); 4];
    let mut odd_sum = [_mm512_setzero_si512(); 5];
    let mut last_byte = 0;
    for offsets in offsets {
        super::avx2::prefetch_window(pool, offsets[j + 1]);
        let (bytes, odd_mask) = get_window_bytes(pool, offsets[j]);
        for (i, part) in bytes.as_chunks().0.iter().enumerate() {
            let part = load_vector(part);
            total_sum[i] = _mm512_xor_si512(total_sum[i], part);
            odd_sum[i] =
                _mm512_xor_si512(odd_sum[i], _mm512_and_si512(part, _mm512_set1_epi32(odd_mask)));
        }
        last_byte ^= i32::from(bytes[BLOCK_LEN]) & odd_mask;
    }
    odd_sum[4] = _mm512_set1_epi32(last_byte);
    for (i, part) in block.as_chunks_mut().0.iter_mut().enumerate() {
        let next_bytes = _mm512_alignr_epi8::<1>(
            _mm512_alignr_epi32::<4>(odd_sum[i + 1], odd_sum[i]),
            odd_sum[i],
        );
        let high_nibbles =
            _mm512_and_si512(_mm512_slli_epi32::<4>(odd_sum[i]), _mm512_set1_epi8(!0xf));
        let low_nibbles =
            _mm512_and_si512(_mm512_srli_epi32::<4>(next_bytes), _mm512_set1_epi8(0xf));
        // `all ^ odd` is the sum of the even windows, and `high | low` is the sum of the odd
        // windows, shifted by half a byte.
        let pad = _mm512_xor_si512(
            _mm512_xor_si512(total_sum[i], odd_sum[i]),
            _mm512_or_si512(high_nibbles, low_nibbles),
        );
        let result = _mm512_xor_si512(load_vector(part), pad);
        // SAFETY: the reference covers the 64 bytes written, and the store needs no alignment.
        unsafe { _mm512_storeu_si512(part.as_mut_ptr().cast(), result) };
    }
}
