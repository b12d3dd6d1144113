//! Updates the manifests and the caches for `rekey`.

use super::{ManifestUpdates, OpenStore, Replacement};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pi_otp::internal::{Change, Entry, EntryName, Manifest, Role, Timestamp, is_valid_key};
use pi_otp::{Key, Recipient};

use crate::backup::entry::{compute_recipients_hash, derive_version_id};
use crate::backup::listing::remove_temporary_entry;
use crate::backup::name::path_to_name;
use crate::backup::roots::read_backup_id;
use crate::backup::single::{SingleCache, get_output_id};
use crate::backup::store::{Store, read_manifest};
use crate::convert::{InputEntry, InputList};
use crate::path::{
    SEALED_EXTENSION, TRASH_DIRECTORY, follow_link_chain, has_sealed_extension,
    has_sealed_extension_in_any_case, is_temporary_name,
};
use crate::report::{CliError, Reporter, Result, WithPath, format_path};
use crate::tree::{Cursor, LinkPolicy, Walker};

impl ManifestUpdates<'_> {
    /// Prepares for `rekey` of `input_list`. It fails if that would change the passphrase of only a
    /// part of a backup. It removes the temporary files in each backup, which have the old keys.
    pub fn begin_rekey(&mut self, input_list: &InputList) -> Result<()> {
        for OpenStore { store, has_passphrases, has_all_inputs, .. } in &self.stores {
            let name = format_path(store.cursor.root_path());
            if !store.uncommitted_moves.is_empty() || !store.history.is_empty() {
                let error = CliError::from_system_message(
                    "the last run did not finish; nothing was rekeyed",
                );
                return Err(error.with_path(name).with_hint("run encrypt -u again first"));
            }
            if !has_all_inputs
                && (*has_passphrases
                    || self.recipients.is_empty()
                    || store.manifest.has_unfinished_rekey)
            {
                let error = CliError::from_request_message(
                    "is a backup, whose outputs must all have one passphrase or all have \
                     recipients",
                );
                return Err(error
                    .with_path(&name)
                    .with_hint(format!("rekey all of it, with -r {name}")));
            }
        }
        for store in self
            .stores
            .iter()
            .map(|open_store| &open_store.store)
            .filter(|store| store.manifest.role == Role::Current)
        {
            let mut walker = Walker::new(store.cursor.root().clone(), store.cursor.root_path());
            let mut temporary_paths = Vec::new();
            while let Some(entry) = walker.next() {
                if let Some(entry) =
                    entry.ok().filter(|entry| is_temporary_name(entry.location.name()))
                {
                    walker.skip_contents();
                    temporary_paths.push(entry.relative_path);
                }
            }
            let mut cursor = store.cursor.clone();
            for location in temporary_paths.iter().filter_map(|path| cursor.locate_entry(path).ok())
            {
                remove_temporary_entry(&location, self.reporter);
            }
        }
        self.open_time_stores(input_list)
    }

    /// Gives each file that `-r` has found outside a root an entry in a manifest that has only
    /// times.
    fn open_time_stores(&mut self, input_list: &InputList) -> Result<()> {
        let directories = input_list.summary.manifest_directories.iter();
        let manifest_directories: HashSet<_> =
            directories.map(|(operand, path)| operand.join(path)).collect();
        let mut indices_by_directory = HashMap::new();
        for (input, _) in
            input_list.entries.iter().zip(&self.is_in_root).filter(|(_, is_in_root)| !**is_in_root)
        {
            let Some((directory, key)) = locate_saved_time(input, &manifest_directories) else {
                continue;
            };
            let index = *indices_by_directory.entry(directory).or_insert(self.stores.len());
            if index == self.stores.len() {
                self.stores.push(open_time_store(directory, &self.recipients, self.reporter)?);
            }
            self.stores[index].remaining_keys.insert(key.clone());
            self.keys.insert(input.path.clone(), (index, key));
        }
        // The entries of deleted files go, unless a directory that cannot be read may have them.
        if !input_list.entries.iter().any(InputEntry::has_failed) {
            for index in indices_by_directory.into_values() {
                let OpenStore { store, remaining_keys, .. } = &mut self.stores[index];
                store.manifest.entries.retain(|key, _| remaining_keys.contains(key));
            }
        }
        Ok(())
    }

    /// Returns the paths of the inputs that an unfinished `rekey` has given the new recipients.
    pub fn list_rekeyed_paths(&self) -> HashSet<Box<Path>> {
        let is_rekeyed = |(index, key): &(usize, EntryName)| {
            let OpenStore { store, recipients, has_passphrases, .. } = &self.stores[*index];
            (*has_passphrases || store.manifest.has_unfinished_rekey)
                && recipients.is_some()
                && store
                    .manifest
                    .entries
                    .get(key)
                    .is_some_and(|entry| entry.recipients == *recipients)
        };
        self.keys
            .iter()
            .filter(|(_, location)| is_rekeyed(location))
            .map(|(path, _)| path.clone())
            .collect()
    }

    /// Syncs the `replacements` of `rekey` to the journals and the caches. Call this before they
    /// are committed.
    pub fn prepare_rekeys(&mut self, replacements: &[&Replacement]) -> Result<()> {
        let mut changes_by_store = BTreeMap::<_, Vec<_>>::new();
        for replacement in replacements {
            let Replacement { path, old_salt, old_stat, new_salt: salt, new_size: output_size } =
                replacement;
            let (salt, output_size) = (*salt, *output_size);
            if self.has_single_caches {
                let path = follow_link_chain(path).last().unwrap_or_default();
                let (id, name) = (
                    get_output_id(&path),
                    path_to_name(path.file_name().unwrap_or_default().as_ref()),
                );
                let old_entry =
                    Entry { salt: *old_salt, output_size: old_stat.len, ..Entry::default() };
                let new_entry = Entry {
                    salt,
                    output_size,
                    recipients: compute_recipients_hash(&id, &self.recipients),
                    ..Entry::default()
                };
                let cache = SingleCache::load_cache(&id, &name, Some(&old_entry));
                cache.remove_temporary_files(&path, Some(old_salt), self.reporter);
                cache.record_rekey(&id, old_salt, &new_entry, self.reporter);
            }
            let Some((index, key)) = self.keys.get(path) else { continue };
            let OpenStore { store, recipients, .. } = &self.stores[*index];
            let old_entry = if store.manifest.role == Role::TimesOnly {
                let entry = Entry {
                    modified: old_stat.modified,
                    version_id: derive_version_id(old_salt),
                    ..Entry::default()
                };
                Some(self.saved_entries.entries.get(old_salt).cloned().unwrap_or(entry))
            } else {
                store
                    .manifest
                    .entries
                    .get(key)
                    .map(Box::as_ref)
                    .filter(|entry| entry.salt == *old_salt)
                    .cloned()
            };
            let new_entry = old_entry.map(|entry| Entry {
                salt,
                output_size,
                recipients: *recipients,
                ..entry
            });
            let change = new_entry.is_some().then(|| Change {
                key: key.clone(),
                new_entry,
                ..Change::default()
            });
            changes_by_store.entry(*index).or_default().extend(change);
        }
        for (index, changes) in changes_by_store {
            let store = &mut self.stores[index].store;
            store.prepare_changes(changes, store.manifest.role == Role::Current, self.threads)?;
        }
        Ok(())
    }

    /// Records that `rekey` has finished the input at `path`. `new_key` is the master key that it
    /// has now, unless it was skipped, and `is_replaced` says whether it has been committed.
    pub fn confirm_rekey(&mut self, path: &Path, new_key: Option<Arc<Key>>, is_replaced: bool) {
        self.new_key = new_key.or(self.new_key.take());
        if let Some((open_store, key)) = self.find_store(path) {
            open_store.remaining_keys.remove(key);
            open_store.has_replaced_output |= is_replaced;
            open_store.store.confirm_change(key);
        }
    }

    /// Saves the manifests after `rekey`. One whose outputs are all finished gets the new key. Any
    /// other keeps its key, and marks the rekey as unfinished.
    pub fn finish_rekey(&mut self) {
        for OpenStore {
            mut store,
            has_passphrases,
            recipients,
            has_all_inputs,
            remaining_keys,
            has_replaced_output,
        } in self.stores.drain(..)
        {
            let manifest = &mut store.manifest;
            let was_unfinished = manifest.has_unfinished_rekey;
            let is_times_only = manifest.role == Role::TimesOnly;
            if (is_times_only || !remaining_keys.is_empty())
                && !has_replaced_output
                && !store.has_journal
            {
                continue;
            }
            let is_current = manifest.role == Role::Current;
            if (is_current || is_times_only) && (has_replaced_output || was_unfinished) {
                // The outputs of one backup may have different recipients.
                let needs_one_key = has_passphrases || recipients.is_none();
                manifest.has_unfinished_rekey =
                    is_current && needs_one_key && !remaining_keys.is_empty();
                manifest.rekeyed_recipients = recipients;
                store.is_dirty = true;
            }
            let has_new_key = self.new_key.is_some() || (recipients.is_some() && was_unfinished);
            if has_new_key && !is_times_only && has_all_inputs && remaining_keys.is_empty() {
                store.set_key(self.new_key.as_deref());
            }
            self.reporter.report_result(store.save_manifest());
        }
    }
}

