//! Reads a command's input, which may be a file, a pipe or a terminal.
//!
//! [`sealed`] opens an input that should be a sealed file, and [`watch`] reports an input that
//! should not be one. [`command`] reads the output of another program.

pub mod change;
pub mod command;
mod extents;
mod paste;
pub mod sealed;
pub mod watch;

use std::fs::File;
use std::io::{self, BufRead, Cursor, ErrorKind, IsTerminal, Read, Seek, SeekFrom};
use std::path::Path;

use std::sync::Arc;

use pi_otp::internal::{ArmorError, Attributes};

use crate::location::Location;
use crate::os::descriptor::{self, StreamReader};
use crate::os::{self, Directory, FileStat, terminal::END_OF_INPUT_HINT};
use crate::path;
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Reporter, Result, WithPath, format_path, progress};
use change::ReadDigest;
use extents::ExtentCursor;

/// The maximum number of bytes that can be typed or pasted at a terminal. There is a limit because
/// all of them are kept in memory.
const MAX_TYPED_BYTES: u64 = 8 << 20;
/// The minimum number of bytes that [`Input::peek_bytes`] asks the system for in one read.
const MIN_PEEK_READ_BYTES: usize = 4 << 10;
/// The maximum number of bytes that [`Input::peek_bytes`] asks the system for in one read.
const MAX_PEEK_READ_BYTES: usize = 64 << 10;

/// An open file, pipe or terminal that a command reads from.
///
/// Its errors contain its name, and reading advances the progress bar. At the end of a regular
/// file, it checks whether another program has changed the file concurrently.
pub struct Input {
    /// The name that messages use for this input, such as its path or "standard input".
    pub name: String,
    /// The file's metadata at the time when the file was opened.
    pub stat: FileStat,
    /// The underlying file. Reading it directly misses the bytes that [`Self::peek_bytes`] has
    /// buffered.
    pub file: File,
    /// Whether `file` is an inherited descriptor, such as standard input.
    pub is_descriptor: bool,
    /// Reads `file` if it cannot seek, as with a pipe or a terminal.
    stream: StreamReader,
    /// The bytes that have been read from `file`, but that the caller has not yet consumed.
    lookahead: Cursor<Vec<u8>>,
    /// Whether nothing more is to be read from `file`. There may still be bytes in `lookahead`.
    has_ended: bool,
    /// Whether the caller reads only `lookahead`, and not the contents of `file`. That is so for a
    /// sealed file that was extracted from a mail or from pasted text, and for a link's target.
    is_replaced: bool,
    /// Whether the extracted sealed file in `lookahead` was armor, and has been decoded to binary.
    is_decoded_armor: bool,
    /// The error in that armor's text, which a read reports after the bytes that came before it.
    armor_error: Option<ArmorError>,
    /// The directory in which a walk has found the file. It is `None` for an operand.
    pub parent: Option<Arc<Directory>>,
    /// The attributes that a manifest has for the plaintext of this sealed file, if any.
    pub plaintext_attributes: Option<Attributes>,
    /// Describes the bytes that have been read, if [`Self::track_changes`] has asked for that.
    digest: Option<ReadDigest>,
    /// Skips the holes of a sparse file, if [`Self::skip_holes`] has found any.
    extent_cursor: Option<ExtentCursor>,
    /// Gets the notes and warnings about this input.
    pub reporter: Reporter,
}

/// Returns the name that messages use for the input at `path`: "standard input" for `-`, and
/// otherwise the path.
pub fn format_input_name(path: &Path) -> String {
    if path::is_dash(path) { "standard input".to_owned() } else { format_path(path) }
}

impl Input {
    /// Opens the input at `path` for reading. The path `-` means standard input.
    pub fn open_path(path: &Path, reporter: &Reporter) -> Result<Self> {
        Self::open_with_name(path, format_input_name(path), reporter)
    }

