//! Writes the new outputs of `encrypt -u`.

use std::io;
use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::time::Instant;

use pi_otp::Key;
use pi_otp::internal::{Change, Entry, EntryName, Role, Run, lock_mutex};

use super::BackupRequest;
use super::cache::{Cache, CachedOutput, CachedSource};
use super::entry::{compute_change_hash, create_change, with_source_stat};
use super::listing::ListedOutput;
use super::messages::{self, Counts};
use super::plan::{Action, Operation};
use super::store::Store;
use super::substitute::NameChooser;
use crate::convert::runner::{Runner, start_progress};
use crate::convert::seal::seal_input;
use crate::convert::{InputEntry, InputList, JobContext, JobResult};
use crate::input::Input;
use crate::location::Location;
use crate::os::FileStat;
use crate::os::name::bytes_to_path;
use crate::output::{AtomicFile, CommittedOutputs, Content, Output, SyncMethod};
use crate::report::{CliError, Result, WithPath, format_path};
use crate::tree::TreeWriter;

/// The hint for a backup whose disk is full.
pub const STORAGE_FULL_HINT: &str =
    "old versions take space too; --keep 7d keeps them for a week, and --keep 0 deletes them";

/// An output that is to be written.
pub struct WriteJob<'a> {
    operation: Operation<'a>,
    /// The output's name in its entry, if that is not its key.
    substitute_name: Option<EntryName>,
}

/// An output that has been written completely, and waits for its name.
struct WrittenOutput<'j, 'a> {
    job: &'j WriteJob<'a>,
    change: Change,
    content_hash: Option<[u8; 16]>,
    location: Location,
    /// The metadata of the temporary file.
    stat: FileStat,
}

/// What the jobs of one run share.
pub struct OutputWriter<'a> {
    pub request: &'a BackupRequest<'a>,
    pub input_list: &'a InputList<'a>,
    pub tree_writer: &'a TreeWriter,
    pub sync_method: SyncMethod,
    pub key: &'a Key,
    /// The hash of the recipients of `key`, if it has any.
    pub recipients: Option<u64>,
    /// When the sources were scanned.
    pub scanned_at: Instant,
}

impl<'a> WriteJob<'a> {
    /// Creates the job for `operation`. An existing output keeps its name, and `name_chooser` names
    /// any other.
    pub fn new(operation: Operation<'a>, name_chooser: &mut NameChooser) -> Self {
        let substitute_name = match (&operation.status.entry, &operation.status.output) {
            (Some(entry), Some(_)) => entry.substitute_name.clone(),
            (None, Some(_)) => None,
            (_, None) => name_chooser.choose_name(&operation.status.key),
        };
        Self { operation, substitute_name }
    }

    /// Returns the name under which the output is written.
    fn get_output_name(&self) -> &[u8] {
        let status = &self.operation.status;
        match &status.output {
            Some(output) => output.listed.get_name(&status.key),
            None => self.substitute_name.as_deref().unwrap_or(&status.key),
        }
    }
}

impl<'a> AsRef<InputEntry<'a>> for WriteJob<'a> {
    fn as_ref(&self) -> &InputEntry<'a> {
        self.operation
            .status
            .source
            .and_then(|source| source.input)
            .expect("only a source file is written")
    }
}

