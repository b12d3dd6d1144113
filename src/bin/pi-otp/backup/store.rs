//! Keeps a manifest on the disk, and in step with the outputs that it lists.
//!
//! Every command changes a backup in these steps:
//!
//! 1. It writes and syncs the new outputs, which have no names yet.
//! 2. [`Store::prepare_changes`] syncs the changes to the journal, and moves the old outputs.
//! 3. It gives the new outputs their names, and calls [`Store::confirm_change`] for each.
//! 4. [`Store::save_manifest`] replaces the manifest, which makes the journal stale.
//!
//! A change that was not confirmed, as after a crash, is *recovered*: it counts if the disk has its
//! new output, and otherwise its old output is moved back.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{ErrorKind, Read, Seek, SeekFrom, Write};
use std::num::NonZeroUsize;
use std::sync::Arc;

use pi_otp::internal::{
    Authenticator, Batch, Change, EntryName, Manifest, Role, Run, Tag, Timestamp,
    UnverifiedManifest, get_file_salt, join_path,
};
use pi_otp::{Header, Key};

use super::history::{
    create_run, get_history_directory, get_move, move_output_back, move_outputs,
    remove_empty_parents, remove_temporary_files,
};
use super::lock::create_concurrent_run_error;
use super::name::{format_name, is_directory_key, is_unused_name, locate_name};
use super::time::{DAY, format_local_time};
use crate::location::Location;
use crate::os::name::bytes_to_path;
use crate::os::{self, FileStat};
use crate::output::{Content, Output, SyncMethod};
use crate::path::{JOURNAL_FILE, MANIFEST_FILE};
use crate::protected::ProtectedFiles;
use crate::report::{CliError, ExitStatus, Reporter, Result, WithPath, format_path};
use crate::tree::{Cursor, LinkPolicy, TreeWriter};

/// The maximum size in bytes of a manifest or a journal.
const MAX_FILE_BYTES: u64 = 4 << 30;

/// A manifest whose tag has been checked, with the changes that are not saved yet.
pub struct Store {
    pub manifest: Manifest,
    /// The manifests of old versions and deleted files that have to be saved, by their directories.
    pub history: BTreeMap<EntryName, Manifest>,
    /// The outputs that unfinished changes have moved, each with the name that it has now.
    pub uncommitted_moves: HashMap<EntryName, EntryName>,
    /// Whether the manifest on the disk has a journal, and so a run has not finished.
    pub has_journal: bool,
    /// Whether `manifest` or its key differs from the file.
    pub is_dirty: bool,
    /// The present run.
    pub run: Run,
    /// A cursor at the manifest's directory.
    pub cursor: Cursor,
    authenticator: Authenticator,
    /// The tag of the journal's last frame, or else of the manifest.
    last_tag: Tag,
    /// The journal of the present run, once that has begun.
    journal: Option<File>,
    /// The changes in that journal that have not been confirmed, by their keys.
    pending_changes: HashMap<EntryName, Change>,
    reporter: Reporter,
}

/// Reads the manifest of the `directory` below the root of `cursor`. Returns `None` if there is
/// none, and fails with status 4 if it is malformed.
pub fn read_manifest(cursor: &mut Cursor, directory: &[u8]) -> Result<Option<UnverifiedManifest>> {
    let name = join_path(directory, MANIFEST_FILE.as_bytes());
    let decode_bytes = |bytes: Vec<u8>| {
        UnverifiedManifest::from_bytes(&bytes).ok_or_else(create_invalid_manifest_error)
    };
    let manifest = read_file(cursor, &name).and_then(|bytes| bytes.map(decode_bytes).transpose());
    manifest.with_path(format_name(cursor.root_path(), &name))
}

/// Creates the error for a manifest that is malformed, has the wrong tag, or belongs elsewhere.
pub fn create_invalid_manifest_error() -> CliError {
    CliError::new(ExitStatus::Damaged, "is damaged, or is the manifest of another directory")
}

