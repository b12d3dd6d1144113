//! Gets a master key from passphrases, recipients or identities, and derives each file's keys from
//! it.
//!
//! Several files can share one *master key*. Together with a file's salt, it gives the *file keys*:
//! the seeds of the pad, the AES key and the base nonce.

mod argon2id;
mod encoding;
pub(crate) mod identity;
#[allow(unsafe_code)]
mod memory;
pub(crate) mod recipient;
mod slot;

use std::collections::HashSet;
use std::fmt;
use std::num::NonZeroUsize;

use hkdf::Hkdf;
use sha2::{Sha256, Sha512};
use zeroize::Zeroizing;

use crate::aead::Cipher;
use crate::format::header::KeyParams;
use crate::format::header::v1::{DEFAULT_LANES, KdfParams};
use crate::format::header::v2::{MAX_SLOTS, Slots};
use crate::pad::{check_round_count, plain::Seed};
use crate::secret::{Secret, generate_random_bytes, is_equal_in_constant_time, run_and_wipe_stack};
use crate::{Cost, Error, FileKeys, Header, Identity, Pad, Passphrase, Pool, Recipient};
use argon2id::derive_master_key;

/// The HKDF label for deriving a file's AES key, base nonce and commitment. It is defined by
/// Cobblestone-256 (c2sp.org/chunked-encryption), the scheme that seals the chunks.
const COBBLESTONE_LABEL: &[u8] = b"c2sp.org/chunked-encryption@v1+AEAD_AES_256_GCM\0";
/// The number of bytes that HKDF derives for each file: AES key, base nonce and commitment.
const DERIVED_LEN: usize = 32 + 12 + 32;

/// A master key, from which the keys of each file are derived. Getting it is the slow part of
/// encrypting or decrypting. It is wiped when dropped.
///
/// One master key can seal any number of files. Each file gets its own keys, but the headers show
/// that the files share a master key.
pub struct Key {
    /// The part of the header that all files with this master key share.
    params: KeyParams,
    /// The master key, from which the keys of each file are derived.
    pub(crate) master: Secret,
    /// The hex digits, from pi or a pool file, that the files' pads are made from.
    pool: Pool,
}

impl Key {
    /// Derives a key for new files from `passphrases`, with a new random salt.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless there are one to three passphrases; [`Error::Io`] if the system
    /// has no memory or no randomness.
    pub fn generate(
        passphrases: &[Passphrase],
        pool: &Pool,
        cost: Cost,
        threads: NonZeroUsize,
    ) -> Result<Self, Error> {
        check_round_count(passphrases)?;
        let rounds = passphrases.len() as u8;
        let pool_file = !pool.is_pi();
        let params = KdfParams {
            rounds,
            pool_file,
            lanes: DEFAULT_LANES,
            cost,
            salt: generate_random_bytes()?,
        };
        Self::from_kdf_params(params, passphrases, pool, threads)
    }

    /// Derives the key that `passphrases` give for the existing file with this header.
    ///
    /// This does not check that the passphrases are right. [`Key::unlock`] and
    /// [`Reader::new`](crate::Reader::new) do that.
    ///
    /// # Errors
    /// [`Error::WrongKey`] if the header asks for another number of passphrases or another kind of
    /// pool, or for an identity; [`Error::Io`] if the system has no memory.
    pub fn for_header(
        header: &Header,
        passphrases: &[Passphrase],
        pool: &Pool,
        threads: NonZeroUsize,
    ) -> Result<Self, Error> {
        let create_identity_error = || Error::wrong_key("it needs an identity, not a passphrase");
        let params = header.params.kdf().ok_or_else(create_identity_error)?;
        header.check_pool(pool)?;
        let actual_count = passphrases.len();
        let expected_count = header.rounds();
        if actual_count != expected_count {
            return Err(Error::wrong_key(format!(
                "wrong number of passphrases: {expected_count} needed, {actual_count} given"
            )));
        }
        Self::from_kdf_params(params, passphrases, pool, threads)
    }

    /// Runs Argon2id with `params` on the passphrases and the pool, and returns the resulting key.
    fn from_kdf_params(
        params: KdfParams,
        passphrases: &[Passphrase],
        pool: &Pool,
        threads: NonZeroUsize,
    ) -> Result<Self, Error> {
        let master_key = derive_master_key(params, passphrases, pool, threads)?;
        Ok(Self { params: KeyParams::Passphrases(params), master: master_key, pool: pool.clone() })
    }

    /// Generates a random key for new files that the identity of any one of `recipients` can open.
    /// A recipient that is given twice counts once.
    ///
    /// Anyone can make such a file, so opening it proves nothing about who made it.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless there are 1 to 512 recipients; [`Error::Io`] if the system has no
    /// randomness.
    pub fn for_recipients(recipients: &[Recipient]) -> Result<Self, Error> {
        let mut seen_recipients = HashSet::new();
        let distinct_recipients: Vec<_> =
            recipients.iter().filter(|&recipient| seen_recipients.insert(recipient)).collect();
        if !(1..=MAX_SLOTS).contains(&distinct_recipients.len()) {
            let recipient_count = distinct_recipients.len();
            return Err(Error::invalid(format!(
                "a file takes 1 to {MAX_SLOTS} recipients, not {recipient_count}"
            )));
        }
        let master_key = Secret::generate()?;
        let seal_slot = |recipient: &Recipient| {
            (recipient.kind, slot::seal_slot(recipient.kind, &recipient.key, &master_key))
        };
        let slots: Vec<_> =
            run_and_wipe_stack(|| distinct_recipients.into_iter().map(seal_slot).collect());
        Ok(Self {
            params: KeyParams::Recipients(Slots::new(&slots)),
            master: master_key,
            pool: Pool::pi(),
        })
    }

