//! Computes `SHA-256(seed ‖ n)` for many block numbers `n` at once. The message fits in one SHA-256
//! input block, so each digest takes a single call of the compression function.

use super::group::{BLOCKS_PER_GROUP, Digests, read_word};

/// SHA-256's initial state: the fractional parts of the square roots of the first 8 primes.
pub(super) const INITIAL_STATE: [u32; 8] = compute_root_fractions(2);
/// SHA-256's round constants: the fractional parts of the cube roots of the first 64 primes.
const ROUND_CONSTANTS: [u32; 64] = compute_root_fractions(3);

/// Returns the first 32 bits of the fractional part of a root of each of the first `N` primes.
/// `degree` is 2 for square roots and 3 for cube roots.
const fn compute_root_fractions<const N: usize>(degree: u32) -> [u32; N] {
    let mut fractions = [0; N];
    let mut prime_count = 0;
    let mut candidate = 2u128;
    while prime_count < N {
        let mut divisor = 2;
        while !candidate.is_multiple_of(divisor) {
            divisor += 1;
        }
        if divisor == candidate {
            // The candidate is prime. Its root, times 2^32, is found bit by bit from the top.
            let mut root = 0u128;
            let mut bit = 1 << 36;
            while bit > 0 {
                if (root | bit).pow(degree) <= candidate << (32 * degree) {
                    root |= bit;
                }
                bit >>= 1;
            }
            fractions[prime_count] = root as u32;
            prime_count += 1;
        }
        candidate += 1;
    }
    fractions
}

/// Returns the padded SHA-256 input for `seed ‖ n` as sixteen words: the seed, the two halves of
/// the block number `n`, a one bit, zeros, and the message length of 320 bits.
#[inline(always)]
pub(super) fn build_message(seed: &[u8; 32], n_high: u32, n_low: u32) -> [u32; 16] {
    let read_seed_word = |i| read_word(seed, i);
    [
        read_seed_word(0),
        read_seed_word(1),
        read_seed_word(2),
        read_seed_word(3),
        read_seed_word(4),
        read_seed_word(5),
        read_seed_word(6),
        read_seed_word(7),
        n_high,
        n_low,
        1 << 31,
        0,
        0,
        0,
        0,
        320,
    ]
}

/// Writes `SHA-256(seed ‖ n)` to `digests` for the `block_count` block numbers `n` from
/// `first_block` on, using a processor's SHA instructions. `V` is that processor's vector of four
/// 32-bit words.
///
/// - `initial_state` is SHA-256's initial state, in the order that the instructions need.
/// - `load_vector` creates a vector from four words.
/// - `extend_schedule` computes the next four words of the message schedule from the last sixteen.
/// - `run_four_rounds` takes a state, four message words and four constants, and returns the new
///   state.
/// - `finish_digest` turns the final state into the digest.
///
/// Two digests are computed in turns, because each instruction has to wait for the previous one of
/// the same digest. The first eight rounds depend only on the seed, so they are done only once.
#[inline(always)]
#[expect(clippy::too_many_arguments, reason = "one for each thing that processors do differently")]
pub(super) fn compute_digests_in_pairs<V: Copy>(
    seed: &[u8; 32],
    first_block: u64,
    block_count: usize,
    digests: &mut Digests,
    initial_state: [V; 2],
    load_vector: impl Fn([u32; 4]) -> V,
    extend_schedule: impl Fn([V; 4]) -> V,
    run_four_rounds: impl Fn([V; 2], V, V) -> [V; 2],
    finish_digest: impl Fn([V; 2]) -> [u32; 8],
) {
    let load_four_words = |words: &[u32], i: usize| load_vector(words.as_chunks().0[i]);
    let get_counter_words = |block_index: u64| {
        let words = build_message(seed, (block_index >> 32) as u32, block_index as u32);
        [
            load_four_words(&words, 0),
            load_four_words(&words, 1),
            load_four_words(&words, 2),
            load_four_words(&words, 3),
        ]
    };
    let state_after_seed = (0..2).fold(initial_state, |state, i| {
        run_four_rounds(state, get_counter_words(0)[i], load_four_words(&ROUND_CONSTANTS, i))
    });
    for j in (0..block_count.min(BLOCKS_PER_GROUP)).step_by(2) {
        let block_index = first_block + j as u64;
        let mut pair = [
            (state_after_seed, get_counter_words(block_index)),
            (state_after_seed, get_counter_words(block_index + 1)),
        ];
        for i in 2..16 {
            for (state, w) in &mut pair {
                if i >= 4 {
                    *w = [w[1], w[2], w[3], extend_schedule(*w)];
                }
                *state = run_four_rounds(*state, w[i.min(3)], load_four_words(&ROUND_CONSTANTS, i));
            }
        }
        for (j, (state, _)) in (j..).zip(pair) {
            digests
                .iter_mut()
                .zip(finish_digest(state))
                .for_each(|(get_counter_words, word)| get_counter_words[j] = word);
        }
    }
}

