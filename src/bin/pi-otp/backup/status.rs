//! Joins the sources, the manifest, the listing and the cache, and finds the status of each key
//! that is not up to date. It reads files where their metadata is not enough, and changes nothing.

use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::time::Instant;

use pi_otp::internal::{Entry, EntryName, lock_mutex, map_in_parallel, split_key};

use super::cache::{Cache, CachedOutput};
use super::contents::{has_same_contents, hash_contents, open_unchanged_source};
use super::entry::has_source_stat;
use super::listing::{ListedOutput, Listing};
use super::name::{is_directory_key, is_in_system_directory};
use super::plan::{ExistingOutput, Origin, PathStatus};
use super::sources::{SourceFile, Sources};
use super::store::Store;
use crate::credentials::NewKey;
use crate::input::Input;
use crate::os::FileKind;
use crate::report::{ErrorCause, Reporter, Result, WithPath};
use crate::tree::Cursor;

/// The number of keys that one task of the executor examines.
const ROWS_PER_TASK: usize = 64;

/// Everything that a run knows before it changes a file.
pub struct Scans<'a, 's> {
    pub sources: &'a Sources<'a>,
    /// When the sources were scanned.
    pub scanned_at: Instant,
    pub store: &'s Store,
    pub listing: &'s Listing,
    pub cache: &'s Cache,
    /// The hash of the run's recipients, or `None` if it has passphrases.
    pub recipients: Option<u64>,
    pub reporter: &'s Reporter,
}

/// What each of the [`Scans`] has for one key.
struct Row<'a, 's> {
    key: &'s [u8],
    source: Option<&'a SourceFile<'a>>,
    entry: Option<&'s Entry>,
    output: Option<&'s ListedOutput>,
    cached: Option<&'s CachedOutput>,
}

impl Row<'_, '_> {
    /// Returns what the cache has for the entry's own version.
    fn get_current_cache(&self) -> Option<&CachedOutput> {
        self.cached
            .filter(|cached| self.entry.is_some_and(|entry| entry.version_id == cached.version_id))
    }

    /// Returns whether the cache shows that the output is the entry's.
    fn has_cached_output(&self) -> bool {
        let (Some(entry), Some(output), Some(cached)) =
            (self.entry, self.output, self.get_current_cache())
        else {
            return false;
        };
        cached.fingerprint == output.compute_fingerprint(&entry.salt)
    }
}

