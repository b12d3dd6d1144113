//! Plans a run of `encrypt` or `decrypt`: chooses the output of each input, and rejects impossible
//! requests before any output is written. [`super::apply`] runs the plan.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::list::{InputEntry, InputList};
use super::scan::{BackupRules, DirectoryPolicy, ScanSummary, ScannedDirectory, SourceRules};
use crate::args::{OutputArgs, may_end_with_output};
use crate::os::name::{explain_invalid_name, path_to_bytes};
use crate::output;
use crate::path::{
    self, SEALED_EXTENSION, SEALED_LINK_EXTENSION, has_sealed_extension,
    has_sealed_extension_in_any_case, is_named_as_sealed_link,
};
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Reporter, Result, format_path};
use crate::tree::LinkPolicy;
use crate::tree::exclude::Excludes;

/// Whether a run encrypts or decrypts. This decides whether `.piotp` is added to the names of the
/// inputs or removed from them, and which files `-r` takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Encrypt,
    Decrypt,
}

/// All files and directories that a run of `encrypt` or `decrypt` is going to write.
pub struct Plan<'a> {
    /// One job for each input that is to be processed, in the order of the list of inputs.
    pub jobs: Vec<Job<'a>>,
    /// What the scan has found apart from files. Its directories are copied into the output
    /// directory.
    pub summary: ScanSummary<'a>,
    /// The files that no output may overwrite, such as the inputs and key files.
    pub protected_files: ProtectedFiles,
    /// Whether the run encrypts or decrypts, which decides how the outputs are named.
    pub(super) direction: Direction,
    /// The value of `--output-dir`. Without that flag or default names, the plan has at most one
    /// job.
    pub(super) output_directory: Option<&'a Path>,
    /// Whether each output is beside its input, under its default name.
    pub(super) has_default_names: bool,
    /// Whether a symbolic link at or above an output, below the output directory, is followed.
    pub(super) link_policy: LinkPolicy,
}

/// What the command line asks of a run of `encrypt` or `decrypt`.
pub struct PlanRequest<'a> {
    pub operands: &'a [PathBuf],
    /// The flags that say where the outputs go.
    pub output_args: &'a OutputArgs,
    pub direction: Direction,
    /// The `--exclude` patterns. They apply only to encrypting.
    pub excludes: &'a Excludes,
    pub default_names: DefaultNames,
}

/// When a run writes beside its inputs, if [`PlanRequest::allows_default_names`] is true.
#[derive(Clone, Copy, PartialEq)]
pub enum DefaultNames {
    Never,
    /// Only if there are several inputs, since the terminal can show the output of one.
    ForSeveralInputs,
    Always,
}

/// One input of `encrypt` or `decrypt`, together with the path and the settings of its output.
pub struct Job<'a> {
    pub input: InputEntry<'a>,
    /// The path of the output. `None` means standard output, or that the input has failed because
    /// no output name can be derived from its name.
    pub output: Option<Box<Path>>,
    /// Whether the output may replace an existing file that is not protected.
    pub may_replace: bool,
}