/// Writes `SHA-256(seed ‖ n)` to `digests` for a whole group of block numbers `n` from
/// `first_block` on, without SHA instructions.
///
/// The loop over `n` has no branch, so the compiler gives each `n` a vector lane. It also moves the
/// first eight rounds, which depend only on the seed, out of the loop.
#[inline(always)]
pub(super) fn compute_digests(seed: &[u8; 32], first_block: u64, digests: &mut Digests) {
    let first_high = (first_block >> 32) as u32;
    let first_low = first_block as u32;
    for j in 0..BLOCKS_PER_GROUP {
        let counter_low = first_low.wrapping_add(j as u32);
        let has_carry = counter_low < first_low;
        let mut w = build_message(seed, first_high.wrapping_add(has_carry.into()), counter_low);
        let mut state = INITIAL_STATE;
        // A macro unrolls the 64 rounds, because the compiler vectorises only the innermost loop.
        macro_rules! rounds {
            ($($t:literal)*) => { $(
                apply_round($t, &mut w, &mut state);
                apply_round($t + 1, &mut w, &mut state);
                apply_round($t + 2, &mut w, &mut state);
                apply_round($t + 3, &mut w, &mut state);
            )* };
        }
        rounds!(0 4 8 12 16 20 24 28 32 36 40 44 48 52 56 60);
        for (i, words) in digests.iter_mut().enumerate() {
            words[j] = state[i].wrapping_add(INITIAL_STATE[i]);
        }
    }
}

/// Applies SHA-256's round number `t` to `state`. `w` contains the last sixteen words of the
/// message schedule, and is updated from round 16 on.
#[inline(always)]
fn apply_round(t: usize, w: &mut [u32; 16], state: &mut [u32; 8]) {
    if t >= 16 {
        let x = w[(t - 15) % 16];
        let y = w[(t - 2) % 16];
        let sigma0 = x.rotate_right(7) ^ x.rotate_right(18) ^ x >> 3;
        let sigma1 = y.rotate_right(17) ^ y.rotate_right(19) ^ y >> 10;
        w[t % 16] =
            w[t % 16].wrapping_add(sigma0).wrapping_add(w[(t - 7) % 16]).wrapping_add(sigma1);
    }
    let [a, b, c, d, e, f, g, h] = *state;
    let sum0 = a.rotate_right(2) ^ a.rotate_right(13) ^ a.rotate_right(22);
    let sum1 = e.rotate_right(6) ^ e.rotate_right(11) ^ e.rotate_right(25);
    let choice = g ^ (e & (f ^ g));
    let majority = (a & b) | (c & (a | b));
    let t1 = h
        .wrapping_add(ROUND_CONSTANTS[t])
        .wrapping_add(w[t % 16])
        .wrapping_add(choice)
        .wrapping_add(sum1);
    *state = [t1.wrapping_add(sum0).wrapping_add(majority), a, b, c, d.wrapping_add(t1), e, f, g];
}