    /// Returns the key of an existing file, from the first slot that one of `identities` opens. New
    /// files that are sealed with this key have the same recipients.
    ///
    /// # Errors
    /// [`Error::WrongKey`] if none of the identities opens a slot, or the file needs a passphrase.
    pub fn for_identities(header: &Header, identities: &[Identity]) -> Result<Self, Error> {
        let KeyParams::Recipients(slots) = &header.params else {
            return Err(Error::wrong_key("it needs a passphrase, not an identity"));
        };
        let open_slot = |(kind, body)| {
            let mut candidates = identities.iter().filter(|identity| Some(identity.kind) == kind);
            candidates.find_map(|identity| slot::open_slot(identity.kind, &identity.secret, body))
        };
        let master_key =
            run_and_wipe_stack(|| slots.iter().find_map(open_slot)).ok_or_else(|| {
                Error::wrong_key("it was not encrypted to any of the identities given")
            })?;
        Ok(Self { params: header.params.clone(), master: master_key, pool: Pool::pi() })
    }

    /// Returns whether this is the right key for the file with this header.
    pub fn opens(&self, header: &Header) -> bool {
        self.unlock(header).is_ok()
    }

    /// Checks this key against `header`, and returns the keys of that file.
    ///
    /// Unlike [`Reader::new`](crate::Reader::new), this does not take the source, so the caller can
    /// try another key after an error.
    ///
    /// # Errors
    /// [`Error::WrongKey`] if this is not the file's key; [`Error::Damaged`] if the key came from
    /// one of the file's slots but does not match the rest of the header.
    pub fn unlock(&self, header: &Header) -> Result<FileKeys, Error> {
        let (expected, keys) = self.derive_file_keys(header.file_salt);
        let commitment_matches =
            is_equal_in_constant_time(&expected.commitment, &header.commitment);
        let params_match = header.params == self.params;
        if commitment_matches && params_match {
            return Ok(keys);
        }
        Err(match header.params.kdf() {
            Some(kdf_params) if kdf_params.pool_file => {
                Error::wrong_key("wrong passphrase or pool")
            }
            Some(_) => Error::wrong_key("wrong passphrase"),
            None if params_match => Error::damaged_header(
                "the header, at byte 0, was changed: it does not match the key in its slot",
            ),
            None => Error::wrong_key("the key belongs to a different file"),
        })
    }

    /// Derives the header and the file keys for the file that has this master key and `file_salt`.
    pub(crate) fn derive_file_keys(&self, file_salt: [u8; 24]) -> (Header, FileKeys) {
        run_and_wipe_stack(|| {
            // The `hkdf` crate requires a key as long as the hash. Padding the key with zeros does
            // not change the result, because HMAC pads it in the same way.
            let mut seal_key = Zeroizing::new([0; 64]);
            seal_key[..32].copy_from_slice(self.derive_seal_key().bytes());
            let mut derived_bytes = Zeroizing::new([0; DERIVED_LEN]);
            Hkdf::<Sha512>::from_prk(&*seal_key)
                .expect("a key of the hash's length")
                .expand_multi_info(
                    &[COBBLESTONE_LABEL, &file_salt, &self.params.to_kdf_context()],
                    &mut *derived_bytes,
                )
                .expect("a short output");
            let (key, rest) = derived_bytes.split_first_chunk().expect("32 bytes of key");
            let (nonce, commitment) = rest.split_first_chunk().expect("12 bytes of nonce");
            let commitment = commitment.try_into().expect("32 bytes of commitment");
            let keys = FileKeys {
                pad: Pad::from_seeds(self.derive_seeds(&file_salt), &self.pool),
                cipher: Cipher::new(key),
                base_nonce: Zeroizing::new(*nonce),
                header_len: self.params.header_len(),
            };
            (Header { params: self.params.clone(), file_salt, commitment }, keys)
        })
    }

    /// Derives the seal key from the master key. Each file's AES key, base nonce and commitment are
    /// derived from the seal key, which keeps them independent of the pad's seeds.
    pub(crate) fn derive_seal_key(&self) -> Secret {
        Secret::from_fn(|key| self.expand_master_key(&[b"pi-otp v1 seal"], key))
    }

    /// Derives the HMAC key for the manifest of a backup.
    #[cfg(feature = "internal")]
    pub(crate) fn derive_manifest_key(&self) -> Secret {
        run_and_wipe_stack(|| {
            Secret::from_fn(|key| self.expand_master_key(&[b"pi-otp v1 manifest"], key))
        })
    }

    /// Derives the seeds of the pad, one for each round, for the file with this salt.
    pub(crate) fn derive_seeds(&self, file_salt: &[u8; 24]) -> Vec<Seed> {
        let mut bytes = Zeroizing::new(vec![0; 32 * self.params.rounds()]);
        self.expand_master_key(&[b"pi-otp v1 pad", file_salt], &mut bytes);
        bytes.chunks(32).map(|seed_bytes| Seed(Secret::from_slice(seed_bytes))).collect()
    }

    /// Fills `output` with HKDF-Expand (SHA-256) of the master key. The parts of `hkdf_info` are
    /// concatenated.
    fn expand_master_key(&self, hkdf_info: &[&[u8]], output: &mut [u8]) {
        let hkdf =
            Hkdf::<Sha256>::from_prk(self.master.bytes()).expect("a key of the hash's length");
        hkdf.expand_multi_info(hkdf_info, output).expect("a short output");
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}
