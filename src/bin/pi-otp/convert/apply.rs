//! Applies a [`Plan`] of `encrypt` or `decrypt`: opens each input and its output, lets the command
//! write the output, and commits it.

use std::io::ErrorKind;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Mutex;

use pi_otp::internal::lock_mutex;

use super::links::{PendingLink, create_links};
use super::list::OpenedInput;
use super::plan::{Direction, Job, Plan};
use super::runner::{JobContext, JobResult, Runner, start_progress};
use super::scan::ScanSummary;
use crate::input::Input;
use crate::location::Location;
use crate::os::executable;
use crate::os::name::path_to_bytes;
use crate::output::{CommittedOutputs, Content, Output, SyncMethod, report_default_name};
use crate::path::get_parent_directory;
use crate::report::{CliError, ErrorCause, Reporter, Result, WithPath, format_path};
use crate::tree::{Cursor, LinkPolicy, TreeWriter, run_in_output_directory};

/// A file name of at most this many bytes is not too long for any common file system.
pub const MAX_PORTABLE_NAME_LEN: usize = 128;

/// A plan, and the settings with which it is applied.
pub struct Conversion<'a> {
    pub plan: &'a Plan<'a>,
    /// The kind of data that the outputs contain.
    pub content: Content,
    pub threads: NonZeroUsize,
    /// Gets the error of each job that fails.
    pub reporter: &'a Reporter,
}

/// What is left to do for a job after its group has been committed. `R` is the value that the
/// command's work has returned.
enum JobReport<R> {
    /// The output is committed, and the command is to be told so.
    Committed(R),
    /// The output is a symbolic link, which is created after all files.
    Link(PendingLink),
}

