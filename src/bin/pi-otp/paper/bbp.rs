//! Computes hex digits of pi at any address, without computing the digits before them. An *address*
//! counts digits after the point, from 0. The method is the Bailey–Borwein–Plouffe (BBP) formula:
//!
//! ```text
//! 2π = Σ 16^−k · (8/(8k+1) − 1/(2k+1) − 2/(8k+5) − 1/(4k+3))
//! ```
//!
//! The fractional part of `16^address · π` is summed as a fixed-point number, which consists of
//! 64-bit words called *limbs*. Each quotient is rounded down, so it adds an error of less than one
//! unit in the last place. Digits are returned only if they are the same for the smallest and the
//! largest value that the total error allows.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU64, Ordering};

use pi_otp::internal::{PI, with_thread_pool};
use rayon::prelude::*;

use crate::hex;

/// The largest address (digit index) at which [`compute_bbp_digits`] can start. It keeps the
/// formula's denominators under 2^40, so that the arithmetic in `compute_powers_of_two` cannot
/// overflow.
pub const MAX_BBP_ADDRESS: u64 = 1 << 36;
/// The maximum number of hex digits that one call of [`compute_bbp_digits`] computes.
pub const MAX_BBP_DIGITS: u64 = 1024;

/// The BBP formula's numerators 8, −1, −2 and −1. Each `(sign, shift)` means `sign · 2^shift`.
const NUMERATORS: [(i128, u32); 4] = [(1, 3), (-1, 0), (-1, 1), (-1, 0)];
/// The number of terms of the series that one parallel task adds up.
const TERMS_PER_TASK: u64 = 1 << 16;
/// The number of hex digits in a limb, which is one 64-bit word of a long number.
const DIGITS_PER_LIMB: u64 = 16;

/// Returns `digit_count` hex digits of pi, starting at `address`, from the built-in table. Each
/// byte is one digit, from 0 to 15. Returns `None` if the digits go past the end of the table.
pub fn read_table_digits(address: u64, digit_count: u64) -> Option<Vec<u8>> {
    let end = address.checked_add(digit_count).filter(|&end| end <= 2 * PI.len() as u64)?;
    Some((address..end).map(|index| hex::get_digit(PI, index as usize)).collect())
}

/// Computes `digit_count` hex digits of pi, starting at `address`, with the BBP formula. Each
/// returned byte is one digit, from 0 to 15. `report_progress` is called with the number of terms
/// that have been summed, and the total number of terms.
///
/// # Panics
/// If `address` is above [`MAX_BBP_ADDRESS`], or `digit_count` is above [`MAX_BBP_DIGITS`].
pub fn compute_bbp_digits(
    address: u64,
    digit_count: u64,
    threads: NonZeroUsize,
    report_progress: impl Fn(u64, u64) + Sync,
) -> Vec<u8> {
    assert!(address <= MAX_BBP_ADDRESS && digit_count <= MAX_BBP_DIGITS);
    let limb_count = digit_count.div_ceil(DIGITS_PER_LIMB) as usize + 1;
    with_thread_pool(threads, || {
        compute_exact_digits(address, digit_count as usize, limb_count, &report_progress)
    })
}

/// Computes `digit_count` hex digits of pi at `address`, one in each byte. It starts with a
/// precision of `limb_count` 64-bit words, and repeats the sum with one more word until rounding
/// errors cannot affect the digits. `report_progress` is called with the number of terms done, and
/// their total.
fn compute_exact_digits(
    address: u64,
    digit_count: usize,
    mut limb_count: usize,
    report_progress: &(impl Fn(u64, u64) + Sync),
) -> Vec<u8> {
    loop {
        let term_count = address + DIGITS_PER_LIMB * limb_count as u64;
        let sum = sum_terms(term_count, limb_count, report_progress);
        // Each term has four rounded quotients, and all the later terms that are omitted add less
        // than two units in the last place.
        let error = i128::from(4 * term_count + 2);
        let lower_bound_digits = extract_leading_digits(&sum, -error, digit_count);
        if lower_bound_digits == extract_leading_digits(&sum, error, digit_count) {
            return lower_bound_digits;
        }
        limb_count += 1;
    }
}

