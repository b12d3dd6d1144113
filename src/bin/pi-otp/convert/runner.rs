//! Processes a list of jobs on the executor.
//!
//! Each task works on one group of jobs, and syncs their outputs. The calling thread takes the
//! groups in order, gives the outputs their names, and reports. So names, results, errors and the
//! exit status are the same as with one thread. Only warnings may come in another order.
//!
//! A job that has to prompt, writes to a stream, or finds the disk full is *deferred*: the later
//! jobs are discarded, and it runs again alone. The run then continues after it.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard};

use pi_otp::internal::{Executor, lock_mutex};

use super::list::{InputEntry, InputList, OpenedInput};
use super::schedule::Schedule;
use crate::input::Input;
use crate::output::{AtomicFile, CommitGroup, CommittedOutputs, Output, SyncMethod};
use crate::path::get_parent_directory;
use crate::report::progress::{self, ProgressGuard, ProgressUnit};
use crate::report::{CliError, ErrorHandling, Reporter, Result};
use crate::tree::{Cursor, LinkPolicy};

/// Tells the work on one job how that job is being run.
pub struct JobContext {
    /// How many threads the work may use.
    pub threads: NonZeroUsize,
    /// Whether this is the last job of the list. If so, all other jobs have ended, and the
    /// passphrases can be wiped as soon as this job has its key.
    pub is_last: bool,
    /// Whether all earlier jobs have ended, and no other job is running.
    is_exclusive: bool,
    /// A cursor in the output directory, which the jobs of a group pass on to each other.
    pub output_cursor: Option<Cursor>,
}

impl JobContext {
    /// Returns the context of a run's only job.
    pub(super) fn from_single_job(threads: NonZeroUsize) -> Self {
        Self { threads, is_last: true, is_exclusive: true, output_cursor: None }
    }

    /// Fails unless the job runs alone. The runner then starts the job again, alone.
    pub(super) fn require_exclusive_run(&self) -> Result<()> {
        self.is_exclusive.ok_or_else(CliError::from_deferred_job)
    }

    /// Locks the `keys` that all jobs share. If `may_prompt` says that using them may prompt the
    /// user, the job has to run alone, so that prompts come in the order of the list.
    pub fn lock_keys<'k, K>(
        &self,
        keys: &'k Mutex<K>,
        may_prompt: impl FnOnce(&K) -> bool,
    ) -> Result<MutexGuard<'k, K>> {
        let keys = lock_mutex(keys);
        if may_prompt(&keys) {
            self.require_exclusive_run()?;
        }
        Ok(keys)
    }
}

/// What the work on one job returns.
pub struct JobResult<R> {
    /// The completely written output, which the runner commits, if there is one.
    pub output: Option<Output>,
    /// The value for the command's report function, which gets it after the commit.
    pub report: R,
}

/// Is called just before the outputs of a group get their names, with the reports of their jobs.
/// Returns the index and the error of each output that must not be committed. An error of its own
/// cancels all of them.
pub type CommitHook<'h, R> = &'h (dyn Fn(&[&R]) -> Result<Vec<(usize, CliError)>> + Sync);

/// Runs a command that only reads its files, such as `verify` or `inspect`. `describe_file` returns
/// the text for one file. The texts go to standard output in the order of `input_list`.
pub fn describe_files(
    input_list: &InputList,
    threads: NonZeroUsize,
    reporter: &Reporter,
    describe_file: impl Fn(&InputEntry, Input, &JobContext) -> Result<String> + Sync,
) -> Result<()> {
    let run_job = |entry: &InputEntry, input, context: &mut JobContext| {
        Ok(JobResult { output: None, report: describe_file(entry, input, context)? })
    };
    let runner = Runner::new(SyncMethod::SEQUENTIAL, threads, reporter);
    runner.run_jobs_and_print_reports(input_list, run_job, |text, stdout| stdout.print_text(&text))
}

