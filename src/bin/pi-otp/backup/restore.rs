//! Applies the manifests to the inputs of `decrypt` and `verify`: it gives each output its real
//! name and attributes, and finds the outputs that are missing, outdated or not listed.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use pi_otp::Header;
use pi_otp::internal::{
    Attributes, Entry, EntryName, FileSalt, Role, Timestamp, get_file_salt, join_path, lock_mutex,
    split_key,
};

use super::cache::{Cache, StateFile};
use super::history::get_history_directory;
use super::name::{format_name, index_by_key, is_directory_key, is_in_system_directory};
use super::roots::{Root, Roots, SavedEntries, Selection};
use super::store::{Store, create_invalid_manifest_error};
use super::time::format_local_time;
use crate::convert::InputList;
use crate::credentials::Keyring;
use crate::os::FileStat;
use crate::os::attributes::get_umask;
use crate::os::name::{bytes_to_path, explain_invalid_name};
use crate::path::MANIFEST_FILE;
use crate::report::{CliError, ErrorHandling, ExitStatus, Reporter, Result, WithPath, format_path};

/// The hint for an output that does not match the manifest.
const REPAIR_HINT: &str = "copy the backup again, or run encrypt -u to repair it from its sources";

/// What the manifests say about the inputs of a run.
#[derive(Default)]
pub struct Restore {
    /// The inputs that belong to a manifest, by their paths.
    inputs: HashMap<Box<Path>, ExpectedOutput>,
    saved_entries: SavedEntries,
    /// The ID of each backup, and this user's cache for it once that is needed.
    caches: Vec<(Vec<u8>, OnceLock<Option<Cache>>)>,
    /// The errors that are reported after the inputs, so that a wrong key decides the exit status.
    deferred_errors: Mutex<BTreeMap<String, CliError>>,
    /// The error of the first manifest that the run's key does not open.
    wrong_key_error: Option<CliError>,
    /// Whether a directory operand has a manifest.
    pub has_manifest: bool,
}

/// What a manifest says about one input.
struct ExpectedOutput {
    /// The salt of the output that the manifest lists, and the attributes of its plaintext. It is
    /// `None` if the input is not listed.
    listed: Option<(FileSalt, Attributes)>,
    /// Whether `-r` has found the input, so that it is an error if it does not match.
    is_strict: bool,
    /// The index in [`Restore::caches`] and the key of a current output.
    cache_key: Option<(usize, EntryName)>,
}

/// An entry that a run restores.
struct SelectedEntry {
    entry: Box<Entry>,
    /// The output's name below the root, if it has been moved away from the entry's name.
    moved_name: Option<EntryName>,
}

/// Returns the attributes that a restore gives the file, link or directory of `entry`.
fn get_attributes(entry: &Entry) -> Attributes {
    Attributes { mode: entry.mode & 0o3777, owner: (0, 0), modified: entry.modified }
}

impl Restore {
    /// Checks the manifests of `input_list` with `keyring`, and adjusts the list to them. With
    /// `as_of`, the list gets the outputs that were current at that time instead.
    pub fn new(
        input_list: &mut InputList,
        keyring: &mut Keyring,
        as_of: Option<Timestamp>,
        reporter: &Reporter,
    ) -> Result<Self> {
        let Roots { roots, saved_entries, .. } = Roots::from_inputs(input_list, reporter);
        let mut restore = Self { saved_entries, ..Self::default() };
        let original_count = input_list.entries.len();
        let mut is_kept = vec![as_of.is_none(); original_count];
        if as_of.is_some() {
            require_backups(input_list, &roots)?;
        }
        let needs_passphrase =
            |root: &Root| root.read_manifest().is_ok_and(|(_, manifest)| manifest.header.is_some());
        keyring.default_identity.take_if(|_| roots.iter().any(needs_passphrase));
        for root in &roots {
            let is_strict = root.selections.iter().any(|selection| selection.operand.is_some());
            let open_store = |keyring: &mut Keyring| {
                let (cursor, manifest) = root.read_manifest()?;
                let name = format_path(&root.path);
                let key =
                    keyring.get_manifest_key(manifest.header.as_ref(), &name).with_path(&name)?;
                Store::from_manifest(cursor, manifest, key.as_deref(), reporter)
            };
            let mut store = match open_store(keyring) {
                Ok(store) => store,
                Err(error) if as_of.is_some() => return Err(error),
                Err(error) => {
                    restore.defer_manifest_error(error, root, is_strict, reporter)?;
                    continue;
                }
            };
            if is_strict {
                restore.has_manifest = true;
                report_last_run(&store, reporter);
            }
            restore.caches.push((store.manifest.backup_id.clone(), OnceLock::new()));
            let entries = select_entries(&mut store, as_of, keyring)?;
            for selection in &root.selections {
                restore.apply_entries(
                    &entries,
                    selection,
                    &mut store,
                    as_of.is_some(),
                    input_list,
                    &mut is_kept,
                );
            }
        }
        let mut is_kept = is_kept.into_iter();
        input_list.entries.retain(|input| is_kept.next() != Some(false) || input.has_failed());
        match &restore.wrong_key_error {
            Some(error) if input_list.entries.is_empty() => Err(error.clone()),
            _ => Ok(restore),
        }
    }

