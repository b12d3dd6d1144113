//! Reading the identities (secret keys) that `-i` and `--identity-command` give, and unlocking them
//! with the passphrases from the flags or a prompt. [`IdentitySet`] decides which identity is
//! unlocked, and when.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::num::NonZeroUsize;

use pi_otp::internal::{
    IdentitySet, KeySearchError, LockedEntry, LockedIdentity, MAX_KEY_FILE_BYTES, SecretKeys,
    parse_identity_file,
};
use pi_otp::{Header, Identity, Key, Pool, Recipient};

use super::command::SecretCommand;
use super::files::{KeyFiles, check_key_file_len};
use super::passphrases::Passphrases;
use super::recipients::is_public_key;
use crate::args::IdentityArgs;
use crate::report::{
    CliError, ErrorHandling, Reporter, Result, WithPath, contains_secret_key, hints, progress,
};

/// What messages call the source of the keys of `--identity-command`.
const COMMAND_NAME: &str = "the identity command";

/// The secret keys from all identity files and commands of a run.
#[derive(Default)]
pub struct Identities {
    keys: IdentitySet<CliError>,
    /// The commands that have not been run yet.
    commands: VecDeque<SecretCommand>,
    /// Whether an identity may have been sealed with a pool file, so that unlocking it needs
    /// `--pool`.
    pub needs_pool_file: bool,
}

impl Identities {
    /// Reads the identity files of `args`, but unlocks none and runs no command. Returns `None` if
    /// `args` is empty. It fails if there are only keys that pi-otp cannot use.
    ///
    /// `secret_variables` are the environment variables that a command must not inherit.
    pub fn read_files(
        args: &IdentityArgs,
        secret_variables: Vec<OsString>,
        files: &mut KeyFiles,
    ) -> Result<Option<Self>> {
        if !args.is_given() {
            return Ok(None);
        }
        let mut keys = IdentitySet::default();
        for path in &args.identity {
            if !path.exists() && (contains_secret_key(path) || is_public_key(path)) {
                return Err(CliError::from_request_message(
                    "an identity must be given as a file, and this is a key",
                )
                .with_hint("name the secret key's file: other users can read a command line"));
            }
            let (name, bytes) = files.read_key_file(path, "an identity file")?;
            keys.add_keys(parse_identity_file(&bytes).with_path(&name)?, Some(&name));
        }
        let create_command = |command_line: &OsString| SecretCommand {
            command_line: command_line.clone(),
            secret_variables: secret_variables.clone(),
        };
        let commands: VecDeque<_> = args.identity_command.iter().map(create_command).collect();
        if commands.is_empty() {
            keys.require_usable_key()?;
        }
        for description in keys.unusable() {
            files.reporter.report_warning(description);
        }
        let needs_pool_file =
            !commands.is_empty() || keys.locked().any(LockedIdentity::needs_pool_file);
        Ok(Some(Self { keys, commands, needs_pool_file }))
    }

    /// Runs the commands one at a time, until `is_sufficient` accepts the unlocked identities. Any
    /// error is fatal.
    pub fn run_commands(
        &mut self,
        is_sufficient: impl Fn(&[Identity]) -> bool,
        reporter: &Reporter,
    ) -> Result<()> {
        while let Some(command) =
            self.commands.pop_front_if(|_| !is_sufficient(self.keys.unlocked()))
        {
            let read_keys = || {
                let bytes = progress::pause_progress(|| command.read_output(MAX_KEY_FILE_BYTES))?;
                check_key_file_len(&bytes, "identities")?;
                Ok::<_, CliError>(parse_identity_file(&bytes)?)
            };
            let keys = read_keys().with_path(COMMAND_NAME).map_err(CliError::into_fatal)?;
            for key in &keys.unusable {
                reporter.report_warning(format!("{COMMAND_NAME}: {key}"));
            }
            self.keys.add_keys(keys, Some(COMMAND_NAME));
        }
        Ok(())
    }

    /// Returns whether a command has not been run yet.
    pub fn has_pending_command(&self) -> bool {
        !self.commands.is_empty()
    }

    /// Returns whether any identity that has been read is still locked.
    pub fn has_locked_identity(&self) -> bool {
        self.keys.locked().next().is_some()
    }

