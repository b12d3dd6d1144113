//! Selects the input files in a directory tree, for `-r`. A *root* is a directory operand.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use pi_otp::internal::{APPLE_DOUBLE_MAGIC, Attributes};

use crate::input::sealed;
use crate::location::Location;
use crate::os::file::canonicalize_path;
use crate::os::{FileId, FileKind, FileStat};
use crate::path::{
    self, BACKUP_ID_FILE, JOURNAL_FILE, MANIFEST_FILE, TRASH_DIRECTORY, has_sealed_extension,
    has_sealed_extension_in_any_case, is_temporary_name,
};
use crate::report::{CliError, Reporter, Result, format_count, format_path};
use crate::tree::exclude::{Excludes, TreeExcludes};
use crate::tree::{WalkEntry, WalkError, Walker};

/// What a command does with an operand that is a directory.
#[derive(Clone, Copy)]
pub enum DirectoryPolicy<'a> {
    /// Report the error "is a directory", with this hint.
    Reject(&'static str),
    /// Take the `*.piotp` and `*.piotp-link` files in the tree as inputs, except those in a trash
    /// directory of `encrypt -u`.
    SelectSealed,
    /// Take the same files as [`Self::SelectSealed`], then those in trash directories, and last the
    /// sealed files that have any other name.
    SelectAllSealed,
    /// Take the regular files and symbolic links in the tree as inputs, except those that the rules
    /// leave out.
    SelectSources(SourceRules<'a>),
}

/// What `encrypt -r` leaves out of a directory tree.
#[derive(Clone, Copy)]
pub struct SourceRules<'a> {
    /// The output directory. The files that an earlier run may have written there are left out.
    pub output_directory: &'a Path,
    /// All operands of the run.
    pub operands: &'a [PathBuf],
    /// The `--exclude` patterns.
    pub excludes: &'a Excludes,
    /// The additional rules of `encrypt -u`. Without them, outputs may be written through links,
    /// and so could reach an input of any name.
    pub backup_rules: Option<BackupRules<'a>>,
}

/// What the scan for `encrypt -u` does differently. It also finds the mount points.
#[derive(Clone, Copy)]
pub struct BackupRules<'a> {
    /// The directory of the program's own state, which changes during the run and is left out.
    pub state_directory: Option<&'a Path>,
}

impl DirectoryPolicy<'_> {
    /// Returns the policy of a command that reads sealed files. With `-r` (`is_recursive`) it takes
    /// the `*.piotp` files in a directory, and without `-r` it rejects the directory.
    pub fn from_recursive_flag(is_recursive: bool) -> Self {
        if is_recursive { Self::SelectSealed } else { Self::Reject("use -r") }
    }

    /// Returns whether an `--exclude` pattern matches `operand` itself.
    pub(super) fn excludes_operand(self, operand: &Path, is_directory: bool) -> bool {
        let Self::SelectSources(rules) = self else { return false };
        TreeExcludes::new(rules.excludes, operand).matches_path(Path::new(""), is_directory)
    }

    /// Returns whether an output could overwrite the input `path` that a walk has found. Not
    /// protecting the other inputs saves much time and memory.
    pub(super) fn protects_input(self, path: &Path) -> bool {
        !matches!(self, Self::SelectSources(rules) if rules.backup_rules.is_some())
            || has_sealed_extension_in_any_case(path)
    }
}

/// An input's metadata and its canonical path, or the error that prevents reading it. The canonical
/// path is `None` if it cannot be resolved.
pub type InputScanResult = Result<(FileStat, Option<PathBuf>)>;

/// A directory that `-r` has found below a root, and could read.
pub struct ScannedDirectory<'a> {
    /// The operand under which this directory was found.
    pub root: &'a PathBuf,
    /// The path of the directory below `root`.
    pub relative_path: PathBuf,
    pub stat: FileStat,
    /// Whether the directory is copied as an empty one, because it has no input and no
    /// subdirectory. Among sealed files, a directory with foreign files is not empty, unless they
    /// are OS metadata files.
    pub is_empty: bool,
    /// Whether a file system is mounted on the directory. This is set only with [`BackupRules`].
    pub is_mount_point: bool,
    /// Whether `--one-file-system` has left out the directory's contents.
    pub is_skipped: bool,
}

