//! Finding the keys of existing sealed files.
//!
//! A *master key* ([`Key`]) comes from passphrases or an identity, and all files that one run has
//! sealed share it. Each file's own keys ([`FileKeys`]) are derived from the master key. Making a
//! master key from passphrases is slow, so each one is made only once and then cached.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::num::NonZeroUsize;
use std::sync::Arc;

use pi_otp::{FileKeys, Header, Key, Pool, Recipient};

use super::default_identity::{DefaultIdentity, has_default_identity};
use super::identities::Identities;
use super::passphrases::Passphrases;
use crate::report::{CliError, ExitStatus, Result};

/// The passphrases, identities and pool with which a run opens sealed files, and a cache of the
/// master keys that have been made from them.
pub struct Keyring {
    /// The passphrases of the files or, if there are identities, of the locked identity files.
    pub passphrases: Passphrases,
    /// The secret keys from `-i` or `--identity-command`, or the default identity once it is used.
    ///
    /// With identities, the run opens only files for recipients (version 2). Without them, it opens
    /// only files for passphrases (version 1). So a file that anyone could have written is never
    /// mistaken for one whose writer knew the passphrase.
    pub identities: Option<Identities>,
    /// The default identity, for as long as it may be used and has not been. The first file for
    /// recipients turns it into `identities`, and the first one for passphrases removes it.
    pub default_identity: Option<DefaultIdentity>,
    /// The pool from `--pool`, or else the pool of pi.
    pub pool: Pool,
    /// The maximum number of threads for making a master key.
    pub(super) threads: NonZeroUsize,
    /// The master keys made so far, by [`Header::key_id`]. Wrong keys and errors are cached too,
    /// so that a thousand files that share someone else's key cost only one attempt.
    master_keys: HashMap<[u8; 32], Result<Arc<Key>>>,
    /// Each number of rounds whose passphrases have opened a file, and so were not mistyped.
    confirmed_rounds: HashSet<usize>,
}

impl Keyring {
    /// Creates a keyring that opens files with `identities` if there are any, or else with
    /// `passphrases`. It does not prompt or derive a key yet.
    pub(super) fn new(
        passphrases: Passphrases,
        identities: Option<Identities>,
        pool: Pool,
        threads: NonZeroUsize,
    ) -> Self {
        Self {
            passphrases,
            identities,
            default_identity: None,
            pool,
            threads,
            master_keys: HashMap::new(),
            confirmed_rounds: HashSet::new(),
        }
    }

    /// Returns the keys of the file that has this `header` and `name`. It prompts for passphrases
    /// if they are needed, and prompts again if the typed ones are wrong.
    pub fn get_file_keys(&mut self, header: &Header, name: &str) -> Result<FileKeys> {
        self.choose_key_kind(header.version() != 1)?;
        self.check_header(header)?;
        self.get_file_keys_or_else(header, name, Err)
    }

    /// Reads the default identity if the run's first file `has_recipients`, and otherwise drops it.
    fn choose_key_kind(&mut self, has_recipients: bool) -> Result<()> {
        if let Some(default_identity) = self.default_identity.take().filter(|_| has_recipients) {
            self.identities = default_identity.read_identities()?;
            self.passphrases.unlocks_default_identity = true;
        }
        Ok(())
    }

    /// Returns whether [`Self::get_file_keys`] may prompt the user for this `header`.
    pub fn may_prompt(&self, header: &Header) -> bool {
        let rounds = header.rounds();
        match &self.identities {
            Some(identities) => {
                !self.master_keys.contains_key(&header.key_id()) && identities.may_unlock(header)
            }
            None => {
                self.default_identity.is_some()
                    || self.passphrases.may_prompt(rounds)
                    || (self.passphrases.has_typed_passphrases(rounds)
                        && !self.confirmed_rounds.contains(&rounds))
            }
        }
    }

    /// Checks, without reading a passphrase, that the keyring has what this `header` needs:
    /// identities or passphrases, the right kind of pool, and the right number of rounds.
    pub fn check_header(&self, header: &Header) -> Result<()> {
        let create_wrong_key_error = |message: &str| CliError::new(ExitStatus::WrongKey, message);
        match (header.version(), &self.identities) {
            (1, None) => {
                super::check_pool(header, &self.pool)?;
                self.passphrases.check_round_count(header.rounds())
            }
            (1, Some(_)) => {
                let hint = if self.passphrases.unlocks_default_identity {
                    "open it in a run of its own"
                } else {
                    "leave out -i and --identity-command"
                };
                Err(create_wrong_key_error("it needs a passphrase, not an identity")
                    .with_hint(hint))
            }
            (_, None) => Err(create_missing_identity_error()),
            // Here `--pool` is for a locked identity file, so it need not match this header.
            (_, Some(identities)) if identities.needs_pool_file => Ok(()),
            (_, Some(_)) => super::check_pool(header, &self.pool),
        }
    }

    /// Returns the keys of the file called `name`, without the checks of [`Self::check_header`].
    ///
    /// Whenever the key is wrong, `on_wrong_key` gets the error and may find the keys in another
    /// way. If that fails too and the passphrases were typed, the user is prompted again.
    pub fn get_file_keys_or_else(
        &mut self,
        header: &Header,
        name: &str,
        on_wrong_key: impl FnMut(CliError) -> Result<FileKeys>,
    ) -> Result<FileKeys> {
        let may_be_mistyped =
            self.identities.is_none() && !self.confirmed_rounds.contains(&header.rounds());
        self.find_keys(header, name, may_be_mistyped, on_wrong_key)
    }

