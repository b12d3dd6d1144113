//! Matches the scanned files of a run with the sources in the cache, and rejects a source that
//! seems not to be mounted.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};

use pi_otp::internal::{
    DIRECTORY_SUFFIX, EntryName, FILE_SUFFIX, LINK_SUFFIX, split_key, split_last_component,
};

use super::BackupRequest;
use super::cache::{Cache, CachedSource};
use super::name::{
    create_key, format_name, is_directory_key, is_unused_name, list_ancestors, path_to_name,
};
use crate::convert::plan::{create_duplicate_output_error, create_name_in_use_error};
use crate::convert::{InputEntry, InputList, is_os_metadata_name};
use crate::os::FileStat;
use crate::os::file::canonicalize_path;
use crate::os::name::{bytes_to_path, path_to_bytes};
use crate::path::{get_parent_directory, is_under};
use crate::report::{CliError, Result, format_path};
use crate::tree::exclude::TreeExcludes;

/// A file, link or directory that the scan has found.
pub struct SourceFile<'a> {
    pub key: EntryName,
    /// The index of its source in the cache.
    pub source_index: usize,
    /// The metadata that it had during the scan.
    pub stat: &'a FileStat,
    /// The input to read. It is `None` for a directory.
    pub input: Option<&'a InputEntry<'a>>,
}

/// The sources of one run.
pub struct Sources<'a> {
    /// The files to back up, in the order of their keys.
    pub files: Vec<SourceFile<'a>>,
    /// The path of each directory operand, by the index of its source.
    directory_operands: HashMap<usize, &'a PathBuf>,
    /// The paths whose contents are not known, each with the indices of the sources concerned.
    unread_paths: HashMap<EntryName, Vec<usize>>,
    /// The keys of the directories that any source had before this run.
    pub former_directories: HashSet<EntryName>,
    /// Whether an operand could not be looked up. It may be a directory that is not mounted.
    has_failed_operand: bool,
    /// Whether a directory operand lies in the output directory, so that its own sealed files may
    /// lie among the outputs.
    is_inside_output: bool,
    request: &'a BackupRequest<'a>,
}

impl<'a> Sources<'a> {
    /// Finds the source of each input in `input_list`, and updates the sources in `cache`. It
    /// reports each input that cannot be backed up, and fails if two would have the same output.
    pub fn new(
        request: &'a BackupRequest,
        directory: &Path,
        input_list: &'a InputList,
        cache: &mut Cache,
    ) -> Result<Self> {
        let was_taken_over: Vec<_> =
            cache.sources.iter().map(|source| source.is_taken_over).collect();
        let former_directories: HashSet<_> =
            cache.sources.iter().flat_map(|source| source.directories.clone()).collect();
        let mut index = SourceIndex::new(cache);
        let mut sources = Self {
            files: Vec::with_capacity(
                input_list.entries.len() + input_list.summary.directories.len(),
            ),
            directory_operands: HashMap::new(),
            unread_paths: HashMap::new(),
            former_directories,
            has_failed_operand: false,
            is_inside_output: false,
            request,
        };
        let canonical_output = canonicalize_path(directory);
        for &(root, _) in &input_list.summary.roots {
            sources.directory_operands.insert(index.register_source(root, true, cache)?, root);
            let paths = canonicalize_path(root).zip(canonical_output.as_ref());
            sources.is_inside_output |= paths.is_some_and(|(root, output)| is_under(&root, output));
        }
        for input in &input_list.entries {
            let source_path =
                input.root.map_or(get_parent_directory(&input.path), PathBuf::as_path);
            if let Some(stat) = input.stat() {
                let source_index = index.register_source(source_path, false, cache)?;
                let key = create_input_key(input, stat);
                sources.files.push(SourceFile { key, source_index, stat, input: Some(input) });
            } else if input.root.is_some() && source_path != &*input.path {
                let source_index = index.register_source(source_path, false, cache)?;
                sources.mark_as_unread(path_to_name(input.relative_path()), source_index);
            } else {
                sources.has_failed_operand = true;
                let source_index = canonicalize_path(&input.path)
                    .and_then(|path| index.indices_by_canonical_path.get(&path));
                sources.unread_paths.entry(EntryName::default()).or_default().extend(source_index);
            }
            if let Some(error) = input.error() {
                request.reporter.report_error(error.clone().with_path(input.name()));
            }
        }
        let mut mount_points = Vec::new();
        for directory in &input_list.summary.directories {
            let source_index = index.register_source(directory.root, false, cache)?;
            let key = create_key(&directory.relative_path, &directory.stat);
            if directory.is_skipped {
                // Its files are excluded, so their absence is no sign of a missing disk.
                cache.sources[source_index].mount_points.retain(|path| !path.starts_with(&key));
            } else if directory.is_mount_point {
                mount_points.push((source_index, key.clone()));
            }
            sources.files.push(SourceFile {
                key,
                source_index,
                stat: &directory.stat,
                input: None,
            });
        }
        sources.files.sort_unstable_by(|left, right| {
            (&left.key, left.source_index).cmp(&(&right.key, right.source_index))
        });
        let nonempty_sources: HashSet<_> = sources
            .files
            .iter()
            .filter(|file| is_user_file(&file.key))
            .map(|file| file.source_index)
            .collect();
        let owners: BTreeSet<_> =
            cache.outputs.values().map(|output| output.source_index).collect();
        let is_new = |index: &usize| !owners.contains(index) || was_taken_over[*index];
        let operands = sources.directory_operands.iter();
        if let Some((_, new_operand)) =
            operands.filter(|(index, _)| is_new(index) && nonempty_sources.contains(index)).min()
        {
            take_over_deleted_sources(cache, &owners, new_operand, request);
        }
        if !request.is_forced() {
            sources.reject_empty_directories(cache, &nonempty_sources);
        }
        sources.update_cached_directories(cache, mount_points);
        sources.reject_name_collisions()?;
        Ok(sources)
    }