impl OutputWriter<'_> {
    /// Runs `jobs`, and enters each new output in `store`, `cache` and `counts`. It reports the
    /// error of each job that fails.
    pub fn write_outputs<'j, 'a>(
        &self,
        jobs: &'j [WriteJob<'a>],
        store: &mut Store,
        cache: &mut Cache,
        counts: &mut Counts,
    ) {
        let BackupRequest { threads, reporter, .. } = *self.request;
        let (run, retention_days) = (store.run.clone(), store.manifest.retention_days);
        let Cache { sources, outputs: cached_outputs, .. } = cache;
        let store = Mutex::new(store);
        let commit_hook = |outputs: &[&WrittenOutput]| {
            let changes = outputs.iter().map(|output| output.change.clone()).collect();
            lock_mutex(&store).prepare_changes(changes, false, threads)
        };
        let record_output =
            |WrittenOutput { job, change, content_hash, location, stat }: WrittenOutput| {
                let mut store = lock_mutex(&store);
                store.confirm_change(&change.key);
                // Its name has changed the file's ctime. If the name leads to another file by now,
                // the old metadata stays in the cache, and so the next run reads the header.
                let committed_stat = location.read_stat();
                let is_same =
                    |new_stat: &FileStat| (new_stat.id, new_stat.len) == (stat.id, stat.len);
                let output =
                    ListedOutput::from_stat(&committed_stat.ok().filter(is_same).unwrap_or(stat));
                if let Some((entry, source)) = change.new_entry.zip(job.operation.status.source) {
                    cached_outputs.insert(
                        change.key,
                        CachedOutput::new(&entry, source.source_index, content_hash, &output)
                            .into(),
                    );
                }
                *if job.operation.status.output.is_some() {
                    &mut counts.changed_count
                } else {
                    &mut counts.new_count
                } += 1;
                if matches!(change.moved_output, Some((Role::Deleted, _))) {
                    messages::report_move(&job.operation, &store, counts, reporter);
                }
                Ok(())
            };
        let committed_outputs = Mutex::new(CommittedOutputs::default());
        let runner = Runner {
            committed_outputs: Some(&committed_outputs),
            commit_hook: &commit_hook,
            storage_full_hint: Some(STORAGE_FULL_HINT),
            ..Runner::new(self.sync_method, threads, reporter)
        };
        let _progress = start_progress(jobs, true);
        let write_output = |job: &'j WriteJob<'a>, input, context: &mut JobContext| {
            self.write_output(job, input, context, sources, &run, retention_days)
        };
        if runner.run_jobs(jobs, write_output, record_output) {
            self.input_list.summary.report_moved_directories(reporter);
        }
    }

    /// Seals `input` into the output of `job`, in `run`. `sources` are those of the cache, and
    /// `retention_days` is the manifest's.
    fn write_output<'j, 'a>(
        &self,
        job: &'j WriteJob<'a>,
        mut input: Input,
        context: &mut JobContext,
        sources: &[CachedSource],
        run: &Run,
        retention_days: u32,
    ) -> Result<JobResult<WrittenOutput<'j, 'a>>> {
        let Operation { status, action: Action::Write(role), .. } = &job.operation else {
            unreachable!("only a write has a job")
        };
        let source = status.source.expect("only a source file is written");
        let cursor = context.output_cursor.get_or_insert_with(|| self.tree_writer.create_cursor());
        let location =
            self.tree_writer.prepare_entry(cursor, &bytes_to_path(job.get_output_name()))?;
        let old_output = status.output.as_ref().map(|output| &output.listed);
        let old_stat =
            read_old_stat(&location, old_output).with_path(format_path(&location.path))?;
        let BackupRequest { armor, reporter, .. } = *self.request;
        let old_stat = old_stat.filter(FileStat::is_file);
        let content = Content::from_armor_flag(armor);
        let mut output = Output::open_entry(
            location.clone(),
            old_stat,
            false,
            content,
            true,
            &self.input_list.protected_files,
            reporter,
        )?;

        let sealer = Sealer {
            key: self.key,
            armor,
            recipients: self.recipients,
            scanned_at: self.scanned_at,
        };
        let (entry, content_hash) =
            sealer.seal_source(&mut input, source.stat, &mut output, context.threads)?;
        let is_unchanged = match (status.content_hash, content_hash) {
            (Some(old_hash), Some(new_hash)) => old_hash == new_hash,
            _ => {
                status.is_unchanged
                    && (input.stat.len, input.stat.modified, input.stat.changed)
                        == (source.stat.len, source.stat.modified, source.stat.changed)
            }
        };
        let (version_id, created_at) = match status.entry.as_ref().filter(|_| is_unchanged) {
            Some(old_entry) => (old_entry.version_id, old_entry.created_at),
            None => (sources[source.source_index].generate_version_id()?, run.time),
        };
        let entry =
            Entry { substitute_name: job.substitute_name.clone(), version_id, created_at, ..entry };
        let change = create_change(
            &status.key,
            status.entry.as_deref(),
            status.get_old_output(),
            Some(entry),
            *role,
            retention_days,
        );
        output.set_time_after(old_output.map(|output| output.modified));
        let file = output.as_atomic_file().expect("the output is a regular file");
        file.change_target(location.clone(), old_stat.filter(|_| change.moved_output.is_none()));
        let stat = FileStat::from_file(file.file())?;
        Ok(JobResult {
            output: Some(output),
            report: WrittenOutput { job, change, content_hash, location, stat },
        })
    }
}

/// Returns the metadata of the file at `location`, and fails unless that is the `listed_output`.
fn read_old_stat(
    location: &Location,
    listed_output: Option<&ListedOutput>,
) -> Result<Option<FileStat>> {
    let stat = location.find_stat()?;
    // A FUSE mount may give an unchanged file a new inode number when it is not in use.
    if stat.map(|stat| (stat.kind, stat.len, stat.modified))
        == listed_output.map(|output| (output.kind, output.size, output.modified))
    {
        return Ok(stat);
    }
    let has_exact_name = || {
        io::Result::Ok(
            location.directory.read_entries()?.flatten().any(|entry| entry.name == location.name()),
        )
    };
    Err(match stat {
        Some(stat) if stat.is_dir() => {
            CliError::from_system_message("is a directory").with_hint("move it away")
        }
        Some(_) if !has_exact_name()? => CliError::from_protected_output("another file's result"),
        _ => CliError::from_system_message(AtomicFile::REPLACED_FILE_CHANGED_MESSAGE),
    })
}

/// The settings with which source files are sealed.
pub struct Sealer<'a> {
    pub key: &'a Key,
    pub armor: bool,
    /// The hash of the recipients of `key`, if it has any.
    pub recipients: Option<u64>,
    /// When the sources were scanned.
    pub scanned_at: Instant,
}

impl Sealer<'_> {
    /// Seals `input`, which had the `scanned_stat`, into `output`, on at most `threads` threads.
    /// Returns an entry without a version, and with recipients also the hash of the contents.
    pub fn seal_source(
        &self,
        input: &mut Input,
        scanned_stat: &FileStat,
        output: &mut Output,
        threads: NonZeroUsize,
    ) -> Result<(Entry, Option<[u8; 16]>)> {
        input.wait_for_next_tick(scanned_stat, self.scanned_at);
        input.track_changes()?;
        if self.recipients.is_none() && output.is_atomic() {
            input.skip_hashing();
        }
        // After a retry this hash is outdated, and so the next run compares the contents.
        let change_hash = compute_change_hash(input.stat.changed, input.stat.id.inode());
        let salt = seal_input(input, output, self.armor, self.key, threads)?;
        let entry = Entry {
            salt,
            output_size: output.get_written_len()?,
            recipients: self.recipients,
            ..Entry::default()
        };
        let content_hash = self.recipients.and_then(|_| input.get_content_hash());
        Ok((Entry { change_hash, ..with_source_stat(entry, &input.stat) }, content_hash))
    }
}