/// Adds up the first `term_count` terms of the BBP series for `16^terms · π`, in parallel. Returns
/// the lowest `limb_count` 64-bit words of the sum, lowest first. Their carries have not been
/// propagated, so each is an `i128`. `report_progress` is called with the number of terms done, and
/// their total.
fn sum_terms(
    term_count: u64,
    limb_count: usize,
    report_progress: &(impl Fn(u64, u64) + Sync),
) -> Vec<i128> {
    let completed_terms = AtomicU64::new(0);
    let run_task = |index: u64| {
        let start = index * TERMS_PER_TASK;
        let end = term_count.min((index + 1) * TERMS_PER_TASK);
        let mut sum = vec![0; limb_count];
        for k in start..end {
            add_term(k, 4 * (term_count - k) - 1, &mut sum);
        }
        report_progress(
            completed_terms.fetch_add(end - start, Ordering::Relaxed) + end - start,
            term_count,
        );
        sum
    };
    let add_sums = |a: Vec<i128>, b: Vec<i128>| a.iter().zip(b).map(|(a, b)| a + b).collect();
    (0..term_count.div_ceil(TERMS_PER_TASK))
        .into_par_iter()
        .map(run_task)
        .reduce(|| vec![0; limb_count], add_sums)
}

/// Adds term `k` of the BBP series to `sum`, whose limbs (64-bit words) come lowest first. Each of
/// the term's four quotients is multiplied by `2^exponent` and rounded down. Only as many of its
/// low limbs as `sum` has are added.
///
/// With `r = 2^e mod d`, the rounded quotient `2^e / d` is exactly `(2^e − r) / d`. An exact
/// division by an odd `d` can run from the lowest limb up, with two multiplications for each limb.
fn add_term(k: u64, exponent: u64, sum: &mut [i128]) {
    let denominators = [8 * k + 1, 2 * k + 1, 8 * k + 5, 4 * k + 3];
    let inverses = denominators.map(compute_modular_inverse);
    let powers = compute_powers_of_two(exponent, denominators, inverses);
    for (i, (sign, shift)) in NUMERATORS.into_iter().enumerate() {
        let e = exponent + u64::from(shift);
        let mut borrow = (powers[i] << shift) % denominators[i];
        for (limb_index, total) in sum.iter_mut().enumerate() {
            let dividend: u64 = if e / 64 == limb_index as u64 { 1 << (e % 64) } else { 0 };
            let (difference, has_wrapped) = dividend.overflowing_sub(borrow);
            let quotient = difference.wrapping_mul(inverses[i]);
            borrow = multiply_to_high_word(quotient, denominators[i]) + u64::from(has_wrapped);
            *total += sign * i128::from(quotient);
        }
    }
}

/// Returns, for each of the four odd denominators in `d`, a number under 2^41 that is congruent to
/// `2^exponent` modulo that denominator. `inverses` are the denominators' inverses modulo 2^64.
///
/// It uses Montgomery squaring. The four computations are independent, so the processor can overlap
/// them.
fn compute_powers_of_two(exponent: u64, d: [u64; 4], inverses: [u64; 4]) -> [u64; 4] {
    let Some(rest) = exponent.checked_sub(64) else { return d.map(|d| (1 << exponent) % d) };
    // `x` is congruent to 2^(64 + n), where n is the leading bits of `rest` that have been handled
    // so far. The first four bits need only a shift, and each later bit needs one squaring.
    let step_count = rest.bit_width().saturating_sub(4);
    let mut x = d.map(|d| ((d.wrapping_neg() % d) << (rest >> step_count)) % d);
    for step in (0..step_count).rev() {
        let bit = (rest >> step) & 1;
        for i in 0..4 {
            let square = u128::from(x[i]) * u128::from(x[i] << bit);
            let multiple = (square as u64).wrapping_mul(inverses[i]);
            x[i] = (square >> 64) as u64 + d[i] - multiply_to_high_word(multiple, d[i]);
        }
    }
    x
}