    /// Records that it is not known what the source with `source_index` has at `path`.
    fn mark_as_unread(&mut self, path: EntryName, source_index: usize) {
        self.unread_paths.entry(path).or_default().push(source_index);
    }

    /// Reports each directory operand or former mount point that has no files, although `cache` has
    /// outputs for it, and leaves it out of the run. `nonempty_sources` are the sources with files.
    fn reject_empty_directories(&mut self, cache: &Cache, nonempty_sources: &HashSet<usize>) {
        let mut operands = Vec::from_iter(self.directory_operands.clone());
        operands.sort_unstable();
        for (source_index, operand) in operands {
            let root_key = (!nonempty_sources.contains(&source_index)).then(EntryName::default);
            for key in root_key.iter().chain(&cache.sources[source_index].mount_points) {
                let is_inside =
                    |file_key: &[u8], index| file_key.starts_with(key) && index == source_index;
                let first_index = self.files.partition_point(|file| file.key < *key);
                let mut files =
                    self.files[first_index..].iter().take_while(|file| file.key.starts_with(key));
                let mut outputs = cache
                    .outputs
                    .range(key.clone()..)
                    .take_while(|(output_key, _)| output_key.starts_with(key));
                let path = bytes_to_path(split_key(key).0);
                let excludes = TreeExcludes::new(self.request.plan_request.excludes, operand);
                if files
                    .any(|file| is_inside(&file.key, file.source_index) && is_user_file(&file.key))
                    || !self.has_read_path(key, Some(source_index))
                    || (!key.is_empty() && excludes.matches_path_or_ancestor(&path, true))
                    || !outputs.any(|(key, output)| {
                        is_inside(key, output.source_index) && is_user_file(key)
                    })
                {
                    continue;
                }
                let name = if key.is_empty() {
                    format_path(operand)
                } else {
                    format_path(&operand.join(&path))
                };
                let hint = "check that its disk is mounted, and that --exclude leaves something; \
                            -f moves its backup to .pi-otp-old";
                let error =
                    CliError::from_system_message("has no files, so its backup was left as it is");
                self.request.reporter.report_error(error.with_path(name).with_hint(hint));
                self.files.retain(|file| !is_inside(&file.key, file.source_index));
                self.mark_as_unread(path_to_name(&path), source_index);
            }
        }
    }

