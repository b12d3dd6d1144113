//! The pad, which is the stream of bytes that is XORed with the data.
//!
//! The pad consists of *blocks* of 256 bytes. Each passphrase adds a *round*, which XORs ten
//! *windows* into every block. A window is 256 bytes of the pool, starting at the digit that its
//! *address* gives. The round's *seed* determines the addresses.
//!
//! [`plain`] defines the pad, and [`kernel`] computes the same bytes quickly.

mod kernel;
pub(crate) mod plain;

use std::fmt;
use std::io::{Read, Write};
use std::num::NonZeroUsize;

use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::parallel::{self, BatchError, Transform};
use crate::secret::{Secret, run_and_wipe_stack, wipe_stack};
use crate::{Error, Passphrase, Pool};
use kernel::Kernel;
use plain::{BLOCK_LEN, Round, Seed, xor_bytes};

/// The maximum number of rounds of a pad, and so of passphrases for one file.
pub(crate) const MAX_ROUNDS: usize = 3;
/// The length of every pad in bytes.
const PAD_BYTES: u128 = 1 << 64;

/// The raw pad of one to three passphrases. It has 2^64 bytes, and any range of them can be
/// computed without computing the bytes before it.
///
/// On its own the pad is a weak cipher. The same passphrases always give the same pad, guessing
/// them is cheap, and changes to the data are not detected. [`Writer`](crate::Writer) has none of
/// these weaknesses.
pub struct Pad {
    /// The hex digits, from pi or a pool file, that the pad is made from.
    pool: Pool,
    /// One seed for each round, in order.
    seeds: Vec<Seed>,
    /// The implementation that computes the blocks on this processor.
    kernel: Kernel,
}

impl Pad {
    /// Creates the raw pad of `passphrases`. The seed of each round is the SHA-256 of its
    /// passphrase.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless there are one to three passphrases.
    pub fn new(passphrases: &[Passphrase], pool: &Pool) -> Result<Self, Error> {
        check_round_count(passphrases)?;
        let derive_seed = |passphrase: &Passphrase| {
            Seed(Secret::from_fn(|seed| *seed = Sha256::digest(passphrase.bytes()).into()))
        };
        Ok(Self::from_seeds(
            run_and_wipe_stack(|| passphrases.iter().map(derive_seed).collect()),
            pool,
        ))
    }

    /// Creates the pad that has one round for each of `seeds`.
    pub(crate) fn from_seeds(seeds: Vec<Seed>, pool: &Pool) -> Self {
        Self { pool: pool.clone(), seeds, kernel: Kernel::detect_fastest() }
    }

    /// XORs `buffer` with the pad, starting at byte `offset` of the pad. To get the pad itself,
    /// pass zeros as `buffer`.
    ///
    /// # Errors
    /// [`Error::Invalid`] if `buffer` extends past the end of the pad. `buffer` is then unchanged.
    pub fn apply(&self, offset: u64, buffer: &mut [u8]) -> Result<(), Error> {
        if u128::from(offset) + buffer.len() as u128 > PAD_BYTES {
            return Err(create_end_of_pad_error());
        }
        let mut block = offset / BLOCK_LEN as u64;
        let skip_len = offset as usize % BLOCK_LEN;
        // The kernels work on whole blocks, so a partial block at either end is done separately.
        let (head, rest) =
            buffer.split_at_mut(buffer.len().min((BLOCK_LEN - skip_len) % BLOCK_LEN));
        let (whole_blocks, tail) = rest.as_chunks_mut();
        self.apply_partial_block(block, skip_len, head);
        block += u64::from(skip_len > 0);
        self.apply_blocks(block, whole_blocks);
        self.apply_partial_block(block + whole_blocks.len() as u64, 0, tail);
        Ok(())
    }

    /// Copies all of `source` to `sink`, XORed with the pad from byte `offset` on. Returns the
    /// number of bytes copied.
    ///
    /// # Errors
    /// [`Error::Io`], or [`Error::Invalid`] once the pad's last byte is used and more is needed.
    pub fn copy(
        &self,
        offset: u64,
        source: impl Read + Send,
        sink: impl Write + Send,
        threads: NonZeroUsize,
    ) -> Result<u64, Error> {
        let transform_batch = |first_block: u64, input: &mut [u8], output: &mut [u8]| {
            let offset = u128::from(offset) + u128::from(first_block);
            let valid_unit_count =
                PAD_BYTES.saturating_sub(offset).min(input.len() as u128) as usize;
            output.copy_from_slice(input);
            self.apply(offset as u64, &mut output[..valid_unit_count])
                .expect("the length is limited to the pad's end");
            if valid_unit_count < input.len() {
                return Err(BatchError { valid_unit_count, error: create_end_of_pad_error() });
            }
            Ok(())
        };
        let transform = Transform { input_unit_len: 1, output_unit_len: 1, transform_batch };
        parallel::run_pipeline(transform, source, &mut Vec::new(), sink, threads)
    }

    /// XORs `blocks` with consecutive blocks of the pad, starting at block number `first_block`.
    fn apply_blocks(&self, first_block: u64, blocks: &mut [[u8; BLOCK_LEN]]) {
        self.kernel.apply(self.pool.bytes(), &self.seeds, first_block, blocks);
    }

    /// XORs `buffer` with the pad's block number `block`, starting `skip_len` bytes into that
    /// block. `buffer` must not extend past the end of the block.
    fn apply_partial_block(&self, block: u64, skip_len: usize, buffer: &mut [u8]) {
        if !buffer.is_empty() {
            let mut pad = Zeroizing::new([0; BLOCK_LEN]);
            self.apply_blocks(block, std::slice::from_mut(&mut pad));
            xor_bytes(buffer, &pad[skip_len..]);
        }
    }
}

/// Wipes the copies of the seeds that using the pad has left on this thread's stack.
impl Drop for Pad {
    // Wiping after every piece would be slow. So the stack is wiped once here, and once at the end
    // of each worker thread.
    fn drop(&mut self) {
        wipe_stack();
    }
}

impl fmt::Debug for Pad {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pad").field("rounds", &self.seeds.len()).finish_non_exhaustive()
    }
}

/// Returns the intermediate values of each round of block number `block_index` of `pad`, for
/// showing how the block is computed.
pub fn explain_block(pad: &Pad, block_index: u64) -> Vec<Round> {
    plain::compute_rounds(pad.pool.bytes(), &pad.seeds, block_index)
}

/// Returns [`Error::Invalid`] unless there are one to three passphrases.
pub(crate) fn check_round_count(passphrases: &[Passphrase]) -> Result<(), Error> {
    match passphrases.len() {
        1..=MAX_ROUNDS => Ok(()),
        passphrase_count => {
            Err(Error::invalid(format!("there must be 1 to 3 passphrases, not {passphrase_count}")))
        }
    }
}

/// Returns the error for data that extends past the end of the pad.
fn create_end_of_pad_error() -> Error {
    Error::invalid("the pad ends after 2^64 bytes")
}
