//! Making the master key for the files that a run creates, from passphrases or for recipients.

use std::sync::Arc;

use pi_otp::internal::RecipientSet;
use pi_otp::{Cost, Header, Key, Recipient};

use super::recipients::add_own_recipients;
use super::{Keyring, report_multiple_passphrases};
use crate::args::CostArgs;
use crate::input::Input;
use crate::report::{CliError, ExitStatus, Result, WithPath, progress};

/// The master key that all new files of a run share.
///
/// The key is made when it is first needed, so that a run that fails an earlier check does not
/// prompt for a passphrase.
pub struct NewKey {
    /// The public keys to encrypt to. If there are none, the key is made from passphrases.
    recipient_set: RecipientSet,
    /// The passphrases and the pool from which the key is made if there are no recipients. If it
    /// has identities, their public keys have yet to be added to the recipients.
    keyring: Keyring,
    /// Whether the command line has a key flag.
    has_key_flags: bool,
    /// The number of passphrases that the new files get.
    rounds: usize,
    /// The flags that set Argon2's memory and passes, if the key is made from passphrases.
    cost_args: CostArgs,
    /// The memory and passes to use where `cost_args` gives none.
    base_cost: Cost,
    /// The master key, or `None` until [`Self::get_master_key`] has made it.
    key: Option<Arc<Key>>,
}

impl NewKey {
    /// Prepares a key for `recipient_set` and the identities of `keyring`, or from its passphrases
    /// if there are neither. `has_key_flags` says whether the command line has a key flag.
    pub(super) fn new(
        recipient_set: RecipientSet,
        keyring: Keyring,
        has_key_flags: bool,
        cost_args: CostArgs,
    ) -> Result<Self> {
        let rounds = keyring.passphrases.get_rounds_or_default();
        let new_key = Self {
            rounds,
            recipient_set,
            keyring,
            has_key_flags,
            cost_args,
            base_cost: Cost::default(),
            key: None,
        };
        new_key.reject_unused_key_flags().map(|()| new_key)
    }

    /// Fails if there are key flags and identities, and none of those can be locked. The user may
    /// believe that the passphrase opens the new files too.
    fn reject_unused_key_flags(&self) -> Result<()> {
        let identities = self.keyring.identities.as_ref().filter(|_| self.has_key_flags);
        let is_used =
            identities.is_none_or(|keys| keys.has_locked_identity() || keys.has_pending_command());
        is_used.ok_or_else(|| {
            CliError::from_request_message(
                "with -i, a key flag only unlocks the identity, which is not locked",
            )
            .with_hint("a new file takes public keys or a passphrase; leave out -i or the key flag")
            .into_fatal()
        })
    }

    /// Adds the public keys of the identities to the recipients, unless that has been done. It may
    /// run a command, and prompt to unlock an identity.
    pub fn add_own_recipients(&mut self) -> Result<()> {
        let Some(identities) = &mut self.keyring.identities else { return Ok(()) };
        identities.run_commands(|_| false, &self.keyring.passphrases.reporter)?;
        self.reject_unused_key_flags()?;
        let own_recipients = self.keyring.take_recipients().map_err(CliError::into_fatal)?;
        self.keyring.wipe_secrets();
        add_own_recipients(
            &mut self.recipient_set,
            own_recipients,
            &self.keyring.passphrases.reporter,
        )
        .map_err(CliError::into_fatal)
    }

    /// If `input` is a pipe and making the key may prompt the user, waits for the pipe's
    /// first byte. [`super::Passphrases::wait_for_upstream`] explains why.
    pub fn wait_for_upstream(&self, input: &mut Input) -> Result<()> {
        let needs_passphrase = match &self.keyring.identities {
            Some(identities) if identities.has_pending_command() && input.stat.is_pipe() => {
                return progress::pause_progress(|| input.peek_bytes(1).map(drop));
            }
            Some(identities) => identities.has_locked_identity(),
            None => self.key.is_none() && self.recipients().is_empty(),
        };
        if needs_passphrase { self.keyring.passphrases.wait_for_upstream(input) } else { Ok(()) }
    }

    /// Returns the master key of the existing file that has this `header` and `name`, and fails
    /// unless the passphrases open it. It may prompt for them.
    ///
    /// The new key then gets the same number of rounds as that file, and no lower cost unless a
    /// flag asks for it, since an attacker would guess against the cheapest file. If that gives the
    /// file's own cost, its key is used for the new files too.
    pub fn open_existing_file(&mut self, header: &Header, name: &str) -> Result<Arc<Key>> {
        self.rounds = header.rounds();
        let explain_error = |error: CliError| match error.status {
            ExitStatus::WrongKey => error.with_detail("nothing was written").with_hint(
                "to change the passphrase, or to finish changing it, use 'pi-otp rekey -r DIR'",
            ),
            _ => error,
        };
        self.keyring.get_file_keys(header, name).map_err(explain_error).with_path(name)?;
        let memory_kib = header.cost().memory_kib().max(self.base_cost.memory_kib());
        let pass_count = header.cost().passes().max(self.base_cost.passes());
        self.base_cost = Cost::new(memory_kib, pass_count)?;
        let key = self.keyring.get_master_key(header);
        self.key =
            (self.cost_args.override_cost(self.base_cost)? == header.cost()).then(|| key.clone());
        Ok(key)
    }

    /// Returns the master key of the existing file with this `header`, if the passphrases that
    /// [`Self::open_existing_file`] has accepted open it. It never prompts again.
    pub fn find_master_key(&mut self, header: &Header) -> Option<Arc<Key>> {
        if header.version() != 1
            || header.rounds() != self.rounds
            || self.keyring.passphrases.may_prompt(self.rounds)
        {
            return None;
        }
        self.keyring.try_get_file_keys(header, "").ok()?;
        Some(self.keyring.get_master_key(header))
    }

    /// Returns the public keys to encrypt to. The list is empty if the key is made from
    /// passphrases. It is complete only after [`Self::add_own_recipients`].
    pub fn recipients(&self) -> &[Recipient] {
        &self.recipient_set.recipients
    }

    /// Returns whether the key has been made, in which case [`Self::get_master_key`] does not
    /// prompt.
    pub fn is_generated(&self) -> bool {
        self.key.is_some()
    }

    /// Returns the master key. The first call makes the key, and may prompt with "New passphrase
    /// for `subject`".
    pub fn get_master_key(&mut self, subject: &str) -> Result<Arc<Key>> {
        if let Some(key) = &self.key {
            self.keyring.wipe_secrets();
            return Ok(key.clone());
        }
        self.add_own_recipients()?;
        let key = if self.recipients().is_empty() {
            let passphrases = self.keyring.passphrases.get_passphrases(self.rounds, subject)?;
            self.keyring.wipe_secrets();
            report_multiple_passphrases(
                passphrases.len(),
                false,
                &self.keyring.passphrases.reporter,
            );
            let cost = self.cost_args.override_cost(self.base_cost)?;
            Key::generate(&passphrases, &self.keyring.pool, cost, self.keyring.threads)
        } else {
            Key::for_recipients(self.recipients())
        };
        let key = key.map_err(|error| CliError::from(error).into_fatal())?;
        Ok(self.key.insert(key.into()).clone())
    }
}
