//! Searches for the original form of a damaged chunk by testing candidates. A candidate is correct
//! if it makes the chunk's tag valid.

use std::num::NonZeroUsize;

use rayon::prelude::*;

use crate::aead::TAG_LEN;
use crate::format::stream::chunks::{CHUNK_LEN, FileKeys};
use crate::parallel::with_thread_pool;
use crate::secret::run_and_wipe_stack;

/// The number of consecutive candidates that a thread takes at a time.
const CANDIDATES_PER_TASK: usize = 512;

/// Returns the number of the bit that must be flipped to make `chunk` valid as chunk number
/// `index`, or `None` if there is no such bit. Bit 0 is the lowest bit of the first byte.
pub(super) fn find_flipped_bit(
    keys: &FileKeys,
    index: u64,
    chunk: &[u8],
    threads: NonZeroUsize,
) -> Option<usize> {
    find_valid_candidate(chunk, 8 * chunk.len(), threads, |bit_index, chunk, piece| {
        chunk[bit_index / 8] ^= 1 << (bit_index % 8);
        let is_valid = keys.is_tag_valid(index, chunk, piece);
        chunk[bit_index / 8] ^= 1 << (bit_index % 8);
        is_valid
    })
}

/// Returns the length to which `chunk` must be truncated to be valid as chunk number `index`, or
/// `None` if there is no such length. This finds the last chunk of a file that had bytes appended.
pub(super) fn find_last_chunk_len(
    keys: &FileKeys,
    index: u64,
    chunk: &[u8],
    threads: NonZeroUsize,
) -> Option<usize> {
    find_valid_candidate(chunk, chunk.len(), threads, |len, chunk, piece| {
        keys.is_tag_valid(index, &chunk[..len], piece)
    })
}

/// Tries the candidates `0..count` in parallel, roughly in order, and returns one that
/// `is_valid_candidate` accepts.
///
/// `is_valid_candidate` gets the candidate, a copy of `chunk` that it must leave as it was, and a
/// buffer large enough for a piece.
fn find_valid_candidate(
    chunk: &[u8],
    candidate_count: usize,
    threads: NonZeroUsize,
    is_valid_candidate: impl Fn(usize, &mut [u8], &mut [u8]) -> bool + Sync,
) -> Option<usize> {
    let test_candidates_from = |first_candidate: usize| {
        let mut chunk = chunk.to_vec();
        let mut piece = vec![0; CHUNK_LEN - TAG_LEN];
        let mut candidates =
            first_candidate..candidate_count.min(first_candidate + CANDIDATES_PER_TASK);
        run_and_wipe_stack(|| {
            candidates.find(|&candidate| is_valid_candidate(candidate, &mut chunk, &mut piece))
        })
    };
    with_thread_pool(threads, || {
        (0..candidate_count)
            .step_by(CANDIDATES_PER_TASK)
            .par_bridge()
            .find_map_any(test_candidates_from)
    })
}