/// What `-r` has found in all directory trees of a run, apart from the input files.
#[derive(Default)]
pub struct ScanSummary<'a> {
    /// The directories below the roots. A directory comes before its subdirectories.
    pub directories: Vec<ScannedDirectory<'a>>,
    /// The directories that manifests list, by their paths below the roots.
    pub listed_directories: BTreeMap<PathBuf, Attributes>,
    /// Among sealed files: the root and the relative path of each directory that has a manifest or
    /// the ID file of a backup.
    pub manifest_directories: Vec<(&'a PathBuf, PathBuf)>,
    /// The trash directories of `encrypt -u` that were skipped.
    pub trash_directories: Vec<PathBuf>,
    /// The roots that have been walked, each with its ID.
    pub roots: Vec<(&'a PathBuf, FileId)>,
    /// Whether anything was skipped because of `--exclude`.
    pub has_excluded: bool,
    /// How many files were skipped because their names do not suit the [`DirectoryPolicy`].
    skipped_file_count: usize,
    /// Whether any of those files is not an OS metadata file, and so may be a sealed file.
    has_skipped_user_file: bool,
    /// The `._NAME.piotp` files that were skipped because they contain only macOS metadata.
    apple_double_files: Vec<PathBuf>,
}

impl ScanSummary<'_> {
    /// Prints one message about the macOS metadata files that were skipped, and one about the files
    /// that `policy` has left out. Prints nothing if there were no such files.
    pub fn report_skipped_files(&self, policy: DirectoryPolicy, reporter: &Reporter) {
        if let [first_file, other_files @ ..] = &self.apple_double_files[..] {
            let others_text = if other_files.is_empty() {
                String::new()
            } else {
                format!(", as are {} more", other_files.len())
            };
            reporter.report_note(format!(
                "{}: skipped, as it is a macOS metadata file{others_text}",
                format_path(first_file)
            ));
        }
        let files = format_count(self.skipped_file_count, "file");
        match policy {
            _ if self.skipped_file_count == 0 => {}
            DirectoryPolicy::SelectSources(_) => {
                reporter
                    .report_note(format!("skipped {files} named *.piotp in the output directory"));
            }
            DirectoryPolicy::SelectAllSealed => {
                reporter.report_note(format!("skipped {files} not recognised as sealed"))
            }
            _ if self.has_skipped_user_file => {
                reporter.report_warning(format!("skipped {files} not named *.piotp"))
            }
            _ => reporter.report_note(format!("skipped {files} not named *.piotp")),
        }
    }

    /// Prints a note if the contents of several roots go into one output directory.
    pub fn report_merged_roots(&self, reporter: &Reporter) {
        if self.roots.len() > 1 {
            reporter.report_note(format!(
                "the contents of {} directories are merged in the output directory, \
                 without their names",
                self.roots.len()
            ));
        }
    }

    /// Returns the error for a run that has found no input. `operand` is its first operand.
    pub fn explain_empty_list(&self, policy: DirectoryPolicy, operand: &Path) -> CliError {
        let hint = match policy {
            DirectoryPolicy::SelectAllSealed => "-r takes only sealed files",
            DirectoryPolicy::SelectSealed | DirectoryPolicy::Reject(_) => {
                "-r takes only *.piotp and *.piotp-link; name other files one by one"
            }
            _ if self.skipped_file_count > 0 => "use an --output-dir outside the input directory",
            _ if self.has_excluded => "check the patterns of --exclude",
            _ => "'pi-otp pack' accepts a tree of empty directories",
        };
        CliError::from_request_message("found no files to work on")
            .with_path(format_path(operand))
            .with_hint(hint)
    }

    /// Reports an error for each root that has been moved, and for each scanned directory that has
    /// been moved within its root or unmounted. Call this if inputs were missing, since those of
    /// such a directory still exist.
    pub fn report_moved_directories(&self, reporter: &Reporter) {
        let report_skipped_path = |path: &Path| {
            let error = CliError::from_system_message(
                "was moved or unmounted during the run, so its files were skipped",
            );
            reporter.report_error(
                error.with_path(format_path(path)).with_hint("run the command again"),
            );
        };
        let read_id = |path: &Path| FileStat::from_path(path).ok().map(|stat| stat.id);
        let mut remaining_directories = &self.directories[..];
        for &(root, root_id) in &self.roots {
            let directory_count = remaining_directories
                .partition_point(|directory| std::ptr::eq(directory.root, root));
            let directories;
            (directories, remaining_directories) = remaining_directories.split_at(directory_count);
            if read_id(root) != Some(root_id) {
                report_skipped_path(root);
                continue;
            }
            let entries = Walker::open_root(root).into_iter().flatten().flatten();
            let current_paths: HashMap<_, _> = entries
                .filter(|entry| entry.kind == FileKind::Directory)
                .filter_map(|entry| Some((entry.read_stat().ok()?.id, entry.relative_path)))
                .collect();
            let mut last_reported = None;
            for ScannedDirectory { relative_path, stat, .. } in directories {
                let path = root.join(relative_path);
                let is_moved = current_paths.get(&stat.id).is_some_and(|current_path| {
                    current_path != relative_path
                        && !FileStat::from_path_no_follow(&path)
                            .is_ok_and(|current_stat| current_stat.id == stat.id)
                });
                let is_unmounted = path
                    .ancestors()
                    .find_map(read_id)
                    .is_some_and(|id| id.device() != stat.id.device());
                if (is_moved || is_unmounted)
                    && last_reported.is_none_or(|parent| !relative_path.starts_with(parent))
                {
                    report_skipped_path(&path);
                    last_reported = Some(relative_path);
                }
            }
        }
    }
}

