//! Fast implementations of the pad. A *kernel* is the implementation for one instruction set.
//!
//! A kernel has two steps, each in the fastest form that the processor offers. It computes the
//! SHA-256 digests for a group of blocks, and then XORs the ten windows of each block.
//!
//! An address counts hex digits, so an *odd window*, which has an odd address, starts in the middle
//! of a byte. The kernels XOR the odd windows together as whole bytes, and shift the result by half
//! a byte once. So no second, shifted copy of the pool has to fit in the cache.

#[cfg(target_arch = "aarch64")]
#[allow(unsafe_code)]
mod arm;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx2;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx512;
mod group;
mod portable;
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
mod sha256;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod sha_ni;
#[cfg(test)]
mod tests;

use super::plain::{BLOCK_LEN, Seed};
use crate::pool::PoolBytes;

/// An implementation of the pad for one instruction set. The value in a variant proves that the
/// processor has those instructions.
#[derive(Clone, Copy, Debug)]
pub(super) enum Kernel {
    /// The kernel for x86-64 processors with AVX-512.
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    /// The kernel for x86-64 processors with AVX2.
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    /// The kernel for 64-bit ARM processors with SHA-256 instructions.
    #[cfg(target_arch = "aarch64")]
    ArmSha(arm::ArmSha),
    /// The kernel that needs no special instructions, and runs on every processor.
    Portable,
}

impl Kernel {
    /// Returns the kernels that this processor can run, the fastest first.
    fn list_available() -> impl Iterator<Item = Self> {
        let kernels = [
            #[cfg(target_arch = "x86_64")]
            avx512::Avx512::detect().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            sha_ni::ShaNi::detect()
                .and_then(|sha_token| avx2::Avx2::detect(Some(sha_token)))
                .map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            avx2::Avx2::detect(None).map(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            arm::ArmSha::detect().map(Self::ArmSha),
            Some(Self::Portable),
        ];
        kernels.into_iter().flatten()
    }

    /// Returns the fastest kernel that this processor can run.
    pub(super) fn detect_fastest() -> Self {
        Self::list_available().next().unwrap_or(Self::Portable)
    }

    /// XORs `blocks` with the pad of `pool` and `seeds`, starting at the pad's block number
    /// `first_block`.
    pub(super) fn apply(
        self,
        pool: &PoolBytes,
        seeds: &[Seed],
        first_block: u64,
        blocks: &mut [[u8; BLOCK_LEN]],
    ) {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(token) => token.apply(pool, seeds, first_block, blocks),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(token) => token.apply(pool, seeds, first_block, blocks),
            #[cfg(target_arch = "aarch64")]
            Self::ArmSha(token) => {
                let compute_digests = |seed: &_, first_block, block_count, digests: &mut _| {
                    token.compute_digests(seed, first_block, block_count, digests)
                };
                portable::apply(compute_digests, pool, seeds, first_block, blocks);
            }
            Self::Portable => {
                portable::apply(portable::compute_digests, pool, seeds, first_block, blocks)
            }
        }
    }
}
