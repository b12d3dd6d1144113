//! Writes the results of commands to files, pipes, devices and terminals.
//!
//! - An *atomic* file is written as a temporary file, and gets its name only when it is complete.
//! - A *stream* is written directly. It is a pipe, a device, or a file that the shell has opened.
//! - To *commit* an output is to complete it. An atomic file is then synced and given its name.
//!
//! Opening an [`Output`] does every check that needs no passphrase. Every error from an `Output`
//! includes the output's name.

mod atomic;
mod committed;
mod content;
mod group;
mod holes;
mod sink;
mod stream;
mod sync_method;
mod temporary;
mod text_terminal;
mod write_back;

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::num::NonZeroUsize;
use std::path::Path;

use pi_otp::internal::{FileSalt, SparseWrite, Timestamp, start_sealed_file};
use pi_otp::{ArmorWriter, Error, Key};

pub use atomic::{AtomicFile, ReplacePolicy};
pub use committed::CommittedOutputs;
pub use content::Content;
pub use group::CommitGroup;
pub use holes::SparseFile;
pub use sync_method::SyncMethod;
pub use temporary::TemporaryName;
pub use text_terminal::is_text_piece;

use crate::location::Location;
use crate::os::{self, FileId, FileStat, MAX_CLOCK_TICK, ModePolicy, access};
use crate::path;
use crate::protected::ProtectedFiles;
use crate::report::{Reporter, Result, WithPath, format_path, progress};
use sink::{OutputSink, SinkOptions};
use stream::OutputStream;

/// The size in bytes of the write buffer for a sealed file that is atomic. A file up to this size
/// is written with one system call.
const SMALL_FILE_BYTES: usize = 8 << 10;
/// The file descriptor of standard output.
const STDOUT_FD: i32 = 1;

/// An open file, pipe, device or terminal to which a command writes its result.
///
/// Call [`Self::commit_output`] after the last write. If the output is dropped instead, an atomic
/// (temporary) file is discarded, but a stream such as a pipe keeps what was written to it.
pub struct Output {
    /// The output's name in messages: its path, or "standard output".
    pub name: String,
    /// The file, stream or terminal that receives the bytes.
    sink: OutputSink,
}

impl Output {
    /// Opens `path` for writing `content_kind`. If `path` is `None` or `-`, this opens standard
    /// output.
    ///
    /// `is_forced` is the flag `-f`. It allows replacing an existing file, and sending binary data
    /// to a terminal. The files in `protected_files`, such as the inputs, are rejected even with
    /// `is_forced`.
    pub fn open_path(
        path: Option<&Path>,
        content_kind: Content,
        is_forced: bool,
        protected_files: &ProtectedFiles,
        reporter: &Reporter,
    ) -> Result<Self> {
        let path = path.filter(|path| !path::is_dash(path));
        let name = path.map_or("standard output".to_owned(), format_path);
        let options =
            SinkOptions { content: content_kind, force: is_forced, protected_files, reporter };
        let sink = match path {
            Some(path) => OutputSink::from_path(path, options),
            None => OutputSink::from_descriptor(STDOUT_FD, options),
        };
        let output = Self { sink: sink.with_path(&name)?, name };
        if content_kind.get_mode_policy() == ModePolicy::Private {
            output.restrict_redirected_file(content_kind, reporter);
        }
        Ok(output)
    }

    /// Opens an atomic file at `path`, which is a default name. The other parameters are those of
    /// [`Self::open_path`]. A symbolic link there counts as an existing file.
    pub fn open_default_name(
        path: &Path,
        content_kind: Content,
        is_forced: bool,
        protected_files: &ProtectedFiles,
        reporter: &Reporter,
    ) -> Result<Self> {
        let name = format_path(path);
        let options =
            SinkOptions { content: content_kind, force: is_forced, protected_files, reporter };
        Ok(Self { sink: OutputSink::from_default_name(path, options).with_path(&name)?, name })
    }

    /// Opens the entry at `location`, as [`Self::open_path`] opens a path. But a symbolic link
    /// there is replaced like a file, unless `follows_link` is true. `old_stat` is the metadata of
    /// the entry, if it exists.
    pub fn open_entry(
        location: Location,
        old_stat: Option<FileStat>,
        follows_link: bool,
        content_kind: Content,
        is_forced: bool,
        protected_files: &ProtectedFiles,
        reporter: &Reporter,
    ) -> Result<Self> {
        let name = format_path(&location.path);
        if follows_link && old_stat.is_some_and(|old_stat| old_stat.is_symlink()) {
            return Self::open_path(
                Some(&location.path),
                content_kind,
                is_forced,
                protected_files,
                reporter,
            );
        }
        let options =
            SinkOptions { content: content_kind, force: is_forced, protected_files, reporter };
        Ok(Self {
            sink: OutputSink::from_location(location, old_stat, options).with_path(&name)?,
            name,
        })
    }