/// Runs a command that replaces its files in place, such as `rekey`. `run_job` writes the new
/// version of one file. Its report goes to `commit_hook` before that version is committed, and to
/// `print_report`, with standard output, afterwards.
pub fn replace_files<R: Send>(
    input_list: &mut InputList,
    threads: NonZeroUsize,
    reporter: &Reporter,
    run_job: impl Fn(&InputEntry, Input, &mut JobContext) -> Result<JobResult<R>> + Sync,
    commit_hook: CommitHook<R>,
    print_report: impl FnMut(R, &mut Output) -> Result<()>,
) -> Result<()> {
    // If the list names a file twice, the second entry has to wait until the first has replaced the
    // file and released its lock.
    for entry in &mut input_list.entries {
        entry.depends_on_earlier = entry.is_repeated;
    }
    let directory = get_parent_directory(&input_list.entries[0].path);
    let sync_method = SyncMethod::new(directory, input_list.entries.len(), threads);
    let result = Runner { commit_hook, ..Runner::new(sync_method, threads, reporter) }
        .run_jobs_and_print_reports(input_list, run_job, print_report);
    // Replacing a file changes its directory's time, which `decrypt -r` would restore.
    for directories in
        input_list.summary.directories.chunk_by(|a, b| std::ptr::eq::<PathBuf>(a.root, b.root))
    {
        let Ok(mut cursor) = Cursor::open_root(directories[0].root, LinkPolicy::Reject) else {
            continue;
        };
        for scanned_directory in directories {
            let directory = cursor.seek_directory(&scanned_directory.relative_path);
            let _ = directory.and_then(|directory| {
                directory.set_modified_time(".".as_ref(), scanned_directory.stat.modified)
            });
        }
    }
    result
}

/// Starts a progress bar that counts the bytes read from the inputs of all `jobs`. The bar ends
/// when the returned value is dropped. If `is_enabled` is false, no bar is shown.
pub fn start_progress<'a>(jobs: &[impl AsRef<InputEntry<'a>>], is_enabled: bool) -> ProgressGuard {
    progress::start_progress(
        is_enabled,
        ProgressUnit::Bytes,
        jobs.iter().map(|job| job.as_ref().get_expected_len()).sum(),
    )
}

/// The settings with which a list of jobs is run. `R` is the report of a job.
pub struct Runner<'r, R> {
    pub sync_method: SyncMethod,
    /// If this is set, the committed outputs are recorded in it, and no output replaces one of
    /// them.
    pub committed_outputs: Option<&'r Mutex<CommittedOutputs>>,
    pub commit_hook: CommitHook<'r, R>,
    /// The hint for a job that finds the disk full.
    pub storage_full_hint: Option<&'r str>,
    pub threads: NonZeroUsize,
    /// Gets the error of each job that fails.
    pub reporter: &'r Reporter,
}

/// A job whose work has succeeded, but that has not been reported yet. `R` is the job's report.
enum PendingJob<R> {
    /// The input has been deleted since it was listed.
    Deleted,
    /// The input is no longer a regular file.
    Replaced,
    /// The job has no output that is still to be committed.
    Done(R),
    /// The output waits to be committed with the rest of its group.
    InGroup(R),
}

/// A group of jobs whose outputs have been written and synced, but have no names yet.
struct WrittenGroup<R> {
    /// The indices of the group's jobs in the list.
    indices: Range<usize>,
    /// The result of each job. The jobs after a fatal or deferred one are missing.
    jobs: Vec<Result<PendingJob<R>>>,
    outputs: CommitGroup<AtomicFile>,
    /// Whether the group is a single job that has run alone.
    is_exclusive: bool,
}

/// How far a run has come.
#[derive(Default)]
struct RunState {
    /// The index of the first job that has not been reported.
    next_index: usize,
    /// Whether a fatal error has ended the run.
    is_aborted: bool,
    /// Whether any input has been deleted or replaced since it was listed.
    has_missing_input: bool,
}

impl<'r, R: Send> Runner<'r, R> {
    /// Creates a runner that syncs by `sync_method`, computes on at most `threads` threads, reports
    /// errors to `reporter`, and commits every output.
    pub fn new(sync_method: SyncMethod, threads: NonZeroUsize, reporter: &'r Reporter) -> Self {
        Self {
            sync_method,
            committed_outputs: None,
            commit_hook: &|_| Ok(Vec::new()),
            storage_full_hint: None,
            threads,
            reporter,
        }
    }

    /// Runs the jobs of `input_list` while a progress bar is shown. `print_report` gets the report
    /// of each successful job, and standard output to print it on.
    fn run_jobs_and_print_reports(
        &self,
        input_list: &InputList,
        run_job: impl Fn(&InputEntry, Input, &mut JobContext) -> Result<JobResult<R>> + Sync,
        mut print_report: impl FnMut(R, &mut Output) -> Result<()>,
    ) -> Result<()> {
        let mut stdout = Output::open_stdout(&input_list.protected_files)?;
        let _progress = start_progress(&input_list.entries, !stdout.is_pipe());
        if self.run_jobs(&input_list.entries, run_job, |job_report| {
            print_report(job_report, &mut stdout)
        }) {
            input_list.summary.report_moved_directories(self.reporter);
        }
        stdout.commit_output()
    }

