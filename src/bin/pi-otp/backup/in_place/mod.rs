//! Keeps the manifests and this user's caches up to date while `rekey` or `edit` replaces outputs.

mod edit;
mod rekey;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pi_otp::internal::{EntryName, FileSalt};
use pi_otp::{Header, Key, Recipient};

use crate::backup::cache::get_state_directory;
use crate::backup::entry::compute_recipients_hash;
use crate::backup::lock::BackupLock;
use crate::backup::name::{index_by_key, is_directory_key};
use crate::backup::roots::{Root, Roots, SavedEntries};
use crate::backup::single::CACHE_EXTENSION;
use crate::backup::store::Store;
use crate::convert::InputList;
use crate::os::FileStat;
use crate::path::{BACKUP_ID_FILE, TRASH_DIRECTORY};
use crate::report::{ExitStatus, Reporter, Result, WithPath, format_path};

/// Returns the master key for the manifest that has this header and name, as
/// [`crate::credentials::Keyring::get_manifest_key`] does.
pub type ManifestKeySource<'k> =
    &'k mut dyn FnMut(Option<&Header>, &str) -> Result<Option<Arc<Key>>>;

/// The manifests of the files that a run replaces, with their backups locked.
pub struct ManifestUpdates<'a> {
    stores: Vec<OpenStore>,
    /// The index in `stores` and the key of each input that has or gets an entry, by its path.
    keys: HashMap<Box<Path>, (usize, EntryName)>,
    /// For each input of the run, whether it belongs to a manifest that has more than times.
    is_in_root: Vec<bool>,
    saved_entries: SavedEntries,
    /// The new recipients. If there are none, `rekey` gives files new passphrases.
    recipients: Vec<Recipient>,
    /// Whether this user has the cache of any `encrypt -u -o`.
    has_single_caches: bool,
    /// The locks, by the canonical paths of their backups.
    locks: HashMap<PathBuf, Option<BackupLock>>,
    /// The master key of the last file that was rekeyed.
    new_key: Option<Arc<Key>>,
    threads: NonZeroUsize,
    reporter: &'a Reporter,
}

/// One manifest of a run.
struct OpenStore {
    store: Store,
    /// Whether passphrases authenticate the manifest.
    has_passphrases: bool,
    /// The hash of the run's new recipients for this manifest, if it has any.
    recipients: Option<u64>,
    /// Whether every listed output that exists is an input of the run.
    has_all_inputs: bool,
    /// The keys of the inputs that the run has not finished yet.
    remaining_keys: HashSet<EntryName>,
    /// Whether the run has replaced any of the outputs.
    has_replaced_output: bool,
}

/// A sealed file that is about to be replaced with another.
pub struct Replacement {
    /// The path of the input.
    pub path: Box<Path>,
    pub old_salt: FileSalt,
    pub old_stat: FileStat,
    pub new_salt: FileSalt,
    /// The size of the new sealed file in bytes.
    pub new_size: u64,
}

impl<'a> ManifestUpdates<'a> {
    /// Locks the backups that the files of `input_list` are in, and checks their manifests with
    /// `get_key`. `recipients` are the run's new recipients.
    pub fn new(
        input_list: &InputList,
        recipients: Vec<Recipient>,
        get_key: ManifestKeySource,
        threads: NonZeroUsize,
        reporter: &'a Reporter,
    ) -> Result<Self> {
        let Roots { roots, saved_entries, .. } = Roots::from_inputs(input_list, reporter);
        let state_files = get_state_directory()
            .and_then(|directory| directory.read_dir().ok())
            .into_iter()
            .flatten()
            .flatten();
        let has_single_caches = state_files.map(|entry| entry.path()).any(|path| {
            path.extension()
                .is_some_and(|extension| extension == CACHE_EXTENSION || extension == "record")
        });
        let (stores, keys, locks) = Default::default();
        let mut updates = Self {
            stores,
            keys,
            is_in_root: vec![false; input_list.entries.len()],
            saved_entries,
            recipients,
            has_single_caches,
            locks,
            new_key: None,
            threads,
            reporter,
        };
        for root in &roots {
            let is_history = root.canonical_path.iter().any(|name| name == TRASH_DIRECTORY);
            match updates.open_store(root, input_list, get_key) {
                Err(error)
                    if is_history
                        && [ExitStatus::WrongKey, ExitStatus::Damaged].contains(&error.status) =>
                {
                    reporter.report_warning(error.with_detail("its manifest is not updated"));
                }
                Err(error) if error.status == ExitStatus::Damaged => {
                    return Err(error.with_hint("rebuild the manifest first, with encrypt -u -f"));
                }
                result => result?,
            }
        }
        let selections = roots.iter().flat_map(|root| &root.selections);
        for &(index, _) in selections.flat_map(|selection| &selection.inputs) {
            updates.is_in_root[index] = true;
        }
        Ok(updates)
    }

    /// Locks and opens the manifest of `root` with `get_key`, and finds its inputs in `input_list`.
    fn open_store(
        &mut self,
        root: &Root,
        input_list: &InputList,
        get_key: ManifestKeySource,
    ) -> Result<()> {
        let backup_path =
            root.canonical_path.ancestors().take(4).find(|path| path.join(BACKUP_ID_FILE).exists());
        if let Some(path) = backup_path.filter(|path| !self.locks.contains_key(*path)) {
            self.locks.insert(path.into(), BackupLock::acquire_lock(path, false)?);
        }
        let (cursor, manifest) = root.read_manifest()?;
        let (name, has_passphrases) = (format_path(&root.path), manifest.header.is_some());
        let key = get_key(manifest.header.as_ref(), &name).with_path(name)?;
        let mut store = Store::from_manifest(cursor, manifest, key.as_deref(), self.reporter)?;
        let inputs = root.selections.iter().flat_map(|selection| &selection.inputs);
        let mut inputs: BTreeMap<_, _> =
            inputs.map(|(index, name)| (name.clone(), *index)).collect();
        let entries = std::mem::take(&mut store.manifest.entries);
        let files = entries
            .iter()
            .filter(|(key, _)| !is_directory_key(key))
            .map(|(key, entry)| (&key[..], entry.get_output_name(key)));
        index_by_key(&mut inputs, files.clone(), |_, _| ());
        let has_all_inputs = files.clone().all(|(key, name)| {
            inputs.contains_key(key)
                || !(store.has_path(name) || store.uncommitted_moves.contains_key(name))
        });
        inputs.retain(|key, _| entries.contains_key(key));
        store.manifest.entries = entries;
        self.keys.extend(inputs.iter().map(|(key, &index)| {
            (input_list.entries[index].path.clone(), (self.stores.len(), key.clone()))
        }));
        let recipients = compute_recipients_hash(&store.manifest.backup_id, &self.recipients);
        let remaining_keys = inputs.into_keys().collect();
        self.stores.push(OpenStore {
            store,
            has_passphrases,
            recipients,
            has_all_inputs,
            remaining_keys,
            has_replaced_output: false,
        });
        Ok(())
    }

    /// Returns the manifest and the key of the input at `path`, if it has or gets an entry.
    fn find_store(&mut self, path: &Path) -> Option<(&mut OpenStore, &EntryName)> {
        let (index, key) = self.keys.get(path)?;
        Some((&mut self.stores[*index], key))
    }
}
