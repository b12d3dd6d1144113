//! Applies the plan of `encrypt -u`: first the removals, then the changes of metadata and the new
//! directories, and last the new outputs.

use std::time::Instant;

use pi_otp::Key;
use pi_otp::internal::{Change, Entry, EntryName, Role, join_path, split_key};

use super::BackupRequest;
use super::cache::{Cache, CachedOutput};
use super::entry::{OldOutput, create_change, with_source_stat};
use super::history::get_history_directory;
use super::messages::{self, Counts};
use super::name::{
    is_directory_key, is_in_system_directory, is_unused_name, locate_name, path_to_name,
};
use super::open::Backup;
use super::plan::{Action, Operation, PathStatus};
use super::store::Store;
use super::substitute::NameChooser;
use super::write::{OutputWriter, WriteJob};
use crate::convert::{InputList, is_named_as_sealed, is_os_metadata};
use crate::os::FileKind;
use crate::os::file::canonicalize_path;
use crate::os::name::bytes_to_path;
use crate::output::SyncMethod;
use crate::path::BACKUP_ID_FILE;
use crate::protected::ProtectedFiles;
use crate::report::{Reporter, Result, WithPath};
use crate::tree::{TreeWriter, Walker};

/// The maximum number of changes without a new output that go into one frame of the journal.
const CHANGES_PER_BATCH: usize = 16_384;

/// Applies `plan` to `backup`, and returns what it has done. The files of `input_list`, which were
/// scanned at `scanned_at`, are sealed with `key`. `recipients` is the hash of its recipients.
pub fn apply_plan(
    request: &BackupRequest,
    mut plan: Vec<Operation>,
    backup: &mut Backup,
    input_list: &InputList,
    key: Option<&Key>,
    recipients: Option<u64>,
    scanned_at: Instant,
) -> Result<Counts> {
    let mut counts = Counts::default();
    if plan.is_empty() {
        return Ok(counts);
    }
    let BackupRequest { threads, reporter, .. } = *request;
    let Backup { store, cache, is_cache_saved, .. } = backup;
    *is_cache_saved = false;
    let sync_method = SyncMethod::new(store.cursor.root_path(), plan.len(), threads);
    let writer = TreeWriter::new(store.cursor.clone(), sync_method, reporter);
    let mut name_chooser = NameChooser::new(store.cursor.clone(), reporter);

    // A removal frees a name that a new output may need, perhaps in another letter case.
    let mut removals: Vec<_> =
        plan.extract_if(.., |operation| operation.action == Action::Remove).collect();
    removals.retain(|operation| {
        reporter
            .report_result(check_removal(&operation.status, store, &input_list.protected_files))
            .is_some()
    });
    for operations in removals.chunks(CHANGES_PER_BATCH) {
        let changes =
            operations.iter().map(|operation| create_removal(&operation.status, store)).collect();
        for operation in commit_changes(operations, changes, store, request)? {
            messages::report_move(operation, store, &mut counts, reporter);
        }
    }
    // In reverse order, each directory comes after its subdirectories.
    for PathStatus { key, output, .. } in removals.iter().rev().map(|operation| &operation.status) {
        if let Some(output) = output.as_ref().filter(|_| is_directory_key(key)) {
            let name = split_key(output.listed.get_name(key)).0;
            reporter.report_result(
                remove_directory(name, store, &writer, reporter).with_path(store.format_name(name)),
            );
        }
    }

    let updates: Vec<_> =
        plan.extract_if(.., |operation| operation.action == Action::UpdateEntry).collect();
    let mut cursor = writer.create_cursor();
    for operations in updates.chunks(CHANGES_PER_BATCH) {
        let create_update = |operation: &Operation| {
            create_update(&operation.status, store, cache, &mut name_chooser)
        };
        let mut changes: Vec<_> = operations.iter().map(create_update).collect::<Result<_>>()?;
        for (Operation { status, .. }, change) in operations.iter().zip(&changes) {
            if let Some(entry) = change
                .new_entry
                .as_ref()
                .filter(|_| is_directory_key(&status.key) && status.entry.is_none())
            {
                let path = bytes_to_path(split_key(entry.get_output_name(&status.key)).0);
                reporter.report_result(writer.create_directories(&mut cursor, &path));
            }
        }
        changes.retain(|change| {
            change.new_entry.as_ref() != store.manifest.entries.get(&change.key).map(Box::as_ref)
        });
        if !changes.is_empty() {
            let keys: Vec<_> = changes.iter().map(|change| change.key.clone()).collect();
            store.prepare_changes(changes, false, threads)?;
            keys.iter().for_each(|key| store.confirm_change(key));
        }
    }
    drop((updates, cursor));

    let jobs: Vec<_> =
        plan.into_iter().map(|operation| WriteJob::new(operation, &mut name_chooser)).collect();
    drop(name_chooser);
    if let Some(key) = key.filter(|_| !jobs.is_empty()) {
        store.prepare_changes(Vec::new(), false, threads)?;
        let output_writer = OutputWriter {
            request,
            input_list,
            tree_writer: &writer,
            sync_method,
            key,
            recipients,
            scanned_at,
        };
        output_writer.write_outputs(&jobs, store, cache, &mut counts);
    }
    messages::report_remaining_moves(&counts, store, reporter);
    writer.finish_writing().map(|()| counts)
}

