//! Fuzzes the reading of pool files. An input that is too short must be rejected. Some inputs are
//! also extended with endless `a`s, which must give a pool that fails the randomness check.
#![no_main]

use std::io::{self, Read};

use pi_otp::Pool;

/// The size of a pool in bytes. No shorter file can be a pool file.
const POOL_BYTES: usize = 524_544;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    assert!(data.len() >= POOL_BYTES || Pool::read(data).is_err());
    // Reading a whole pool is slow, so only about one input in 16 is extended.
    if data.len() % 16 == 7 && data.len() < 10_000 {
        let pool = Pool::read(data.chain(io::repeat(b'a'))).unwrap();
        assert!(pool.check_randomness().is_err());
    }
});
