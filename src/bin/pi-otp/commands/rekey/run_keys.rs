//! Finding the old keys of each file that `rekey` works on, and choosing the file's new key.
//!
//! An earlier run may have been interrupted, so some files may have the new passphrases already.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::Arc;

use pi_otp::{Cost, FileKeys, Header, Key, Recipient};

use crate::args::CostArgs;
use crate::credentials::{
    Keyring, RekeyCredentials, report_multiple_passphrases, warn_of_post_quantum_loss,
};
use crate::report::{CliError, ExitStatus, Result};

/// The old and the new keys of one run of `rekey`.
pub struct RunKeys {
    /// The passphrases or identities that open the files before they are rekeyed.
    old_keyring: Keyring,
    /// The new passphrases. They also open the files that an earlier run has rekeyed.
    new_keyring: Keyring,
    /// The new recipients. If there are none, files get new passphrases.
    recipients: Vec<Recipient>,
    /// Whether the new recipients may leave out all of the user's identities, as with `-f`.
    allows_lockout: bool,
    /// The cost flags. A file keeps the parts of its cost that these flags do not set.
    cost_args: CostArgs,
    /// The maximum number of threads for making a master key.
    threads: NonZeroUsize,
    /// The new master keys made so far. With passphrases, there is one for each pair of rounds and
    /// cost. With recipients, all files share one key, which is stored under `None`.
    new_keys: HashMap<Option<(usize, Cost)>, Arc<Key>>,
}

/// The keys that `rekey` needs for one file: those that open it, and the one to seal it with.
pub struct KeyChange {
    /// The keys that decrypt the file as it is on the disk.
    pub old_keys: FileKeys,
    /// The master key that the file is to have.
    pub new_key: Arc<Key>,
    /// Whether the file has that key already, and so the new passphrases and cost.
    pub is_done: bool,
    /// The number of rounds that the command line states, or else the file's present number.
    pub new_rounds: usize,
}

impl RunKeys {
    /// Stores the `credentials`, the `cost_args` and `allows_lockout` (the flag `-f`) of a run of
    /// `rekey`. It makes no key yet.
    pub fn new(
        credentials: RekeyCredentials,
        cost_args: CostArgs,
        allows_lockout: bool,
        threads: NonZeroUsize,
    ) -> Self {
        let RekeyCredentials { old_keyring, new_keyring, new_recipients: recipients } = credentials;
        Self {
            old_keyring,
            new_keyring,
            recipients,
            allows_lockout,
            cost_args,
            threads,
            new_keys: HashMap::new(),
        }
    }

    /// Returns whether [`Self::get_key_change`] may prompt the user for this `header`.
    pub fn may_prompt(&self, header: &Header) -> bool {
        self.old_keyring.may_prompt(header)
            || (self.recipients.is_empty()
                && self.new_keyring.passphrases.may_prompt(self.get_new_rounds(header)))
    }

    /// Returns the old keys and the new key of the file that has this `header` and `name`. It may
    /// prompt for the old and the new passphrases.
    pub fn get_key_change(&mut self, header: &Header, name: &str) -> Result<KeyChange> {
        let new_rounds = self.get_new_rounds(header);
        let cost = self.cost_args.override_cost(header.cost())?;
        let (old_keys, opened_by) = self.open_file(header, name)?;
        let is_done = opened_by == MatchingKeyring::NewKeyring && cost == header.cost();
        let new_key = if is_done {
            self.new_keyring.get_master_key(header)
        } else {
            self.get_new_key(header, cost, name)?
        };
        warn_of_post_quantum_loss(
            header,
            &self.recipients,
            name,
            &self.new_keyring.passphrases.reporter,
        );
        Ok(KeyChange { old_keys, new_key, is_done, new_rounds })
    }

    /// Returns the key that authenticates the manifest with this `header` and `name`, as
    /// [`Keyring::get_manifest_key`] does. An earlier run may have given it the new passphrases.
    pub fn get_manifest_key(
        &mut self,
        header: Option<&Header>,
        name: &str,
    ) -> Result<Option<Arc<Key>>> {
        let Some(header) = header else { return self.old_keyring.get_manifest_key(None, name) };
        Ok(Some(match self.open_file(header, name)?.1 {
            MatchingKeyring::OldKeyring => self.old_keyring.get_master_key(header),
            MatchingKeyring::NewKeyring => self.new_keyring.get_master_key(header),
        }))
    }

    /// Returns the keys of the file that has this `header` and `name`, and the keyring that has
    /// opened it.
    fn open_file(&mut self, header: &Header, name: &str) -> Result<(FileKeys, MatchingKeyring)> {
        if !self.recipients.is_empty() {
            return Ok((
                self.old_keyring.get_file_keys(header, name)?,
                MatchingKeyring::OldKeyring,
            ));
        }
        let new_rounds = self.get_new_rounds(header);
        open_with_either_keyring(
            &mut self.old_keyring,
            &mut self.new_keyring,
            header,
            new_rounds,
            name,
        )
    }