    /// Handles an `error` from opening the manifest of `root`. The inputs are still processed,
    /// unless that could not succeed either. `is_strict` says whether the manifest is required.
    fn defer_manifest_error(
        &mut self,
        error: CliError,
        root: &Root,
        is_strict: bool,
        reporter: &Reporter,
    ) -> Result<()> {
        if error.status == ExitStatus::Request || error.handling == ErrorHandling::Fatal {
            return Err(error);
        }
        let detail =
            "times, long names and empty directories may be lost, and missing files unnoticed";
        let error = match error.status {
            ExitStatus::WrongKey if is_strict => {
                self.wrong_key_error.get_or_insert(error);
                let error =
                    CliError::new(ExitStatus::Damaged, "does not have the key of the outputs");
                error
                    .with_path(format_path(&root.path.join(MANIFEST_FILE)))
                    .with_hint("if a rekey was interrupted, run it again")
            }
            ExitStatus::WrongKey => return Ok(()),
            _ => {
                error.with_hint("copy the backup again, or rebuild the manifest with encrypt -u -f")
            }
        };
        if is_strict {
            self.has_manifest = true;
            self.defer_error(error.with_detail(detail));
        } else {
            reporter.report_warning(error);
        }
        Ok(())
    }

    /// Matches `entries`, from `store`, with the inputs of `selection`, and updates `input_list`
    /// and `is_kept`, which has a flag for each original input. `is_historical` says whether the
    /// entries are those of an earlier time.
    fn apply_entries(
        &mut self,
        entries: &BTreeMap<EntryName, SelectedEntry>,
        selection: &Selection,
        store: &mut Store,
        is_historical: bool,
        input_list: &mut InputList,
        is_kept: &mut [bool],
    ) {
        let Selection { operand, root_below_operand, prefix, inputs } = selection;
        let is_strict = operand.is_some();
        let entries = entries.iter().filter(|(key, selected)| {
            let name = selected.entry.get_output_name(key);
            name.starts_with(prefix) && name.len() > prefix.len()
        });
        let mut inputs: BTreeMap<_, _> =
            inputs.iter().map(|(index, name)| (name.clone(), *index)).collect();
        let files = entries
            .clone()
            .filter(|(key, selected)| !is_directory_key(key) && selected.moved_name.is_none());
        index_by_key(
            &mut inputs,
            files.map(|(key, selected)| (&key[..], selected.entry.get_output_name(key))),
            |_, _| (),
        );
        let prefix_depth = prefix.iter().filter(|&&byte| byte == b'/').count();
        let umask = get_umask();
        for (key, SelectedEntry { entry, moved_name }) in entries {
            let name = if is_strict {
                key.splitn(prefix_depth + 1, |&byte| byte == b'/').last()
            } else {
                key.rsplit(|&byte| byte == b'/').next()
            };
            let name = name.unwrap_or_default();
            let input_index = inputs.remove(key).filter(|_| moved_name.is_none());
            if !is_strict && input_index.is_none() {
                continue;
            }
            let output_name = moved_name.as_deref().unwrap_or(entry.get_output_name(key));
            if let Some(reason) = explain_invalid_name(split_key(name).0) {
                input_index.into_iter().for_each(|index| is_kept[index] = false);
                self.defer_error(
                    CliError::from_request_message(reason).with_path(store.format_name(key)),
                );
                continue;
            }
            if is_directory_key(key) {
                let attributes = Attributes {
                    mode: get_attributes(entry).mode & !umask,
                    ..get_attributes(entry)
                };
                input_list
                    .summary
                    .listed_directories
                    .insert(root_below_operand.join(bytes_to_path(split_key(name).0)), attributes);
                continue;
            }
            let listed_path = root_below_operand.join(bytes_to_path(name));
            let path = if let Some(index) = input_index {
                is_kept[index] = true;
                let input = &mut input_list.entries[index];
                input.listed_path =
                    (input.relative_path() != listed_path).then(|| listed_path.into());
                input.path.clone()
            } else if let Some(stat) =
                moved_name.as_ref().and_then(|name| store.find_stat(name)).filter(FileStat::is_file)
            {
                let path = store.cursor.root_path().join(bytes_to_path(output_name));
                input_list.add_file(&path, stat, &listed_path);
                path.into()
            } else {
                let error = CliError::new(ExitStatus::Damaged, "is missing")
                    .with_path(store.format_name(output_name));
                self.defer_error(
                    error.with_optional_hint(moved_name.is_none().then_some(REPAIR_HINT)),
                );
                continue;
            };
            let is_current = moved_name.is_none() && store.manifest.role == Role::Current;
            let cache_key = is_current.then(|| (self.caches.len() - 1, key.clone()));
            self.inputs.insert(
                path,
                ExpectedOutput {
                    listed: Some((entry.salt, get_attributes(entry))),
                    is_strict,
                    cache_key,
                },
            );
        }
        for (name, index) in inputs.into_iter().filter(|_| is_strict && !is_historical) {
            is_kept[index] = !is_in_system_directory(&name[prefix.len().min(name.len())..]);
            let path = input_list.entries[index].path.clone();
            self.inputs.insert(path, ExpectedOutput { listed: None, is_strict, cache_key: None });
        }
        // Only the manifest says which empty directories there are.
        for directory in &mut input_list.summary.directories {
            directory.is_empty &= !(Some(directory.root) == *operand
                && directory.relative_path.starts_with(root_below_operand));
        }
    }

