//! Getting passphrases, the pool, recipients and identities from the flags and the prompt.
//!
//! A [`Keyring`] finds the keys of existing files, and a [`NewKey`] makes the key of new files.
//!
//! A *key file* is a file that a flag names as a passphrase, a pool, recipients or identities. Each
//! `load_…_credentials` function opens the key files for one kind of command. It reads them at
//! once, except for the passphrases, which are read when they are first needed. It also returns the
//! key files as a [`ProtectedFiles`], so that no output overwrites them.

mod child;
mod command;
mod default_identity;
mod files;
mod identities;
mod keyring;
mod line;
mod new_key;
mod passphrases;
mod recipients;
mod source;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use pi_otp::internal::read_pool_file;
use pi_otp::{Cost, Header, Pool, Recipient};

pub use child::KeyIsolation;
pub use default_identity::get_default_identity_path;
pub use keyring::Keyring;
pub use new_key::NewKey;
pub use passphrases::{PassphrasePurpose, Passphrases, report_multiple_passphrases};
pub use recipients::{
    is_named_as_public_key, is_public_key, is_recipients_file, warn_of_post_quantum_loss,
};

use crate::args::{IdentityArgs, KeyArgs, PassphraseFlag, RecipientArgs, SealingArgs};
use crate::input;
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Reporter, Result, WithPath};
use default_identity::DefaultIdentity;
use files::KeyFiles;
use identities::Identities;

/// Prepares the passphrases and the pool for `pad` or `--raw`, which use the pad directly.
///
/// `data_paths` are the run's input files. The returned [`ProtectedFiles`] contains the key files.
pub fn load_pad_credentials(
    args: KeyArgs,
    purpose: PassphrasePurpose,
    data_paths: &[PathBuf],
    reporter: &Reporter,
) -> Result<(Passphrases, Pool, ProtectedFiles)> {
    let mut files = KeyFiles::new(data_paths, reporter);
    let (passphrases, pool) = load_passphrases_and_pool(args, purpose, &mut files)?;
    Ok((passphrases, pool, files.into_protected_files()))
}

/// Prepares the key with which a run seals new files, from recipients or else from passphrases.
///
/// `data_paths` are the run's input files. The returned [`ProtectedFiles`] contains the key files.
pub fn load_sealing_credentials(
    args: KeyArgs,
    sealing_args: &SealingArgs,
    data_paths: &[PathBuf],
    threads: NonZeroUsize,
    reporter: &Reporter,
) -> Result<(NewKey, ProtectedFiles)> {
    let SealingArgs { recipient_args, identity_args, cost_args } = sealing_args;
    // Flags that do not fit are rejected before any file is opened.
    cost_args.override_cost(Cost::default())?;
    let has_key_flags = args.is_given();
    if has_key_flags && recipient_args.is_given() && !identity_args.is_given() {
        return Err(CliError::from_request_message(
            "a key flag cannot be used with --recipient or -R",
        )
        .with_hint("a new file takes recipients or a passphrase, not both"));
    }
    let mut files = KeyFiles::new(data_paths, reporter);
    let purpose =
        if identity_args.is_given() { PassphrasePurpose::Open } else { PassphrasePurpose::Encrypt };
    let keyring = load_keyring(args, identity_args, purpose, &mut files, threads)?;
    let recipient_set = recipients::read_recipients(recipient_args, &mut files)?;
    Ok((
        NewKey::new(recipient_set, keyring, has_key_flags, *cost_args)?,
        files.into_protected_files(),
    ))
}

/// Prepares the keyring with which a run opens existing sealed files. Without any key flag or
/// identity, it gets the default identity. The caller must remove that if any input needs a
/// passphrase.
///
/// `data_paths` are the run's input files. The returned [`ProtectedFiles`] contains the key files.
pub fn load_opening_credentials(
    args: KeyArgs,
    identity_args: &IdentityArgs,
    data_paths: &[PathBuf],
    threads: NonZeroUsize,
    reporter: &Reporter,
) -> Result<(Keyring, ProtectedFiles)> {
    let mut files = KeyFiles::new(data_paths, reporter);
    let names_key = args.is_given() || identity_args.is_given();
    let mut keyring =
        load_keyring(args, identity_args, PassphrasePurpose::Open, &mut files, threads)?;
    if !names_key {
        keyring.default_identity = DefaultIdentity::find(KeyFiles::new(data_paths, reporter));
    }
    Ok((keyring, files.into_protected_files()))
}

/// Prepares the keyring with which `edit` opens an existing file from `args` and `identity_args`,
/// and reads the file's new recipients, if `recipient_args` has any. The returned
/// [`ProtectedFiles`] contains the key files.
pub fn load_editing_credentials(
    args: KeyArgs,
    identity_args: &IdentityArgs,
    recipient_args: &RecipientArgs,
    threads: NonZeroUsize,
    reporter: &Reporter,
) -> Result<(Keyring, Vec<Recipient>, ProtectedFiles)> {
    let mut files = KeyFiles::new(&[], reporter);
    let keyring = load_keyring(args, identity_args, PassphrasePurpose::Open, &mut files, threads)?;
    Ok((
        keyring,
        recipients::read_recipients(recipient_args, &mut files)?.recipients,
        files.into_protected_files(),
    ))
}