/// Walks the tree under `root`. Calls `add_input` for each file that `policy` takes, and for each
/// path that cannot be read.
///
/// The files of a directory come in the order of their names, and before its subdirectories.
/// Special files, and links that `policy` does not take, are skipped with a message. Directories
/// and other skipped files are recorded in `summary`.
pub fn scan_tree<'a>(
    root: &'a PathBuf,
    policy: DirectoryPolicy,
    summary: &mut ScanSummary<'a>,
    reporter: &Reporter,
    mut add_input: impl FnMut(&Path, InputScanResult),
) {
    let open_result =
        FileStat::from_path(root).and_then(|stat| Ok((stat, Walker::open_root(root)?)));
    let (root_stat, walker) = match open_result {
        Ok(open_result) => open_result,
        Err(error) => return add_input(root, Err(error.into())),
    };
    summary.roots.push((root, root_stat.id));
    let rules = if let DirectoryPolicy::SelectSources(rules) = policy { Some(rules) } else { None };
    let no_excludes = Excludes::default();
    let all_excludes = rules.map_or(&no_excludes, |rules| rules.excludes);
    let excludes = TreeExcludes::new(all_excludes, root);
    let has_excluded = AtomicBool::new(false);
    let is_included = |path: &Path, kind| {
        let is_excluded = excludes.matches_path(path, kind == FileKind::Directory);
        has_excluded.fetch_or(is_excluded, Ordering::Relaxed);
        !is_excluded
    };
    let mut walker = walker
        .with_sorting()
        .with_filter(is_included)
        .with_temporaries_skipped(reporter)
        .with_one_file_system(all_excludes.is_one_file_system);
    let mut scan = TreeScan::new(root, policy, rules, summary, reporter);
    // These come last, because a file with another key would use up the attempts at the prompt.
    let mut deferred_inputs = Vec::new();
    while let Some(entry) = walker.next() {
        let entry = match entry {
            Ok(entry) => entry,
            Err(WalkError { relative_path, error }) => {
                // A directory that cannot be read must not be copied as an empty one.
                let directories = &mut scan.summary.directories;
                directories.pop_if(|last_directory| {
                    last_directory.root == root && last_directory.relative_path == relative_path
                });
                let path =
                    if relative_path.is_empty() { root.clone() } else { root.join(&relative_path) };
                if error.kind() == ErrorKind::NotFound && !relative_path.is_empty() {
                    reporter.warn_of_skipped_file(&path, "it no longer exists");
                } else if rules.is_some()
                    || !path::is_system_directory(relative_path.as_os_str().as_encoded_bytes())
                {
                    add_input(&path, Err(error.into()));
                }
                continue;
            }
        };
        let path = &entry.location.path;
        if scan.is_own_entry(&entry) {
            walker.skip_contents();
            continue;
        }
        match entry.read_stat() {
            Ok(stat) if stat.is_dir() => scan.add_directory(&entry, stat),
            Ok(stat) if scan.select_file(&entry, stat) => {
                let scan_result = Ok((stat, scan.get_canonical_path(&entry.relative_path)));
                let is_in_trash = || entry.relative_path.iter().any(|name| name == TRASH_DIRECTORY);
                let lacks_sealed_extension = || !has_sealed_extension_in_any_case(path);
                if matches!(policy, DirectoryPolicy::SelectAllSealed)
                    && (lacks_sealed_extension() || is_in_trash())
                {
                    deferred_inputs.push((
                        lacks_sealed_extension(),
                        entry.location.path,
                        scan_result,
                    ));
                } else {
                    add_input(path, scan_result);
                }
            }
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::NotFound => {
                reporter.warn_of_skipped_file(path, "it no longer exists");
            }
            Err(error) => add_input(path, Err(error.into())),
        }
    }
    deferred_inputs.sort_by_key(|(lacks_sealed_extension, ..)| *lacks_sealed_extension);
    deferred_inputs.into_iter().for_each(|(_, path, scan_result)| add_input(&path, scan_result));
    scan.remove_foreign_directories();
    summary.has_excluded |= has_excluded.load(Ordering::Relaxed);
}

