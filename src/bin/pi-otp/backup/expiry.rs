//! Deletes the old versions whose retention period has ended.

use std::collections::BTreeSet;

use pi_otp::internal::{EntryName, Manifest, Role, Timestamp, join_path};

use super::history::{get_history_directory, remove_empty_parents};
use super::name::{is_unused_name, locate_name};
use super::store::{Store, read_manifest, remove_existing_file};
use super::time::{DAY, format_directory_name};
use crate::credentials::NewKey;
use crate::os::FileKind;
use crate::report::{CliError, ExitStatus, Reporter, WithPath};

/// The versions that expire in one run's directory.
pub struct ExpiredVersions {
    pub directory: EntryName,
    /// The directory's manifest.
    pub manifest: Manifest,
    /// The keys of the entries that expire.
    pub keys: Vec<EntryName>,
}

/// Returns the old versions in `store` that were replaced at least `retention_days` ago. It skips
/// those of a key without an entry, or for which `has_output` is false, since they may be the only
/// copies. `key` checks the manifests, and a directory whose manifest is invalid gets a warning.
pub fn find_expired_versions(
    store: &mut Store,
    retention_days: u32,
    has_output: impl Fn(&[u8]) -> bool,
    key: &mut NewKey,
    reporter: &Reporter,
) -> Vec<ExpiredVersions> {
    // The time of a run may be ahead of the clock.
    let cutoff_time = if retention_days == 0 {
        store.run.time
    } else {
        Timestamp::now() + -(DAY * i128::from(retention_days))
    };
    let cutoff_name = get_history_directory(
        Role::Versions,
        &format_directory_name(cutoff_time + Timestamp::SECOND),
    );
    let mut expired_versions = Vec::new();
    for directory in
        list_version_directories(store).into_iter().take_while(|directory| *directory < cutoff_name)
    {
        let has_recipients = !key.recipients().is_empty();
        let get_key = |header: Option<&_>| match header {
            None if has_recipients => Ok(None),
            _ => header
                .and_then(|header| key.find_master_key(header))
                .map(Some)
                .ok_or_else(|| CliError::new(ExitStatus::WrongKey, "has another key")),
        };
        let manifest = match store.read_history_manifest(&directory, Role::Versions, get_key) {
            Ok(Some(manifest)) if manifest.changed_at <= cutoff_time => manifest,
            Ok(_) => continue,
            Err(error) => {
                reporter
                    .report_warning(error.with_detail("the old versions beside it do not expire"));
                continue;
            }
        };
        let mut is_expired = |key: &EntryName| {
            let name = join_path(&directory, manifest.entries[key].get_output_name(key));
            (store.manifest.entries.contains_key(key) && has_output(key)) || !store.has_path(&name)
        };
        let keys: Vec<_> = manifest.entries.keys().filter(|key| is_expired(key)).cloned().collect();
        if !keys.is_empty() {
            expired_versions.push(ExpiredVersions { directory, manifest, keys });
        }
    }
    expired_versions
}

/// Returns the retention period that the backup of `store` had when it last kept an old version, or
/// 0. It is not authenticated, so use it only to keep old versions for longer.
pub fn find_last_retention_days(store: &mut Store) -> u32 {
    let mut directories = list_version_directories(store).into_iter().rev();
    let manifest =
        directories.find_map(|directory| read_manifest(&mut store.cursor, &directory).ok()?);
    manifest.map_or(0, |manifest| manifest.peek_manifest().retention_days)
}

/// Returns the directories of old versions in `store`, including those that an unfinished run has
/// left without a manifest.
fn list_version_directories(store: &mut Store) -> BTreeSet<EntryName> {
    if !store.cursor.root_path().is_dir() {
        return BTreeSet::new();
    }
    let parent = get_history_directory(Role::Versions, "");
    let entries = locate_name(&mut store.cursor, &parent)
        .and_then(|location| location.open_directory()?.read_entries());
    let entries =
        entries.into_iter().flatten().flatten().filter(|entry| entry.kind == FileKind::Directory);
    let directories = entries
        .filter_map(|entry| Some(get_history_directory(Role::Versions, entry.name.to_str()?)));
    directories
        .chain(store.history.keys().filter(|directory| directory.starts_with(&parent)).cloned())
        .collect()
}

/// Deletes the outputs of `expired_versions`, and removes them from the manifests in `store`. An
/// output that cannot be deleted is reported, and stays.
pub fn delete_expired_versions(
    store: &mut Store,
    expired_versions: Vec<ExpiredVersions>,
    reporter: &Reporter,
) {
    for ExpiredVersions { directory, mut manifest, keys } in expired_versions {
        for key in keys {
            let name = join_path(&directory, manifest.entries[&key].get_output_name(&key));
            let remove_result = match locate_name(&mut store.cursor, &name) {
                Err(error) if is_unused_name(&error) => Ok(()),
                location => location
                    .map_err(CliError::from)
                    .and_then(|location| remove_existing_file(&location)),
            };
            if reporter.report_result(remove_result.with_path(store.format_name(&name))).is_some() {
                remove_empty_parents(&mut store.cursor, &name);
                manifest.entries.remove(&key);
            }
        }
        manifest.history_start = manifest.changed_at;
        store.manifest.history_start = store.manifest.history_start.max(manifest.changed_at);
        store.history.insert(directory, manifest);
        store.is_dirty = true;
    }
}
