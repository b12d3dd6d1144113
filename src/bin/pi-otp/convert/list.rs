//! Expands the operands, which are the paths on the command line, to the list of input files, and
//! opens each of those files when its work begins.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::scan::{self, DirectoryPolicy, ScanSummary};
use crate::input::{self, Input};
use crate::os::{self, FileStat};
use crate::path;
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Reporter, Result};
use crate::tree::{Cursor, LinkPolicy};

/// All input files of a run. The list is complete before any output is written.
pub struct InputList<'a> {
    /// The input files, in the order in which they are reported.
    pub entries: Vec<InputEntry<'a>>,
    /// The files that no output may overwrite: the inputs, and the files that the caller had
    /// protected before, such as key files.
    pub protected_files: ProtectedFiles,
    /// What was found in the directory operands apart from input files.
    pub summary: ScanSummary<'a>,
}

/// One input file in the list of a run, not yet opened.
pub struct InputEntry<'a> {
    /// The path as given on the command line. For a file that `-r` has found, the path starts with
    /// the directory operand.
    pub path: Box<Path>,
    /// The directory operand in which `-r` found the file. `None` if the file is itself an operand.
    pub root: Option<&'a PathBuf>,
    /// The path that a manifest has for this sealed file, if that differs from
    /// [`Self::relative_path`]. The output is named after it.
    pub listed_path: Option<Box<Path>>,
    /// The input's metadata when the list was made, or the error that is reported instead of
    /// opening it. Only a link that `encrypt -r` has found is described as a link.
    stat: std::result::Result<FileStat, Box<CliError>>,
    /// Whether an earlier entry of the list may be the same file, under this or another name.
    pub(super) is_repeated: bool,
    /// Whether the path stands for an inherited file descriptor, as `-` and `/dev/fd/3` do.
    is_descriptor: bool,
    /// Whether the work on this file may begin only after the work on all earlier files has ended.
    pub(super) depends_on_earlier: bool,
}

/// The result of opening an [`InputEntry`].
pub enum OpenedInput {
    Opened(Box<Input>),
    /// `-r` found the file, and it has been deleted since.
    Deleted,
    /// `-r` found the file, and a symbolic link or a special file has replaced it or a parent.
    Replaced,
}

impl<'a> InputList<'a> {
    /// Lists the input files that the command line's `operands` name, and adds them to
    /// `protected_files`. `policy` says what to do with an operand that is a directory. Skipped
    /// files get a warning.
    ///
    /// An input that cannot be used becomes an entry that fails when it is opened.
    pub fn scan_operands(
        operands: &'a [PathBuf],
        policy: DirectoryPolicy,
        mut protected_files: ProtectedFiles,
        reporter: &Reporter,
    ) -> Self {
        let mut entries = Vec::new();
        let mut summary = ScanSummary::default();
        let mut add_entry =
            |path: &Path, root: Option<&'a PathBuf>, scan_result: scan::InputScanResult| {
                let mut is_repeated = false;
                let stat = scan_result.map_err(Box::new).map(|(stat, canonical_path)| {
                    if root.is_none() || policy.protects_input(path) {
                        is_repeated = protected_files.add_file(&stat, canonical_path, "an input");
                    }
                    stat
                });
                let is_descriptor = root.is_none() && path::get_input_descriptor(path).is_some();
                let path = path.into();
                entries.push(InputEntry {
                    path,
                    root,
                    listed_path: None,
                    stat,
                    is_repeated,
                    is_descriptor,
                    depends_on_earlier: false,
                });
            };
        for operand in operands {
            let scan_result = path::stat_input(operand);
            let is_directory = scan_result.as_ref().is_ok_and(|(stat, _)| stat.is_dir());
            if policy.excludes_operand(operand, is_directory) {
                summary.has_excluded = true;
            } else if !is_directory {
                add_entry(operand, None, scan_result.map_err(CliError::from));
            } else if let DirectoryPolicy::Reject(hint) = policy {
                add_entry(
                    operand,
                    None,
                    Err(CliError::from_system_message("is a directory").with_hint(hint)),
                );
            } else {
                let add_input =
                    |path: &Path, scan_result| add_entry(path, Some(operand), scan_result);
                scan::scan_tree(operand, policy, &mut summary, reporter, add_input);
            }
        }
        summary.report_skipped_files(policy, reporter);
        Self { entries, protected_files, summary }
    }

    /// Lists the input files of `operands` as [`Self::scan_operands`] does, but fails if there are
    /// none.
    pub fn new(
        operands: &'a [PathBuf],
        policy: DirectoryPolicy,
        protected_files: ProtectedFiles,
        reporter: &Reporter,
    ) -> Result<Self> {
        let input_list = Self::scan_operands(operands, policy, protected_files, reporter);
        input_list.reject_empty_list(policy, operands).map(|()| input_list)
    }

    /// Fails if the scan of `operands` with `policy` has found no input.
    pub fn reject_empty_list(&self, policy: DirectoryPolicy, operands: &[PathBuf]) -> Result<()> {
        (!self.entries.is_empty())
            .ok_or_else(|| self.summary.explain_empty_list(policy, &operands[0]))
    }

    /// Appends the regular file at `path`, which no operand has named, to the list. Its output is
    /// named after `listed_path`.
    pub fn add_file(&mut self, path: &Path, stat: FileStat, listed_path: &Path) {
        self.protected_files.add_file(&stat, os::file::canonicalize_path(path), "an input");
        self.entries.push(InputEntry {
            path: path.into(),
            root: None,
            listed_path: Some(listed_path.into()),
            stat: Ok(stat),
            is_repeated: false,
            is_descriptor: false,
            depends_on_earlier: false,
        });
    }

    /// Marks every input that is a pipe, a device or an inherited file descriptor as failed. Such
    /// an input is never opened, and `error` is reported for it.
    pub fn reject_streams(&mut self, error: &CliError) {
        for entry in self.entries.iter_mut().filter(|entry| entry.is_stream()) {
            entry.set_error(error.clone());
        }
    }
}