/// The state of the scan of one directory tree.
struct TreeScan<'a, 's> {
    root: &'a PathBuf,
    policy: DirectoryPolicy<'s>,
    /// The rules of `policy`, if it takes source files.
    rules: Option<SourceRules<'s>>,
    summary: &'s mut ScanSummary<'a>,
    reporter: &'s Reporter,
    /// The index in the summary's directories of the first one of this tree.
    first_directory_index: usize,
    /// The canonical path of the root, or `None` if it cannot be resolved.
    canonical_root: Option<PathBuf>,
    /// The canonical path of the output directory, if it is the root or lies below it.
    inner_output: Option<PathBuf>,
    /// The path of the root below the output directory, if it lies there.
    root_in_output: Option<PathBuf>,
    /// The canonical path of [`SourceRules::state_directory`].
    canonical_state: Option<PathBuf>,
    /// Among sealed files: the subdirectories of the root under which files other than OS metadata
    /// were found, each with whether any of those files is sealed.
    has_sealed_file: HashMap<OsString, bool>,
}

impl<'a, 's> TreeScan<'a, 's> {
    /// Prepares to scan the tree under `root`, and to record what it finds in `summary`.
    fn new(
        root: &'a PathBuf,
        policy: DirectoryPolicy<'s>,
        rules: Option<SourceRules<'s>>,
        summary: &'s mut ScanSummary<'a>,
        reporter: &'s Reporter,
    ) -> Self {
        let canonical_root = canonicalize_path(root);
        let output = rules.and_then(|rules| canonicalize_path(rules.output_directory));
        let paths = canonical_root.as_ref().zip(output);
        let root_in_output = paths.as_ref().filter(|(root, output)| path::is_under(root, output));
        Self {
            root_in_output: root_in_output
                .map(|(root, output)| root.iter().skip(output.iter().count()).collect()),
            inner_output: paths
                .filter(|(root, output)| path::is_under(output, root))
                .map(|(_, output)| output),
            canonical_state: rules
                .and_then(|rules| canonicalize_path(rules.backup_rules?.state_directory?)),
            first_directory_index: summary.directories.len(),
            has_sealed_file: HashMap::new(),
            canonical_root,
            root,
            policy,
            rules,
            summary,
            reporter,
        }
    }