    /// Checks the sealed file at `path`, which has this `header`, against its manifest. Returns the
    /// attributes of its plaintext, if they are known. Fails if the file does not match the
    /// manifest.
    pub fn check_output(&self, path: &Path, header: &Header) -> Result<Option<Attributes>> {
        let message = match self.inputs.get(path) {
            Some(&ExpectedOutput { listed: Some((salt, attributes)), .. })
                if salt == get_file_salt(header) =>
            {
                return Ok(Some(attributes));
            }
            None | Some(ExpectedOutput { is_strict: false, .. }) => return Ok(None),
            Some(ExpectedOutput { listed: None, .. }) => "is not listed in the manifest",
            Some(_) => {
                "is not the output that the manifest lists; it is outdated, or swapped with another"
            }
        };
        Err(CliError::new(ExitStatus::Damaged, message)
            .with_path(format_path(path))
            .with_hint(REPAIR_HINT))
    }

    /// Returns the modification time that `rekey` has saved for the sealed file with this `header`.
    pub fn find_saved_time(&self, header: &Header) -> Option<Timestamp> {
        Some(self.saved_entries.entries.get(&get_file_salt(header))?.modified)
    }

    /// Returns whether the input at `path` is a current output, and this user's cache knows a
    /// source file for it that still exists.
    pub fn has_source_file(&self, path: &Path) -> bool {
        let find_source_file = || -> Option<PathBuf> {
            let (cache_index, key) = self.inputs.get(path)?.cache_key.as_ref()?;
            let (backup_id, cache) = &self.caches[*cache_index];
            let cache =
                cache.get_or_init(|| StateFile::from_backup_id(backup_id).load_value()).as_ref()?;
            Some(
                cache.sources[cache.outputs.get(key)?.source_index].get_file_path(split_key(key).0),
            )
        };
        find_source_file().is_some_and(|path| path.symlink_metadata().is_ok())
    }

    /// Keeps `error` for [`Self::report_deferred_errors`]. An equal error is kept only once.
    pub fn defer_error(&self, error: CliError) {
        lock_mutex(&self.deferred_errors).insert(error.to_string(), error);
    }

    /// Reports the errors that were deferred, each hint only once. After a wrong key they would
    /// only mislead, and are dropped.
    pub fn report_deferred_errors(self, reporter: &Reporter) {
        if self.wrong_key_error.is_some()
            && reporter.get_first_status() == Some(ExitStatus::WrongKey)
        {
            return;
        }
        let mut errors =
            std::mem::take(&mut *lock_mutex(&self.deferred_errors)).into_values().peekable();
        while let Some(mut error) = errors.next() {
            error.hint.take_if(|hint| {
                errors.peek().is_some_and(|next_error| next_error.hint.as_ref() == Some(hint))
            });
            reporter.report_error(error);
        }
    }
}