    /// Opens the input at `path` for reading, and uses `name` for it in messages. If the path
    /// stands for a descriptor, as `-` and `/dev/fd/3` do, the program must have inherited that.
    pub fn open_with_name(path: &Path, name: String, reporter: &Reporter) -> Result<Self> {
        let fd = path::get_input_descriptor(path);
        let file =
            fd.map_or_else(|| os::file::open_file(path), descriptor::duplicate_inherited_input);
        Ok(Self {
            is_descriptor: fd.is_some(),
            ..Self::new(file.with_path(&name)?, name, reporter)?
        })
    }

    /// Opens the regular file at `location`. Returns `None` if the entry is of any other type.
    pub fn open_entry(location: &Location, reporter: &Reporter) -> io::Result<Option<Self>> {
        let Some(file) = location.open_file()? else { return Ok(None) };
        let stat = FileStat::from_file(&file)?;
        let input = Self::from_parts(file, stat, format_path(&location.path), reporter);
        Ok(stat.is_file().then(|| Self { parent: Some(Arc::clone(&location.directory)), ..input }))
    }

    /// Creates an input whose bytes are the target of the symbolic link at `location`. A link
    /// cannot be opened, so its directory stands in as the file.
    pub fn open_link(location: &Location, reporter: &Reporter) -> Result<Self> {
        let stat = location.read_stat()?;
        stat.is_symlink().ok_or_else(|| CliError::from_system_message("is no longer a link"))?;
        let directory = location.directory.as_file().try_clone()?;
        let mut input = Self::from_parts(directory, stat, format_path(&location.path), reporter);
        input.replace_contents(location.directory.read_link(location.name())?, false);
        Ok(input)
    }

    /// Wraps a file that is already open, and uses `name` for it in messages. Fails if the file is
    /// a directory.
    pub fn new(file: File, name: String, reporter: &Reporter) -> Result<Self> {
        let stat = FileStat::from_file(&file).with_path(&name)?;
        if stat.is_dir() {
            return Err(CliError::from_system_message("is a directory").with_path(name));
        }
        if stat.is_pipe() {
            descriptor::enlarge_pipe(&file);
        }
        Ok(Self::from_parts(file, stat, name, reporter))
    }

    /// Wraps an open `file` with the metadata `stat`, from which nothing has been read yet.
    fn from_parts(file: File, stat: FileStat, name: String, reporter: &Reporter) -> Self {
        Self {
            name,
            stat,
            file,
            is_descriptor: false,
            stream: StreamReader::default(),
            lookahead: Cursor::new(Vec::new()),
            has_ended: false,
            is_replaced: false,
            is_decoded_armor: false,
            armor_error: None,
            parent: None,
            plaintext_attributes: None,
            digest: None,
            extent_cursor: None,
            reporter: reporter.clone(),
        }
    }

    /// Returns a set of protected files that contains only this input, so that no output can
    /// overwrite it. This is for a command that reads no other file.
    pub fn to_protected_files(&self) -> ProtectedFiles {
        let mut protected_files = ProtectedFiles::default();
        protected_files.add_file(&self.stat, os::file::get_file_path(&self.file), "the input");
        protected_files
    }

    /// Returns whether the input is a terminal, at which the user types or pastes.
    pub fn is_terminal(&self) -> bool {
        !self.can_seek() && self.file.is_terminal()
    }

    /// Returns whether the input supports seeking. A regular file or a block device does, unless it
    /// is a saved mail from which a sealed file has been extracted.
    pub fn can_seek(&self) -> bool {
        self.stat.is_storage() && !self.is_replaced
    }