/// Creates the error for a backup that has lost its manifest.
pub fn create_missing_manifest_error() -> CliError {
    CliError::new(ExitStatus::Damaged, "is missing")
}

/// Returns the contents of the regular file `name` below the root of `cursor`, if it exists.
fn read_file(cursor: &mut Cursor, name: &[u8]) -> Result<Option<Vec<u8>>> {
    let file = match locate_name(cursor, name).and_then(|location| location.open_file()) {
        Err(error) if is_unused_name(&error) => return Ok(None),
        file => file?.ok_or_else(create_invalid_manifest_error)?,
    };
    let stat = FileStat::from_file(&file)?;
    if !stat.is_file() || stat.len > MAX_FILE_BYTES {
        return Err(CliError::new(ExitStatus::Damaged, "is not a regular file of at most 4 GiB"));
    }
    let mut bytes = Vec::new();
    (&file).read_to_end(&mut bytes)?;
    Ok(Some(bytes))
}

impl Store {
    /// Creates the store for a new `manifest` at the root of `cursor`. Nothing is written yet.
    pub fn new(mut cursor: Cursor, manifest: Manifest, reporter: &Reporter) -> Self {
        Self {
            run: create_run(&mut cursor, &manifest, manifest.changed_at),
            manifest,
            history: BTreeMap::new(),
            uncommitted_moves: HashMap::new(),
            has_journal: false,
            is_dirty: true,
            cursor,
            authenticator: Authenticator::default(),
            last_tag: Tag::default(),
            journal: None,
            pending_changes: HashMap::new(),
            reporter: reporter.clone(),
        }
    }

    /// Checks `unverified_manifest`, from the root of `cursor`, with the master `key`, and recovers
    /// the changes in its journal. Nothing is written.
    pub fn from_manifest(
        mut cursor: Cursor,
        unverified_manifest: UnverifiedManifest,
        key: Option<&Key>,
        reporter: &Reporter,
    ) -> Result<Self> {
        let root_path = cursor.root_path().to_owned();
        let authenticator = key.map_or_default(Authenticator::from_key);
        let (manifest, last_tag) = unverified_manifest
            .verify_tag(&authenticator)
            .ok_or_else(create_invalid_manifest_error)
            .with_path(format_path(&root_path.join(MANIFEST_FILE)))?;
        let journal = read_file(&mut cursor, JOURNAL_FILE.as_bytes())
            .with_path(format_path(&root_path.join(JOURNAL_FILE)))?;
        let batches = authenticator.decode_journal(&journal.unwrap_or_default(), last_tag);
        let has_journal = !batches.is_empty();
        let mut store = Self {
            has_journal,
            is_dirty: has_journal,
            authenticator,
            last_tag,
            ..Self::new(cursor, manifest, reporter)
        };
        let mut last_time = store.manifest.changed_at;
        for Batch { run, is_rekey, changes } in batches {
            last_time = last_time.max(run.time);
            for change in changes {
                let is_applied = store.recover_change(&run, change)?;
                store.manifest.has_unfinished_rekey |= is_rekey && is_applied;
            }
        }
        let time = Timestamp::now().max(last_time + 1);
        store.run = create_run(&mut store.cursor, &store.manifest, time);
        Ok(store)
    }

    /// Warns if the last change lies more than a day in the future. The times of all later runs do
    /// too, since they never go backwards.
    pub fn warn_of_future_time(&self) {
        if self.manifest.changed_at > Timestamp::now() + DAY {
            self.reporter.report_warning(format!(
                "{}: a clock is wrong, since runs are dated {} and later; until then, their old \
                 versions do not expire, and --as-of does not see them",
                format_path(self.cursor.root_path()),
                format_local_time(self.manifest.changed_at),
            ));
        }
    }

