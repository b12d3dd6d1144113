//! Finds the outputs that an earlier `encrypt` has written for a name that has changed its type.
//!
//! If the file `a` becomes a link, its new output is `a.piotp-link`, and does not replace
//! `a.piotp`. `decrypt -r` would then restore the old file. So such a *superseded* output counts as
//! the existing output of that name: it is an error without `-f`, and is removed with `-f`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::plan::Plan;
use crate::location::Location;
use crate::os::file::canonicalize_path;
use crate::output::{CommittedOutputs, SyncMethod};
use crate::path::{SEALED_EXTENSION, SEALED_LINK_EXTENSION};
use crate::report::{CliError, Reporter, Result, WithPath, format_path};
use crate::tree::{Cursor, TreeWriter};

/// The superseded outputs that a run may remove.
#[derive(Default)]
pub struct SupersededOutputs {
    /// The outputs of this run that are not committed yet, each with the path below the output
    /// directory of the output that it supersedes.
    by_new_output: HashMap<Box<Path>, PathBuf>,
    /// The paths below the output directory of the outputs whose successors have been committed.
    replaced_paths: Vec<PathBuf>,
    /// The superseded outputs that have become directories, by the paths of those directories.
    by_new_directory: Vec<(PathBuf, PathBuf)>,
}

impl SupersededOutputs {
    /// Finds the superseded outputs for `plan`. Unless `is_forced` is true, each is reported as an
    /// error, and the job that supersedes it fails.
    pub fn new(plan: &mut Plan, is_forced: bool, reporter: &Reporter) -> Self {
        let mut superseded_outputs = Self::default();
        let Some(Ok(mut cursor)) =
            plan.output_directory.map(|path| Cursor::open_root(path, plan.link_policy))
        else {
            return superseded_outputs;
        };
        if cursor.root().is_empty() {
            return superseded_outputs;
        }
        let Plan { jobs, protected_files, summary, .. } = plan;
        let outputs: Vec<_> = jobs.iter().filter_map(|job| job.output.clone()).collect();
        let mut planned_outputs = CommittedOutputs::from_paths(outputs);
        let mut find_output = |relative_path: &Path| {
            let location = cursor.locate_entry(relative_path).ok()?;
            let stat = location.read_stat().ok().filter(|stat| stat.is_file())?;
            // A file system that ignores case finds the output of `BUILD` as `build.piotp` too.
            planned_outputs.check_output_path(&location.path).ok()?;
            protected_files
                .check_output(&stat, canonicalize_path(&location.path))
                .ok()
                .map(|()| location)
        };
        let create_conflict_error = |old_location: Location| {
            let error = CliError::from_existing_output()
                .with_detail("a restore would give it instead of the new output");
            error.with_path(format_path(&old_location.path))
        };
        for job in jobs.iter_mut() {
            let Some(is_link) = job.input.stat().map(|stat| stat.is_symlink()) else { continue };
            let old_extension = if is_link { SEALED_EXTENSION } else { SEALED_LINK_EXTENSION };
            let old_path = job.input.relative_path().with_added_extension(old_extension);
            match find_output(&old_path) {
                Some(_) if is_forced => superseded_outputs
                    .by_new_output
                    .extend(job.output.clone().map(|new_output| (new_output, old_path))),
                Some(old_location) => job.input.set_error(create_conflict_error(old_location)),
                None => {}
            }
        }
        for directory in &summary.directories {
            for extension in [SEALED_EXTENSION, SEALED_LINK_EXTENSION] {
                let old_path = directory.relative_path.with_added_extension(extension);
                match find_output(&old_path) {
                    Some(_) if is_forced => superseded_outputs
                        .by_new_directory
                        .push((directory.relative_path.clone(), old_path)),
                    Some(old_location) => {
                        reporter.report_error(create_conflict_error(old_location))
                    }
                    None => {}
                }
            }
        }
        superseded_outputs
    }

    /// Records that the run has committed `output`.
    pub fn record_commit(&mut self, output: Option<&Path>) {
        self.replaced_paths.extend(output.and_then(|output| self.by_new_output.remove(output)));
    }

    /// Removes each superseded output of `plan` whose successor exists now.
    pub fn remove_outputs(mut self, plan: &Plan, reporter: &Reporter) -> Result<()> {
        let has_work = !self.replaced_paths.is_empty() || !self.by_new_directory.is_empty();
        let Some(root_path) = plan.output_directory.filter(|_| has_work) else { return Ok(()) };
        let mut cursor =
            Cursor::open_root(root_path, plan.link_policy).with_path(format_path(root_path))?;
        let writer = TreeWriter::new(cursor.clone(), SyncMethod::SEQUENTIAL, reporter);
        self.by_new_directory.retain(|(directory, _)| cursor.seek_directory(directory).is_ok());
        for path in self
            .replaced_paths
            .iter()
            .chain(self.by_new_directory.iter().map(|(_, old_location)| old_location))
        {
            let remove_result =
                cursor.locate_entry(path).and_then(|old_location| old_location.remove_file());
            let remove_result = remove_result.and_then(|()| writer.record_change(&mut cursor));
            reporter.report_result(remove_result.with_path(format_path(&root_path.join(path))));
        }
        writer.finish_writing()
    }
}