impl<'a> PlanRequest<'a> {
    /// Lists the input files that the operands name, and plans a job for each of them.
    /// `protected_files` has the files that no output may overwrite, and the inputs are added to
    /// them.
    ///
    /// Fails if the operands do not fit the flags, if no input is found, or if two inputs would get
    /// the same output.
    pub fn create_plan(
        &self,
        protected_files: ProtectedFiles,
        reporter: &Reporter,
    ) -> Result<Plan<'a>> {
        self.check_operands()?;
        let policy = self.get_directory_policy(None);
        self.plan_jobs(InputList::new(self.operands, policy, protected_files, reporter)?, reporter)
    }

    /// Plans a job for each input of `input_list`. Fails if two inputs would get the same output.
    pub fn plan_jobs(&self, input_list: InputList<'a>, reporter: &Reporter) -> Result<Plan<'a>> {
        let Self { operands, output_args, direction, .. } = *self;
        // For several operands, `check_operands` has decided, and the files may have changed since.
        let has_default_names =
            output_args.output_dir.is_none() && (operands.len() > 1 || self.has_default_names());
        let InputList { entries, protected_files, summary } = input_list;
        let output_directory = output_args.output_dir.as_deref();
        let create_job = |mut input: InputEntry<'a>| {
            let output = match output_directory {
                Some(directory) => choose_output_path(directory, &mut input, direction),
                None if has_default_names => {
                    let directory = input.path.parent().unwrap_or(&input.path).to_owned();
                    choose_output_path(&directory, &mut input, direction)
                }
                None => output_args.output.as_deref().map(Box::from),
            };
            Job { input, output, may_replace: output_args.force }
        };
        let mut jobs = entries.into_iter().map(create_job).collect();
        resolve_duplicate_outputs(&mut jobs, direction, reporter)?;
        order_file_and_directory_conflicts(&mut jobs);
        summary.report_merged_roots(reporter);
        for directory in
            summary.trash_directories.iter().filter(|_| direction == Direction::Decrypt)
        {
            let name = format_path(directory);
            reporter.report_note(format!(
                "{name}: has files that -u moved there; to decrypt them, give this directory as \
                 the input"
            ));
        }
        if direction == Direction::Encrypt && self.operands.len() > 1 && !has_default_names {
            reject_names_in_use(&mut jobs, &summary.directories);
        }
        // `decrypt` must not follow a link, since an earlier restore may have created it from a
        // stranger's file.
        let link_policy =
            if direction == Direction::Encrypt { LinkPolicy::Follow } else { LinkPolicy::Reject };
        Ok(Plan {
            jobs,
            summary,
            protected_files,
            direction,
            output_directory,
            has_default_names,
            link_policy,
        })
    }

    /// Returns whether the run may use default names: no output is named, standard output is a
    /// terminal, and the operands are named files from which a name can be derived.
    pub fn allows_default_names(&self) -> bool {
        let is_named_file = |operand: &PathBuf| {
            let has_default_name = self.direction == Direction::Encrypt
                || (has_sealed_extension_in_any_case(operand) && !is_named_as_sealed_link(operand));
            has_default_name
                && path::get_input_descriptor(operand).is_none()
                && operand
                    .metadata()
                    .ok()
                    .is_none_or(|metadata| metadata.is_file() || metadata.is_dir())
        };
        self.default_names != DefaultNames::Never
            && !self.output_args.has_named_output()
            && output::is_stdout_terminal()
            && self.operands.iter().all(is_named_file)
            && !(self.direction == Direction::Encrypt && may_end_with_output(self.operands))
    }

    /// Returns whether each output is written under its default name.
    fn has_default_names(&self) -> bool {
        (self.default_names == DefaultNames::Always || self.operands.len() > 1)
            && self.allows_default_names()
    }

    /// Fails if the operands do not fit the output flags: several operands need `--output-dir`, and
    /// standard input cannot be used with it.
    pub fn check_operands(&self) -> Result<()> {
        let Self { operands, output_args, direction, .. } = *self;
        if output_args.output_dir.is_none() && operands.len() > 1 && !self.has_default_names() {
            let error = CliError::from_request_message("several files need --output-dir");
            let hint = match direction {
                Direction::Encrypt => {
                    "-C DIR writes one output for each; 'pi-otp pack' encrypts several files into one"
                }
                Direction::Decrypt => {
                    "-C DIR writes one output for each; to join them, decrypt each in a loop"
                }
            };
            return Err(output_args.add_hint_for_two_operands(operands, error).with_hint(hint));
        }
        if output_args.output_dir.is_some() && operands.iter().any(|path| path::is_dash(path)) {
            let message = "standard input has no file name, so it cannot be used with --output-dir";
            let hint = "name an input file, or use -o FILE instead of --output-dir";
            return Err(CliError::from_request_message(message).with_hint(hint));
        }
        Ok(())
    }

    /// Returns what the run does with operands that are directories. `backup_rules` has the
    /// additional rules of `encrypt -u`.
    pub fn get_directory_policy<'p>(
        &'p self,
        backup_rules: Option<BackupRules<'p>>,
    ) -> DirectoryPolicy<'p> {
        let Self { operands, output_args, direction, excludes, .. } = *self;
        match (output_args.output_dir.as_deref().filter(|_| output_args.recursive), direction) {
            (Some(_), Direction::Decrypt) => DirectoryPolicy::SelectSealed,
            (Some(output_directory), Direction::Encrypt) => {
                DirectoryPolicy::SelectSources(SourceRules {
                    output_directory,
                    operands,
                    excludes,
                    backup_rules,
                })
            }
            (None, Direction::Decrypt) => DirectoryPolicy::Reject("use -r with --output-dir"),
            (None, Direction::Encrypt) => {
                DirectoryPolicy::Reject("use -r with --output-dir, or 'pi-otp pack' for one file")
            }
        }
    }
}

/// Returns the path under `directory` for the output of `input`. If no output name can be derived
/// from the input's name, this marks the input as failed and returns `None`.
fn choose_output_path(
    directory: &Path,
    input: &mut InputEntry,
    direction: Direction,
) -> Option<Box<Path>> {
    match derive_output_name(input, direction) {
        Ok(name) => Some(directory.join(name).as_path().into()),
        Err(_) if input.has_failed() => None,
        Err(error) => {
            input.set_error(error);
            None
        }
    }
}

