//! Opens a backup for `encrypt -u`. The keys of the run must match it, or else a mistyped
//! passphrase would give a backup that no single passphrase opens.

use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use pi_otp::internal::{Manifest, Role, Timestamp, UnverifiedManifest, join_tasks};
use pi_otp::{Header, Key};

use super::BackupRequest;
use super::cache::{Cache, StateFile, generate_random_bytes};
use super::expiry::find_last_retention_days;
use super::listing::Listing;
use super::lock::BackupId;
use super::migration::{Record, adopt_directories, adopt_outputs};
use super::roots::SavedEntries;
use super::store::{
    Store, create_invalid_manifest_error, create_missing_manifest_error, read_manifest,
};
use crate::credentials::NewKey;
use crate::hex;
use crate::os::Directory;
use crate::path::{BACKUP_ID_FILE, JOURNAL_FILE, MANIFEST_FILE};
use crate::report::{CliError, ExitStatus, Result, WithPath, format_path};
use crate::tree::{Cursor, LinkPolicy};

/// The number of days for which a new backup keeps a replaced output.
const DEFAULT_RETENTION_DAYS: u32 = 30;

/// What can be read of a backup without a key.
pub struct BackupFiles {
    cursor: Cursor,
    backup_id: BackupId,
    manifest: Result<Option<UnverifiedManifest>>,
    listing: Listing,
    cache: Option<Cache>,
}

/// A backup whose manifest has been checked or created.
pub struct Backup {
    pub store: Store,
    pub listing: Listing,
    pub cache: Cache,
    /// Whether `cache` has been read from its file, and is not a new one.
    pub is_cache_saved: bool,
    /// Whether the directory had no valid manifest.
    pub is_new: bool,
}

impl BackupFiles {
    /// Reads the backup in `directory`, whose ID file has `backup_id`, on at most `threads`
    /// threads. In a dry run the directory need not exist, and then counts as empty.
    pub fn from_directory(
        directory: &Path,
        mut backup_id: BackupId,
        threads: NonZeroUsize,
    ) -> Result<Self> {
        let exists = directory.is_dir();
        let root = Directory::open_path(if exists { directory } else { ".".as_ref() });
        let mut cursor = Cursor::new(
            root.with_path(format_path(directory))?.into(),
            directory,
            LinkPolicy::Reject,
        );
        let read_stored_state = || -> Result<_> {
            let manifest = if exists { read_manifest(&mut cursor, b"") } else { Ok(None) };
            if let Ok(Some(manifest)) = &manifest
                && let Manifest { role: Role::Current, backup_id: id, .. } =
                    manifest.peek_manifest()
                && !backup_id.requires_manifest
            {
                backup_id.id.clone_from(id);
            }
            if backup_id.id.is_empty() {
                backup_id.id = hex::encode_bytes(&generate_random_bytes()?).into();
            }
            Ok((manifest, StateFile::from_backup_id(&backup_id.id).load_value()))
        };
        let (stored_state, listing) =
            join_tasks(threads.get(), read_stored_state, || Listing::from_directory(directory));
        let (manifest, cache) = stored_state?;
        Ok(Self { cursor, backup_id, manifest, listing, cache })
    }