    /// For each of `jobs`, opens the input, calls `run_job`, commits the output, and calls
    /// `handle_report` or reports the error. Returns whether any input was missing or replaced.
    pub fn run_jobs<'a, 'j, J: AsRef<InputEntry<'a>> + Sync>(
        &self,
        jobs: &'j [J],
        run_job: impl Fn(&'j J, Input, &mut JobContext) -> Result<JobResult<R>> + Sync,
        mut handle_report: impl FnMut(R) -> Result<()>,
    ) -> bool {
        let schedule = Schedule::new(jobs.len(), self.sync_method, self.threads);
        let mut run_state = RunState::default();
        while run_state.next_index < jobs.len() && !run_state.is_aborted {
            let index = run_state.next_index;
            let context = JobContext {
                is_last: index + 1 == jobs.len(),
                ..JobContext::from_single_job(self.threads)
            };
            let group = self.write_group(
                jobs,
                index..index + 1,
                context,
                &AtomicBool::new(false),
                &run_job,
            );
            self.commit_group(jobs, group, &mut run_state, &mut handle_report);
            if !run_state.is_aborted {
                self.run_groups(jobs, &schedule, &mut run_state, &run_job, &mut handle_report);
            }
        }
        run_state.has_missing_input
    }

    /// Runs groups of `jobs` in parallel, from the next job of `run_state` up to one that has to
    /// run alone.
    fn run_groups<'a, 'j, J: AsRef<InputEntry<'a>> + Sync>(
        &self,
        jobs: &'j [J],
        schedule: &Schedule,
        run_state: &mut RunState,
        run_job: &(impl Fn(&'j J, Input, &mut JobContext) -> Result<JobResult<R>> + Sync),
        handle_report: &mut impl FnMut(R) -> Result<()>,
    ) {
        let first_group = schedule.find_group(jobs, run_state.next_index);
        let mut groups =
            std::iter::successors(first_group, |group| schedule.find_group(jobs, group.end));
        // One more group is queued, so that a thread that ends its group early need not wait.
        let first_groups: Vec<_> =
            groups.by_ref().take(schedule.parallel_group_count + 1).collect();
        let running_count = first_groups.len().clamp(1, schedule.parallel_group_count);
        // If there are fewer groups than threads, the spare threads help within each file.
        let threads =
            NonZeroUsize::new(self.threads.get() / running_count).unwrap_or(NonZeroUsize::MIN);
        let is_cancelled = AtomicBool::new(false);
        let write_group = |indices| {
            let context =
                JobContext { threads, is_last: false, is_exclusive: false, output_cursor: None };
            self.write_group(jobs, indices, context, &is_cancelled, run_job)
        };
        std::thread::scope(|scope| {
            let mut executor = Executor::new(scope, schedule.parallel_group_count, write_group);
            first_groups.into_iter().for_each(|group| executor.submit_task(group));
            while let Some(group) = executor.take_result() {
                groups.next().into_iter().for_each(|group| executor.submit_task(group));
                let end_index = group.indices.end;
                self.commit_group(jobs, group, run_state, &mut *handle_report);
                if run_state.is_aborted || run_state.next_index < end_index {
                    is_cancelled.store(true, Ordering::Relaxed);
                    break;
                }
            }
        });
    }

    /// Calls `run_job` for the `jobs` with these `indices`, and syncs their outputs. It stops after
    /// a fatal error, before a job that has to be deferred, and when `is_cancelled` is set.
    fn write_group<'a, 'j, J: AsRef<InputEntry<'a>>>(
        &self,
        jobs: &'j [J],
        indices: Range<usize>,
        mut context: JobContext,
        is_cancelled: &AtomicBool,
        run_job: impl Fn(&'j J, Input, &mut JobContext) -> Result<JobResult<R>>,
    ) -> WrittenGroup<R> {
        let is_exclusive = context.is_exclusive;
        let mut outputs = CommitGroup::new(self.sync_method, indices.len());
        let mut input_cursor = None;
        let mut write_job = |job: &'j J| {
            let input = match job.as_ref().open_input(&mut input_cursor, self.reporter)? {
                OpenedInput::Opened(input) => *input,
                OpenedInput::Deleted => return Ok(PendingJob::Deleted),
                OpenedInput::Replaced => return Ok(PendingJob::Replaced),
            };
            let JobResult { output, report } = run_job(job, input, &mut context)?;
            match output {
                Some(output) if output.is_atomic() => {
                    outputs.add_output(output);
                    Ok(PendingJob::InGroup(report))
                }
                stream_output => stream_output
                    .map_or(Ok(()), Output::commit_output)
                    .map(|()| PendingJob::Done(report)),
            }
        };
        let mut results = Vec::with_capacity(indices.len());
        for job in
            jobs[indices.clone()].iter().take_while(|_| !is_cancelled.load(Ordering::Relaxed))
        {
            match write_job(job) {
                // Other uncommitted outputs take space too, so the file may fit when it is alone.
                Err(error)
                    if !is_exclusive
                        && (error.handling == ErrorHandling::Deferred
                            || error.is_storage_full()) =>
                {
                    break;
                }
                Err(error) if error.handling == ErrorHandling::Fatal => {
                    results.push(Err(error));
                    break;
                }
                result => results.push(result),
            }
        }
        if !is_cancelled.load(Ordering::Relaxed) {
            outputs.sync_contents();
        }
        WrittenGroup { indices, jobs: results, outputs, is_exclusive }
    }

