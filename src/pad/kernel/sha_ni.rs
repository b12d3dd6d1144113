//! Computes the digests for a group of blocks with x86's SHA instructions (SHA-NI).

use std::arch::x86_64::*;

use super::group::Digests;
use super::sha256::{INITIAL_STATE, compute_digests_in_pairs};

/// A token that proves that the processor has SHA-NI and SSE4.1. Only `detect` creates it.
#[derive(Clone, Copy, Debug)]
pub(super) struct ShaNi(());

impl ShaNi {
    /// Returns the token if the processor has SHA-NI and SSE4.1.
    pub(super) fn detect() -> Option<Self> {
        (is_x86_feature_detected!("sha") && is_x86_feature_detected!("sse4.1")).then_some(Self(()))
    }

    /// Writes `SHA-256(seed ‖ n)` to `digests` for the `block_count` block numbers `n` from
    /// `first_block` on.
    pub(super) fn compute_digests(
        self,
        seed: &[u8; 32],
        first_block: u64,
        block_count: usize,
        digests: &mut Digests,
    ) {
        // SAFETY: `self` proves that the processor has these features.
        unsafe { compute_digests(seed, first_block, block_count, digests) }
    }
}

/// Writes `SHA-256(seed ‖ n)` to `digests` for the `block_count` block numbers `n` from
/// `first_block` on, using SHA-NI.
///
/// The SHA instructions have no AVX encoding, and Intel's processors stall when they are mixed with
/// AVX instructions. So this function must not be inlined into the AVX2 kernel.
#[inline(never)]
#[target_feature(enable = "sha,sse4.1")]
fn compute_digests(seed: &[u8; 32], first_block: u64, block_count: usize, digests: &mut Digests) {
    let load_vector =
        |[a, b, c, d]: [u32; 4]| _mm_setr_epi32(a as i32, b as i32, c as i32, d as i32);
    // SAFETY: both types have 16 bytes, and every bit pattern is valid for both.
    let store_vector = |words| unsafe { std::mem::transmute::<__m128i, [u32; 4]>(words) };
    let [a, b, c, d, e, f, g, h] = INITIAL_STATE;
    let initial_state = [load_vector([f, e, b, a]), load_vector([h, g, d, c])];
    let extend_schedule = |[w0, w1, w2, w3]: [__m128i; 4]| {
        let sum = _mm_add_epi32(_mm_sha256msg1_epu32(w0, w1), _mm_alignr_epi8::<4>(w3, w2));
        _mm_sha256msg2_epu32(sum, w3)
    };
    let run_four_rounds = |[abef, cdgh]: [__m128i; 2], words, constants| {
        let sum = _mm_add_epi32(words, constants);
        let half_round_state = _mm_sha256rnds2_epu32(cdgh, abef, sum);
        [
            _mm_sha256rnds2_epu32(abef, half_round_state, _mm_shuffle_epi32::<0xe>(sum)),
            half_round_state,
        ]
    };
    let finish_hash = |[abef, cdgh]: [__m128i; 2]| {
        let [f, e, b, a] = store_vector(_mm_add_epi32(abef, initial_state[0]));
        let [h, g, d, c] = store_vector(_mm_add_epi32(cdgh, initial_state[1]));
        [a, b, c, d, e, f, g, h]
    };
    compute_digests_in_pairs(
        seed,
        first_block,
        block_count,
        digests,
        initial_state,
        load_vector,
        extend_schedule,
        run_four_rounds,
        finish_hash,
    );
}