    /// Checks the manifest with `key`, and completes an interrupted run in memory. If there is no
    /// manifest yet, or `request` has `-f` and it is invalid, this creates one for the outputs.
    pub fn open_backup(self, request: &BackupRequest, key: &mut NewKey) -> Result<Backup> {
        let Self { cursor, backup_id, manifest, mut listing, cache } = self;
        let BackupRequest { threads, reporter, .. } = *request;
        let directory = cursor.root_path().to_owned();
        let has_id_file =
            directory.join(BACKUP_ID_FILE).metadata().is_ok_and(|metadata| metadata.len() > 0);
        let mut saved_entries = SavedEntries::default();
        let open_result = manifest.and_then(|manifest| {
            let Some(manifest) = manifest else { return Err(create_missing_manifest_error()) };
            match manifest.peek_manifest() {
                Manifest { role: Role::Current, backup_id: id, .. } if *id == backup_id.id => {
                    let may_be_rekeying = manifest.peek_manifest().has_unfinished_rekey
                        || directory.join(JOURNAL_FILE).exists();
                    match open_with_key(key, manifest.header.as_ref(), &format_path(&directory)) {
                        // The outputs decide whether the manifest or the run has the wrong key.
                        Err(error)
                            if error.status == ExitStatus::WrongKey
                                && request.is_forced()
                                && !may_be_rekeying =>
                        {
                            Err(create_invalid_manifest_error())
                        }
                        master_key => Store::from_manifest(
                            cursor.clone(),
                            manifest,
                            master_key?.as_deref(),
                            reporter,
                        ),
                    }
                }
                _ => {
                    saved_entries.add_manifest(cursor.clone(), manifest, reporter);
                    Err(create_invalid_manifest_error())
                }
            }
        });
        let is_new = open_result.is_err();
        let mut store = match open_result {
            Err(error) if error.status != ExitStatus::Damaged => return Err(error),
            Err(error) if backup_id.requires_manifest && !request.is_forced() => {
                let hint = "-f makes a new one from the sources; \
                            --as-of then reaches back only to that run";
                return Err(error
                    .with_path(format_path(&directory.join(MANIFEST_FILE)))
                    .with_hint(hint));
            }
            Err(_) => {
                let manifest = Manifest::new(&backup_id.id, Role::Current, Timestamp::now());
                let mut store = Store::new(cursor, manifest, reporter);
                // No old version may expire early because the manifest was lost.
                let cached_days = cache.as_ref().map_or(0, |cache| cache.retention_days);
                let known_days = cached_days.max(find_last_retention_days(&mut store));
                store.manifest.retention_days = known_days.max(DEFAULT_RETENTION_DAYS);
                store.manifest.rekeyed_recipients =
                    saved_entries.rekeyed_recipients.filter(|_| has_id_file);
                store
            }
            Ok(store) => store,
        };
        store.reject_unfinished_rekey()?;
        store.warn_of_future_time();
        if !store.uncommitted_moves.is_empty() && !request.is_dry_run {
            store.undo_uncommitted_moves()?;
            listing = Listing::from_directory(&directory);
        }
        let record = cache.is_none().then(|| Record::load_record(&backup_id.id)).flatten();
        if is_new {
            listing
                .index_by_key(record.iter().flat_map(Record::list_names).map(|name| (name, name)));
            adopt_outputs(&mut store, &listing, &saved_entries, cache.as_ref(), threads, reporter);
        } else {
            let entries = store.manifest.entries.iter();
            listing
                .index_by_key(entries.map(|(key, entry)| (&key[..], entry.get_output_name(key))));
        }
        let is_cache_saved = cache.is_some();
        let mut cache = cache.unwrap_or_default();
        if let Some(record) = record {
            cache = record.into_cache(&mut store.manifest, &listing)?;
            store.is_dirty = true;
        }
        if is_new || !is_cache_saved {
            adopt_directories(&mut store, &listing, &cache);
        }
        let mut backup = Backup { store, listing, cache, is_cache_saved, is_new };
        if is_new {
            backup.check_adopted_outputs(request, key)?;
        }
        Ok(backup)
    }
}

impl Backup {
    /// Fails with status 3 unless `key` opens the outputs that were there before the manifest. Only
    /// one output is checked: one that the cache knows, or else the newest. A directory that has
    /// both kinds of key is rejected too.
    fn check_adopted_outputs(&mut self, request: &BackupRequest, key: &mut NewKey) -> Result<()> {
        let has_recipients = !key.recipients().is_empty();
        let outputs = self.listing.outputs.iter().filter_map(|(name, output)| {
            let entry =
                self.store.manifest.entries.get(name).filter(|entry| entry.output_size > 0)?;
            let is_cached = self.cache.outputs.contains_key(name);
            Some((
                (is_cached, entry.recipients.is_some() != has_recipients, output.modified),
                name,
                output,
            ))
        });
        let Some((_, name, output)) = outputs.max_by_key(|(rank, ..)| *rank) else { return Ok(()) };
        let display_name = self.store.format_name(name);
        let input = output
            .open_output(name, &mut self.store.cursor, request.reporter)
            .with_path(&display_name)?;
        let Some(input) = input else { return Ok(()) };
        let (header, _) = pi_otp::open(input).with_path(&display_name)?;
        open_with_key(key, Some(&header), &display_name).map(drop)
    }
}

/// Fails with status 3 unless `key` is of the same kind as the key in `header`, and its passphrases
/// open that. A `header` of `None` stands for recipients. Returns the master key if it is from
/// passphrases. `name` is the file or directory that has the header.
pub fn open_with_key(
    key: &mut NewKey,
    header: Option<&Header>,
    name: &str,
) -> Result<Option<Arc<Key>>> {
    let (message, hint) = match (header.filter(|header| header.version() == 1), key.recipients()) {
        (Some(header), []) => return key.open_existing_file(header, name).map(Some),
        (None, [_, ..]) => return Ok(None),
        (Some(_), _) => (
            "is encrypted with a passphrase, but this run has recipients",
            "leave out the recipients, or convert the outputs with 'pi-otp rekey -r DIR -R FILE'",
        ),
        (None, _) => (
            "is encrypted to public keys, but this run has a passphrase",
            "name its recipients with -R FILE, or convert the outputs with \
             'pi-otp rekey -r DIR -i KEY --rounds 1'",
        ),
    };
    let error = CliError::new(ExitStatus::WrongKey, message).with_detail("nothing was written");
    Err(error.with_path(name).with_hint(hint))
}

/// Fails with status 3 if `rekey` has given the backup `name` the `rekeyed_recipients` since the
/// last run, and this run has other `recipients`. Both are hashes.
pub fn check_rekeyed_recipients(
    rekeyed_recipients: Option<u64>,
    recipients: Option<u64>,
    name: &str,
) -> Result<()> {
    if rekeyed_recipients.is_none() || rekeyed_recipients == recipients {
        return Ok(());
    }
    let message = "rekey has given it other recipients than this run has; nothing was written";
    let hint = "name the recipients that rekey had; -f changes them to those of this run";
    Err(CliError::new(ExitStatus::WrongKey, message).with_path(name).with_hint(hint))
}