/// Fails unless every operand and every input of `input_list` lies in one of `roots`.
fn require_backups(input_list: &InputList, roots: &[Root]) -> Result<()> {
    let selections = || {
        roots
            .iter()
            .flat_map(|root| &root.selections)
            .filter(|selection| selection.operand.is_some())
    };
    let mut is_in_backup = vec![false; input_list.entries.len()];
    selections()
        .flat_map(|selection| &selection.inputs)
        .for_each(|&(index, _)| is_in_backup[index] = true);
    let inputs = input_list
        .entries
        .iter()
        .zip(is_in_backup)
        .filter(|(input, is_in_backup)| !is_in_backup && !input.has_failed());
    let operands =
        input_list.summary.roots.iter().filter(|(operand, _)| {
            selections().all(|selection| selection.operand != Some(operand))
        });
    let mut names = operands
        .map(|(operand, _)| format_path(operand))
        .chain(inputs.map(|(input, _)| input.name()));
    names.next().map_or(Ok(()), |name| Err(create_no_history_error().with_path(name)))
}

/// Creates the error for an operand of `--as-of` that has no history.
fn create_no_history_error() -> CliError {
    CliError::from_request_message("--as-of needs a directory that encrypt -u keeps a manifest for")
}

/// Prints when the backup in `store` was last changed, since nothing else shows that all of it has
/// been rolled back. Reports an error if that run has not finished.
fn report_last_run(store: &Store, reporter: &Reporter) {
    let name = format_path(store.cursor.root_path());
    if store.has_journal || store.manifest.has_unfinished_rekey {
        let command = if store.manifest.has_unfinished_rekey { "rekey" } else { "encrypt -u" };
        let error =
            CliError::new(ExitStatus::Damaged, "the last run did not finish, or is still running");
        reporter.report_error(error.with_path(&name).with_hint(format!("run {command} again")));
    }
    if store.manifest.role == Role::Current {
        store.warn_of_future_time();
        reporter.report_note(format!(
            "{name}: last changed at {}",
            format_local_time(store.manifest.changed_at)
        ));
    }
}

/// Takes the entries to restore from `store`: the current ones, or those that were current at the
/// time `as_of`. `keyring` checks the manifests of old versions. Fails with status 2 if some of
/// them have expired or have been deleted.
fn select_entries(
    store: &mut Store,
    as_of: Option<Timestamp>,
    keyring: &mut Keyring,
) -> Result<BTreeMap<EntryName, SelectedEntry>> {
    let was_stored = |entry: &Entry| as_of.is_none_or(|time| entry.created_at <= time);
    let select_entry = |(key, entry): (EntryName, Box<Entry>)| {
        let moved_name = store.uncommitted_moves.get(entry.get_output_name(&key)).cloned();
        (key, SelectedEntry { entry, moved_name })
    };
    let current_entries = std::mem::take(&mut store.manifest.entries).into_iter();
    let mut entries: BTreeMap<_, _> =
        current_entries.filter(|(_, entry)| was_stored(entry)).map(select_entry).collect();
    let Some(time) = as_of else { return Ok(entries) };
    let root_name = format_path(store.cursor.root_path());
    (store.manifest.role == Role::Current)
        .ok_or_else(|| create_no_history_error().with_path(&root_name))?;
    let mut history_start = store.manifest.history_start;
    for (role, run) in store.manifest.history.clone().into_iter().filter(|(_, run)| run.time > time)
    {
        let directory = get_history_directory(role, &run.directory_name);
        let name = format_name(store.cursor.root_path(), &directory);
        match store.read_history_manifest(&directory, role, |header| {
            keyring.get_manifest_key(header, &name)
        })? {
            Some(manifest) if manifest.changed_at != run.time => {
                return Err(create_invalid_manifest_error()
                    .with_path(format_name(name.as_ref(), MANIFEST_FILE.as_bytes())));
            }
            Some(manifest) if manifest.history_start < run.time => {
                for (key, entry) in
                    manifest.entries.into_iter().filter(|(_, entry)| was_stored(entry))
                {
                    let moved_name =
                        Some(join_path(&directory, entry.get_output_name(&key)).into());
                    entries.insert(key, SelectedEntry { entry, moved_name });
                }
            }
            _ => history_start = history_start.max(run.time),
        }
    }
    if time < history_start {
        let message = format!(
            "can be restored only to a time from {} until now",
            format_local_time(history_start)
        );
        let hint = "any older versions that are left can be decrypted from its .pi-otp-old";
        return Err(CliError::from_request_message(message).with_path(root_name).with_hint(hint));
    }
    Ok(entries)
}