    /// Calls the commit hook for those outputs of `group` that have not failed, and cancels the
    /// commit of each one that it rejects.
    fn run_commit_hook(&self, group: &mut WrittenGroup<R>) {
        let reports = group.jobs.iter().filter_map(|job| match job {
            Ok(PendingJob::InGroup(report)) => Some(report),
            _ => None,
        });
        let (reports, mut results): (Vec<_>, Vec<_>) =
            reports.zip(group.outputs.list_results()).filter(|(_, result)| result.is_ok()).unzip();
        if reports.is_empty() {
            return;
        }
        match (self.commit_hook)(&reports) {
            Ok(errors) => {
                errors.into_iter().for_each(|(index, error)| *results[index] = Err(error))
            }
            Err(error) => {
                results.into_iter().for_each(|result| *result = Err(error.clone()));
                if !group.is_exclusive {
                    group.outputs.truncate_at_full_storage();
                }
            }
        }
    }

    /// Gives the outputs of `group` their names, reports its `jobs`, and updates `run_state`.
    fn commit_group<'a>(
        &self,
        jobs: &[impl AsRef<InputEntry<'a>>],
        mut group: WrittenGroup<R>,
        run_state: &mut RunState,
        mut handle_report: impl FnMut(R) -> Result<()>,
    ) {
        // The outputs get their temporary names only now, so that a SIGKILL while the group waits
        // leaves none behind.
        group.outputs.prepare_replacements();
        if !group.is_exclusive {
            group.outputs.truncate_at_full_storage();
        }
        self.run_commit_hook(&mut group);
        let linked_outputs =
            group.outputs.link_final_names(self.committed_outputs.map(lock_mutex).as_deref_mut());
        let mut commit_results = linked_outputs.finish_commit();
        for (job, result) in jobs[group.indices].iter().map(AsRef::as_ref).zip(group.jobs) {
            let result = match result {
                Ok(PendingJob::InGroup(job_report)) => match commit_results.next() {
                    Some(commit_result) => commit_result.and_then(|()| handle_report(job_report)),
                    None => return,
                },
                Ok(PendingJob::Done(job_report)) => handle_report(job_report),
                Ok(PendingJob::Deleted) => {
                    run_state.has_missing_input = true;
                    self.reporter.warn_of_skipped_file(&job.path, "it no longer exists");
                    Ok(())
                }
                Ok(PendingJob::Replaced) => {
                    run_state.has_missing_input = true;
                    self.reporter
                        .warn_of_skipped_file(&job.path, "it is now a link or a special file");
                    Ok(())
                }
                Err(error) => Err(error),
            };
            run_state.next_index += 1;
            if let Err(error) = result {
                run_state.is_aborted = error.handling == ErrorHandling::Fatal;
                let hint = self.storage_full_hint.filter(|_| error.is_storage_full());
                self.reporter.report_error(error.with_path(job.name()).with_optional_hint(hint));
                if run_state.is_aborted {
                    return;
                }
            }
        }
    }
}