    /// Replaces the directories and the `mount_points` that `cache` has for each directory operand,
    /// except where that operand has not been read.
    fn update_cached_directories(&self, cache: &mut Cache, mount_points: Vec<(usize, EntryName)>) {
        for &source_index in self.directory_operands.keys() {
            let CachedSource { directories, mount_points, .. } = &mut cache.sources[source_index];
            for keys in [directories, mount_points] {
                keys.retain(|key| !self.has_read_path(key, Some(source_index)));
            }
        }
        for file in self.files.iter().filter(|file| file.input.is_none()) {
            cache.sources[file.source_index].directories.insert(file.key.clone());
        }
        for (source_index, key) in mount_points {
            cache.sources[source_index].mount_points.insert(key);
        }
    }

    /// Fails if two files have the same key. Reports and leaves out each file whose output or
    /// restored path would collide with another file or directory.
    fn reject_name_collisions(&mut self) -> Result<()> {
        self.files
            .dedup_by(|file, previous_file| file.key == previous_file.key && file.input.is_none());
        for [first_file, second_file] in self.files.array_windows() {
            if let (true, Some(first_input), Some(second_input)) =
                (first_file.key == second_file.key, first_file.input, second_file.input)
            {
                let name = format_name("".as_ref(), &first_file.key);
                return Err(create_duplicate_output_error(
                    &first_input.name(),
                    &second_input.name(),
                    &name,
                ));
            }
        }
        let has_one_operand = self.request.plan_request.operands.len() == 1;
        let mut errors = Vec::new();
        for file in &self.files {
            let (path, suffix) = split_key(&file.key);
            if suffix == DIRECTORY_SUFFIX && !split_key(path).1.is_empty() {
                let error = CliError::from_request_message(
                    "its output would have the name of a directory beside it",
                )
                .with_hint("rename or exclude one of them; 'pi-otp pack' takes both");
                errors.extend(self.find_file(path).map(|index| (index, error)));
            }
            if !has_one_operand && suffix != LINK_SUFFIX {
                let other_suffixes = [FILE_SUFFIX, LINK_SUFFIX]
                    .into_iter()
                    .filter(|other_suffix| *other_suffix != suffix);
                let indices =
                    other_suffixes.filter_map(|suffix| self.find_file(&[path, suffix].concat()));
                errors.extend(indices.map(|index| (index, create_name_in_use_error())));
            }
        }
        errors.sort_by_key(|(index, _)| *index);
        errors.dedup_by_key(|(index, _)| *index);
        for (index, error) in errors.into_iter().rev() {
            let file = self.files.remove(index);
            self.request
                .reporter
                .report_error(error.with_path(file.input.map_or_default(InputEntry::name)));
            self.mark_as_unread(split_key(&file.key).0.into(), file.source_index);
        }
        Ok(())
    }

    /// Returns the index of the file that has `key`.
    fn find_file(&self, key: &[u8]) -> Option<usize> {
        self.files.binary_search_by(|file| file.key[..].cmp(key)).ok()
    }

    /// Returns whether the source with `source_index` is a directory operand of this run.
    pub fn is_directory_operand(&self, source_index: usize) -> bool {
        self.directory_operands.contains_key(&source_index)
    }

    /// Returns whether the scan would have found the file for `key`, if the source with
    /// `source_index` had it. For `None`, that has to be so for every operand.
    pub fn has_read_path(&self, key: &[u8], source_index: Option<usize>) -> bool {
        let is_unread = |path: &[u8]| {
            let indices = self.unread_paths.get(path).map_or_default(Vec::as_slice);
            indices
                .iter()
                .any(|&index| source_index.is_none_or(|source_index| source_index == index))
        };
        (source_index.is_some() || !self.has_failed_operand) && !list_ancestors(key).any(is_unread)
    }

    /// Returns whether an output without a source file can be taken for that of a deleted file.
    pub fn detects_deletions(&self) -> bool {
        !self.directory_operands.is_empty() && !self.is_inside_output
    }

    /// Returns whether `--exclude` matches the source or the output for `key`.
    pub fn is_excluded(&self, key: &[u8]) -> bool {
        let patterns = self.request.plan_request.excludes;
        patterns.has_patterns()
            && self.directory_operands.values().any(|operand| {
                let excludes = TreeExcludes::new(patterns, operand);
                [split_key(key).0, key].iter().any(|name| {
                    excludes.matches_path_or_ancestor(&bytes_to_path(name), is_directory_key(key))
                })
            })
    }

