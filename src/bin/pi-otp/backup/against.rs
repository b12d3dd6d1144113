//! Compares sealed files with the directory that they were made from, for `verify --against`.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use pi_otp::internal::{EntryName, split_key};
use pi_otp::{Body, FileKeys};

use super::cache::get_state_directory;
use super::contents::has_same_contents;
use super::name::{create_key, format_name, list_ancestors, path_to_name};
use crate::convert::{BackupRules, DirectoryPolicy, InputEntry, InputList, SourceRules};
use crate::input::Input;
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Reporter, Result, WithPath, format_path};

/// The files of the directory that `--against` names.
pub struct SourceTree<'a> {
    directory: &'a Path,
    input_list: InputList<'a>,
    /// The index in the list of each file and link, by the key of its output.
    indices: HashMap<EntryName, usize>,
}

/// Returns the key of the sealed file `output`.
fn get_output_key(output: &InputEntry) -> EntryName {
    let path = output.listed_path.as_deref().unwrap_or(output.relative_path());
    path_to_name(&path.with_extension(path.extension().unwrap_or_default().to_ascii_lowercase()))
}

impl<'a> SourceTree<'a> {
    /// Scans `directory` as `encrypt -u` would, for a backup in `backup_directory`.
    pub fn new(
        directory: &'a PathBuf,
        backup_directory: &Path,
        reporter: &Reporter,
    ) -> Result<Self> {
        directory.read_dir().with_path(format_path(directory))?;
        let (operands, state_directory) = (std::slice::from_ref(directory), get_state_directory());
        let backup_rules = Some(BackupRules { state_directory: state_directory.as_deref() });
        let rules = SourceRules {
            output_directory: backup_directory,
            operands,
            excludes: &Default::default(),
            backup_rules,
        };
        let input_list = InputList::scan_operands(
            operands,
            DirectoryPolicy::SelectSources(rules),
            ProtectedFiles::default(),
            reporter,
        );
        let inputs = input_list.entries.iter().enumerate();
        let indices = inputs
            .filter_map(|(index, input)| {
                Some((create_key(input.relative_path(), input.stat()?), index))
            })
            .collect();
        Ok(Self { directory, input_list, indices })
    }

    /// Returns whether there is a source file for the sealed file `output`.
    pub fn has_source(&self, output: &InputEntry) -> bool {
        self.indices.contains_key(&get_output_key(output))
    }

    /// Fails unless `body`, of the sealed file `output`, decrypts with `keys` to the bytes of its
    /// source file. That may also mean that it is damaged. It uses at most `threads` threads.
    pub fn compare_output(
        &self,
        output: &InputEntry,
        body: Body<&mut Input>,
        keys: FileKeys,
        threads: NonZeroUsize,
        reporter: &Reporter,
    ) -> Result<()> {
        let key = get_output_key(output);
        let source_name = format_name(self.directory, split_key(&key).0);
        let source = self
            .indices
            .get(&key)
            .map(|&index| self.input_list.entries[index].open_input(&mut None, reporter));
        let Some(source) =
            source.transpose().with_path(&source_name)?.and_then(|source| source.into_input())
        else {
            return Err(CliError::from_system_message(format!(
                "its source {source_name} is missing"
            )));
        };
        has_same_contents(body, keys, source, threads)
            .ok_or_else(|| CliError::from_system_message(format!("differs from {source_name}")))
    }

    /// Reports each source that cannot be read or is not among `outputs`, and each directory that
    /// only `outputs` has.
    pub fn report_missing_entries(&self, outputs: &InputList, reporter: &Reporter) {
        let output_keys: HashSet<_> = outputs.entries.iter().map(get_output_key).collect();
        let empty_paths = outputs
            .summary
            .directories
            .iter()
            .filter(|directory| directory.is_empty)
            .map(|directory| &directory.relative_path);
        let directory_names: Vec<_> = empty_paths
            .chain(outputs.summary.listed_directories.keys())
            .map(|path| path_to_name(&path.join("")))
            .collect();
        let parents = output_keys.iter().flat_map(|key| list_ancestors(key).skip(1));
        let mut output_directories: BTreeMap<_, _> = parents.map(|name| (name, false)).collect();
        output_directories.extend(
            directory_names.iter().flat_map(|name| list_ancestors(name)).map(|name| (name, true)),
        );
        let report_missing_source = |name| {
            reporter.report_error(
                CliError::from_system_message("is missing from the backup").with_path(name),
            );
        };
        for input in &self.input_list.entries {
            match input.stat() {
                Some(stat) if output_keys.contains(&create_key(input.relative_path(), stat)) => {}
                Some(_) => report_missing_source(input.name()),
                None => input
                    .error()
                    .into_iter()
                    .for_each(|error| reporter.report_error(error.clone().with_path(input.name()))),
            }
        }
        for directory in &self.input_list.summary.directories {
            if output_directories.remove(&path_to_name(&directory.relative_path)[..]).is_none()
                && directory.is_empty
            {
                report_missing_source(format_path(&self.directory.join(&directory.relative_path)));
            }
        }
        for (name, _) in output_directories
            .into_iter()
            .filter(|&(name, is_listed)| is_listed && !name.is_empty())
        {
            let error =
                CliError::from_system_message("is missing, but the backup has this directory");
            reporter.report_error(error.with_path(format_name(self.directory, name)));
        }
    }
}
