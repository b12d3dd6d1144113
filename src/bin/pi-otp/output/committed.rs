//! Keeps one output of a run from replacing another. Two outputs can end up with the same name
//! because of a symbolic link, or on a file system that ignores case.

use std::path::Path;

use crate::hash_index::HashIndex;
use crate::os::file::canonicalize_path;
use crate::path::{fold_path, is_same_name};
use crate::report::{CliError, Result, format_path};

/// The output files to which this run has given their final names so far. Later outputs of the run
/// must not replace them.
#[derive(Default)]
pub struct CommittedOutputs {
    /// The paths of the output files, in the order in which they got their names.
    paths: Vec<Box<Path>>,
    /// Finds indices in `paths` by canonical path, ignoring case and Unicode normalization.
    by_folded_canonical_path: HashIndex,
    /// How many of `paths` have been entered in the index. Their canonical paths are looked up only
    /// when an output's path exists already, which never happens if all outputs are new.
    indexed_count: usize,
}

impl CommittedOutputs {
    /// Creates a set that has the output files at `paths`, as far as those exist.
    pub fn from_paths(paths: Vec<Box<Path>>) -> Self {
        Self { paths, ..Self::default() }
    }

    /// Records that this run has given a file the name `output`, so that a later output of the same
    /// run cannot replace that file.
    pub fn add_output(&mut self, output: &Path) {
        self.paths.push(output.into());
    }

    /// Fails if the path `output` leads to a file that this run has written already.
    pub fn check_output_path(&mut self, output: &Path) -> Result<()> {
        let Some(canonical_output) = canonicalize_path(output) else { return Ok(()) };
        for index in self.indexed_count..self.paths.len() {
            if let Some(canonical_path) = canonicalize_path(&self.paths[index]) {
                self.by_folded_canonical_path.insert_key(fold_path(&canonical_path), index);
            }
        }
        self.indexed_count = self.paths.len();
        let candidates =
            self.by_folded_canonical_path.find_candidates(fold_path(&canonical_output));
        let mut canonical_paths =
            candidates.filter_map(|index| canonicalize_path(&self.paths[index]));
        if canonical_paths.any(|canonical_path| is_same_name(&canonical_path, &canonical_output)) {
            return Err(CliError::from_protected_output("another file's result")
                .with_path(format_path(output)));
        }
        Ok(())
    }
}
