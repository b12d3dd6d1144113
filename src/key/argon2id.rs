//! Derives a master key from passphrases and a pool with Argon2id.

use std::num::NonZeroUsize;

use argon2::{Algorithm, Argon2, Block, Params, Version};
use rayon::prelude::*;
use zeroize::{Zeroizing, optimization_barrier};

use super::memory::Argon2Memory;
use crate::format::header::v1::KdfParams;
use crate::parallel::with_thread_pool;
use crate::secret::{Secret, run_and_wipe_stack};
use crate::{Error, Passphrase, Pool};

/// The number of Argon2 blocks, of 1 KiB each, that a thread wipes at a time.
const BLOCKS_PER_WIPE: usize = 1024;

/// Derives the master key from the passphrases and the pool, on at most `threads` threads. It fails
/// only if there is not enough memory for Argon2.
pub(super) fn derive_master_key(
    params: KdfParams,
    passphrases: &[Passphrase],
    pool: &Pool,
    threads: NonZeroUsize,
) -> Result<Secret, Error> {
    let lane_count = NonZeroUsize::new(params.lanes.into()).unwrap_or(NonZeroUsize::MIN);
    let derive_key = || run_argon2id(&build_password(passphrases, pool), params);
    with_thread_pool(threads.min(lane_count), || run_and_wipe_stack(derive_key))
}

/// Builds the password for Argon2: each passphrase preceded by its length in 4 bytes, and then the
/// SHA-256 of the pool.
fn build_password(passphrases: &[Passphrase], pool: &Pool) -> Zeroizing<Vec<u8>> {
    let len: usize = passphrases.iter().map(|passphrase| 4 + passphrase.bytes().len()).sum();
    let mut password = Zeroizing::new(Vec::with_capacity(len + 32));
    for bytes in passphrases.iter().map(Passphrase::bytes) {
        password.extend((bytes.len() as u32).to_be_bytes());
        password.extend(bytes);
    }
    password.extend(pool.sha256());
    password
}

/// Runs Argon2id on `password` and returns its 32 bytes of output.
///
/// This function allocates Argon2's memory itself, so that it can wipe the memory afterwards, and
/// so that a lack of memory is an error instead of an abort.
fn run_argon2id(
    password: &[u8],
    KdfParams { cost, lanes, salt, .. }: KdfParams,
) -> Result<Secret, Error> {
    let params = Params::new(cost.memory_kib(), cost.passes(), lanes.into(), Some(32))
        .expect("the format's ranges lie within Argon2's");
    let mut memory = Argon2Memory::new(params.block_count()).ok_or_else(|| {
        let memory_mib = cost.memory_kib().div_ceil(1024);
        Error::no_memory(format_args!("for Argon2, which needs {memory_mib} MiB"))
    })?;
    let master_key = Secret::from_fn(|master_key| {
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into_with_memory(password, &salt, master_key, memory.blocks())
            .expect("the lengths lie within Argon2's");
    });
    memory.blocks().par_chunks_mut(BLOCKS_PER_WIPE).for_each(|blocks| {
        blocks.fill(Block::new());
        optimization_barrier(blocks);
    });
    Ok(master_key)
}
