//! Gives a directory of sealed files its first manifest, and converts the *record* that version
//! 1.2.0 has kept in place of a cache. No output is rewritten for either.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::num::NonZeroUsize;

use pi_otp::internal::{
    Entry, EntryName, FileSalt, Manifest, Timestamp, is_valid_key, map_in_parallel,
};
use serde::Deserialize;

use super::cache::{Cache, CachedOutput, CachedSource, StateFile};
use super::entry::{compute_change_hash, derive_version_id, salt_recipients_digest};
use super::listing::{ListedOutput, Listing};
use super::name::{is_directory_key, is_in_system_directory};
use super::roots::SavedEntries;
use super::store::Store;
use crate::report::{Reporter, Result};

/// The number of outputs that one task of the executor opens.
const OUTPUTS_PER_TASK: usize = 256;

/// The record of version 1.2.0. The fields of this type and the next ones are its stored layout.
#[derive(Deserialize)]
pub struct Record {
    sources: Vec<RecordSource>,
    entries: BTreeMap<EntryName, Box<RecordEntry>>,
    /// The source, the time and the last entry of each name that has no entry now.
    reservations: HashMap<EntryName, (usize, Timestamp, Option<RecordEntry>)>,
    /// The salts of the outputs that a killed run may have committed.
    unfinished_salts: HashMap<EntryName, Vec<FileSalt>>,
    _unclaimed_names: Option<BTreeSet<EntryName>>,
}

/// A source in a [`Record`].
#[derive(Deserialize)]
struct RecordSource {
    path: EntryName,
    is_directory: bool,
    _successor: Option<usize>,
    directories: Vec<EntryName>,
}

/// An output in a [`Record`].
#[derive(Deserialize)]
struct RecordEntry {
    source_index: usize,
    file: RecordStat,
    output: RecordStat,
    salt: FileSalt,
    keys: RecordKeys,
    _recorded_at: i64,
}

/// The metadata of a file in a [`Record`].
#[derive(Deserialize)]
struct RecordStat {
    len: u64,
    modified: Timestamp,
    changed: Timestamp,
    inode: u64,
}

/// The keys of an output in a [`Record`].
#[derive(Deserialize)]
enum RecordKeys {
    Passphrases { _random_id: u64 },
    Recipients([u8; 16]),
}

/// A change in the journal of a [`Record`].
#[derive(Deserialize)]
enum RecordChange {
    Committing(EntryName, FileSalt),
    Recorded(EntryName, Box<RecordEntry>),
}

impl Record {
    /// Reads this user's record for `id`, if there is one, and applies its journal.
    pub fn load_record(id: &[u8]) -> Option<Self> {
        let mut record: Self = StateFile::new(id, "record").load_value()?;
        let journal = std::fs::read(StateFile::new(id, "journal").path?).unwrap_or_default();
        let mut rest = &journal[..];
        while let Ok((change, remaining_bytes)) = postcard::take_from_bytes(rest) {
            match change {
                RecordChange::Committing(name, salt) => {
                    record.unfinished_salts.entry(name).or_default().push(salt)
                }
                RecordChange::Recorded(name, entry) => _ = record.entries.insert(name, entry),
            }
            rest = remaining_bytes;
        }
        Some(record)
    }

    /// Removes this user's record for `id`, after a cache has replaced it.
    pub fn remove_record(id: &[u8]) {
        StateFile::new(id, "record").remove_file();
        StateFile::new(id, "journal").remove_file();
    }

    /// Yields the name of each recorded output.
    pub fn list_names(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.entries.keys().map(|name| &name[..])
    }

    /// If the output `name`, which `entry` describes, is one that the record knows, returns the
    /// index of its source. An `entry` that lacks the source's metadata gets the recorded one, with
    /// the recipients' hash for `backup_id`.
    pub fn complete_entry(
        &self,
        name: &[u8],
        entry: &mut Entry,
        backup_id: &[u8],
    ) -> Option<usize> {
        let recorded = self.entries.get(name).map(Box::as_ref);
        // After a `rekey`, only the version ID still has the recorded salt.
        let is_rekeyed = recorded.is_some_and(|recorded| recorded.salt != entry.salt);
        let is_same = |recorded: &&RecordEntry| {
            if is_rekeyed {
                derive_version_id(&recorded.salt) == entry.version_id
            } else {
                recorded.output.len == entry.output_size
            }
        };
        let source_index =
            if let Some(RecordEntry { source_index, file, keys, .. }) = recorded.filter(is_same) {
                if entry.change_hash == 0 {
                    (entry.size, entry.modified) = (file.len, file.modified);
                    entry.change_hash = compute_change_hash(file.changed, file.inode);
                    if let RecordKeys::Recipients(digest) = keys
                        && !is_rekeyed
                    {
                        entry.recipients = Some(salt_recipients_digest(backup_id, digest));
                    }
                }
                *source_index
            } else if self.unfinished_salts.get(name)?.contains(&entry.salt) {
                recorded
                    .map(|recorded| recorded.source_index)
                    .or_else(|| Some(self.reservations.get(name)?.0))?
            } else {
                return None;
            };
        (source_index < self.sources.len()).then_some(source_index)
    }