    /// Wipes the passphrases and identities. Call it after the run has made its last key.
    pub fn wipe_secrets(&mut self) {
        self.old_keyring.wipe_secrets();
        self.new_keyring.wipe_secrets();
    }

    /// Returns the number of new passphrases for a file: what the command line states, or else the
    /// number in the file's `header`.
    fn get_new_rounds(&self, header: &Header) -> usize {
        self.new_keyring.passphrases.get_stated_rounds().unwrap_or(header.rounds())
    }

    /// Returns the new master key for the file that has this `header` and `name`. The key comes
    /// from the cache if possible. Otherwise it is made, which may prompt for the new passphrases.
    fn get_new_key(&mut self, header: &Header, cost: Cost, name: &str) -> Result<Arc<Key>> {
        let rounds = self.get_new_rounds(header);
        let cache_key = self.recipients.is_empty().then_some((rounds, cost));
        if let Some(key) = self.new_keys.get(&cache_key) {
            return Ok(key.clone());
        }
        let key = if self.recipients.is_empty() {
            let passphrases = self.new_keyring.passphrases.get_passphrases(rounds, name)?;
            if rounds > header.rounds() {
                report_multiple_passphrases(rounds, false, &self.new_keyring.passphrases.reporter);
            }
            Key::generate(&passphrases, &self.new_keyring.pool, cost, self.threads)?
        } else {
            if !self.allows_lockout {
                self.old_keyring.reject_lockout(&self.recipients)?;
            }
            Key::for_recipients(&self.recipients)?
        };
        Ok(self.new_keys.entry(cache_key).or_insert(key.into()).clone())
    }
}

/// Which of the two keyrings of `rekey` opened a file.
#[derive(PartialEq)]
enum MatchingKeyring {
    /// The old passphrases or the identities opened the file.
    OldKeyring,
    /// The new passphrases opened the file, as they do after an earlier run has rekeyed it.
    NewKeyring,
}

/// Returns the keys of a file that is to get `new_rounds` new passphrases, and which keyring opened
/// it. The `new_keyring` keyring opens a file that an earlier run has rekeyed.
///
/// Usually it gets both the old and the new passphrases before it tries any, and then tries the old
/// ones first. It tries the new ones first only if the old flags cannot fit the file.
fn open_with_either_keyring(
    old_keyring: &mut Keyring,
    new_keyring: &mut Keyring,
    header: &Header,
    new_rounds: usize,
    name: &str,
) -> Result<(FileKeys, MatchingKeyring)> {
    let may_be_done = header.version() == 1 && header.rounds() == new_rounds;
    // If an earlier run changed a file's rounds or version, the old flags do not fit that file.
    let old_flags_fit = old_keyring.identities.is_none()
        && old_keyring
            .passphrases
            .get_stated_rounds()
            .is_none_or(|stated_rounds| stated_rounds == header.rounds());
    if may_be_done && !old_flags_fit && new_keyring.passphrases.get_stated_rounds().is_some() {
        old_keyring.passphrases.read_flags()?;
        new_keyring.check_header(header)?;
        match new_keyring.try_get_file_keys(header, name) {
            Err(CliError { status: ExitStatus::WrongKey, .. }) => {}
            result => return Ok((result?, MatchingKeyring::NewKeyring)),
        }
    }
    old_keyring.check_header(header)?;
    if header.version() == 2 && new_keyring.passphrases.get_stated_rounds().is_none() {
        return Err(CliError::from_request_message(
            "it does not record its recipients, so you must name the new recipients",
        )
        .with_hint("use -R FILE or --recipient KEY; or --rounds 1 to be asked for a passphrase"));
    }
    new_keyring.passphrases.check_terminal(new_rounds)?;
    if header.version() == 2 {
        return Ok((old_keyring.get_file_keys(header, name)?, MatchingKeyring::OldKeyring));
    }
    old_keyring.passphrases.get_passphrases(header.rounds(), name)?;
    new_keyring.passphrases.get_passphrases(new_rounds, name)?;
    let mut opened_by = MatchingKeyring::OldKeyring;
    let keys = old_keyring.get_file_keys_or_else(header, name, |wrong_key| {
        if !may_be_done {
            return Err(wrong_key);
        }
        let keys = new_keyring.try_get_file_keys(header, name)?;
        opened_by = MatchingKeyring::NewKeyring;
        Ok(keys)
    })?;
    Ok((keys, opened_by))
}
