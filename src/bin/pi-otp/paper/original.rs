//! Computes the 256 hex digits that the program in the paper's appendix prints, including its
//! rounding errors. `docs/paper.md` has the definition.
//!
//! An *evaluation* sums the four series of the BBP formula at one address, and gives eleven digits
//! of pi. A *run* is the digits of 24 evaluations, whose addresses are ten apart.
//!
//! The digits depend on the order of every floating-point operation, so only exact steps are
//! rearranged for speed. Those are the powers of 16, which the evaluations of a run share.

use std::array::from_fn;
use std::num::NonZeroUsize;

use pi_otp::internal::{run_and_wipe_stack, with_thread_pool};
use rayon::prelude::*;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::hex;

/// The length of the original program's pad, in hex digits.
const PAD_DIGITS: usize = 256;
/// The number of hex digits that the original program takes from one evaluation of the BBP formula.
const DIGITS_PER_EVALUATION: usize = 11;
/// The number of evaluations of the BBP formula that give enough digits for the pad's length.
const EVALUATION_COUNT: usize = PAD_DIGITS.div_ceil(DIGITS_PER_EVALUATION);
/// The distance in digits between the addresses of consecutive evaluations of the BBP formula.
const ADDRESS_INCREMENT: usize = 10;
/// The value of `m` for each of the BBP formula's four series, whose denominators are `8k + m`.
const SERIES_OFFSETS: [u32; 4] = [1, 4, 5, 6];
/// The number of consecutive terms of each series that are computed together, so that the
/// processor's vector units have independent work.
const STRIDE: usize = 8;

/// One number for each of the four series in each of [`STRIDE`] consecutive terms. Element `i`
/// belongs to term `i / 4` of series `i % 4`.
type Lanes = [f64; 4 * STRIDE];

