//! Runs `encrypt -u -o FILE`, which has only a cache: no manifest and no old versions.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Instant;

use pi_otp::internal::{Entry, EntryName, FileSalt, Timestamp, get_file_salt};
use serde::{Deserialize, Serialize};

use super::BackupRequest;
use super::cache::StateFile;
use super::contents::{has_same_contents, hash_contents, open_unchanged_source};
use super::entry::{compute_recipients_hash, describe_output, has_source_stat, with_source_stat};
use super::listing::remove_temporary_entry;
use super::messages::{Counts, create_conflict_error, report_counts};
use super::migration::Record;
use super::name::path_to_name;
use super::open::{check_rekeyed_recipients, open_with_key};
use super::plan::Conflict;
use super::write::Sealer;
use crate::convert::seal::reject_empty_stream;
use crate::convert::{InputEntry, InputList, runner};
use crate::credentials::NewKey;
use crate::input::{Input, sealed};
use crate::location::Location;
use crate::os::file::canonicalize_path;
use crate::os::name::bytes_to_path;
use crate::os::{FileStat, access};
use crate::output::{AtomicFile, Content, Output, ReplacePolicy, print_result};
use crate::path;
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Reporter, Result, WithPath, format_path};

/// The extension of the file that has a [`SingleCache`].
pub const CACHE_EXTENSION: &str = "output";

/// What this user knows about one output of `-o`.
#[derive(Default, Serialize, Deserialize)]
pub struct SingleCache {
    /// The output, and the one that it has replaced. The cache is saved before an output is
    /// committed, so after a crash the file may have either.
    versions: Vec<SingleVersion>,
    /// The hash of the recipients that `rekey` has set since the last run.
    rekeyed_recipients: Option<u64>,
}

/// One version of an output of `-o`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct SingleVersion {
    /// The absolute path of the source file.
    source_path: EntryName,
    entry: Entry,
    /// With public keys, a hash of the plaintext.
    content_hash: Option<[u8; 16]>,
}

/// What an existing output needs.
enum OutputAction {
    Keep(SingleVersion),
    Replace,
    Reject(Conflict),
}

/// Returns the bytes that name the cache of the output `path`, which is not a link.
pub fn get_output_id(path: &Path) -> EntryName {
    let directory = canonicalize_path(path::get_parent_directory(path)).unwrap_or_default();
    path_to_name(&directory.join(path.file_name().unwrap_or_default()))
}

impl SingleCache {
    /// Loads the cache that `id` names. Without one, it converts the record of version 1.2.0, as
    /// far as that knows the output `name`, which `actual_entry` describes.
    pub fn load_cache(id: &[u8], name: &[u8], actual_entry: Option<&Entry>) -> Self {
        let convert_record = || {
            let (record, mut entry) = (Record::load_record(id)?, actual_entry?.clone());
            let source_path = record.get_source_path(record.complete_entry(name, &mut entry, id)?);
            Some(Self {
                versions: vec![SingleVersion { source_path, entry, content_hash: None }],
                rekeyed_recipients: None,
            })
        };
        StateFile::new(id, CACHE_EXTENSION).load_value().or_else(convert_record).unwrap_or_default()
    }

    /// Saves the cache under `id`. It replaces the record of version 1.2.0.
    fn save_cache(&self, id: &[u8], reporter: &Reporter) {
        if StateFile::new(id, CACHE_EXTENSION).save_value(self, reporter) {
            Record::remove_record(id);
        }
    }

    /// Returns the version whose output has `salt`.
    fn find_version(&self, salt: &FileSalt) -> Option<&SingleVersion> {
        self.versions.iter().find(|version| version.entry.salt == *salt)
    }

    /// If a run was killed before its output replaced the one at `path`, which has `current_salt`,
    /// removes the temporary file of that run, since its keys may have been revoked.
    pub fn remove_temporary_files(
        &self,
        path: &Path,
        current_salt: Option<&FileSalt>,
        reporter: &Reporter,
    ) {
        let Some(salt) = self
            .versions
            .first()
            .map(|version| version.entry.salt)
            .filter(|salt| Some(salt) != current_salt)
        else {
            return;
        };
        let Ok(output) = Location::from_path(path) else { return };
        let entries = output.directory.read_entries().into_iter().flatten().flatten();
        for location in entries
            .filter(|entry| path::is_temporary_name(&entry.name))
            .map(|entry| output.get_sibling(entry.name))
        {
            if let Ok(Some(file)) = location.open_file()
                && pi_otp::open(file).is_ok_and(|(header, _)| get_file_salt(&header) == salt)
            {
                remove_temporary_entry(&location, reporter);
            }
        }
    }

    /// If the cache knows the output with `old_salt`, records that `rekey` replaces it with the one
    /// that `new_entry` describes, and saves the cache under `id`.
    pub fn record_rekey(
        mut self,
        id: &[u8],
        old_salt: &FileSalt,
        new_entry: &Entry,
        reporter: &Reporter,
    ) {
        let Some(old_version) = self.find_version(old_salt).cloned() else { return };
        let Entry { salt, output_size, recipients, .. } = *new_entry;
        let entry = Entry { salt, output_size, recipients, ..old_version.entry.clone() };
        self.rekeyed_recipients = recipients;
        self.versions = vec![SingleVersion { entry, ..old_version.clone() }, old_version];
        self.save_cache(id, reporter);
    }
}