/// Makes the `changes` of `operations` in `store`, and returns the operations that have succeeded.
/// The error of each other one is reported.
fn commit_changes<'o, 'a>(
    operations: &'o [Operation<'a>],
    changes: Vec<Change>,
    store: &mut Store,
    request: &BackupRequest,
) -> Result<Vec<&'o Operation<'a>>> {
    let mut operations: Vec<_> = operations.iter().map(Some).collect();
    for (index, error) in store.prepare_changes(changes, false, request.threads)? {
        operations[index] = None;
        request.reporter.report_error(error);
    }
    Ok(operations
        .into_iter()
        .flatten()
        .inspect(|operation| store.confirm_change(&operation.status.key))
        .collect())
}

/// Fails if the output of `status`, in `store`, is one of `protected_files`, and so must not move.
fn check_removal(
    status: &PathStatus,
    store: &mut Store,
    protected_files: &ProtectedFiles,
) -> Result<()> {
    let Some(output) = status.output.as_ref().filter(|output| output.listed.kind == FileKind::File)
    else {
        return Ok(());
    };
    let name = output.listed.get_name(&status.key);
    let mut check_output = || {
        let location = locate_name(&mut store.cursor, name)?;
        protected_files.check_output(&location.read_stat()?, canonicalize_path(&location.path))
    };
    check_output().with_path(store.format_name(name))
}

/// Returns the change that removes the key of `status` from `store`.
fn create_removal(status: &PathStatus, store: &Store) -> Change {
    let (key, entry) = (&status.key, status.entry.as_deref());
    if is_directory_key(key) {
        let retired_entries = Vec::from_iter(entry.map(|entry| (Role::Deleted, entry.clone())));
        return Change { key: key.clone(), retired_entries, ..Change::default() };
    }
    create_change(
        key,
        entry,
        status.get_old_output(),
        None,
        Role::Deleted,
        store.manifest.retention_days,
    )
}

/// Returns the change that gives the entry of `status` in `store` the metadata of its source, and
/// updates `cache`. `name_chooser` names a new directory.
fn create_update(
    status: &PathStatus,
    store: &Store,
    cache: &mut Cache,
    name_chooser: &mut NameChooser,
) -> Result<Change> {
    let (key, old_entry) = (&status.key, status.entry.as_deref());
    let source = status.source.expect("only an entry with a source is updated");
    let output = status.output.as_deref().filter(|_| !is_directory_key(key));
    let unlisted_entry = output
        .filter(|output| !output.is_listed)
        .and_then(|output| output.entry.as_deref().cloned());
    let entry = match (unlisted_entry, old_entry) {
        (Some(entry), Some(&Entry { version_id, created_at, .. })) if status.is_unchanged => {
            Entry { version_id, created_at, ..entry }
        }
        (Some(entry), _) => {
            Entry { version_id: cache.sources[source.source_index].generate_version_id()?, ..entry }
        }
        (None, Some(entry)) => entry.clone(),
        (None, None) => Entry {
            substitute_name: name_chooser.choose_name(key),
            created_at: store.run.time,
            ..Entry::default()
        },
    };
    if let Some(output) = output {
        let cached_output =
            CachedOutput::new(&entry, source.source_index, status.content_hash, &output.listed);
        cache.outputs.insert(key.clone(), cached_output.into());
    }
    let new_entry = Some(with_source_stat(entry, source.stat));
    Ok(create_change(
        key,
        old_entry,
        OldOutput::Missing,
        new_entry,
        Role::Versions,
        store.manifest.retention_days,
    ))
}

/// Removes the directory `name` of `store` with `writer`, after it has moved what is left in it to
/// the deleted files. It changes nothing if that includes a sealed file or another backup.
fn remove_directory(
    name: &[u8],
    store: &mut Store,
    writer: &TreeWriter,
    reporter: &Reporter,
) -> Result<()> {
    let location = locate_name(&mut store.cursor, name)?;
    let directory = match location.open_directory() {
        Err(error) if is_unused_name(&error) => return Ok(()),
        directory => directory?,
    };
    let mut remaining_entries: Vec<(EntryName, bool)> = Vec::new();
    for entry in Walker::new(directory.into(), &location.path) {
        let entry = entry.map_err(|walk_error| walk_error.error)?;
        let relative_name = path_to_name(&entry.relative_path);
        let is_system_entry = is_in_system_directory(&relative_name);
        if entry.location.name() == BACKUP_ID_FILE
            || (entry.kind == FileKind::File
                && !is_system_entry
                && is_named_as_sealed(&entry.location))
        {
            return Ok(());
        }
        if !relative_name.contains(&b'/') {
            remaining_entries.push((
                join_path(name, &relative_name).into(),
                is_system_entry || is_os_metadata(&entry.location),
            ));
        }
    }
    let target_directory = get_history_directory(Role::Deleted, &store.run.directory_name);
    let mut cursor = writer.create_cursor();
    for (entry_name, is_metadata) in remaining_entries {
        let target = writer.prepare_entry(
            &mut cursor,
            &bytes_to_path(&join_path(&target_directory, &entry_name)),
        )?;
        locate_name(&mut store.cursor, &entry_name)?.move_entry(&target, true)?;
        writer.record_change(&mut cursor)?;
        if !is_metadata {
            let [name, target] =
                [&entry_name, &target_directory].map(|name| store.format_name(name));
            reporter.report_warning(format!(
                "{name}: moved to {target}, \
                 because it was left in a directory that is deleted or excluded"
            ));
        }
    }
    // On Windows, an open directory cannot be removed.
    store.cursor.seek_directory("".as_ref())?;
    Ok(writer.remove_directory(&mut cursor, &bytes_to_path(name))?)
}