/// Returns the default name for the plaintext of `input`, which is an operand.
pub fn get_default_plaintext_path(input: &InputEntry) -> Result<PathBuf> {
    Ok(input.path.with_file_name(derive_output_name(input, Direction::Decrypt)?))
}

/// Derives the relative path of an output from the relative path of its input `entry`, for this
/// `direction`. Encrypting adds `.piotp`, or `.piotp-link` for a symbolic link, and decrypting
/// removes it.
///
/// Fails if a file to decrypt is not named `NAME.piotp`, or if the system does not allow the name.
fn derive_output_name(entry: &InputEntry, direction: Direction) -> Result<PathBuf> {
    let input = entry.listed_path.as_deref().unwrap_or(entry.relative_path());
    let name = if entry.stat().is_some_and(|stat| stat.is_symlink()) {
        input.with_added_extension(SEALED_LINK_EXTENSION)
    } else if direction == Direction::Encrypt {
        input.with_added_extension(SEALED_EXTENSION)
    } else if let Some(stem) = input.file_stem()
        && has_sealed_extension_in_any_case(input)
        && stem != "."
        && stem != ".."
    {
        input.with_file_name(stem)
    } else {
        return Err(CliError::from_request_message("its name is not NAME.piotp")
            .with_hint("decrypt it on its own, with -o FILE"));
    };
    match explain_invalid_name(&path_to_bytes(&name)) {
        Some(reason) => Err(CliError::from_request_message(reason)
            .with_hint("process this file on its own, with -o FILE")),
        None => Ok(name),
    }
}

/// Fails if two `jobs` have the same output path, with two exceptions.
///
/// If `decrypt -r` has found an input whose extension is not in lower case, such as `a.PIOTP` next
/// to `a.piotp`, that job is removed with a warning, and the other job keeps the output. And a job
/// that makes a link is not compared: links are made last, and only the link fails then.
fn resolve_duplicate_outputs(
    jobs: &mut Vec<Job>,
    direction: Direction,
    reporter: &Reporter,
) -> Result<()> {
    let can_be_skipped = |Job { input, .. }: &Job| {
        direction == Direction::Decrypt
            && input.root.is_some()
            && !has_sealed_extension(&input.path)
    };
    let mut index_by_output = HashMap::with_capacity(jobs.len());
    let mut is_kept = vec![true; jobs.len()];
    // The required jobs come first, so that they get their outputs before a skippable job can.
    let required_jobs = jobs.iter().enumerate().filter(|(_, job)| !can_be_skipped(job));
    let skippable_jobs = jobs.iter().enumerate().filter(|(_, job)| can_be_skipped(job));
    for (index, job) in required_jobs.chain(skippable_jobs) {
        let Some(output) = &job.output else { continue };
        if job.input.has_failed() || job.is_link_output(direction) {
            continue;
        }
        let first_index = *index_by_output.entry(output.as_os_str()).or_insert(index);
        if first_index == index {
            continue;
        }
        let first_name = format_path(&jobs[first_index].input.path);
        let second_name = format_path(&job.input.path);
        let name = format_path(&derive_output_name(&job.input, direction)?);
        if !can_be_skipped(job) {
            return Err(create_duplicate_output_error(&first_name, &second_name, &name));
        }
        reporter.report_warning(format!("{second_name}: skipped, as {first_name} becomes {name}"));
        is_kept[index] = false;
    }
    let mut is_kept = is_kept.into_iter();
    jobs.retain(|_| is_kept.next() == Some(true));
    Ok(())
}

/// Creates the error for the inputs `first_name` and `second_name`, which would both get the output
/// `output_name`.
pub fn create_duplicate_output_error(
    first_name: &str,
    second_name: &str,
    output_name: &str,
) -> CliError {
    let message = format!("{first_name} and {second_name} would both become {output_name}");
    CliError::from_request_message(message)
        .with_hint("process them in two runs, each with its own --output-dir or -o")
}

/// Creates the error for an input whose path below its operand is also that of another input.
pub fn create_name_in_use_error() -> CliError {
    CliError::from_request_message("another input has the same name")
        .with_hint("give each directory its own --output-dir")
}