    /// Returns the path of the source with `source_index`.
    pub fn get_source_path(&self, source_index: usize) -> EntryName {
        self.sources[source_index].path.clone()
    }

    /// Converts the record to a cache for the outputs in `listing`, and completes their entries in
    /// `manifest`.
    pub fn into_cache(self, manifest: &mut Manifest, listing: &Listing) -> Result<Cache> {
        let mut cache = Cache::default();
        for source in &self.sources {
            let mut cached_source = CachedSource::new(source.path.clone(), source.is_directory)?;
            cached_source.directories =
                source.directories.iter().map(|name| [name, &b"/"[..]].concat().into()).collect();
            cache.sources.push(cached_source);
        }
        for (key, entry) in &mut manifest.entries {
            if let Some(source_index) = self.complete_entry(key, entry, &manifest.backup_id)
                && let Some(output) = listing.outputs.get(key)
            {
                // The header is read once more, since the manifest may be older than the output.
                let output = CachedOutput {
                    fingerprint: 0,
                    ..CachedOutput::new(entry, source_index, None, output)
                };
                cache.outputs.insert(key.clone(), output.into());
            }
        }
        Ok(cache)
    }
}

/// Adds an entry for each sealed file in `listing` to the new manifest of `store`, since a restore
/// has given them until now. It takes what `saved_entries` and `cache` know about those files.
pub fn adopt_outputs(
    store: &mut Store,
    listing: &Listing,
    saved_entries: &SavedEntries,
    cache: Option<&Cache>,
    threads: NonZeroUsize,
    reporter: &Reporter,
) {
    let outputs: Vec<_> = listing
        .outputs
        .iter()
        .filter(|(key, _)| is_valid_key(key) && !is_in_system_directory(key))
        .collect();
    let (root_cursor, time) = (&store.cursor, store.run.time);
    let describe_outputs = |outputs: &[(&EntryName, &ListedOutput)]| {
        let mut cursor = root_cursor.clone();
        let describe_output = |&(key, output): &(&EntryName, &ListedOutput)| {
            let mut input = output.open_output(key, &mut cursor, reporter).ok()??;
            let mut entry = output.describe_output(key, &mut input, time)?;
            if let Some(saved_entry) = saved_entries.entries.get(&entry.salt) {
                (entry.modified, entry.version_id) = (saved_entry.modified, saved_entry.version_id);
                entry.recipients = saved_entry.recipients;
            }
            if let Some(cached) = cache.and_then(|cache| cache.outputs.get(key))
                && cached.fingerprint == output.compute_fingerprint(&entry.salt)
            {
                entry.version_id = cached.version_id;
            }
            Some((key.clone(), Box::new(entry)))
        };
        outputs
            .iter()
            .filter(|(key, _)| !is_directory_key(key))
            .filter_map(describe_output)
            .collect::<Vec<_>>()
    };
    let entries =
        map_in_parallel(outputs.chunks(OUTPUTS_PER_TASK), threads.get(), describe_outputs);
    store.manifest.entries.extend(entries.into_iter().flatten());
}

/// Adds an entry for each directory in `listing` that a source in `cache` has, and that the
/// manifest of `store` lacks.
pub fn adopt_directories(store: &mut Store, listing: &Listing, cache: &Cache) {
    for key in cache.sources.iter().flat_map(|source| &source.directories) {
        if let Some(directory) = listing.outputs.get(key).filter(|_| is_valid_key(key)) {
            let entry = Entry {
                modified: directory.modified,
                mode: 0o777,
                created_at: store.run.time,
                ..Entry::default()
            };
            store.manifest.entries.entry(key.clone()).or_insert(entry.into());
        }
    }
}
