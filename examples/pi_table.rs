//! Computes the built-in pool from scratch with Chudnovsky's series.
//!
//! `cargo run --release --example pi_table > table.bin` gives the bytes of `src/pi/table.bin`.

use std::io::{self, Write};

use dashu_int::{IBig, UBig, ops::SquareRoot, ops::UnsignedAbs};

/// The length of the built-in pool in bytes.
const TABLE_LEN: usize = (1 << 19) + 256;
/// The number of extra bytes that are computed, so that rounding errors cannot reach the table.
const GUARD_LEN: usize = 16;
/// The number of correct bits of pi that each term of the series adds, rounded down.
const BITS_PER_TERM: usize = 47;

/// Sums the terms `from..to` of Chudnovsky's series by binary splitting, and returns `(p, q, t)`.
/// The terms add up to `t / q`, and all later terms must be multiplied by `p / q`.
fn sum_terms(from: u64, to: u64) -> (IBig, IBig, IBig) {
    if to - from == 1 {
        let k = IBig::from(from);
        let p = -IBig::from(6 * from - 5) * (2 * from - 1) * (6 * from - 1);
        let q = k.pow(3) * (640_320u64.pow(3) / 24);
        let t = &p * (k * 545_140_134 + 13_591_409);
        return (p, q, t);
    }
    let middle = from.midpoint(to);
    let (p1, q1, t1) = sum_terms(from, middle);
    let (p2, q2, t2) = sum_terms(middle, to);
    (&p1 * p2, q1 * &q2, t1 * q2 + p1 * t2)
}

/// Computes the first `TABLE_LEN` bytes of pi after the point.
fn compute_table() -> Vec<u8> {
    let bits = 8 * (TABLE_LEN + GUARD_LEN);
    let (_, q, t) = sum_terms(1, (bits / BITS_PER_TERM + 2) as u64);
    let root = (UBig::from(10_005u32) << (2 * bits)).sqrt();
    let pi: IBig = IBig::from(root) * 426_880 * &q / (q * 13_591_409 + t);
    // The first byte is the 3 before the point.
    pi.unsigned_abs().to_be_bytes()[1..=TABLE_LEN].to_vec()
}

fn main() -> io::Result<()> {
    let mut stdout = io::stdout();
    stdout.write_all(&compute_table())?;
    stdout.flush()
}

#[test]
fn the_series_gives_the_committed_table() {
    assert!(compute_table() == include_bytes!("../src/pi/table.bin"));
}