    /// Returns the file's master key, from a slot of `header` that one of the identities opens.
    ///
    /// It tries the unlocked identities first, and then those of the commands. Last, it unlocks the
    /// others one at a time with `passphrases` and `pool`, which may prompt.
    pub fn find_key(
        &mut self,
        header: &Header,
        passphrases: &mut Passphrases,
        pool: &Pool,
        threads: NonZeroUsize,
    ) -> Result<Key> {
        self.run_commands(|keys| Key::for_identities(header, keys).is_ok(), &passphrases.reporter)?;
        let result = self.keys.find_key(
            header,
            |entry| unlock_identity(entry, passphrases, pool, threads),
            |error| error.handling == ErrorHandling::Fatal,
        );
        let error = match result {
            Ok(key) => return Ok(key),
            Err(KeySearchError::Aborted(error)) => return Err(error),
            Err(KeySearchError::UnlockFailed(error)) => error,
            Err(KeySearchError::NoMatch(error)) => error.into(),
        };
        let hint = self.keys.first_unusable_kind().map(hints::get_unusable_key_hint);
        let descriptions = self.keys.describe_unusable_keys();
        Err(descriptions.iter().fold(error, CliError::with_detail).with_optional_hint(hint))
    }

    /// Returns whether the file that has `header` may need a command, or a locked identity.
    pub fn may_unlock(&self, header: &Header) -> bool {
        self.has_pending_command() || self.keys.locked().any(|identity| identity.may_open(header))
    }

    /// Returns the public key of every identity. It first unlocks all locked identities with
    /// `passphrases` and `pool`, which may prompt.
    pub fn into_recipients(
        mut self,
        passphrases: &mut Passphrases,
        pool: &Pool,
        threads: NonZeroUsize,
    ) -> Result<Vec<Recipient>> {
        self.run_commands(|_| false, &passphrases.reporter)?;
        self.keys.unlock_all(|entry| unlock_identity(entry, passphrases, pool, threads))?;
        self.keys.require_usable_key()?;
        Ok(self.keys.unlocked().iter().map(Identity::recipient).collect())
    }

    /// Returns whether the public key of any identity is among `recipients`. It unlocks the locked
    /// identities one at a time until it finds one, which may prompt.
    pub fn has_any_recipient(
        &mut self,
        recipients: &[Recipient],
        passphrases: &mut Passphrases,
        pool: &Pool,
        threads: NonZeroUsize,
    ) -> Result<bool> {
        let is_recipient = |identity: &Identity| recipients.contains(&identity.recipient());
        self.run_commands(|keys| keys.iter().any(is_recipient), &passphrases.reporter)?;
        let unlock_entry = |entry: &_| unlock_identity(entry, passphrases, pool, threads);
        self.keys.matches_any_recipient(recipients, unlock_entry)
    }

    /// Wipes the unlocked identities from memory. Call it after the run has derived its last key.
    pub fn wipe_secrets(&mut self) {
        self.keys.wipe_unlocked();
    }
}

/// Decrypts the identity in `entry`, returns its keys, and warns of each one that is unusable.
///
/// `passphrases` come from the flags, or else from a prompt. Typed passphrases are dropped
/// afterwards, so that the next locked file gets its own prompt.
fn unlock_identity(
    entry: &LockedEntry,
    passphrases: &mut Passphrases,
    pool: &Pool,
    threads: NonZeroUsize,
) -> Result<SecretKeys> {
    let name = entry.file_name.as_deref().unwrap_or_default();
    let locked_identity = &entry.identity;
    let pool = &locked_identity.select_pool(pool);
    if let Some(header) = locked_identity.sealed_header() {
        super::check_pool(header, pool).with_path(name)?;
    }
    let rounds = locked_identity.rounds();
    passphrases.check_round_count(rounds).with_path(name)?;
    let keys = passphrases.retry_on_wrong_key(rounds, |passphrases| {
        Ok(locked_identity.unlock(
            &passphrases.get_passphrase_texts(rounds, name)?,
            pool,
            threads,
        )?)
    });
    passphrases.clear_typed_passphrases();
    let keys = keys.with_path(name)?;
    for key in &keys.unusable {
        passphrases.reporter.report_warning(format!("{name}: {key}"));
    }
    Ok(keys)
}