    /// Fails with status 3 if `rekey` has changed only some of the outputs.
    pub fn reject_unfinished_rekey(&self) -> Result<()> {
        (!self.manifest.has_unfinished_rekey).ok_or_else(|| {
            CliError::new(ExitStatus::WrongKey, "a rekey has not finished; nothing was written")
                .with_path(format_path(self.cursor.root_path()))
                .with_hint("run the same 'pi-otp rekey -r DIR' again")
        })
    }

    /// Returns the manifest in `directory`, which has this backup's outputs of `role`, if it has
    /// one. `get_key` returns the master key for the header in that manifest.
    pub fn read_history_manifest(
        &mut self,
        directory: &[u8],
        role: Role,
        get_key: impl FnOnce(Option<&Header>) -> Result<Option<Arc<Key>>>,
    ) -> Result<Option<Manifest>> {
        if let Some(manifest) = self.history.get(directory) {
            return Ok(Some(manifest.clone()));
        }
        let Some(manifest) = read_manifest(&mut self.cursor, directory)? else { return Ok(None) };
        let path = self.cursor.root_path().join(bytes_to_path(directory));
        let open_store = || {
            let key = get_key(manifest.header.as_ref())?;
            let cursor = Cursor::new(
                self.cursor.seek_directory(&bytes_to_path(directory))?,
                &path,
                LinkPolicy::Reject,
            );
            let manifest =
                Self::from_manifest(cursor, manifest, key.as_deref(), &self.reporter)?.manifest;
            let is_own = manifest.role == role && manifest.backup_id == self.manifest.backup_id;
            is_own.then_some(Some(manifest)).ok_or_else(create_invalid_manifest_error)
        };
        open_store().with_path(format_path(&path.join(MANIFEST_FILE)))
    }

    /// Lets the master `key` authenticate the manifest from its next save on. That save must come
    /// before the next change is prepared.
    pub fn set_key(&mut self, key: Option<&Key>) {
        let authenticator = key.map_or_default(Authenticator::from_key);
        self.is_dirty |= !authenticator.has_same_key(&self.authenticator);
        self.authenticator = authenticator;
    }

    /// Returns the path of `name` below the manifest's directory, as messages show it.
    pub fn format_name(&self, name: &[u8]) -> String {
        format_name(self.cursor.root_path(), name)
    }

    /// Syncs `changes` to the journal, and moves their old outputs. `is_rekey` says whether `rekey`
    /// makes them. Returns the index and the error of each change whose output could not be moved.
    pub fn prepare_changes(
        &mut self,
        changes: Vec<Change>,
        is_rekey: bool,
        threads: NonZeroUsize,
    ) -> Result<Vec<(usize, CliError)>> {
        if self.journal.is_none() {
            self.save_manifest()?;
        }
        let batch = Batch { run: self.run.clone(), is_rekey, changes };
        self.append_batch(&batch).with_path(self.format_name(JOURNAL_FILE.as_bytes()))?;
        let errors = move_outputs(&self.cursor, &batch, threads, &self.reporter);
        self.pending_changes
            .extend(batch.changes.into_iter().map(|change| (change.key.clone(), change)));
        errors
    }

    /// Appends `batch` to the journal, and syncs it. The first call creates the journal.
    fn append_batch(&mut self, batch: &Batch) -> Result<()> {
        let journal = match &mut self.journal {
            Some(journal) => journal,
            None => {
                let location = self.cursor.locate_entry(JOURNAL_FILE.as_ref())?;
                // Outside a backup, no other lock keeps two runs of `rekey` apart.
                if let Ok(Some(file)) = location.open_file()
                    && !os::file::try_lock_file(&file)
                {
                    return Err(create_concurrent_run_error());
                }
                remove_existing_file(&location)?;
                let journal = location.directory.create_file(location.name(), 0o666)?;
                os::file::try_lock_file(&journal);
                os::file::sync_file(&journal)?;
                location.directory.sync_entries()?;
                self.has_journal = true;
                self.journal.insert(journal)
            }
        };
        let (mut tag, old_len) = (self.last_tag, journal.stream_position()?);
        let frame = self.authenticator.encode_frame(batch, &mut tag);
        if let Err(error) = journal.write_all(&frame).and_then(|()| os::file::sync_file(journal)) {
            // No frame after a torn one would be read.
            let undo_result =
                journal.set_len(old_len).and_then(|()| journal.seek(SeekFrom::Start(old_len)));
            return Err(if undo_result.is_ok() {
                error.into()
            } else {
                CliError::from(error).into_fatal()
            });
        }
        self.last_tag = tag;
        Ok(())
    }

