//! The reference implementation of the pad, which works on one hex digit at a time. It is slow but
//! simple, and every kernel is tested against it.

use sha2::{Digest, Sha256};

use crate::pool::PoolBytes;
use crate::secret::Secret;

/// The length in bytes of a block of the pad, and of a window of the pool.
pub(crate) const BLOCK_LEN: usize = 256;
/// The number of windows that each round XORs into a block.
pub(crate) const WINDOW_COUNT: usize = 10;
/// The number of hex digits in an address.
const ADDRESS_DIGITS: usize = 5;

/// The 32 secret bytes from which one round of the pad derives the addresses of its windows.
pub(crate) struct Seed(pub(crate) Secret);

/// The intermediate values of one round in the computation of one block of the pad.
pub struct Round {
    /// The SHA-256 of the round's seed and the block number. For block 0 it is the seed itself.
    pub digest: [u8; 32],
    /// `digest` XOR the first 32 bytes of the block before this round. It gives the addresses.
    pub address_source: [u8; 32],
    /// The ten addresses that are read from `address_source`, each with the window at that address.
    pub windows: [(u32, [u8; BLOCK_LEN]); WINDOW_COUNT],
    /// The block after this round.
    pub block: [u8; BLOCK_LEN],
}

/// Computes block number `block_index` of the pad, and returns the intermediate values of each
/// round. The `block` of the last round is the finished block.
pub(super) fn compute_rounds(pool: &PoolBytes, seeds: &[Seed], block_index: u64) -> Vec<Round> {
    let mut block = [0; BLOCK_LEN];
    let compute_round = |seed| {
        let digest = compute_digest(seed, block_index);
        let address_source = std::array::from_fn(|i| digest[i] ^ block[i]);
        let windows =
            read_addresses(&address_source).map(|address| (address, read_window(pool, address)));
        for (_, window) in &windows {
            xor_bytes(&mut block, window);
        }
        Round { digest, address_source, windows, block }
    };
    seeds.iter().map(compute_round).collect()
}

/// Returns a round's digest for block number `block_index`: the seed itself for block 0, and
/// otherwise the SHA-256 of the seed followed by `block_index`.
fn compute_digest(Seed(seed): &Seed, block_index: u64) -> [u8; 32] {
    match block_index {
        0 => *seed.bytes(),
        _ => Sha256::new_with_prefix(seed.bytes())
            .chain_update(block_index.to_be_bytes())
            .finalize()
            .into(),
    }
}

/// Reads the first 50 hex digits of `hash` as ten addresses of five digits each.
fn read_addresses(hash: &[u8; 32]) -> [u32; WINDOW_COUNT] {
    std::array::from_fn(|i| {
        let indexes = ADDRESS_DIGITS * i..ADDRESS_DIGITS * (i + 1);
        indexes.fold(0, |address, index| address << 4 | u32::from(read_digit(hash, index)))
    })
}

/// Returns the 512 hex digits of `pool` that start at digit number `address`, as 256 bytes.
fn read_window(pool: &PoolBytes, address: u32) -> [u8; BLOCK_LEN] {
    let start = address as usize;
    std::array::from_fn(|i| {
        read_digit(pool, start + 2 * i) << 4 | read_digit(pool, start + 2 * i + 1)
    })
}

/// Returns hex digit number `index` of `bytes`. The high half of each byte comes first.
fn read_digit(bytes: &[u8], index: usize) -> u8 {
    if index.is_multiple_of(2) { bytes[index / 2] >> 4 } else { bytes[index / 2] & 0xf }
}

/// XORs `mask` into `buffer`, up to the end of the shorter slice.
pub(super) fn xor_bytes(buffer: &mut [u8], mask: &[u8]) {
    buffer.iter_mut().zip(mask).for_each(|(byte, mask)| *byte ^= mask);
}