impl Conversion<'_> {
    /// Runs all jobs of the plan. `convert_contents` reads a job's input and writes its output,
    /// possibly on several threads at once. `on_commit` gets its result after that output has been
    /// committed.
    pub fn run_jobs<R: Send>(
        &self,
        convert_contents: impl Fn(&Job, &mut Input, &mut Output, &JobContext) -> Result<R> + Sync,
        mut on_commit: impl FnMut(R),
    ) -> Result<()> {
        match (self.plan.output_directory, self.plan.jobs.first()) {
            (Some(directory), _) => run_in_output_directory(directory, self.reporter, || {
                self.write_tree(directory, convert_contents, on_commit)
            }),
            (None, None) => Ok(()),
            (None, Some(job)) if self.plan.has_default_names => {
                self.write_beside_inputs(
                    get_parent_directory(&job.input.path),
                    convert_contents,
                    on_commit,
                );
                Ok(())
            }
            (None, Some(job)) => {
                let context = JobContext::from_single_job(self.threads);
                let result = self
                    .run_single_job(|input, output| convert_contents(job, input, output, &context));
                self.reporter.report_result(result.map(&mut on_commit));
                Ok(())
            }
        }
    }

    /// Runs the only job of the plan: opens the input and the output, calls `convert_contents`, and
    /// commits the output. Returns the result of `convert_contents`. An error is returned, not
    /// reported.
    ///
    /// # Panics
    /// If the plan does not have exactly one job, whose input is an operand.
    pub fn run_single_job<T>(
        &self,
        convert_contents: impl FnOnce(&mut Input, &mut Output) -> Result<T>,
    ) -> Result<T> {
        let Self { plan, content, reporter, .. } = *self;
        let [job] = &plan.jobs[..] else { panic!("the plan must have one job") };
        let convert_input = || {
            let OpenedInput::Opened(mut input) = job.input.open_input(&mut None, reporter)? else {
                panic!("only a file that -r has found can be skipped");
            };
            let output = match (plan.output_directory, job.output.as_deref()) {
                (Some(directory), Some(path)) => {
                    let mut cursor = Cursor::open_root(directory, plan.link_policy)
                        .with_path(format_path(directory))?;
                    self.open_entry(job, cursor.locate_entry(path.trim_prefix(directory))?, false)
                }
                (_, path) => Output::open_path(
                    path,
                    content,
                    job.may_replace,
                    &plan.protected_files,
                    reporter,
                ),
            };
            let mut output = output.map_err(|error| self.add_output_hint(error))?;
            let _progress = start_progress(&plan.jobs, output.allows_progress());
            let value = convert_contents(&mut input, &mut output)?;
            self.copy_attributes(&input, &mut output);
            output.commit_output().map(|()| value)
        };
        let convert_result = match plan.output_directory {
            Some(directory) => run_in_output_directory(directory, reporter, convert_input),
            None => convert_input(),
        };
        convert_result.with_path(job.input.name())
    }

    /// Runs all jobs with their outputs under their default names, and names each output in a note.
    /// `directory` is that of the first one. The other parameters are those of [`Self::run_jobs`].
    fn write_beside_inputs<R: Send>(
        &self,
        directory: &Path,
        convert_contents: impl Fn(&Job, &mut Input, &mut Output, &JobContext) -> Result<R> + Sync,
        mut on_commit: impl FnMut(R),
    ) {
        let Self { plan, content, threads, reporter } = *self;
        let convert_file = |job: &Job, mut input: Input, context: &mut JobContext| {
            let path = job.output.as_deref().expect("a job without an output has failed");
            let mut output = Output::open_default_name(
                path,
                content,
                job.may_replace,
                &plan.protected_files,
                reporter,
            )?;
            let value = convert_contents(job, &mut input, &mut output, context)?;
            Ok(JobResult { report: (output.name.clone(), value), output: Some(output) })
        };
        let _progress = start_progress(&plan.jobs, true);
        let committed_outputs = Mutex::default();
        let sync_method = SyncMethod::new(directory, plan.jobs.len(), threads);
        let runner = Runner {
            committed_outputs: Some(&committed_outputs),
            ..Runner::new(sync_method, threads, reporter)
        };
        runner.run_jobs(&plan.jobs, convert_file, |(name, value)| {
            report_default_name(&name, reporter);
            on_commit(value);
            Ok(())
        });
    }

    /// Runs all jobs with their outputs under `directory`, which must exist, and creates the
    /// subdirectories and the symbolic links. The other parameters are those of [`Self::run_jobs`].
    fn write_tree<R: Send>(
        &self,
        directory: &Path,
        convert_contents: impl Fn(&Job, &mut Input, &mut Output, &JobContext) -> Result<R> + Sync,
        mut on_commit: impl FnMut(R),
    ) -> Result<()> {
        let Self { plan, threads, reporter, .. } = *self;
        let sync_method = SyncMethod::new(directory, plan.jobs.len(), threads);
        let root_cursor =
            Cursor::open_root(directory, plan.link_policy).with_path(format_path(directory))?;
        let was_empty = root_cursor.root().is_empty();
        let writer = TreeWriter::new(root_cursor, sync_method, reporter);
        let committed_outputs = Mutex::new(CommittedOutputs::default());
        let convert_file = |job: &Job, mut input: Input, context: &mut JobContext| {
            let path = job.output.as_deref().expect("a job without an output has failed");
            let relative_path = path.trim_prefix(directory);
            if job.is_link_output(plan.direction) {
                let mut output = Output::collect_link_target(path);
                convert_contents(job, &mut input, &mut output, context)?;
                let attributes = input.plaintext_attributes.unwrap_or(input.stat.to_attributes());
                let target = output.into_link_target();
                let link = PendingLink::new(relative_path, target, attributes, job.may_replace)?;
                return Ok(JobResult { output: None, report: JobReport::Link(link) });
            }
            let cursor = context.output_cursor.get_or_insert_with(|| writer.create_cursor());
            let output = writer
                .prepare_entry(cursor, relative_path)
                .and_then(|location| self.open_entry(job, location, was_empty));
            // If the path is that of another output of this run, the error says so.
            let mut output = output.or_else(|error| {
                lock_mutex(&committed_outputs)
                    .check_output_path(path)
                    .and(Err(self.add_output_hint(error)))
            })?;
            // A write to a stream cannot be undone.
            if !output.is_atomic() {
                context.require_exclusive_run()?;
            }
            let value = convert_contents(job, &mut input, &mut output, context)?;
            self.copy_attributes(&input, &mut output);
            Ok(JobResult { output: Some(output), report: JobReport::Committed(value) })
        };
        let mut links = Vec::new();
        let mut has_output = false;
        let record_report = |report| {
            has_output = true;
            match report {
                JobReport::Committed(value) => on_commit(value),
                JobReport::Link(link) => links.push(link),
            }
            Ok(())
        };
        let _progress = start_progress(&plan.jobs, true);
        let runner = Runner {
            committed_outputs: Some(&committed_outputs),
            ..Runner::new(sync_method, threads, reporter)
        };
        if runner.run_jobs(&plan.jobs, convert_file, record_report) {
            plan.summary.report_moved_directories(reporter);
        }
        if reporter.has_errors() {
            writer.remove_empty_directories();
        }
        // A run that failed without writing any file, as with a wrong passphrase, must not leave
        // empty directories behind.
        if has_output || !reporter.has_errors() || plan.jobs.is_empty() {
            let mut cursor = writer.create_cursor();
            // The other directories were created when an output needed them.
            let empty_paths =
                plan.summary.directories.iter().filter(|directory| directory.is_empty);
            let empty_paths = empty_paths.map(|directory| &directory.relative_path);
            for path in empty_paths.chain(plan.summary.listed_directories.keys()) {
                reporter.report_result(writer.create_directories(&mut cursor, path));
            }
            create_links(
                &links,
                &writer,
                &mut lock_mutex(&committed_outputs),
                &plan.protected_files,
                reporter,
            );
            self.schedule_directory_attributes(&writer)?;
        }
        writer.finish_writing()
    }

    /// Opens the output of `job` at `location`.
    /// `was_empty` says whether the output directory was empty when the run began.
    fn open_entry(&self, job: &Job, location: Location, was_empty: bool) -> Result<Output> {
        // The name is then almost certainly unused, and the commit replaces nothing. A lookup is
        // worth its time only where it gives a better error message.
        let skips_lookup = was_empty
            && !job.may_replace
            && !job.input.depends_on_earlier
            && location.name().len() <= MAX_PORTABLE_NAME_LEN;
        let old_stat = if skips_lookup {
            None
        } else {
            location
                .find_stat()
                .map_err(|error| CliError::from(error).with_path(format_path(&location.path)))?
        };
        let Self { plan, content, reporter, .. } = *self;
        let follows_link = plan.link_policy == LinkPolicy::Follow;
        Output::open_entry(
            location,
            old_stat,
            follows_link,
            content,
            job.may_replace,
            &plan.protected_files,
            reporter,
        )
    }

    /// Lets `writer` give each directory that it has created the modification time of the directory
    /// that it was copied from, or the time and the mode that a manifest has for it.
    fn schedule_directory_attributes(&self, writer: &TreeWriter) -> Result<()> {
        let ScanSummary { directories, listed_directories, .. } = &self.plan.summary;
        let scanned_directories = directories
            .iter()
            .map(|directory| (&directory.relative_path, directory.stat.to_attributes(), false));
        let listed_directories =
            listed_directories.iter().map(|(path, &attributes)| (path, attributes, true));
        let mut states = writer.lock_directories();
        for (path, attributes, restores_mode) in scanned_directories.chain(listed_directories) {
            let id = states.insert_path(&path_to_bytes(path))?;
            if states[id].is_created {
                states[id].attributes = Some(attributes);
                states[id].restores_mode = restores_mode;
            }
        }
        Ok(())
    }

    /// If the plan has an output directory, gives `output` the modification time and the owner's
    /// execute bit of `input`, or those that a manifest has for its plaintext.
    fn copy_attributes(&self, input: &Input, output: &mut Output) {
        let Some(file) = output.as_atomic_file().filter(|_| self.plan.output_directory.is_some())
        else {
            return;
        };
        let attributes = input.plaintext_attributes.unwrap_or(input.stat.to_attributes());
        file.modified = Some(attributes.modified);
        file.is_executable = match (self.plan.direction, input.plaintext_attributes) {
            (_, Some(attributes)) => attributes.mode & 0o100 != 0,
            (Direction::Encrypt, None) => input.stat.is_executable(),
            (Direction::Decrypt, None) => {
                executable::has_stored_execute_bit(&input.file, &input.stat)
            }
        };
    }

    /// Gives an `error` from opening an output a hint that fits the flags of this run, if the
    /// output is a directory or its name is too long. Any other error is returned unchanged.
    fn add_output_hint(&self, error: CliError) -> CliError {
        let has_output_directory = self.plan.output_directory.is_some();
        match error.cause {
            ErrorCause::OutputIsDirectory if has_output_directory => {
                error.replace_hint("move it away, or use another --output-dir")
            }
            ErrorCause::OutputIsDirectory => {
                error.replace_hint("name a file in it, or use --output-dir")
            }
            ErrorCause::Io(ErrorKind::InvalidFilename)
                if has_output_directory && self.plan.direction == Direction::Encrypt =>
            {
                error.with_hint(
                    "the name is too long to add .piotp; 'pi-otp pack' accepts any name, or use -o",
                )
            }
            _ => error,
        }
    }
}