/// Finds pairs of `jobs` where one output is a file and the other needs a directory of the same
/// name, such as `a` and `a/b`. Only one of the two can be written. This makes the later job wait
/// for all earlier jobs, so that the earlier job always wins.
fn order_file_and_directory_conflicts(jobs: &mut [Job]) {
    let list_outputs = || {
        let numbered_jobs = jobs.iter().enumerate();
        numbered_jobs.filter_map(|(index, job)| Some((index, job.output.as_deref()?)))
    };
    let mut directories = HashSet::new();
    for (_, output) in list_outputs() {
        for directory in output.ancestors().skip(1) {
            if !directories.insert(directory.as_os_str()) {
                break;
            }
        }
    }
    let conflicting_files =
        list_outputs().filter(|(_, file)| directories.contains(file.as_os_str()));
    let conflicting_files: HashMap<_, _> =
        conflicting_files.map(|(index, file)| (file, index)).collect();
    let mut later_jobs = Vec::new();
    for (index, output) in list_outputs().filter(|_| !conflicting_files.is_empty()) {
        let file_indices =
            output.ancestors().skip(1).filter_map(|parent| conflicting_files.get(parent));
        later_jobs.extend(file_indices.map(|&file_index| index.max(file_index)));
    }
    for index in later_jobs {
        jobs[index].input.depends_on_earlier = true;
    }
}

/// Fails each input of `jobs` whose relative path is also that of one of `directories` or of an
/// earlier input, which another operand has supplied. Their outputs differ, but `decrypt` could
/// restore only one of them.
fn reject_names_in_use(jobs: &mut [Job], directories: &[ScannedDirectory]) {
    let mut in_use: HashSet<_> =
        directories.iter().map(|directory| directory.relative_path.clone()).collect();
    for Job { input, .. } in jobs.iter_mut().filter(|job| !job.input.has_failed()) {
        if !in_use.insert(input.relative_path().to_owned()) {
            input.set_error(create_name_in_use_error());
        }
    }
}

impl Job<'_> {
    /// Returns whether this job restores a symbolic link, in a run with this `direction` and an
    /// output directory.
    pub(super) fn is_link_output(&self, direction: Direction) -> bool {
        direction == Direction::Decrypt && is_named_as_sealed_link(&self.input.path)
    }
}

impl<'a> AsRef<InputEntry<'a>> for Job<'a> {
    fn as_ref(&self) -> &InputEntry<'a> {
        &self.input
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tree::test_support::*;

    /// Plans a recursive run from `operands` to `output_directory`, which are both below `root`.
    /// Returns the outputs below that directory, each with a `!` if it has to wait for earlier
    /// jobs.
    fn plan_outputs(
        root: &Path,
        operands: &[&str],
        output_directory: &str,
        direction: Direction,
    ) -> Result<String> {
        let operands: Vec<_> = operands.iter().map(|name| root.join(name)).collect();
        let output_directory = root.join(output_directory);
        let output_args = OutputArgs {
            output_dir: Some(output_directory.clone()),
            recursive: true,
            output: None,
            force: false,
        };
        let request = PlanRequest {
            operands: &operands,
            output_args: &output_args,
            direction,
            excludes: &Default::default(),
            default_names: DefaultNames::Never,
        };
        let plan = request.create_plan(ProtectedFiles::default(), &Reporter::default())?;
        let describe_job = |job: &Job| {
            let path =
                format_with_slashes(job.output.as_ref().unwrap().trim_prefix(&output_directory));
            path + if job.input.depends_on_earlier { "!" } else { "" }
        };
        Ok(plan.jobs.iter().map(describe_job).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn two_inputs_with_one_output_are_rejected() {
        let root = create_tree("a/x b/x");
        let error = plan_outputs(root.path(), &["a", "b"], "out", Direction::Encrypt).unwrap_err();
        assert!(error.message().ends_with("would both become x.piotp"), "{error}");
    }

    #[test]
    fn a_job_below_an_earlier_output_file_waits_for_it() {
        let root = create_tree("a/x.piotp a/z.piotp b/x/y.piotp");
        let outputs = plan_outputs(root.path(), &["a", "b"], "out", Direction::Decrypt);
        assert_eq!(outputs.unwrap(), "x z x/y!");
    }

    #[test]
    fn below_the_output_directory_only_an_actual_output_is_excluded() {
        let root = create_tree("d/notes.piotp d/x.piotp d/d/x");
        let outputs = plan_outputs(root.path(), &["d"], "", Direction::Encrypt);
        assert_eq!(outputs.unwrap(), "notes.piotp.piotp d/x.piotp");
    }

    #[test]
    fn an_output_directory_inside_the_source_is_excluded() {
        let root = create_tree("d/x d/out/x.piotp d/out/deleted.piotp");
        assert_eq!(
            plan_outputs(root.path(), &["d"], "d/out", Direction::Encrypt).unwrap(),
            "x.piotp"
        );
    }
}
