//! The kernel for ARMv8 processors with SHA-256 instructions. It computes only the digests, and the
//! portable kernel XORs the windows.

use std::arch::aarch64::*;
use std::arch::is_aarch64_feature_detected;

use super::group::Digests;
use super::sha256::{INITIAL_STATE, compute_digests_in_pairs};

/// A token that proves that the processor has ARM's SHA-256 instructions. Only `detect` creates it.
#[derive(Clone, Copy, Debug)]
pub(in crate::pad) struct ArmSha(());

impl ArmSha {
    /// Returns the token if the processor has the SHA-256 instructions.
    pub(super) fn detect() -> Option<Self> {
        is_aarch64_feature_detected!("sha2").then_some(Self(()))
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
        // SAFETY: `self` proves that the processor has this feature.
        unsafe { compute_digests(seed, first_block, block_count, digests) }
    }
}

/// Writes `SHA-256(seed ‖ n)` to `digests` for the `block_count` block numbers `n` from
/// `first_block` on, using ARM's SHA-256 instructions.
#[target_feature(enable = "sha2")]
fn compute_digests(seed: &[u8; 32], first_block: u64, block_count: usize, digests: &mut Digests) {
    // SAFETY: the array contains the four words that are read.
    let load_vector = |words: [u32; 4]| unsafe { vld1q_u32(words.as_ptr()) };
    let [a, b, c, d, e, f, g, h] = INITIAL_STATE;
    let initial_state = [load_vector([a, b, c, d]), load_vector([e, f, g, h])];
    let extend_schedule =
        |[w0, w1, w2, w3]: [uint32x4_t; 4]| vsha256su1q_u32(vsha256su0q_u32(w0, w1), w2, w3);
    let run_four_rounds = |[abcd, efgh]: [uint32x4_t; 2], words, constants| {
        let sum = vaddq_u32(words, constants);
        [vsha256hq_u32(abcd, efgh, sum), vsha256h2q_u32(efgh, abcd, sum)]
    };
    let finish_hash = |[abcd, efgh]: [uint32x4_t; 2]| {
        let sums = [vaddq_u32(abcd, initial_state[0]), vaddq_u32(efgh, initial_state[1])];
        let mut digest = [0; 8];
        // SAFETY: the array has space for the eight words written.
        unsafe { vst1q_u32_x2(digest.as_mut_ptr(), uint32x4x2_t(sums[0], sums[1])) };
        digest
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
