//! Decides what `pack` and `encrypt -r` leave out of a tree.
//!
//! A file has two paths that a pattern can match. Its *stored path* starts with the base name of
//! its operand, as in an archive. Its *typed path* starts with the operand as the command line
//! spells it. For `pack ../docs`, a file has the paths `docs/a` and `../docs/a`.

mod file;
mod glob;
mod pattern;

use std::cell::LazyCell;
use std::path::{Component, Path, PathBuf};

use file::PatternLines;
pub use pattern::Exclude;

use crate::args::ExcludeArgs;
use crate::input::Input;
use crate::os::name::path_to_bytes;
use crate::os::{self, FileStat};
use crate::path::{self, to_nfc_text};
use crate::protected::ProtectedFiles;
use crate::report::{Reporter, Result, WithPath, format_path};

/// All rules of a run for what to leave out.
#[derive(Default)]
pub struct Excludes {
    lines: PatternLines,
    /// Whether a walk stays on the file system of its operand.
    pub is_one_file_system: bool,
    /// The metadata and the canonical path of each file of patterns.
    files: Vec<(FileStat, Option<PathBuf>)>,
    reporter: Reporter,
}

impl Excludes {
    /// Reads the files of patterns that `args` names. Warns of each pattern for a path that can
    /// never match, because it starts like none of the `operands`, of which there is at least one.
    pub fn load(args: ExcludeArgs, operands: &[PathBuf], reporter: &Reporter) -> Result<Self> {
        let mut lines = PatternLines { patterns: args.exclude, comments: Vec::new() };
        let mut files = Vec::new();
        for path in &args.exclude_from {
            let mut input = Input::open_path(path, reporter)?;
            lines.read_file(&mut input).with_path(&input.name)?;
            files.push((input.stat, os::file::get_file_path(&input.file)));
        }
        for exclude in &lines.patterns {
            if !operands.iter().any(|operand| can_match_in(exclude, operand)) {
                let pattern = &exclude.original_text;
                let example =
                    format_path(path::get_base_name(&operands[0]).unwrap_or_default().as_ref());
                reporter.report_warning(format!(
                    "--exclude {pattern} matches nothing: a path must start with a name like {example}/"
                ));
            }
        }
        Ok(Self {
            lines,
            is_one_file_system: args.one_file_system,
            files,
            reporter: reporter.clone(),
        })
    }

    /// Adds the files of patterns to `protected_files`, so that no output replaces them.
    pub fn protect_files(&self, protected_files: &mut ProtectedFiles) {
        for (stat, canonical_path) in self.files.iter().filter(|(stat, _)| stat.is_file()) {
            protected_files.add_file(stat, canonical_path.clone(), "a file of patterns");
        }
    }

    /// Returns whether there is any pattern.
    pub fn has_patterns(&self) -> bool {
        !self.lines.patterns.is_empty()
    }
}

/// The patterns, as they apply to the tree under one operand.
pub struct TreeExcludes<'a> {
    excludes: &'a Excludes,
    /// The operand as the command line spells it, with which each typed path starts.
    operand: &'a Path,
    /// The operand's base name, with which each stored path starts.
    base_name: PathBuf,
}

impl<'a> TreeExcludes<'a> {
    /// Prepares to match `excludes` against the files under `operand`.
    pub fn new(excludes: &'a Excludes, operand: &'a Path) -> Self {
        Self {
            excludes,
            operand,
            base_name: path::get_base_name(operand).unwrap_or_default().into(),
        }
    }

    /// Returns whether a pattern matches the file or directory at `relative_path` below the
    /// operand. An empty path stands for the operand itself.
    pub fn matches_path(&self, relative_path: &Path, is_directory: bool) -> bool {
        let Excludes { lines: PatternLines { patterns, comments }, reporter, .. } = self.excludes;
        if patterns.is_empty() && comments.is_empty() {
            return false;
        }
        let name = path_to_bytes(relative_path.file_name().map_or(&self.base_name, Path::new));
        let name = to_nfc_text(&name);
        let full_path = LazyCell::new(|| self.operand.join(relative_path));
        let typed_path = LazyCell::new(|| format_for_matching(&full_path));
        let stored_path =
            LazyCell::new(|| format_for_matching(&self.base_name.join(relative_path)));
        let absolute_path = LazyCell::new(|| format_absolute_path(&full_path));
        // Only with the operand `.` is the typed path shorter. There, `./x` means just the typed
        // path, so that in a directory called `app` the pattern `./app` does not match everything.
        // So does `app/x`, if that directory has another directory `app` in it.
        let is_typed_path_shorter =
            LazyCell::new(|| typed_path.split('/').count() < stored_path.split('/').count());
        let is_match = |exclude: &&Exclude| match exclude {
            _ if exclude.matches_only_directories && !is_directory => false,
            Exclude { is_path: false, .. } => exclude.matches_name(&name),
            _ if typed_path.is_empty() => false,
            _ => {
                exclude.matches_name(&typed_path)
                    || (exclude.is_absolute && exclude.matches_name(&absolute_path))
                    || (exclude.matches_name(&stored_path)
                        && !(*is_typed_path_shorter
                            && (exclude.starts_with_dot || self.base_name.is_dir())))
            }
        };
        if let Some(exclude) = patterns.iter().find(is_match) {
            if let Some(warning) = exclude.describe_ambiguity() {
                reporter.report_warning_once(&warning, &warning);
            }
            return true;
        }
        if let Some(Exclude { original_text: line, .. }) = comments.iter().find(is_match) {
            let path = format_path(&full_path);
            let warning = format!(
                "{path}: not excluded, as the line {line} is a comment; write [#]{}",
                &line[1..]
            );
            reporter.report_warning_once(line, warning);
        }
        false
    }

    /// Returns whether a pattern matches `relative_path`, or any of the directories that it lies
    /// in.
    pub fn matches_path_or_ancestor(&self, relative_path: &Path, is_directory: bool) -> bool {
        self.matches_path(relative_path, is_directory)
            || relative_path.ancestors().skip(1).any(|directory| self.matches_path(directory, true))
    }
}

/// Returns whether `exclude` may match anything in or below `operand`.
fn can_match_in(exclude: &Exclude, operand: &Path) -> bool {
    let typed_path = format_for_matching(operand);
    let base_name = path::get_base_name(operand).unwrap_or_default();
    !exclude.is_path
        || typed_path.is_empty()
        || exclude.matches_first_component(&typed_path)
        || (exclude.is_absolute && exclude.matches_first_component(&format_absolute_path(operand)))
        || exclude.matches_first_component(&to_nfc_text(base_name.as_encoded_bytes()))
}

/// Returns `path` in the form that patterns have: in NFC, with `/` between the components, and
/// without a leading `./` or `/`. The path `.` becomes empty.
fn format_for_matching(path: &Path) -> String {
    let is_kept =
        |component: &Component| !matches!(component, Component::CurDir | Component::RootDir);
    let components: Vec<_> = path
        .components()
        .filter(is_kept)
        .map(|component| path_to_bytes(component.as_os_str().as_ref()))
        .collect();
    to_nfc_text(&components.join(&b'/')).into_owned()
}

/// Returns the absolute form of `path`, as [`format_for_matching`] gives it.
fn format_absolute_path(path: &Path) -> String {
    format_for_matching(std::path::absolute(path).as_deref().unwrap_or(path))
}