/// Returns the multiplicative inverse of the odd number `odd_number`, modulo 2^64.
fn compute_modular_inverse(odd_number: u64) -> u64 {
    // The initial approximation is correct in its lowest 5 bits, and each Newton step doubles that
    // number.
    (0..4).fold((3 * odd_number) ^ 2, |x, _| {
        x.wrapping_mul(2u64.wrapping_sub(odd_number.wrapping_mul(x)))
    })
}

/// Returns the upper 64 bits of the 128-bit product of `a` and `b`.
fn multiply_to_high_word(a: u64, b: u64) -> u64 {
    ((u128::from(a) * u128::from(b)) >> 64) as u64
}

/// Returns the first `digit_count` hex digits of `sum + adjustment`, one in each byte, most
/// significant first. `sum` consists of 64-bit limbs, lowest first, whose carries have not been
/// propagated. A carry out of the highest limb is dropped.
fn extract_leading_digits(sum: &[i128], adjustment: i128, digit_count: usize) -> Vec<u8> {
    let mut carry = adjustment;
    let mut digits = Vec::new();
    for limb in sum {
        carry += limb;
        digits.extend((0..DIGITS_PER_LIMB).map(|index| (carry >> (4 * index)) as u8 & 0xf));
        carry >>= 64;
    }
    digits.into_iter().rev().take(digit_count).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Asserts that the `digit_count` digits computed at `address` equal those in the built-in
    /// table.
    fn assert_matches_built_in_digits(address: u64, digit_count: u64) {
        let digits =
            compute_bbp_digits(address, digit_count, NonZeroUsize::new(2).unwrap(), |_, _| {});
        assert_eq!(
            Some(digits),
            read_table_digits(address, digit_count),
            "{address}+{digit_count}"
        );
    }

    #[test]
    fn computed_digits_match_both_ends_of_the_table() {
        assert_matches_built_in_digits(0, 1024);
        assert_matches_built_in_digits(2 * PI.len() as u64 - 64, 64);
        for address in 0..70 {
            assert_matches_built_in_digits(address, address);
        }
    }

    #[test]
    fn uncertain_digits_are_computed_again_with_more_precision() {
        // One limb has exactly 16 digits, so the rounding error makes the last digits uncertain.
        let totals = std::sync::Mutex::new(Vec::new());
        let digits =
            compute_exact_digits(5000, 16, 1, &|_, total| totals.lock().unwrap().push(total));
        assert_eq!(Some(digits), read_table_digits(5000, 16));
        assert_eq!(*totals.lock().unwrap(), [5016, 5032]);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 12,
            rng_seed: RngSeed::Fixed(314),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn computed_digits_match_the_table_anywhere(address in 0..1u64 << 20, count in 1..40u64) {
            assert_matches_built_in_digits(address, count);
        }

        #[test]
        fn powers_of_two_are_correct_near_the_largest_address(
            offset in 0..1000u64,
            exponent in 0..1u64 << 39,
        ) {
            let k = MAX_BBP_ADDRESS + 2000 - offset;
            let d = [8 * k + 1, 2 * k + 1, 8 * k + 5, 3];
            let powers = compute_powers_of_two(exponent, d, d.map(compute_modular_inverse));
            for (power, d) in powers.into_iter().zip(d) {
                let apply_exponent_bit = |x: u128, bit: u32| ((x * x) << ((exponent >> bit) & 1)) % u128::from(d);
                prop_assert!(power < 1 << 41);
                prop_assert_eq!(u128::from(power % d), (0..64).rev().fold(1, apply_exponent_bit));
            }
        }
    }
}