    /// Returns the canonical path of the entry `relative_path`. No link is followed below the root,
    /// so it can be derived from that of the root.
    fn get_canonical_path(&self, relative_path: &Path) -> Option<PathBuf> {
        Some(self.canonical_root.as_ref()?.join(relative_path))
    }

    /// Returns whether `relative_path` is at or below an output directory that is inside the tree.
    fn is_in_inner_output(&self, relative_path: &Path) -> bool {
        let Some(output) = &self.inner_output else { return false };
        self.get_canonical_path(relative_path).is_some_and(|path| path::is_under(&path, output))
    }

    /// Returns whether `encrypt` may write the sealed name `relative_path`. If the output directory
    /// is above the root, that needs a source file whose output gets exactly this path.
    fn may_be_output(&self, relative_path: &Path) -> bool {
        let has_source = |(rules, root_in_output): (SourceRules, &PathBuf)| {
            let source_path = root_in_output.join(relative_path).with_extension("");
            rules
                .operands
                .iter()
                .any(|operand| operand.join(&source_path).symlink_metadata().is_ok())
        };
        self.is_in_inner_output(relative_path)
            || self.rules.zip(self.root_in_output.as_ref()).is_some_and(has_source)
    }

    /// Returns whether `entry` belongs to pi-otp itself, and so is left out with all its contents.
    fn is_own_entry(&mut self, entry: &WalkEntry) -> bool {
        let (name, relative_path) = (entry.location.name(), &entry.relative_path);
        if entry.kind != FileKind::Directory {
            let is_own_name = [BACKUP_ID_FILE, MANIFEST_FILE, JOURNAL_FILE]
                .iter()
                .any(|own_name| name == *own_name);
            if is_own_name && self.rules.is_none() {
                let directory = relative_path.parent().unwrap_or(relative_path).to_owned();
                self.summary.manifest_directories.push((self.root, directory));
            }
            return is_own_name && (self.rules.is_none() || self.is_in_inner_output(relative_path));
        }
        if name == TRASH_DIRECTORY && !matches!(self.policy, DirectoryPolicy::SelectAllSealed) {
            self.summary.trash_directories.push(entry.location.path.clone());
            if self.rules.is_some() && !self.is_in_inner_output(relative_path) {
                self.reporter
                    .warn_of_skipped_file(&entry.location.path, "this name belongs to pi-otp");
            }
            return true;
        }
        self.canonical_state.is_some()
            && self.get_canonical_path(relative_path) == self.canonical_state
    }

    /// Records the directory `entry`, as an empty one until something is found in it.
    fn add_directory(&mut self, entry: &WalkEntry, stat: FileStat) {
        let WalkEntry { location, relative_path, subdirectory, .. } = entry;
        // If the output directory lies in the tree, each run would copy it one level deeper.
        if !self.is_in_inner_output(relative_path) {
            self.mark_parent_as_used(relative_path);
            let relative_path = relative_path.to_owned();
            self.summary.directories.push(ScannedDirectory {
                root: self.root,
                relative_path,
                stat,
                is_empty: true,
                is_skipped: entry.is_skipped,
                is_mount_point: self.rules.is_some_and(|rules| rules.backup_rules.is_some())
                    && subdirectory
                        .as_ref()
                        .is_some_and(|directory| !directory.is_on_same_mount(&location.directory)),
            });
        }
    }

    /// Records that the directory which contains `relative_path` is not empty. A directory's first
    /// entry comes right after the directory, so only the last directory can need this.
    fn mark_parent_as_used(&mut self, relative_path: &Path) {
        if let Some(last_directory) =
            self.summary.directories[self.first_directory_index..].last_mut()
            && last_directory.is_empty
            && relative_path.parent() == Some(&last_directory.relative_path)
        {
            last_directory.is_empty = false;
        }
    }