/// Returns the pad that the paper's program computes from `passphrases`: 128 bytes, with two hex
/// digits in each. The passphrases are hashed as they are, without Unicode normalization (NFC).
pub fn compute_pad(passphrases: &[Zeroizing<String>], threads: NonZeroUsize) -> Vec<u8> {
    let mut pad = [0; PAD_DIGITS];
    for passphrase in passphrases {
        let hash = run_and_wipe_stack(|| Sha256::digest(passphrase.as_bytes()));
        let start_addresses: [u32; 10] = from_fn(|i| {
            let address = (5 * i..5 * i + 5)
                .fold(0, |n, index| n << 4 | u32::from(hex::get_digit(&hash, index)));
            // The original program uses these weights, although they are not hex place values.
            let weighted_digits = [4096, 1024, 256, 16, 1].iter().zip(&pad[5 * i..]);
            address ^ weighted_digits.map(|(weight, &digit)| weight * u32::from(digit)).sum::<u32>()
        });
        let runs: Vec<_> = with_thread_pool(threads, || {
            start_addresses.into_par_iter().with_max_len(1).map(compute_run).collect()
        });
        for run in runs {
            for (pad_digit, run_digit) in pad.iter_mut().zip(run) {
                *pad_digit ^= run_digit;
            }
        }
    }
    pad.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

/// Returns the hex digits that the original program computes for the address `start_address`, one
/// in each byte. They are eleven digits from each of the 24 addresses `start_address`,
/// `start + 10`, and so on.
fn compute_run(start_address: u32) -> Vec<u8> {
    let shared_term_count = start_address - start_address % STRIDE as u32;
    let evaluations = (start_address..)
        .step_by(ADDRESS_INCREMENT)
        .zip(compute_shared_sums(start_address, shared_term_count));
    let series = evaluations.map(|(n, sums)| {
        from_fn(|i| finish_series(sums[i], SERIES_OFFSETS[i], shared_term_count, n))
    });
    series.flat_map(convert_sums_to_digits).collect()
}

/// Returns the fractional part of the sum of terms `0..end`, for each of the four BBP series at
/// each of the addresses `start`, `start + 10`, and so on. The addresses share the work on the
/// powers of 16. `end` must be a multiple of [`STRIDE`], and at most `start`.
fn compute_shared_sums(start: u32, end: u32) -> [[f64; 4]; EVALUATION_COUNT] {
    let mut sums = [[0.0; 4]; EVALUATION_COUNT];
    for k in (0..end).step_by(STRIDE) {
        let moduli =
            Moduli::new(from_fn(|i| f64::from(8 * (k + i as u32 / 4) + SERIES_OFFSETS[i % 4])));
        let next_address_factor =
            moduli.reduce_lanes([16f64.powi(ADDRESS_INCREMENT as i32); 4 * STRIDE]);
        let last_k = k + STRIDE as u32 - 1;
        let lane_factors =
            moduli.reduce_lanes(from_fn(|i| f64::from(1 << (4 * (STRIDE - 1 - i / 4)))));
        let mut powers =
            moduli.multiply_lanes(&moduli.compute_power_of_16(start - last_k), &lane_factors);
        for sums in &mut sums {
            let terms = moduli.to_fractions(&powers);
            for terms in terms.as_chunks::<4>().0 {
                for (sum, term) in sums.iter_mut().zip(terms) {
                    *sum += term;
                    *sum -= if *sum >= 1.0 { 1.0 } else { 0.0 };
                }
            }
            powers = moduli.multiply_lanes(&powers, &next_address_factor);
        }
    }
    sums
}

/// Does modular arithmetic in `f64` for many denominators at once, each in its own vector lane.
///
/// Each denominator `d` is under 2^24, and its remainders lie between `−d` and `d`. So the product
/// of two remainders is exact in an `f64`.
struct Moduli {
    /// The denominator (the modulus) of each lane.
    d: Lanes,
    /// The reciprocal `1 / d` of each lane's denominator.
    reciprocals: Lanes,
}

impl Moduli {
    /// Prepares for arithmetic modulo the denominators `d`, which must be under 2^24.
    fn new(d: Lanes) -> Self {
        Self { d, reciprocals: d.map(f64::recip) }
    }

    /// Returns each lane of `x` modulo that lane's denominator. A remainder may be negative.
    #[inline(always)]
    fn reduce_lanes(&self, x: Lanes) -> Lanes {
        /// Adding and then subtracting this number rounds an `f64` to an integer, in a way that
        /// every processor's vector unit supports.
        const ROUNDING_CONSTANT: f64 = (3u64 << 51) as f64;
        from_fn(|i| {
            x[i] - (x[i] * self.reciprocals[i] + ROUNDING_CONSTANT - ROUNDING_CONSTANT) * self.d[i]
        })
    }

    /// Returns `a · b` in each lane, modulo that lane's denominator. A remainder may be negative.
    #[inline(always)]
    fn multiply_lanes(&self, a: &Lanes, b: &Lanes) -> Lanes {
        self.reduce_lanes(from_fn(|i| a[i] * b[i]))
    }

    /// Returns `16^exponent` modulo each lane's denominator. `exponent` must not be 0.
    fn compute_power_of_16(&self, exponent: u32) -> Lanes {
        (0..=exponent.ilog2()).rev().fold([1.0; 4 * STRIDE], |x, bit| {
            let factor = if exponent >> bit & 1 == 1 { 16.0 } else { 1.0 };
            self.reduce_lanes(from_fn(|i| x[i] * x[i] * factor))
        })
    }

    /// Divides each remainder in `x` by its lane's denominator, and returns fractions from 0 to 1.
    /// A negative remainder is first made positive by adding the denominator.
    #[inline(always)]
    fn to_fractions(&self, x: &Lanes) -> Lanes {
        from_fn(|i| (x[i] + if x[i] < 0.0 { self.d[i] } else { 0.0 }) / self.d[i])
    }
}

/// Completes the BBP series with the denominators `8k + m`, for the address `n`, and returns the
/// fractional part of its sum. `sum` is the sum of the terms before `k = from`. The other terms are
/// added one at a time, and are rounded as in the original program.
fn finish_series(mut sum: f64, m: u32, first_k: u32, n: u32) -> f64 {
    /// The original program ends a series at the first term that is smaller than this.
    const MIN_TERM: f64 = 1e-17;
    for k in first_k..n {
        let d = 8 * k + m;
        let power = (k..n).fold(1, |power, _| power * 16 % d);
        sum = (sum + f64::from(power) / f64::from(d)).fract();
    }
    let mut power = 1.0;
    for k in n.. {
        let term = power / f64::from(8 * k + m);
        if term < MIN_TERM {
            break;
        }
        sum = (sum + term).fract();
        power /= 16.0;
    }
    sum
}

/// Combines the sums of the four BBP series at one address, and returns the first eleven hex digits
/// of the result's fractional part, one in each byte.
fn convert_sums_to_digits([s1, s4, s5, s6]: [f64; 4]) -> [u8; DIGITS_PER_EVALUATION] {
    let mut x = (4.0 * s1 - 2.0 * s4 - s5 - s6).fract() + 1.0;
    from_fn(|_| {
        x = 16.0 * (x - x.floor());
        x as u8
    })
}

#[test]
fn shared_powers_give_the_same_digits_as_separate_evaluations() {
    for start_address in [0, 1, 7, 8, 9, 16, 333] {
        let compute_digits_at =
            |n| convert_sums_to_digits(SERIES_OFFSETS.map(|m| finish_series(0.0, m, 0, n)));
        let addresses = (start_address..).step_by(ADDRESS_INCREMENT).take(EVALUATION_COUNT);
        let expected: Vec<u8> = addresses.flat_map(compute_digits_at).collect();
        assert_eq!(compute_run(start_address), expected, "from {start_address}");
    }
}