    /// Returns whether a restore of the output with `key` would need a path that a source needs.
    pub fn needs_path(&self, key: &[u8]) -> bool {
        let has_file =
            |path: &[u8], suffix: &[u8]| self.find_file(&[path, suffix].concat()).is_some();
        list_ancestors(key).any(|path| has_file(path, FILE_SUFFIX) || has_file(path, LINK_SUFFIX))
            || has_file(split_key(key).0, DIRECTORY_SUFFIX)
    }
}

/// Returns the key for `input`, which has this `stat`.
fn create_input_key(input: &InputEntry, stat: &FileStat) -> EntryName {
    let Some(root) = input.root else { return create_key(input.relative_path(), stat) };
    // The scan has joined the root and the relative path. Cutting bytes is faster than parsing.
    let path = path_to_bytes(&input.path);
    create_key(&bytes_to_path(path[root.as_os_str().len()..].trim_prefix(b"/")), stat)
}

/// Returns whether `key` is that of a file or a link, other than an OS metadata file.
fn is_user_file(key: &[u8]) -> bool {
    !is_directory_key(key) && !is_os_metadata_name(split_last_component(split_key(key).0).1)
}

/// Marks each directory source in `cache` that is among the `owners` of outputs, and no longer
/// exists, as taken over by `new_operand`. That needs no evidence of a move, since every output
/// that differs goes to the deleted files.
fn take_over_deleted_sources(
    cache: &mut Cache,
    owners: &BTreeSet<usize>,
    new_operand: &Path,
    request: &BackupRequest,
) {
    for &source_index in owners {
        let source = &mut cache.sources[source_index];
        let path = bytes_to_path(&source.path);
        if source.is_directory
            && !source.is_taken_over
            && FileStat::from_path(&path).is_err_and(|error| is_unused_name(&error))
        {
            let [old_name, new_name] = [&path, new_operand].map(format_path);
            request.reporter.report_warning(format!(
                "{old_name} no longer exists, so {new_name} takes over its backup"
            ));
            source.is_taken_over = true;
            source.directories.clear();
        }
    }
}

/// Finds the index of a source in the cache by its path.
struct SourceIndex<'a> {
    /// The sources that exist.
    indices_by_canonical_path: HashMap<PathBuf, usize>,
    /// The sources of this run, by the paths on its command line.
    indices_by_operand: HashMap<&'a std::ffi::OsStr, usize>,
}

impl<'a> SourceIndex<'a> {
    /// Builds the index of the sources in `cache`. Sources whose paths now lead to one directory
    /// are merged into the first of them.
    fn new(cache: &mut Cache) -> Self {
        let mut indices_by_canonical_path = HashMap::new();
        let mut merged_indices = Vec::from_iter(0..cache.sources.len());
        for (source_index, merged_index) in merged_indices.iter_mut().enumerate() {
            let source = &mut cache.sources[source_index];
            if let Some(path) = canonicalize_path(&bytes_to_path(&source.path)) {
                source.is_taken_over = false;
                let mut directories = std::mem::take(&mut source.directories);
                *merged_index = *indices_by_canonical_path.entry(path).or_insert(source_index);
                cache.sources[*merged_index].directories.append(&mut directories);
            }
        }
        for output in cache.outputs.values_mut() {
            output.source_index = merged_indices[output.source_index];
        }
        Self { indices_by_canonical_path, indices_by_operand: HashMap::new() }
    }

    /// Returns the index of the source at `path`, and adds that source to `cache` if it is new.
    /// `is_directory` says whether `path` is a directory operand.
    fn register_source(
        &mut self,
        path: &'a Path,
        is_directory: bool,
        cache: &mut Cache,
    ) -> Result<usize> {
        if let Some(&source_index) = self.indices_by_operand.get(path.as_os_str()) {
            return Ok(source_index);
        }
        let absolute_path = std::path::absolute(path)?;
        let canonical_path = canonicalize_path(path).unwrap_or(absolute_path.clone());
        let source_index =
            *self.indices_by_canonical_path.entry(canonical_path).or_insert(cache.sources.len());
        if source_index == cache.sources.len() {
            cache.sources.push(CachedSource::new(EntryName::default(), false)?);
        }
        cache.sources[source_index].path = path_to_name(&absolute_path);
        cache.sources[source_index].is_directory |= is_directory;
        self.indices_by_operand.insert(path.as_os_str(), source_index);
        Ok(source_index)
    }
}
