//! The fields of a version 1 header that say how to derive the master key from passphrases.
//!
//! | offset | bytes | field |
//! |---|---|---|
//! | 9 | 1 | rounds |
//! | 10 | 1 | flags |
//! | 11 | 1 | Argon2 lanes |
//! | 12 | 4 | Argon2 memory in KiB |
//! | 16 | 4 | Argon2 passes |
//! | 20 | 16 | key salt |

use std::ops::RangeInclusive;

use super::fields::{MAGIC, read_field};
use crate::Error;
use crate::pad::MAX_ROUNDS;

/// The offset of the rounds byte in a version 1 header. The flags and the lanes follow that byte.
const ROUNDS_OFFSET: usize = 9;
/// The offset in the header of the field for Argon2's memory.
const MEMORY_OFFSET: usize = 12;
/// The offset in the header of the field for Argon2's passes.
const PASSES_OFFSET: usize = 16;
/// The offset in the header of Argon2's salt.
const SALT_OFFSET: usize = 20;
/// The length in bytes of a version 1 header up to, but not including, its checksum.
pub(super) const KEY_PART_LEN: usize = 36;

/// The number of Argon2 lanes that every new key uses.
pub(crate) const DEFAULT_LANES: u8 = 4;
/// The value of a header's flags byte when the pad is made from a pool file instead of pi.
const FLAG_POOL_FILE: u8 = 1;

/// The amounts of Argon2 memory that the format allows, in KiB: 1 MiB to 4 GiB.
const MEMORY_KIB_RANGE: RangeInclusive<u32> = 1 << 10..=4 << 20;
/// The numbers of Argon2 passes that the format allows.
const PASSES_RANGE: RangeInclusive<u32> = 1..=16;
/// The numbers of Argon2 lanes that the format allows.
const LANES_RANGE: RangeInclusive<u32> = 1..=16;

/// The memory and the number of passes that Argon2id needs to derive a key, and so to test one
/// guess of a passphrase. The default is 256 MiB and three passes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cost {
    memory_kib: u32,
    /// How many times Argon2 goes over its memory.
    passes: u32,
}

impl Cost {
    /// Creates a cost from an amount of memory in KiB and a number of passes.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless the memory is 1 MiB to 4 GiB and there are 1 to 16 passes.
    pub fn new(memory_kib: u32, pass_count: u32) -> Result<Self, Error> {
        if !MEMORY_KIB_RANGE.contains(&memory_kib) {
            return Err(Error::invalid("Argon2's memory must be from 1 MiB to 4 GiB"));
        }
        if !PASSES_RANGE.contains(&pass_count) {
            return Err(Error::invalid("Argon2's passes must be from 1 to 16"));
        }
        Ok(Self { memory_kib, passes: pass_count })
    }

    /// Returns the amount of memory that Argon2id fills, in KiB.
    pub fn memory_kib(self) -> u32 {
        self.memory_kib
    }

    /// Returns how many times Argon2id passes over its memory.
    pub fn passes(self) -> u32 {
        self.passes
    }
}

impl Default for Cost {
    fn default() -> Self {
        Self { memory_kib: 256 << 10, passes: 3 }
    }
}

/// The parameters of the key derivation function (KDF) in a version 1 header. With the same
/// passphrases and the same pool, equal parameters give the same master key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct KdfParams {
    /// The number of rounds of the pad, which is also the number of passphrases.
    pub(crate) rounds: u8,
    /// Whether the pad is made from a pool file instead of pi.
    pub(crate) pool_file: bool,
    /// The number of Argon2 lanes, which is Argon2's degree of parallelism.
    pub(crate) lanes: u8,
    /// The memory and the passes of Argon2.
    pub(crate) cost: Cost,
    /// The salt for Argon2. Files that share a master key have the same salt.
    pub(crate) salt: [u8; 16],
}

impl KdfParams {
    /// Parses `bytes`, a version 1 header up to its checksum. Returns [`Error::Unsupported`] if a
    /// field is outside its allowed range.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let [rounds, flags, lane_count] = read_field(bytes, ROUNDS_OFFSET);
        let memory_kib = u32::from_be_bytes(read_field(bytes, MEMORY_OFFSET));
        let pass_count = u32::from_be_bytes(read_field(bytes, PASSES_OFFSET));
        for (name, value, range) in [
            ("rounds", rounds.into(), 1..=MAX_ROUNDS as u32),
            ("flags", flags.into(), 0..=FLAG_POOL_FILE.into()),
            ("Argon2 lanes", lane_count.into(), LANES_RANGE),
            ("Argon2 memory in KiB", memory_kib, MEMORY_KIB_RANGE),
            ("Argon2 passes", pass_count, PASSES_RANGE),
        ] {
            if !range.contains(&value) {
                let (min, max) = range.into_inner();
                return Err(Error::unsupported(format!(
                    "the value {value} for {name} (the range is {min} to {max})"
                )));
            }
        }
        let pool_file = flags == FLAG_POOL_FILE;
        let cost = Cost { memory_kib, passes: pass_count };
        Ok(Self {
            rounds,
            pool_file,
            lanes: lane_count,
            cost,
            salt: read_field(bytes, SALT_OFFSET),
        })
    }

    /// Returns the bytes of a version 1 header from the magic up to, but not including, the
    /// checksum.
    pub(super) fn to_bytes(self) -> Vec<u8> {
        let flags = if self.pool_file { FLAG_POOL_FILE } else { 0 };
        let memory_bytes = self.cost.memory_kib.to_be_bytes();
        let passes_bytes = self.cost.passes.to_be_bytes();
        [&MAGIC[..], &[1, self.rounds, flags, self.lanes], &memory_bytes, &passes_bytes, &self.salt]
            .concat()
    }
}