/// Updates the single output of `request` with `key`. `protected_files` has the key files, which
/// it must not overwrite.
pub fn update_file(
    request: &BackupRequest,
    mut key: NewKey,
    protected_files: ProtectedFiles,
) -> Result<()> {
    let BackupRequest { ref plan_request, armor, threads, reporter, .. } = *request;
    let (named_path, path) = get_output_paths(request)?;
    let (id, name) = (get_output_id(&path), format_path(named_path));
    let lock_file = StateFile::new(&id, "lock");
    let _lock =
        (!request.is_dry_run).then(|| lock_file.acquire_lock()).transpose().with_path(&name)?;
    let policy = plan_request.get_directory_policy(None);
    let input_list = InputList::new(plan_request.operands, policy, protected_files, reporter)?;
    let (source, scanned_at) = (&input_list.entries[0], Instant::now());
    let scanned_stat = source.stat().ok_or_else(|| {
        source
            .error()
            .cloned()
            .expect("an input without metadata has an error")
            .with_path(source.name())
    })?;
    let source_path = path_to_name(&std::path::absolute(&source.path)?);
    let recipients = compute_recipients_hash(&id, key.recipients());

    let old_stat = FileStat::from_path(&path).ok().filter(FileStat::is_file);
    let mut existing_output = old_stat
        .map(|stat| {
            input_list.protected_files.check_output(&stat, canonicalize_path(&path))?;
            Input::open_with_name(&path, name.clone(), reporter)
        })
        .transpose()
        .with_path(&name)?;
    let actual_entry =
        existing_output.as_mut().and_then(|output| describe_output(output, Timestamp::default()));
    let file_name = path_to_name(path.file_name().unwrap_or_default().as_ref());
    let mut cache = SingleCache::load_cache(&id, &file_name, actual_entry.as_ref());
    let old_version = actual_entry
        .as_ref()
        .and_then(|actual| {
            cache
                .find_version(&actual.salt)
                .filter(|version| version.entry.output_size == actual.output_size)
        })
        .cloned();
    if !request.is_dry_run {
        cache.remove_temporary_files(
            &path,
            actual_entry.as_ref().map(|entry| &entry.salt),
            reporter,
        );
    }
    let action = match (existing_output, actual_entry) {
        (None, _) => OutputAction::Replace,
        _ if is_untrusted(named_path)
            || !sealed::may_be_sealed_file(&Location::from_path(&path)?) =>
        {
            OutputAction::Reject(Conflict::NotRegular)
        }
        (Some(_), None) => OutputAction::Reject(Conflict::Changed),
        (Some(output), Some(entry)) => {
            let comparison = Comparison {
                source,
                source_path: &source_path,
                scanned_at,
                recipients,
                threads,
                reporter,
            };
            let unknown_conflict =
                if cache.versions.is_empty() { Conflict::Unknown } else { Conflict::Changed };
            comparison
                .choose_action(output, entry, old_version.as_ref(), &mut key)?
                .unwrap_or(OutputAction::Reject(unknown_conflict))
        }
    };
    if !request.is_forced() {
        check_rekeyed_recipients(cache.rekeyed_recipients, recipients, &name)?;
    }
    match action {
        OutputAction::Keep(version) => {
            let is_saved = StateFile::new(&id, CACHE_EXTENSION).exists()
                && cache.rekeyed_recipients.is_none()
                && old_version.as_ref() == Some(&version);
            if !is_saved && !request.is_dry_run {
                SingleCache { versions: vec![version], rekeyed_recipients: None }
                    .save_cache(&id, reporter);
            }
            report_counts(Counts::default(), 1, reporter);
            return Ok(());
        }
        OutputAction::Reject(conflict) if !request.is_forced() => {
            let get_source_path = |_| {
                old_version
                    .as_ref()
                    .map_or_default(|version| format_path(&bytes_to_path(&version.source_path)))
            };
            return Err(create_conflict_error(
                conflict,
                &source.name(),
                get_source_path,
                "-f replaces it",
            )
            .with_path(name));
        }
        _ => {}
    }
    if request.is_dry_run {
        source.check_readable(&mut None, reporter).with_path(source.name())?;
        key.get_master_key(&source.name())?;
        return print_result(&format!(
            "{} {name}\n",
            if old_stat.is_some() { "replace" } else { "add" }
        ));
    }

    let opened_input = source.open_input(&mut None, reporter).with_path(source.name())?;
    let mut input = opened_input.into_input().expect("an operand is never skipped");
    let content = Content::from_armor_flag(armor);
    let may_replace = old_stat.is_some() || request.is_forced();
    let mut output = Output::open_path(
        Some(named_path),
        content,
        may_replace,
        &input_list.protected_files,
        reporter,
    )?;
    if let Some(file) = output.as_atomic_file().filter(|_| old_stat.is_some()) {
        let get_version = |stat: FileStat| (stat.len, stat.modified, stat.changed);
        if file.old_stat.map(get_version) != old_stat.map(get_version) {
            return Err(CliError::from_system_message(AtomicFile::REPLACED_FILE_CHANGED_MESSAGE)
                .with_path(name));
        }
        file.replace_policy = ReplacePolicy::IfUnchanged;
    }
    reject_empty_stream(&mut input, &output)?;
    let master_key = key.get_master_key(&input.name)?;
    let _progress = runner::start_progress(&input_list.entries, output.allows_progress());
    let sealer = Sealer { key: &master_key, armor, recipients, scanned_at };
    let (entry, content_hash) =
        sealer.seal_source(&mut input, scanned_stat, &mut output, threads)?;
    output.set_time_after(old_stat.map(|stat| stat.modified));
    cache.versions = std::iter::once(SingleVersion { source_path, entry, content_hash })
        .chain(old_version)
        .collect();
    cache.rekeyed_recipients = None;
    cache.save_cache(&id, reporter);
    output.commit_output()?;
    let mut counts = Counts::default();
    *if old_stat.is_some() { &mut counts.changed_count } else { &mut counts.new_count } = 1;
    report_counts(counts, 0, reporter);
    Ok(())
}