/// Opens or creates the manifest that has only times in `directory`, for a run with these new
/// `recipients`.
fn open_time_store(
    directory: &Path,
    recipients: &[Recipient],
    reporter: &Reporter,
) -> Result<OpenStore> {
    let mut cursor =
        Cursor::open_root(directory, LinkPolicy::Reject).with_path(format_path(directory))?;
    let manifest = read_manifest(&mut cursor, b"").ok().flatten();
    let store = manifest
        .and_then(|manifest| Store::from_manifest(cursor.clone(), manifest, None, reporter).ok());
    let new_manifest = Manifest::new(b"", Role::TimesOnly, Timestamp::now());
    // A backup from version 1.2.0 has an ID, and its first manifest takes over these hashes.
    let backup_id = read_backup_id(directory)?.unwrap_or_default();
    Ok(OpenStore {
        store: store.unwrap_or_else(|| Store::new(cursor, new_manifest, reporter)),
        has_passphrases: false,
        recipients: compute_recipients_hash(&backup_id.id, recipients),
        has_all_inputs: true,
        remaining_keys: HashSet::new(),
        has_replaced_output: false,
    })
}

/// If `-r` has found `input`, and `decrypt -r` would restore its time, returns the directory whose
/// manifest can keep that time, and the input's key there. It is the nearest one that is among
/// `manifest_directories` or is called `.pi-otp-old`, or else the operand.
fn locate_saved_time<'i>(
    input: &'i InputEntry,
    manifest_directories: &HashSet<PathBuf>,
) -> Option<(&'i Path, EntryName)> {
    let mut parents = input.path.ancestors().skip(1).take(input.relative_path().iter().count());
    let directory = parents
        .find(|parent| parent.ends_with(TRASH_DIRECTORY) || manifest_directories.contains(*parent))
        .unwrap_or(input.root?);
    let path = input.path.trim_prefix(directory);
    // A key needs its extension in lower case.
    let has_other_case = has_sealed_extension_in_any_case(path) && !has_sealed_extension(path);
    let key = path_to_name(&path.with_added_extension(if has_other_case {
        SEALED_EXTENSION
    } else {
        ""
    }));
    (!input.has_failed() && is_valid_key(&key)).then_some((directory, key))
}
