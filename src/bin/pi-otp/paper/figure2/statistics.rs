//! Counts the byte values in a stream, and computes statistics that measure how random it looks.

use std::io::{self, Write};

/// A writer that does not store its data, but counts how often each byte value occurs in it.
/// [`Self::compute_statistics`] returns the results.
pub struct ByteCounter {
    /// How often each byte value has occurred so far, indexed by the value.
    counts: [u64; 256],
    /// The sum of the products of all pairs of adjacent bytes, for the serial correlation.
    product_sum: u128,
    /// The first byte and the latest byte that were written, or `None` if nothing was written yet.
    first_and_last: Option<(u8, u8)>,
}

/// Statistics that measure how random the bytes of an input look. A value is NaN if it is undefined
/// for the input, as the entropy is for an empty input.
pub struct ByteStatistics {
    /// How often each byte value occurs in the input, indexed by the value.
    pub counts: [u64; 256],
    /// The length of the input in bytes.
    pub byte_count: u64,
    /// The mean of the 256 counts, which is the input's length divided by 256.
    pub mean: f64,
    /// The standard deviation of the 256 counts.
    pub standard_deviation: f64,
    /// The chi-square statistic of the counts against equal counts. Random bytes give about 255.
    pub chi_square: f64,
    /// The probability that random bytes give a chi-square statistic at least as large as the
    /// input's.
    pub p_value: f64,
    /// The Shannon entropy of the byte values, in bits per byte, from 0 to 8.
    pub entropy: f64,
    /// The correlation between each byte and the next, from −1 to 1. Random bytes give about 0.
    pub serial_correlation: f64,
}

impl Write for ByteCounter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some((&first_new_byte, &last_new_byte)) = bytes.first().zip(bytes.last()) else {
            return Ok(0);
        };
        for &byte in bytes {
            self.counts[usize::from(byte)] += 1;
        }
        let pairs = bytes.iter().zip(&bytes[1..]);
        let new_products: u64 = pairs.map(|(&a, &b)| u64::from(u16::from(a) * u16::from(b))).sum();
        let (first_byte, previous_byte) = self.first_and_last.unwrap_or((first_new_byte, 0));
        self.product_sum +=
            u128::from(new_products) + u128::from(previous_byte) * u128::from(first_new_byte);
        self.first_and_last = Some((first_byte, last_new_byte));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl ByteCounter {
    /// Creates a counter that has seen no bytes yet.
    pub fn new() -> Self {
        Self { counts: [0; 256], product_sum: 0, first_and_last: None }
    }

    /// Computes the statistics of all the bytes that have been written to this counter.
    pub fn compute_statistics(&self) -> ByteStatistics {
        let byte_counts = self.counts;
        let bytes: u64 = byte_counts.iter().sum();
        let mean = bytes as f64 / 256.0;
        let variance =
            byte_counts.iter().map(|&count| (count as f64 - mean).powi(2)).sum::<f64>() / 256.0;
        let frequencies = byte_counts
            .iter()
            .filter(|&&count| count > 0)
            .map(|&count| count as f64 / bytes as f64);
        let chi_square = 256.0 * variance / mean;
        ByteStatistics {
            counts: byte_counts,
            byte_count: bytes,
            mean,
            standard_deviation: variance.sqrt(),
            chi_square,
            p_value: compute_p_value(chi_square),
            entropy: frequencies
                .map(|frequency| frequency * frequency.recip().log2())
                .reduce(|a, b| a + b)
                .unwrap_or(f64::NAN),
            serial_correlation: self.compute_serial_correlation(bytes),
        }
    }

    /// Returns the correlation between each byte and the next, or NaN if all bytes are equal.
    /// `bytes` is the number of bytes counted. As in the program `ent`, the first byte follows the
    /// last.
    fn compute_serial_correlation(&self, bytes: u64) -> f64 {
        let compute_moment = |power| {
            (0i128..)
                .zip(self.counts)
                .map(|(value, count)| value.pow(power) * i128::from(count))
                .sum::<i128>()
        };
        let (first_byte, last_byte) = self.first_and_last.unwrap_or((0, 0));
        let product_sum = self.product_sum as i128 + i128::from(first_byte) * i128::from(last_byte);
        let n = i128::from(bytes);
        let square_of_sum = compute_moment(1).pow(2);
        (n * product_sum - square_of_sum) as f64 / (n * compute_moment(2) - square_of_sum) as f64
    }
}

impl ByteStatistics {
    /// Returns the standard deviation that the count of a byte value would have, if the input were
    /// random bytes of the same length.
    pub fn compute_expected_deviation(&self) -> f64 {
        (self.mean * 255.0 / 256.0).sqrt()
    }
}

/// Returns the probability that random bytes give a chi-square statistic of at least `chi_square`,
/// with 255 degrees of freedom.
///
/// With `y = chi_square / 2`, the probability is `erfc(√y)` plus the sum of `e^−y · y^a / Γ(a + 1)`
/// for `a` = 0.5, 1.5, … 126.5. The `erfc` term is omitted. It is large enough to matter in an
/// `f64` only for a small `y`, where the probability rounds to 1 anyway.
fn compute_p_value(chi_square: f64) -> f64 {
    /// If half of the chi-square statistic is below this value, the probability rounds to 1.
    const MIN_HALF_CHI_SQUARE: f64 = 45.0;
    let y = chi_square / 2.0;
    if y < MIN_HALF_CHI_SQUARE {
        return 1.0;
    }
    let mut log_term = (2.0 * (y / std::f64::consts::PI).sqrt()).ln() - y;
    let mut sum = 0.0;
    for k in 1..=127 {
        sum += log_term.exp();
        log_term += (y / (f64::from(k) + 0.5)).ln();
    }
    sum.clamp(0.0, 1.0)
}