/// Opens the passphrase sources of `args` through `files`, and reads the pool and the identities of
/// `identity_args`. The passphrases and the pool are for `purpose`.
fn load_keyring(
    args: KeyArgs,
    identity_args: &IdentityArgs,
    purpose: PassphrasePurpose,
    files: &mut KeyFiles,
    threads: NonZeroUsize,
) -> Result<Keyring> {
    let secret_variables = PassphraseFlag::list_variable_names(&args.flags.0);
    let (passphrases, pool) = load_passphrases_and_pool(args, purpose, files)?;
    let identities = Identities::read_files(identity_args, secret_variables, files)?;
    Ok(Keyring::new(passphrases, identities, pool, threads))
}

/// The credentials that `rekey` changes files from, and those that it changes them to.
pub struct RekeyCredentials {
    /// The passphrases or identities that open the files before they are rekeyed.
    pub old_keyring: Keyring,
    /// The new passphrases, and the pool to use with them.
    pub new_keyring: Keyring,
    /// The new recipients. If there are none, the files get the new passphrases.
    pub new_recipients: Vec<Recipient>,
}

/// Prepares the old and the new credentials for `rekey`. The returned [`ProtectedFiles`] contains
/// the key files.
///
/// `args` has the old passphrase flags, but its `--rounds` is the number of new passphrases.
/// `new_flags` are the `--new-passphrase-*` flags.
pub fn load_rekeying_credentials(
    args: KeyArgs,
    identity_args: &IdentityArgs,
    new_flags: Vec<PassphraseFlag>,
    recipient_args: &RecipientArgs,
    threads: NonZeroUsize,
    reporter: &Reporter,
) -> Result<(RekeyCredentials, ProtectedFiles)> {
    let mut files = KeyFiles::new(&[], reporter);
    // All flags are opened together, so that no passphrase command inherits a variable that
    // contains an old or a new passphrase.
    let old_count = args.flags.0.len();
    let flags = [args.flags.0, new_flags].concat();
    let secret_variables = PassphraseFlag::list_variable_names(&flags);
    let mut old_sources = source::open_sources(flags, &mut files)?;
    let new_sources = old_sources.split_off(old_count);
    let new_passphrases =
        Passphrases::new(new_sources, args.rounds, PassphrasePurpose::Rekey, &files.reporter)?;
    let old_passphrases =
        Passphrases::new(old_sources, None, PassphrasePurpose::Open, &files.reporter)?;
    let pool = read_pool(args.pool, PassphrasePurpose::Open, &mut files)?;
    let identities = Identities::read_files(identity_args, secret_variables, &mut files)?;
    // With identities, `--pool` is only for unlocking an identity file, so new files use pi.
    let new_pool = if identities.is_some() { Pool::pi() } else { pool.clone() };
    let credentials = RekeyCredentials {
        old_keyring: Keyring::new(old_passphrases, identities, pool, threads),
        new_keyring: Keyring::new(new_passphrases, None, new_pool, threads),
        new_recipients: recipients::read_recipients(recipient_args, &mut files)?.recipients,
    };
    Ok((credentials, files.into_protected_files()))
}

/// Opens the sources that the passphrase flags in `args` name, without reading them, and reads the
/// pool. Both are for `purpose`, and are opened through `files`.
fn load_passphrases_and_pool(
    args: KeyArgs,
    purpose: PassphrasePurpose,
    files: &mut KeyFiles,
) -> Result<(Passphrases, Pool)> {
    let sources = source::open_sources(args.flags.0, files)?;
    let passphrases = Passphrases::new(sources, args.rounds, purpose, &files.reporter)?;
    Ok((passphrases, read_pool(args.pool, purpose, files)?))
}

/// Reads the pool file at `path`, or returns the pool of pi if `path` is `None`.
///
/// A pool that does not look random is an error, except for decrypting, where it is a warning.
fn read_pool(
    path: Option<PathBuf>,
    purpose: PassphrasePurpose,
    files: &mut KeyFiles,
) -> Result<Pool> {
    let Some(path) = path else { return Ok(Pool::pi()) };
    let mut input = files.open_key_file(&path, input::format_input_name(&path), "the pool")?;
    // Reading a stream beyond the pool might wait for ever.
    let check_for_more_data = input.can_seek();
    let (pool, has_more_data) =
        read_pool_file(&mut input, check_for_more_data).with_path(&input.name)?;
    input.check_file_unchanged()?;
    if let Err(not_random) = pool.check_randomness().with_path(&input.name) {
        if !matches!(purpose, PassphrasePurpose::Open | PassphrasePurpose::OpenRaw) {
            return Err(
                not_random.with_hint("'head -c 524544 /dev/urandom > FILE' makes a good pool")
            );
        }
        input.reporter.report_warning(not_random);
    }
    if has_more_data {
        let size_note = "only its first 524544 bytes, or 1049088 hex digits, are the pool";
        input.reporter.report_note(format!("{}: {size_note}; the rest goes unused", input.name));
    }
    Ok(pool)
}

/// Fails, with a hint about `--pool`, if the header needs a pool file and `pool` is pi, or the
/// reverse.
fn check_pool(header: &Header, pool: &Pool) -> Result<()> {
    let hint =
        if header.needs_pool_file() { "name it with --pool FILE" } else { "leave out --pool" };
    header.check_pool(pool).map_err(|error| CliError::from(error).with_hint(hint))
}