impl InputEntry<'_> {
    /// Returns the name that messages use for this input: its path, or "standard input".
    pub fn name(&self) -> String {
        input::format_input_name(&self.path)
    }

    /// Returns the input's path relative to the directory operand in which it was found. If the
    /// input is itself an operand, returns only its file name.
    pub fn relative_path(&self) -> &Path {
        let below_root = self.root.and_then(|root| self.path.strip_prefix(root).ok());
        below_root.unwrap_or(Path::new(self.path.file_name().unwrap_or_default()))
    }

    /// Returns the metadata that the input had when the list was made, unless the input has failed.
    pub fn stat(&self) -> Option<&FileStat> {
        self.stat.as_ref().ok()
    }

    /// Returns whether `-r` has found the input below a trash directory of `encrypt -u`. That
    /// directory does not count if it is itself the operand.
    pub fn is_in_trash(&self) -> bool {
        self.root.is_some() && self.relative_path().iter().any(|name| name == path::TRASH_DIRECTORY)
    }

    /// Returns whether `-r` has found the input, and its name is not `*.piotp` or `*.piotp-link`.
    pub fn lacks_sealed_extension(&self) -> bool {
        self.root.is_some() && !path::has_sealed_extension_in_any_case(&self.path)
    }

    /// Marks the input as unusable. It is never opened, and `error` is reported for it.
    pub fn set_error(&mut self, error: CliError) {
        self.stat = Err(error.into());
    }

    /// Returns the error that is reported instead of opening this input, if there is one.
    pub fn error(&self) -> Option<&CliError> {
        self.stat.as_ref().err().map(Box::as_ref)
    }

    /// Returns whether this input is already known to be unusable, so that opening it will fail.
    pub fn has_failed(&self) -> bool {
        self.stat.is_err()
    }

    /// Returns how many bytes will be read from this input, or `None` if that is not known.
    pub(super) fn get_expected_len(&self) -> Option<u64> {
        self.stat()
            .map_or(Some(0), |stat| (stat.is_file() || stat.is_symlink()).then_some(stat.len))
    }

    /// Returns whether this input can be read only once, because it is a pipe, a device or an
    /// inherited file descriptor.
    pub fn is_stream(&self) -> bool {
        self.get_expected_len().is_none() || (self.is_descriptor && !self.has_failed())
    }

    /// Fails if [`Self::open_input`] with `cursor` would. A stream is not opened.
    pub fn check_readable(&self, cursor: &mut Option<Cursor>, reporter: &Reporter) -> Result<()> {
        if self.is_stream() { Ok(()) } else { self.open_input(cursor, reporter).map(drop) }
    }

    /// Opens the input for reading, or returns the error that was recorded for it. `cursor` keeps
    /// the directories of the previous input open, since the next one is usually near it.
    pub fn open_input(
        &self,
        cursor: &mut Option<Cursor>,
        reporter: &Reporter,
    ) -> Result<OpenedInput> {
        let stat = self.stat.as_ref().map_err(|error| CliError::clone(error))?;
        let Some(root) = self.root else {
            if self.is_stream() {
                return Ok(OpenedInput::Opened(Input::open_path(&self.path, reporter)?.into()));
            }
            let input =
                Input::new(os::file::open_regular_file(&self.path)?, self.name(), reporter)?;
            input
                .stat
                .is_file()
                .ok_or_else(|| CliError::from_system_message("is no longer a regular file"))?;
            return Ok(OpenedInput::Opened(input.into()));
        };
        cursor.take_if(|cursor| cursor.root_path().as_os_str() != root.as_os_str());
        let cursor = match cursor {
            Some(cursor) => cursor,
            None => cursor.insert(Cursor::open_root(root, LinkPolicy::Reject)?),
        };
        let open_result = cursor
            .locate_entry(self.relative_path())
            .map_err(CliError::from)
            .and_then(|location| {
                if stat.is_symlink() {
                    return Input::open_link(&location, reporter).map(Some);
                }
                Ok(Input::open_entry(&location, reporter)?)
            });
        match open_result {
            Err(error) if error.has_io_kind(ErrorKind::NotFound) => Ok(OpenedInput::Deleted),
            Err(error) if error.has_io_kind(ErrorKind::NotADirectory) => Ok(OpenedInput::Replaced),
            open_result => Ok(open_result?
                .map_or(OpenedInput::Replaced, |input| OpenedInput::Opened(input.into()))),
        }
    }
}

impl OpenedInput {
    /// Returns the input, unless it has been deleted or replaced.
    pub fn into_input(self) -> Option<Input> {
        if let Self::Opened(input) = self { Some(*input) } else { None }
    }
}

/// Lets the runner accept a list of plain inputs as well as a list of jobs.
impl<'a> AsRef<InputEntry<'a>> for InputEntry<'a> {
    fn as_ref(&self) -> &Self {
        self
    }
}