    /// Applies the prepared change with `key`, whose new output has been committed.
    pub fn confirm_change(&mut self, key: &[u8]) {
        if let Some(change) = self.pending_changes.remove(key) {
            self.apply_change(&self.run.clone(), change);
        }
    }

    /// Applies the `change` of `run` if it has happened on the disk, and returns whether it has.
    fn recover_change(&mut self, run: &Run, change: Change) -> Result<bool> {
        let moved_output = get_move(run, &change);
        let has_happened = match (&change.new_entry, &moved_output) {
            (Some(_), _) if is_directory_key(&change.key) => true,
            (Some(entry), _) => {
                let file = self.find_file(entry.get_output_name(&change.key))?;
                let header =
                    file.and_then(|file| pi_otp::open(file).ok()).map(|(header, _)| header);
                header.is_some_and(|header| get_file_salt(&header) == entry.salt)
            }
            // Another file or a directory may have taken the name since.
            (None, Some((name, target))) => self.find_stat(name).is_none_or(|stat| {
                self.find_stat(target).is_some_and(|moved_stat| moved_stat.id != stat.id)
            }),
            (None, None) => true,
        };
        if has_happened {
            self.apply_change(run, change);
        } else if let Some((name, target)) = moved_output
            && let Some(moved_stat) = self.find_stat(&target)
            // A power cut during a move can leave both names.
            && self.find_stat(&name).is_none_or(|stat| stat.id == moved_stat.id)
        {
            self.uncommitted_moves.insert(name, target);
        }
        Ok(has_happened)
    }

    /// Opens the file `name` below the manifest's directory, if there is one.
    fn find_file(&mut self, name: &[u8]) -> Result<Option<File>> {
        match locate_name(&mut self.cursor, name).and_then(|location| location.open_file()) {
            Err(error) if is_unused_name(&error) => Ok(None),
            file => file.with_path(self.format_name(name)),
        }
    }

    /// Returns whether anything is called `name` below the manifest's directory.
    pub fn has_path(&mut self, name: &[u8]) -> bool {
        self.find_stat(name).is_some()
    }

    /// Returns the metadata of `name` below the manifest's directory, if it can be read.
    pub fn find_stat(&mut self, name: &[u8]) -> Option<FileStat> {
        locate_name(&mut self.cursor, name).and_then(|location| location.read_stat()).ok()
    }

    /// Applies the `change` of `run` to the manifests in memory.
    fn apply_change(&mut self, run: &Run, change: Change) {
        let Change { key, new_entry, retired_entries, .. } = change;
        let manifest = &mut self.manifest;
        self.is_dirty = true;
        let new_version = new_entry.as_ref().map(|entry| entry.version_id);
        let old_entry = match new_entry {
            Some(entry) => manifest.entries.insert(key.clone(), entry.into()),
            None => manifest.entries.remove(&key),
        };
        if manifest.role != Role::Current {
            return;
        }
        manifest.changed_at = run.time;
        let retired_versions = retired_entries.iter().map(|(_, entry)| entry.version_id);
        let mut kept_versions = retired_versions.chain(new_version);
        if old_entry.is_some_and(|entry| !kept_versions.any(|version| version == entry.version_id))
        {
            manifest.history_start = run.time;
        }
        for (role, entry) in retired_entries {
            let directory = get_history_directory(role, &run.directory_name);
            let history_manifest = self.history.entry(directory).or_insert_with(|| {
                manifest.history.push((role, run.clone()));
                let history_start = Timestamp::default();
                Manifest {
                    history_start,
                    retention_days: manifest.retention_days,
                    ..Manifest::new(&manifest.backup_id, role, run.time)
                }
            });
            history_manifest.entries.insert(key.clone(), entry.into());
        }
    }