    /// Returns the next bytes of the input without consuming them. The result has at least `len`
    /// bytes, unless the input ends before that.
    pub fn peek_bytes(&mut self, len: usize) -> Result<&[u8]> {
        while self.lookahead.fill_buf()?.len() < len && !self.has_ended {
            let mut buffer = vec![0; len.clamp(MIN_PEEK_READ_BYTES, MAX_PEEK_READ_BYTES)];
            match self.read_file(&mut buffer) {
                Ok(read_len) => self.lookahead.get_mut().extend(&buffer[..read_len]),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(self.lookahead.fill_buf()?)
    }

    /// Replaces the rest of the input with `bytes`, so that later reads return only those.
    /// `is_decoded_armor` says whether the bytes were decoded from armor.
    fn replace_contents(&mut self, bytes: Vec<u8>, is_decoded_armor: bool) {
        self.lookahead = Cursor::new(bytes);
        self.has_ended = true;
        self.is_replaced = true;
        self.is_decoded_armor = is_decoded_armor;
    }

    /// If the input is a terminal, prompts the user to type the text, and reads all of it into
    /// memory. This keeps output from appearing between the typed lines. Does nothing for other
    /// inputs.
    pub fn buffer_typed_text(&mut self) -> Result<()> {
        if self.is_terminal() {
            self.reporter.report_note(format!("type the text, then {END_OF_INPUT_HINT}"));
            self.lookahead =
                Cursor::new(progress::pause_progress(|| read_terminal_input(&mut *self))?);
        }
        Ok(())
    }

    /// Reads once from the underlying file into `buffer`, bypassing `lookahead`, and advances the
    /// progress bar. Returns the number of bytes read, which is 0 at the end of the input.
    ///
    /// While a pipe has no data, this returns `ErrorKind::Interrupted` from time to time. Every
    /// caller retries, but the library's worker threads first check whether one of them has failed.
    fn read_file(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.has_ended || buffer.is_empty() {
            return Ok(0);
        }
        os::signals::check_pending_signal()?;
        let result = if let Some(cursor) = &mut self.extent_cursor {
            cursor.read_data(&self.file, buffer)
        } else if self.can_seek() {
            self.file.read(buffer)
        } else {
            self.stream.read_with_timeout(&self.file, buffer)
        };
        let len = match result {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
            result => result.with_path(&self.name)?,
        };
        progress::advance_progress(len as u64);
        if let Some(digest) = &mut self.digest {
            digest.add_bytes(&buffer[..len]);
        }
        // If one short read gives a whole regular file, no further read has to confirm its end.
        let is_whole_file =
            self.stat.is_file() && len as u64 == self.stat.len && len < buffer.len();
        self.has_ended = len == 0 || is_whole_file;
        if self.has_ended {
            self.check_file_unchanged()?;
        }
        Ok(len)
    }
}

/// Reads to the end of `source`, which provides text that is typed or pasted at a terminal. Fails
/// if there are more than [`MAX_TYPED_BYTES`] bytes.
fn read_terminal_input(source: impl Read) -> Result<Vec<u8>> {
    let mut typed_bytes = Vec::new();
    let len = source.take(MAX_TYPED_BYTES + 1).read_to_end(&mut typed_bytes)?;
    if len as u64 > MAX_TYPED_BYTES { Err(create_terminal_limit_error()) } else { Ok(typed_bytes) }
}

/// Creates the error for input from a terminal that is over [`MAX_TYPED_BYTES`].
fn create_terminal_limit_error() -> CliError {
    CliError::from_request_message("input from a terminal can be at most 8 MiB")
        .with_hint("use a file or a pipe")
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.lookahead.read(buffer)? {
            0 => match self.armor_error {
                Some(error) if !buffer.is_empty() => Err(error.into()),
                _ => self.read_file(buffer),
            },
            len => Ok(len),
        }
    }
}

impl Seek for Input {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        if !self.can_seek() {
            return Err(ErrorKind::NotSeekable.into());
        }
        // The file's position is ahead of the caller's position by the bytes in `lookahead`.
        let unread_len = std::mem::take(&mut self.lookahead).fill_buf()?.len() as i64;
        self.has_ended = false;
        let target = match target {
            SeekFrom::Current(offset) => SeekFrom::Current(offset - unread_len),
            absolute_target => absolute_target,
        };
        Ok(self.file.seek(target).with_path(&self.name)?)
    }
}