    /// Opens an output that collects the target of the symbolic link `path` in memory. It creates
    /// no link. [`Self::into_link_target`] returns the target.
    pub fn collect_link_target(path: &Path) -> Self {
        Self { sink: OutputSink::LinkTarget(Vec::new()), name: format_path(path) }
    }

    /// Returns what was written to an output from [`Self::collect_link_target`]. Panics for any
    /// other output.
    pub fn into_link_target(self) -> Vec<u8> {
        let OutputSink::LinkTarget(target) = self.sink else { panic!("the output is not a link") };
        target
    }

    /// Opens standard output for a text report. Fails if standard output is redirected to one of
    /// the `protected_files` files.
    pub fn open_stdout(protected_files: &ProtectedFiles) -> Result<Self> {
        let name = "standard output".to_owned();
        let file = sink::open_descriptor(STDOUT_FD, protected_files).with_path(&name)?;
        Ok(Self {
            sink: OutputSink::from_file(file, Content::Report, false).with_path(&name)?,
            name,
        })
    }

    /// Starts a new version of the regular file at `location`, whose metadata is `old_stat`. The
    /// new file gets the same mode. The commit fails if another program has changed the old file by
    /// then.
    ///
    /// `lock` is a locked handle of the old file, which the output keeps open until the commit.
    /// Windows needs all other handles of that file to be closed before the commit.
    pub fn open_replacement(
        location: Location,
        old_stat: FileStat,
        lock: File,
        protected_files: &ProtectedFiles,
        reporter: &Reporter,
    ) -> Result<Self> {
        protected_files.check_output(&old_stat, os::file::canonicalize_path(&location.path))?;
        let name = format_path(&location.path);
        let (mode, replace_policy) = (ModePolicy::SameAsReplaced, ReplacePolicy::IfUnchanged);
        let mut file = AtomicFile::new(location, mode, replace_policy, Some(old_stat), reporter)?;
        file.lock = Some(lock);
        Ok(Self { sink: OutputSink::Atomic(file.into()), name })
    }

    /// Replaces the hint for plaintext that cannot be sent to a terminal with `hint`.
    pub fn with_terminal_hint(mut self, hint: &'static str) -> Self {
        if let OutputSink::TextTerminal(terminal) = &mut self.sink {
            terminal.hint = hint;
        }
        self
    }

    /// Returns whether the output is an atomic file: a temporary file that gets its name only at
    /// the commit. If so, an error leaves nothing behind. Any other output keeps what was written.
    pub fn is_atomic(&self) -> bool {
        matches!(self.sink, OutputSink::Atomic(_))
    }

    /// Returns the atomic file, or `None` if this output is not one.
    pub fn as_atomic_file(&mut self) -> Option<&mut AtomicFile> {
        if let OutputSink::Atomic(atomic_file) = &mut self.sink { Some(atomic_file) } else { None }
    }

    /// Returns whether the commit will replace a file that existed when this output was opened.
    pub fn replaces_file(&self) -> bool {
        matches!(&self.sink, OutputSink::Atomic(atomic_file) if atomic_file.old_stat.is_some())
    }

    /// Returns the ID of the open file that this output writes, if it has one.
    pub fn get_file_id(&self) -> Option<FileId> {
        let file = match &self.sink {
            OutputSink::Atomic(file) => file.file(),
            OutputSink::Stream(stream) => &stream.file,
            _ => return None,
        };
        FileStat::from_file(file).ok().map(|stat| stat.id)
    }

    /// Returns whether the output is a pipe. That includes a FIFO which has not been opened yet.
    pub fn is_pipe(&self) -> bool {
        let stat = match &self.sink {
            OutputSink::Stream(stream) => FileStat::from_file(&stream.file),
            OutputSink::Unopened { path, .. } => FileStat::from_path(path),
            _ => return false,
        };
        stat.is_ok_and(|stat| stat.is_pipe())
    }

    /// Returns whether a progress bar may be shown while this output is written. It returns `false`
    /// for a terminal or a pipe, since the bar would mix with the result, or with what the pipe's
    /// reader prints.
    pub fn allows_progress(&self) -> bool {
        match &self.sink {
            OutputSink::TextTerminal(_) => false,
            OutputSink::Stream(stream) if stream.file.is_terminal() => false,
            _ => !self.is_pipe(),
        }
    }

    /// Lets a completely written atomic file get the present time, or if necessary a later one, so
    /// that it is two seconds after `old_time`, the time of the file that it replaces. A sync tool
    /// takes two files of one size for equal if their times are closer.
    pub fn set_time_after(&mut self, old_time: Option<Timestamp>) {
        if let Some(file) = self.as_atomic_file() {
            file.modified = old_time.map(|time| Timestamp::now().max(time + MAX_CLOCK_TICK));
        }
    }

