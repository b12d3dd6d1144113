//! Compares every kernel that this processor can run with the reference implementation of the pad.

use super::{Kernel, group::BLOCKS_PER_GROUP};
use crate::pad::{Pad, explain_block, plain::BLOCK_LEN};
use crate::{Passphrase, Pool};

/// Asserts that every available kernel gives the same `len` bytes as the reference implementation,
/// from byte `offset` of a pad with this many `rounds`.
fn assert_kernels_match(rounds: usize, offset: u64, len: usize) {
    let passphrases =
        ["be firs a husbandman", "two", "three"].map(|text| Passphrase::new(text).unwrap());
    let mut pad = Pad::new(&passphrases[..rounds], &Pool::pi()).unwrap();
    let plaintext: Vec<u8> = (0..len).map(|i| (i % 251) as u8).collect();
    let blocks = (offset / BLOCK_LEN as u64..)
        .map(|block_index| explain_block(&pad, block_index).pop().unwrap().block);
    let pad_bytes = blocks.flatten().skip(offset as usize % BLOCK_LEN);
    let expected: Vec<u8> = plaintext.iter().zip(pad_bytes).map(|(byte, pad)| byte ^ pad).collect();
    for kernel in Kernel::list_available() {
        pad.kernel = kernel;
        let mut result = plaintext.clone();
        pad.apply(offset, &mut result).unwrap();
        assert!(result == expected, "{kernel:?}, {rounds} rounds, {offset}+{len}");
    }
}

#[test]
fn kernels_match_at_block_and_group_boundaries() {
    let boundaries =
        [1, 8, 16, BLOCKS_PER_GROUP, 2 * BLOCKS_PER_GROUP].map(|blocks| blocks * BLOCK_LEN);
    for len in boundaries
        .into_iter()
        .flat_map(|boundary| [boundary - 1, boundary, boundary + 1])
        .chain([0, 1])
    {
        for offset in [0, 1, 255, 256, 257, 16_383] {
            for rounds in 1..=3 {
                assert_kernels_match(rounds, offset, len);
            }
        }
    }
}

#[test]
fn kernels_match_where_the_block_number_exceeds_32_bits_in_any_lane() {
    for blocks_before_carry in [0, 1, 7, 8, 15, 16, 63, 64] {
        for rounds in 1..=3 {
            assert_kernels_match(
                rounds,
                ((1 << 32) - blocks_before_carry) * BLOCK_LEN as u64,
                70 * BLOCK_LEN,
            );
        }
    }
}

#[test]
fn kernels_match_at_the_end_of_the_pad_and_of_the_pool() {
    for rounds in 1..=3 {
        assert_kernels_match(rounds, u64::MAX - 999, 1000);
    }
    // The first of these blocks uses the last address, fffff. The second has two equal addresses.
    assert_kernels_match(1, 17_108_736, BLOCK_LEN);
    assert_kernels_match(1, 780_288, BLOCK_LEN);
}