    /// Returns whether `entry`, which has this `stat` and is not a directory, becomes an input. If
    /// not, the entry gets a message or is counted.
    fn select_file(&mut self, entry: &WalkEntry, stat: FileStat) -> bool {
        let WalkEntry { location, relative_path, .. } = entry;
        let takes_sources = self.rules.is_some();
        if stat.is_symlink() && !takes_sources {
            self.reporter.warn_of_skipped_file(&location.path, "it is a link");
            return false;
        }
        if !stat.is_file() && !stat.is_symlink() {
            self.reporter.report_special_file(&location.path, stat.kind);
            return false;
        }
        let may_be_output = has_sealed_extension_in_any_case(relative_path)
            && (!takes_sources || self.may_be_output(relative_path));
        if may_be_output && is_apple_double(location) {
            self.summary.apple_double_files.push(location.path.clone());
            return false;
        }
        let mut is_sealed = may_be_output && is_named_as_sealed(location);
        if !is_sealed && matches!(self.policy, DirectoryPolicy::SelectAllSealed) {
            match sealed::check_sealed_magic(location) {
                Ok(has_magic) => is_sealed = has_magic,
                Err(error) => {
                    let error = CliError::from(error).with_path(format_path(&location.path));
                    self.reporter.report_warning(
                        error.with_detail("skipped, although it may be a sealed file"),
                    );
                    return false;
                }
            }
        }
        let is_selected = is_sealed != takes_sources;
        if is_selected || !(takes_sources || is_os_metadata(location)) {
            self.summary.has_skipped_user_file |= !is_selected;
            self.mark_parent_as_used(relative_path);
            if !takes_sources
                && let Some(first_component) =
                    relative_path.parent().and_then(|parent| parent.iter().next())
            {
                *self.has_sealed_file.entry(first_component.to_owned()).or_default() |= is_selected;
            }
        }
        self.summary.skipped_file_count += usize::from(!is_selected);
        is_selected
    }

    /// Removes from the summary each subdirectory of the root that has only foreign files, as
    /// `.git` has, with its directories. Their empty subdirectories were not created by `encrypt`.
    fn remove_foreign_directories(self) {
        let is_foreign = |directory: &mut ScannedDirectory| {
            let first_component = directory.relative_path.iter().next().unwrap_or_default();
            self.has_sealed_file.get(first_component) == Some(&false)
        };
        self.summary
            .directories
            .extract_if(self.first_directory_index.., is_foreign)
            .for_each(drop);
    }
}

/// Returns whether `decrypt -r` takes the regular file at `location`. An extension in another
/// letter case, such as `.PIOTP`, counts only if the contents are sealed too.
pub fn is_named_as_sealed(location: &Location) -> bool {
    if has_sealed_extension(&location.path) {
        return !is_apple_double(location);
    }
    has_sealed_extension_in_any_case(&location.path) && sealed::is_sealed_file(location)
}

/// Returns whether `location` is a file that macOS or Windows has put into a directory, or a
/// temporary file that a killed run has left there.
pub fn is_os_metadata(location: &Location) -> bool {
    let name = location.name().as_encoded_bytes();
    is_temporary_name(location.name())
        || (is_os_metadata_name(name) && !is_named_as_sealed(location))
}

/// Returns whether `name` is that of a file which a desktop puts into any directory that it shows.
pub fn is_os_metadata_name(name: &[u8]) -> bool {
    [&b".DS_Store"[..], b".localized", b".directory", b"desktop.ini", b"Thumbs.db"].contains(&name)
        || name.starts_with(b"._")
}

/// Returns whether the entry at `location`, which has a sealed name, is an AppleDouble file: one
/// named `._NAME.piotp`, in which macOS stores the metadata of the sealed file `NAME.piotp`.
///
/// The first bytes are checked too, because encrypting a file named `._NAME` gives the same name.
fn is_apple_double(location: &Location) -> bool {
    location.name().as_encoded_bytes().starts_with(b"._") && location.has_magic(APPLE_DOUBLE_MAGIC)
}