    /// Tries once to get the keys of the file called `name`. It prompts only if the passphrases are
    /// not yet known, and does not prompt again if they are wrong.
    pub fn try_get_file_keys(&mut self, header: &Header, name: &str) -> Result<FileKeys> {
        self.find_keys(header, name, false, Err)
    }

    /// Takes the file's master key from the cache or makes it, and derives the file's keys from it.
    ///
    /// If the key is wrong, `on_wrong_key` gets the error and may find the keys in another way. If
    /// that fails too, `may_retry` says whether to prompt again for passphrases that were typed.
    fn find_keys(
        &mut self,
        header: &Header,
        name: &str,
        may_retry: bool,
        mut on_wrong_key: impl FnMut(CliError) -> Result<FileKeys>,
    ) -> Result<FileKeys> {
        let Self { passphrases, identities, pool, threads, master_keys, confirmed_rounds, .. } =
            self;
        let mut is_retry = false;
        let mut try_passphrases = |passphrases: &mut Passphrases| {
            if is_retry {
                // The cached keys were made from the mistyped passphrases.
                master_keys.clear();
            }
            is_retry = true;
            let master_key = match (master_keys.entry(header.key_id()), &mut *identities) {
                (Entry::Occupied(entry), _) => entry.into_mut(),
                (Entry::Vacant(entry), Some(identities)) => entry
                    .insert(identities.find_key(header, passphrases, pool, *threads).map(Arc::new)),
                (Entry::Vacant(entry), None) => {
                    let passphrases = passphrases.get_passphrases(header.rounds(), name)?;
                    entry.insert(Ok(Key::for_header(header, &passphrases, pool, *threads)?.into()))
                }
            };
            let master_key = master_key.as_ref().map_err(CliError::clone)?;
            match master_key.unlock(header).map_err(CliError::from) {
                Ok(file_keys) => {
                    confirmed_rounds.insert(header.rounds());
                    Ok(file_keys)
                }
                Err(error) if error.status == ExitStatus::WrongKey => on_wrong_key(error),
                Err(error) => Err(error),
            }
        };
        if may_retry {
            passphrases.retry_on_wrong_key(header.rounds(), try_passphrases)
        } else {
            try_passphrases(passphrases)
        }
    }

    /// Fails if the keyring has identities, and none of them is among the new `recipients` of a
    /// file. The user would then be locked out, which is seldom what they meant. It may prompt to
    /// unlock an identity.
    pub fn reject_lockout(&mut self, recipients: &[Recipient]) -> Result<()> {
        let Self { identities: Some(identities), passphrases, pool, threads, .. } = self else {
            return Ok(());
        };
        let has_one = identities.has_any_recipient(recipients, passphrases, pool, *threads);
        if has_one.map_err(CliError::into_fatal)? {
            return Ok(());
        }
        let message =
            "not changed: the new recipients replace the old ones, and do not include you";
        let hint = "name your own public key too, as in '-R me.pub -R them.pub' \
                    ('pi-otp keygen --public KEY' prints it); with -f, you lose access";
        Err(CliError::from_request_message(message).with_hint(hint).into_fatal())
    }

    /// Returns the master key of the file with this `header`.
    ///
    /// # Panics
    /// If [`Self::get_file_keys`] has not succeeded for that file.
    pub fn get_master_key(&self, header: &Header) -> Arc<Key> {
        self.master_keys[&header.key_id()].clone().expect("the file has been opened")
    }

    /// Returns the key that authenticates the manifest called `name`, which has this `header`. A
    /// manifest for recipients has no header and needs no key. Anyone can write one, so it is
    /// accepted only with identities.
    pub fn get_manifest_key(
        &mut self,
        header: Option<&Header>,
        name: &str,
    ) -> Result<Option<Arc<Key>>> {
        self.choose_key_kind(header.is_none())?;
        match header {
            Some(header) => {
                self.get_file_keys(header, name).map(|_| Some(self.get_master_key(header)))
            }
            None if self.identities.is_some() => Ok(None),
            None => Err(create_missing_identity_error()),
        }
    }

    /// Returns the public key of every identity, and removes the identities. It may prompt to
    /// unlock the locked ones.
    pub fn take_recipients(&mut self) -> Result<Vec<Recipient>> {
        let identities = self.identities.take().unwrap_or_default();
        identities.into_recipients(&mut self.passphrases, &self.pool, self.threads)
    }

    /// Wipes the passphrases and identities, but keeps the cached master keys. Call it after the
    /// run has made its last key.
    pub fn wipe_secrets(&mut self) {
        self.passphrases.wipe_secrets();
        if let Some(identities) = &mut self.identities {
            identities.wipe_secrets();
        }
    }
}

/// Creates the error for a file that is encrypted to recipients, in a run without `-i`.
fn create_missing_identity_error() -> CliError {
    let reason = if has_default_identity() {
        "; the default identity is not used with a key flag, beside files that may need a passphrase, or by edit and rekey"
    } else {
        ""
    };
    CliError::new(ExitStatus::WrongKey, "it is encrypted to public keys, and needs an identity")
        .with_hint(format!("name the secret key's file with -i FILE{reason}"))
}