    /// Moves back the outputs that unfinished changes have moved.
    pub fn undo_uncommitted_moves(&mut self) -> Result<()> {
        // The root keeps no directory open, so that each one can be removed when it is empty.
        self.cursor.seek_directory("".as_ref())?;
        for (name, moved_name) in std::mem::take(&mut self.uncommitted_moves) {
            move_output_back(&mut self.cursor, &moved_name, &name, &self.reporter)
                .with_path(self.format_name(&moved_name))?;
        }
        Ok(())
    }

    /// Recovers the changes that were not confirmed, saves all manifests that have changed, and
    /// removes the journal.
    pub fn save_manifest(&mut self) -> Result<()> {
        for change in std::mem::take(&mut self.pending_changes).into_values() {
            self.recover_change(&self.run.clone(), change)?;
        }
        self.undo_uncommitted_moves()?;
        let writer = TreeWriter::new(self.cursor.clone(), SyncMethod::SEQUENTIAL, &self.reporter);
        // An empty manifest comes first, since its removal may make room for the others.
        let mut history = Vec::from_iter(std::mem::take(&mut self.history));
        history.sort_by_key(|(_, manifest)| !manifest.entries.is_empty());
        for (directory, manifest) in history {
            let name = join_path(&directory, MANIFEST_FILE.as_bytes());
            remove_temporary_files(&mut self.cursor, &directory, &self.reporter);
            if manifest.entries.is_empty() {
                let _ = locate_name(&mut self.cursor, &name)
                    .and_then(|location| location.remove_file());
                remove_empty_parents(&mut self.cursor, &name);
            } else {
                let location = writer.prepare_entry(&mut self.cursor, &bytes_to_path(&name))?;
                self.write_manifest(location, &manifest)?;
            }
        }
        writer.finish_writing()?;
        if self.is_dirty {
            let history_start = self.manifest.history_start;
            self.manifest.history.retain(|(_, run)| run.time > history_start);
            let location = self.cursor.locate_entry(MANIFEST_FILE.as_ref())?;
            self.last_tag = self.write_manifest(location, &self.manifest)?;
        }
        (self.is_dirty, self.journal) = (false, None);
        if std::mem::take(&mut self.has_journal) {
            let location = self.cursor.locate_entry(JOURNAL_FILE.as_ref())?;
            remove_existing_file(&location)
                .and_then(|()| Ok(location.directory.sync_entries()?))
                .with_path(format_path(&location.path))?;
        }
        Ok(())
    }

    /// Replaces the file at `location` with `manifest`, and returns the new tag.
    fn write_manifest(&self, location: Location, manifest: &Manifest) -> Result<Tag> {
        let (bytes, tag) = self.authenticator.encode_manifest(manifest);
        let old_stat = location.find_stat().with_path(format_path(&location.path))?;
        let (content, no_files) = (Content::Ciphertext, ProtectedFiles::default());
        let mut output = Output::open_entry(
            location,
            old_stat,
            false,
            content,
            true,
            &no_files,
            &self.reporter,
        )?;
        output.write_all(&bytes)?;
        output.set_time_after(old_stat.map(|stat| stat.modified));
        output.commit_output().map(|()| tag)
    }
}

/// Removes the file at `location`, if it exists.
pub fn remove_existing_file(location: &Location) -> Result<()> {
    match location.remove_file() {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
        _ => Ok(()),
    }
}