    /// Returns the number of bytes in an atomic file, or 0 for any other output.
    pub fn get_written_len(&mut self) -> Result<u64> {
        let stat = self.as_atomic_file().map(|file| FileStat::from_file(file.file())).transpose();
        Ok(stat.with_path(&self.name)?.map_or(0, |stat| stat.len))
    }

    /// If the output is a regular file that the shell has opened, as with `> FILE`, makes that file
    /// readable only by its owner. Prints a warning if that is not possible. A file to which
    /// `content_kind` other than a secret key is appended keeps its mode, since it may be a log
    /// that others need.
    fn restrict_redirected_file(&self, content_kind: Content, reporter: &Reporter) {
        let must_be_private =
            |stat: FileStat| stat.is_file() && (stat.len == 0 || content_kind.is_secret_key());
        if let OutputSink::Stream(OutputStream { file, .. }) = &self.sink
            && FileStat::from_file(file).is_ok_and(must_be_private)
            && !access::restrict_to_owner(file).unwrap_or(false)
        {
            reporter.report_warning(format!("{}: will be readable by others", self.name));
        }
    }

    /// Opens the output if it is a FIFO or a device, which is otherwise opened at the first write.
    /// The reader of a FIFO then gets an end of file even if nothing is ever written.
    pub fn open_deferred_sink(&mut self) -> Result<()> {
        self.sink.open_deferred_device().with_path(&self.name)
    }

    /// Calls `write_content` with a writer for the bytes of a sealed file. That writer passes the
    /// bytes to this output, and encodes them as armor if `is_armor` is true. The output is not
    /// committed. Returns what `write_content` returned.
    pub fn write_sealed_file<T>(
        &mut self,
        is_armor: bool,
        write_content: impl FnOnce(&mut (dyn Write + Send)) -> std::result::Result<T, Error>,
    ) -> Result<T> {
        // Nobody can read an atomic file yet, so its header may wait in a buffer and be written
        // together with a small body.
        let capacity = if self.is_atomic() { SMALL_FILE_BYTES } else { 0 };
        let mut buffered_writer = BufWriter::with_capacity(capacity, self);
        let value = if is_armor {
            let mut armor_writer = ArmorWriter::new(&mut buffered_writer)?;
            let value = write_content(&mut armor_writer)?;
            armor_writer.finish()?;
            value
        } else {
            write_content(&mut buffered_writer)?
        };
        buffered_writer.flush()?;
        Ok(value)
    }

    /// Encrypts all of `plaintext` with `key`, and writes the sealed file to this output, as armor
    /// if `is_armor` is true. The output is not committed. Returns the salt of the sealed file.
    pub fn seal_plaintext(
        &mut self,
        is_armor: bool,
        key: &Key,
        plaintext: impl Read + Send,
        threads: NonZeroUsize,
    ) -> Result<FileSalt> {
        self.write_sealed_file(is_armor, |sink| {
            let (mut writer, salt) = start_sealed_file(sink, key)?;
            writer.copy_from(plaintext, threads)?;
            writer.finish().map(|_| salt)
        })
    }

    /// Writes `text` to this output, and hides the progress bar while it does so.
    pub fn print_text(&mut self, text: &str) -> Result<()> {
        Ok(progress::hide_progress(|| self.write_all(text.as_bytes()))?)
    }

    /// Writes `text` to this output, and then completes the output with [`Self::commit_output`].
    pub fn commit_text(mut self, text: &str) -> Result<()> {
        self.print_text(text)?;
        self.commit_output()
    }

    /// Completes and closes the output. If this succeeds for an atomic file, the file is
    /// stored on the disk under its final name.
    pub fn commit_output(mut self) -> Result<()> {
        self.open_deferred_sink()?;
        match self.sink {
            OutputSink::Atomic(file) => group::commit_single_file(self.name, *file),
            OutputSink::Stream(stream) => stream.commit_stream().with_path(self.name),
            OutputSink::TextTerminal(terminal) => terminal.finish_output().with_path(self.name),
            OutputSink::LinkTarget(_) => unreachable!("a link is made from its target instead"),
            OutputSink::Unopened { .. } => unreachable!("the output has just been opened"),
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.sink.write_bytes(bytes).with_path(&self.name)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl SparseWrite for Output {}

/// Returns whether standard output is a terminal. Some commands then write to a *default name*.
pub fn is_stdout_terminal() -> bool {
    io::stdout().is_terminal()
}

/// Prints the note that the output called `name`, which the user has not named, is complete.
pub fn report_default_name(name: &str, reporter: &Reporter) {
    reporter.report_note(format!("wrote {name}"));
}

/// Writes `text`, which is a command's whole result, to standard output.
pub fn print_result(text: &str) -> Result<()> {
    Output::open_stdout(&ProtectedFiles::default())?.commit_text(text)
}
