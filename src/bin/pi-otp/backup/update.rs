//! Runs `encrypt -u --output-dir`: scans, plans and applies.

use std::collections::HashSet;
use std::path::Path;
use std::time::Instant;

use pi_otp::internal::join_tasks;

use super::apply::apply_plan;
use super::cache::{StateFile, get_state_directory};
use super::entry::compute_recipients_hash;
use super::expiry::{delete_expired_versions, find_expired_versions};
use super::listing::remove_temporary_entry;
use super::lock::BackupLock;
use super::migration::Record;
use super::open::{Backup, BackupFiles, check_rekeyed_recipients};
use super::plan::{Action, Operation, Origin, create_plan};
use super::sources::Sources;
use super::status::Scans;
use super::write::STORAGE_FULL_HINT;
use super::{BackupRequest, messages};
use crate::convert::{BackupRules, InputList};
use crate::credentials::NewKey;
use crate::path::{BACKUP_ID_FILE, MANIFEST_FILE};
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Result, format_path};
use crate::tree::run_in_output_directory;

/// Updates the backup in `directory` as `request` asks, with `key`. `protected_files` has the key
/// files, which no output may overwrite.
pub fn update_directory(
    request: &BackupRequest,
    directory: &Path,
    key: NewKey,
    protected_files: ProtectedFiles,
) -> Result<()> {
    let has_backup = || {
        [BACKUP_ID_FILE, MANIFEST_FILE]
            .iter()
            .any(|name| !matches!(directory.join(name).try_exists(), Ok(false)))
    };
    if !request.is_forced() && !has_backup() && StateFile::from_backup_path(directory).exists() {
        let error =
            CliError::from_system_message("had a backup, but has none now; nothing was written");
        let hint = "check that its drive is mounted; -f starts a new backup there";
        return Err(error.with_path(format_path(directory)).with_hint(hint));
    }
    let update_backup = || {
        let lock = BackupLock::acquire_lock(directory, !request.is_dry_run)?;
        update_locked_backup(request, directory, lock, key, protected_files)
    };
    let result = if request.is_dry_run {
        update_backup()
    } else {
        run_in_output_directory(directory, request.reporter, update_backup)
    };
    result.map_err(|error| {
        let hint = error.is_storage_full().then_some(STORAGE_FULL_HINT);
        error.with_optional_hint(hint)
    })
}