impl<'a: 's, 's> Scans<'a, 's> {
    /// Returns the status of each key that may need work, in the order of the keys. `key` decrypts
    /// the outputs that have to be compared, on at most `threads` threads. A key that cannot be
    /// examined is reported and left out.
    pub fn examine_keys(&self, key: &mut NewKey, threads: NonZeroUsize) -> Vec<PathStatus<'a>> {
        let rows: Vec<_> = self.join_rows().filter(|row| !self.is_up_to_date(row)).collect();
        let cached_directories = self.cache.sources.iter().flat_map(|source| &source.directories);
        let cached_directories: HashSet<_> = cached_directories.map(|key| &key[..]).collect();
        let key = Mutex::new(key);
        let examine_rows = |rows: &[Row<'a, 's>]| {
            let mut cursor = self.store.cursor.clone();
            let examine_row =
                |row: &Row<'a, 's>| match (row.source, self.listing.find_error(row.key)) {
                    (Some(source), Some(error)) if source.input.is_some() => Err(error.clone()),
                    (Some(_), Some(_)) => Ok(None),
                    // The outputs in another backup are no longer part of this one.
                    (None, Some(error)) if matches!(error.cause, ErrorCause::Io(_)) => Ok(None),
                    (Some(source), None) => {
                        self.examine_source(row, source, &mut cursor, &key).map(Some)
                    }
                    (None, _) => self.examine_orphan(row, &cached_directories, &mut cursor),
                };
            rows.iter()
                .map(examine_row)
                .filter_map(Result::transpose)
                .partition::<Vec<_>, _>(Result::is_ok)
        };
        let mut statuses = Vec::with_capacity(rows.len());
        let mut reported_errors = HashSet::new();
        // The rows go in slices, so that the results of only one slice wait to be moved.
        for rows in rows.chunks(ROWS_PER_TASK * ROWS_PER_TASK) {
            for (results, errors) in
                map_in_parallel(rows.chunks(ROWS_PER_TASK), threads.get(), examine_rows)
            {
                statuses.extend(results.into_iter().flatten());
                for error in errors
                    .into_iter()
                    .filter_map(Result::err)
                    .filter(|error| reported_errors.insert(error.to_string()))
                {
                    self.reporter.report_error(error);
                }
            }
        }
        statuses
    }

    /// Yields a row for each key that has a source file, an entry or an output, in their order.
    fn join_rows(&self) -> impl Iterator<Item = Row<'a, 's>> {
        let mut sources = self.sources.files.iter().peekable();
        let mut entries = self.store.manifest.entries.iter().peekable();
        let mut outputs = self.listing.outputs.iter().peekable();
        let mut cached_outputs = self.cache.outputs.iter().peekable();
        std::iter::from_fn(move || {
            let next_keys = [
                sources.peek().map(|file| &file.key),
                entries.peek().map(|(key, _)| *key),
                outputs.peek().map(|(key, _)| *key),
            ];
            let key: &EntryName = next_keys.into_iter().flatten().min()?;
            while cached_outputs.next_if(|(cached_key, _)| *cached_key < key).is_some() {}
            Some(Row {
                key,
                source: sources.next_if(|file| file.key == *key),
                entry: entries
                    .next_if(|(entry_key, _)| *entry_key == key)
                    .map(|(_, entry)| &**entry),
                output: outputs
                    .next_if(|(output_key, _)| *output_key == key)
                    .map(|(_, output)| output),
                cached: cached_outputs
                    .next_if(|(cached_key, _)| *cached_key == key)
                    .map(|(_, cached)| &**cached),
            })
        })
    }

    /// Returns whether the metadata in `row` shows that neither the backup nor the cache changes.
    fn is_up_to_date(&self, row: &Row) -> bool {
        let (Some(source), Some(entry)) = (row.source, row.entry) else { return false };
        if (entry.mode, entry.modified) != (source.stat.mode, source.stat.modified) {
            return false;
        }
        source.input.is_none()
            || (has_source_stat(entry, source.stat)
                && entry.recipients == self.recipients
                && row.has_cached_output()
                && row.cached.is_some_and(|cached| {
                    cached.source_index == source.source_index
                        && cached.content_hash.is_some() == self.recipients.is_some()
                }))
    }

    /// Returns the status of `row` as far as its metadata shows it.
    fn create_status(&self, row: &Row<'a, 's>, origin: Origin) -> PathStatus<'a> {
        let create_output = |listed: &ListedOutput| {
            Box::new(ExistingOutput {
                listed: listed.clone(),
                is_listed: row.has_cached_output(),
                entry: None,
                has_source_contents: false,
            })
        };
        PathStatus {
            key: row.key.into(),
            source: row.source,
            entry: row.entry.cloned().map(Box::new),
            output: row.output.map(create_output),
            origin,
            is_unchanged: false,
            content_hash: row.get_current_cache().and_then(|cached| cached.content_hash),
        }
    }

    /// Reads the header of the output in `status`, unless the cache has shown that it is listed.
    fn read_header(&self, status: &mut PathStatus, cursor: &mut Cursor) -> Result<()> {
        let Some(output) = status
            .output
            .as_mut()
            .filter(|output| !output.is_listed && output.listed.kind == FileKind::File)
        else {
            return Ok(());
        };
        let input = output.listed.open_output(&status.key, cursor, self.reporter);
        if let Some(mut input) =
            input.with_path(self.store.format_name(output.listed.get_name(&status.key)))?
        {
            output.entry = output
                .listed
                .describe_output(&status.key, &mut input, self.store.run.time)
                .map(Box::new);
        }
        let entries = status.entry.as_ref().zip(output.entry.as_ref());
        output.is_listed = entries.is_some_and(|(entry, actual)| {
            (entry.salt, entry.output_size) == (actual.salt, actual.output_size)
        });
        Ok(())
    }

    /// Returns the status of `row`, which has this `source`. `key` decrypts its output.
    fn examine_source(
        &self,
        row: &Row<'a, 's>,
        source: &SourceFile,
        cursor: &mut Cursor,
        key: &Mutex<&mut NewKey>,
    ) -> Result<PathStatus<'a>> {
        let mut status = self.create_status(row, self.find_origin(row, source));
        let Some(input) = source.input else { return Ok(status) };
        self.read_header(&mut status, cursor)?;
        status.is_unchanged = row.entry.is_some_and(|entry| has_source_stat(entry, source.stat));
        let open_source = || open_unchanged_source(input, self.scanned_at, self.reporter);
        let Some(output) = &mut status.output else { return Ok(status) };
        let plaintext_size = output.entry.as_deref().or(row.entry).map(|entry| entry.size);
        if plaintext_size != Some(source.stat.len) || output.listed.kind != FileKind::File {
            return Ok(status);
        }
        if self.recipients.is_some() {
            // A hash that the cache lacks is computed now, while the contents are known.
            if output.is_listed && status.is_unchanged != status.content_hash.is_some() {
                let content_hash = open_source().and_then(hash_contents);
                status.is_unchanged |= content_hash == status.content_hash;
                status.content_hash = status.content_hash.or(content_hash);
            }
            return Ok(status);
        }
        let may_be_overwritten = row
            .get_current_cache()
            .is_some_and(|cached| cached.output_modified != output.listed.modified);
        if !(output.is_listed && status.is_unchanged) || may_be_overwritten {
            let mut compare_contents = || {
                let mut sealed_file: Input =
                    output.listed.open_output(row.key, cursor, self.reporter).ok()??;
                let (header, body) = pi_otp::open(&mut sealed_file).ok()?;
                let keys = lock_mutex(key).find_master_key(&header)?.unlock(&header).ok()?;
                Some(has_same_contents(body, keys, open_source()?, NonZeroUsize::MIN))
            };
            let is_same = compare_contents();
            output.has_source_contents = is_same == Some(true);
            // If the source is certainly unchanged and the contents differ, the output is damaged.
            output.is_listed &= !(status.is_unchanged && is_same == Some(false));
            status.is_unchanged |= output.is_listed && output.has_source_contents;
        }
        Ok(status)
    }

    /// Returns who has written the entry of `row`, which has this `source`.
    fn find_origin(&self, row: &Row, source: &SourceFile) -> Origin {
        let has_generated = |index: usize| {
            row.entry.is_some_and(|entry| self.cache.sources[index].has_generated(entry.version_id))
        };
        let source_index = match (row.get_current_cache(), row.cached) {
            (Some(cached), _) => cached.source_index,
            _ if has_generated(source.source_index) => source.source_index,
            (_, Some(cached)) if has_generated(cached.source_index) => cached.source_index,
            (_, Some(_)) => return Origin::OtherWriter,
            (_, None) => return Origin::Unknown,
        };
        let other_file = || self.cache.sources[source_index].get_file_path(split_key(row.key).0);
        match source_index {
            _ if source_index == source.source_index => Origin::ThisSource,
            _ if other_file().symlink_metadata().is_ok() => Origin::OtherSource(source_index),
            _ => Origin::FormerSource,
        }
    }

    /// Returns the status of `row`, which has no source file, or `None` if it is no part of the
    /// backup. `cached_directories` are the keys of the directories that any source has.
    fn examine_orphan(
        &self,
        row: &Row<'a, 's>,
        cached_directories: &HashSet<&[u8]>,
        cursor: &mut Cursor,
    ) -> Result<Option<PathStatus<'a>>> {
        if row.entry.is_none() && (is_directory_key(row.key) || is_in_system_directory(row.key)) {
            return Ok(None);
        }
        let Self { sources, cache, .. } = *self;
        let find_generator = || {
            cache.sources.iter().position(|source| {
                row.entry.is_some_and(|entry| source.has_generated(entry.version_id))
            })
        };
        let source_index = row.cached.map(|cached| cached.source_index).or_else(find_generator);
        let is_taken_over = source_index.is_some_and(|index| cache.sources[index].is_taken_over);
        let origin = match source_index {
            Some(index) if !sources.is_directory_operand(index) && !is_taken_over => {
                Origin::OtherSource(index)
            }
            _ if !sources.detects_deletions()
                || !sources.has_read_path(row.key, source_index.filter(|_| !is_taken_over)) =>
            {
                Origin::Unscanned
            }
            None if cached_directories.contains(row.key) => Origin::Unscanned,
            None if !sources.former_directories.contains(row.key)
                && sources.is_excluded(row.key) =>
            {
                Origin::Excluded
            }
            None if !is_directory_key(row.key) => Origin::Unknown,
            _ => Origin::ThisSource,
        };
        let is_deleted = origin == Origin::ThisSource;
        let origin =
            if !is_deleted && sources.needs_path(row.key) { Origin::Shadowing } else { origin };
        let mut status = self.create_status(row, origin);
        if !matches!(origin, Origin::OtherSource(_) | Origin::Unscanned) {
            self.read_header(&mut status, cursor)?;
        }
        let is_sealed = status.output.as_ref().is_some_and(|output| output.entry.is_some());
        Ok((row.entry.is_some() || is_sealed).then_some(status))
    }
}