/// Returns the path of the output as `request` names it, and the path that its links lead to. Fails
/// if the run would read standard input or write to a descriptor, which have no names to record.
fn get_output_paths<'a>(request: &BackupRequest<'a>) -> Result<(&'a Path, PathBuf)> {
    let is_named = |output: &&Path| {
        path::get_input_descriptor(output).is_none()
            && !path::is_dash(&request.plan_request.operands[0])
    };
    let named_path = request.plan_request.output_args.get_output_file().filter(is_named);
    named_path
        .and_then(|named_path| Some((named_path, path::follow_link_chain(named_path).last()?)))
        .ok_or_else(|| {
            CliError::from_request_message(
                "-u compares files with their outputs, so both need names",
            )
            .with_hint("name a file, and use -o FILE or --output-dir")
        })
}

/// Returns whether another user may have created the output `path`, or a symbolic link to it, in a
/// shared directory.
fn is_untrusted(path: &Path) -> bool {
    path::follow_link_chain(path).any(|path| {
        FileStat::from_path_no_follow(&path)
            .is_ok_and(|stat| access::is_untrusted(&stat, path::get_parent_directory(&path)))
    })
}

/// What is needed to compare a source file with its existing output.
struct Comparison<'a> {
    source: &'a InputEntry<'a>,
    /// The absolute path of `source`.
    source_path: &'a [u8],
    scanned_at: Instant,
    /// The hash of the run's recipients, if it has any.
    recipients: Option<u64>,
    threads: NonZeroUsize,
    reporter: &'a Reporter,
}

impl Comparison<'_> {
    /// Returns the action for the sealed file `output`, which `entry` describes, or `None` if it is
    /// unknown and may differ from the source. `version` is what the cache has for it. Fails unless
    /// `key` matches the output.
    fn choose_action(
        &self,
        mut output: Input,
        entry: Entry,
        version: Option<&SingleVersion>,
        key: &mut NewKey,
    ) -> Result<Option<OutputAction>> {
        let name = output.name.clone();
        std::io::Seek::rewind(&mut output)?;
        let (header, body) = pi_otp::open(&mut output).with_path(&name)?;
        let master_key = open_with_key(key, Some(&header), &name)?;
        let stat = self.source.stat().expect("the source has been scanned");
        let open_source = || open_unchanged_source(self.source, self.scanned_at, self.reporter);
        let mut content_hash = version.and_then(|version| version.content_hash);
        let mut is_unchanged =
            version.is_some_and(|version| stat.is_file() && has_source_stat(&version.entry, stat));
        match master_key {
            _ if entry.size != stat.len => {}
            Some(_) if is_unchanged => {}
            Some(master_key) => {
                let keys = master_key.unlock(&header)?;
                is_unchanged = open_source()
                    .is_some_and(|source| has_same_contents(body, keys, source, self.threads));
            }
            None if is_unchanged != content_hash.is_some() => {
                let new_hash = open_source().and_then(hash_contents);
                is_unchanged |= new_hash == content_hash;
                content_hash = content_hash.or(new_hash);
            }
            None => {}
        }
        let old_entry = version.map_or(entry, |version| version.entry.clone());
        let is_same_source = |version: &SingleVersion| {
            *version.source_path == *self.source_path
                || canonicalize_path(&bytes_to_path(&version.source_path))
                    .is_some_and(|path| Some(path) == canonicalize_path(&self.source.path))
        };
        Ok(match version {
            _ if is_unchanged && old_entry.recipients == self.recipients => {
                let entry = with_source_stat(old_entry, stat);
                Some(OutputAction::Keep(SingleVersion {
                    source_path: self.source_path.into(),
                    entry,
                    content_hash,
                }))
            }
            Some(version) if is_unchanged || is_same_source(version) => Some(OutputAction::Replace),
            Some(_) => Some(OutputAction::Reject(Conflict::OtherSource(0))),
            None => None,
        })
    }
}