/// Does the work of [`update_directory`], with the backup's `lock`. A dry run may have no lock.
fn update_locked_backup(
    request: &BackupRequest,
    directory: &Path,
    mut lock: Option<BackupLock>,
    mut key: NewKey,
    protected_files: ProtectedFiles,
) -> Result<()> {
    let BackupRequest { ref plan_request, threads, reporter, .. } = *request;
    let state_directory = get_state_directory();
    let policy = plan_request
        .get_directory_policy(Some(BackupRules { state_directory: state_directory.as_deref() }));
    let backup_id = lock.as_ref().map_or_default(|lock| lock.backup_id.clone());
    let (input_list, backup_files) = join_tasks(
        threads.get(),
        || InputList::scan_operands(plan_request.operands, policy, protected_files, reporter),
        || BackupFiles::from_directory(directory, backup_id, threads),
    );
    let scanned_at = Instant::now();
    input_list.summary.report_merged_roots(reporter);
    let mut backup = backup_files?.open_backup(request, &mut key)?;
    let Backup { store, listing, cache, is_cache_saved, is_new } = &mut backup;
    let recipients = compute_recipients_hash(&store.manifest.backup_id, key.recipients());
    if !request.is_forced() {
        check_rekeyed_recipients(
            store.manifest.rekeyed_recipients,
            recipients,
            &format_path(directory),
        )?;
    }
    let old_sources = cache.sources.clone();
    let sources = Sources::new(request, directory, &input_list, cache)?;
    *is_cache_saved &= cache.sources == old_sources;
    let file_count = sources.files.iter().filter(|file| file.input.is_some()).count();
    if file_count == 0 && *is_new && store.manifest.entries.is_empty() {
        let error = CliError::from_request_message("found no files to work on");
        return reporter
            .has_errors()
            .ok_or(error.with_path(format_path(&plan_request.operands[0])));
    }

    let scans =
        Scans { sources: &sources, scanned_at, store, listing, cache, recipients, reporter };
    let mut plan =
        create_plan(scans.examine_keys(&mut key, threads), recipients, request.is_forced());
    messages::report_conflicts(&plan, &backup, reporter);
    messages::warn_of_old_keys(&plan, &backup.store, recipients, reporter);
    let retention_days = request.retention_days.unwrap_or(backup.store.manifest.retention_days);
    let expired_versions = {
        let is_unlisted = |operation: &&Operation| {
            operation.status.output.as_ref().is_some_and(|output| !output.is_listed)
        };
        let unlisted_keys: HashSet<_> =
            plan.iter().filter(is_unlisted).map(|operation| &operation.status.key[..]).collect();
        let has_output =
            |key: &[u8]| backup.listing.outputs.contains_key(key) && !unlisted_keys.contains(key);
        find_expired_versions(&mut backup.store, retention_days, has_output, &mut key, reporter)
    };
    let is_changed = |operation: &&Operation| {
        operation.status.source.is_some() && operation.action != Action::UpdateEntry
    };
    let unchanged_count = file_count - plan.iter().filter(is_changed).count();
    let is_from_other_source = |operation: &Operation| {
        operation.action == Action::Leave
            && matches!(operation.status.origin, Origin::OtherSource(_))
    };
    let has_other_sources = plan.iter().any(is_from_other_source);
    if backup.is_new
        && has_other_sources
        && lock.as_ref().is_some_and(|lock| lock.backup_id.requires_manifest)
    {
        let name = format_path(directory);
        reporter.report_warning(format!(
            "{name}: the outputs of other sources lack their times and modes \
             until you update those too"
        ));
    }
    plan.retain(|operation| !matches!(operation.action, Action::Leave | Action::Reject(_)));
    // The key is made now, so that a failed prompt changes nothing.
    let first_write = plan.iter().find(|operation| matches!(operation.action, Action::Write(_)));
    let master_key = match first_write.and_then(|operation| operation.status.source?.input) {
        Some(input) => Some(key.get_master_key(&input.name())?),
        None => backup.is_new.then(|| key.get_master_key(&format_path(directory))).transpose()?,
    };
    drop(key);
    let Some(lock) = lock.as_mut().filter(|_| !request.is_dry_run) else {
        return messages::print_plan(
            &plan,
            &expired_versions,
            &backup,
            &input_list.protected_files,
            reporter,
        );
    };

    // Deleting comes first, since the disk may be full.
    let Backup { store, listing, cache, is_cache_saved, .. } = &mut backup;
    for location in
        listing.temporary_paths.iter().filter_map(|path| store.cursor.locate_entry(path).ok())
    {
        remove_temporary_entry(&location, reporter);
    }
    delete_expired_versions(store, expired_versions, reporter);
    store.is_dirty |=
        std::mem::replace(&mut store.manifest.retention_days, retention_days) != retention_days;
    *is_cache_saved &=
        std::mem::replace(&mut cache.retention_days, retention_days) == retention_days;
    // The command for another source may still name the recipients from before a `rekey`.
    let is_obsolete = |rekeyed_recipients: &mut u64| {
        !has_other_sources || Some(*rekeyed_recipients) != recipients
    };
    store.is_dirty |= store.manifest.rekeyed_recipients.take_if(is_obsolete).is_some();
    if let Some(master_key) = &master_key {
        store.set_key(Some(master_key));
    }
    store.save_manifest()?;
    lock.require_manifest(&store.manifest.backup_id)?;
    let location_file = StateFile::from_backup_path(directory);
    if !location_file.exists() {
        location_file.save_value(&(), reporter);
    }
    // A new source must be in the cache before its outputs are in the backup.
    backup.save_cache(request);

    let result = apply_plan(
        request,
        plan,
        &mut backup,
        &input_list,
        master_key.as_deref(),
        recipients,
        scanned_at,
    );
    let save_result = backup.store.save_manifest();
    backup.save_cache(request);
    messages::report_counts(result?, unchanged_count, reporter);
    // Freeing a large manifest entry by entry would take a noticeable part of an idle run.
    std::mem::forget((backup.listing, backup.cache, backup.store.manifest, sources));
    std::mem::forget(input_list);
    save_result
}

impl Backup {
    /// Saves the cache, unless it is saved already. It replaces the record of version 1.2.0.
    fn save_cache(&mut self, request: &BackupRequest) {
        if !std::mem::replace(&mut self.is_cache_saved, true) {
            let manifest = &self.store.manifest;
            self.cache.outputs.retain(|key, _| manifest.entries.contains_key(key));
            if StateFile::from_backup_id(&manifest.backup_id)
                .save_value(&self.cache, request.reporter)
            {
                Record::remove_record(&manifest.backup_id);
            }
        }
    }
}
