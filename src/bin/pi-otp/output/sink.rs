//! Examines an output's path or descriptor, and decides how to write to it: through a temporary
//! file, directly as a stream, or as text for a terminal.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal};
use std::path::{Path, PathBuf, is_separator};

use std::sync::Arc;

use super::atomic::{AtomicFile, ReplacePolicy};
use super::content::Content;
use super::stream::OutputStream;
use super::text_terminal::TextTerminal;
use crate::location::Location;
use crate::os::{self, Directory, FileStat, access, descriptor};
use crate::path::{self, get_parent_directory};
use crate::protected::ProtectedFiles;
use crate::report::{CliError, ErrorCause, Reporter, Result};

/// The hint that the user gets when binary data is not sent to a terminal.
const USE_A_FILE_HINT: &str = "use -o FILE; '-f -o -' sends it anyway";
/// The maximum length of a symbolic link's target, in bytes. Linux allows no longer one.
const MAX_LINK_TARGET_BYTES: usize = 4095;

/// The file, stream or terminal that receives the bytes of an output.
pub enum OutputSink {
    /// A temporary file that gets its final name when the output is committed.
    Atomic(Box<AtomicFile>),
    /// A pipe, a device or a file that the shell has opened. It is written directly.
    Stream(OutputStream),
    /// A terminal that accepts only text. Writing anything else to it fails.
    TextTerminal(TextTerminal),
    /// The target of a symbolic link that will be made later. It is collected in memory.
    LinkTarget(Vec<u8>),
    /// A FIFO or a device that is not open yet. Opening it may block, so that is done as late as
    /// possible, with the `content` and `force` (the flag `-f`) that are kept here. It is opened
    /// through `directory` if there is one.
    Unopened { path: PathBuf, directory: Option<Arc<Directory>>, content: Content, force: bool },
}

/// The parameters of [`super::Output::open_path`], apart from the path.
#[derive(Clone, Copy)]
pub struct SinkOptions<'a> {
    pub content: Content,
    pub force: bool,
    pub protected_files: &'a ProtectedFiles,
    pub reporter: &'a Reporter,
}

/// Duplicates the descriptor `fd`, which the program has inherited from its parent. Fails if it is
/// one of the `protected_files` files.
pub fn open_descriptor(fd: i32, protected_files: &ProtectedFiles) -> Result<File> {
    let file = descriptor::duplicate_inherited_output(fd)?;
    protected_files.check_output(&FileStat::from_file(&file)?, os::file::get_file_path(&file))?;
    Ok(file)
}

impl OutputSink {
    /// Creates a sink for the inherited descriptor `fd`.
    pub fn from_descriptor(fd: i32, options: SinkOptions) -> Result<Self> {
        Self::from_file(
            open_descriptor(fd, options.protected_files)?,
            options.content,
            options.force,
        )
    }

    /// Creates the sink that suits what `path` leads to, after following symbolic links.
    pub fn from_path(path: &Path, options: SinkOptions) -> Result<Self> {
        let old_stat = match FileStat::from_path(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            stat_result => Some(stat_result?),
        };
        if let Some(old_stat) = &old_stat {
            options.protected_files.check_output(old_stat, os::file::canonicalize_path(path))?;
        }
        let mut target = path.to_owned();
        for name in path::follow_link_chain(path) {
            if let Some(fd) = descriptor::parse_descriptor_path(&name) {
                return Self::from_descriptor(fd, options);
            }
            check_trusted_owner(&name, FileStat::from_path_no_follow(&name).ok(), options.force)?;
            target = name;
        }
        let SinkOptions { content, force, .. } = options;
        match old_stat {
            Some(old_stat) if old_stat.is_dir() => Err(create_directory_error("is a directory")),
            Some(old_stat) if !old_stat.is_file() && os::terminal::is_terminal_path(&target) => {
                Self::from_device(os::file::open_device(&target)?, content, force)
            }
            Some(old_stat) if !old_stat.is_file() => {
                Ok(Self::Unopened { path: target, directory: None, content, force })
            }
            None if target.to_string_lossy().ends_with(is_separator) => {
                Err(create_directory_error("names a directory"))
            }
            old_stat => Self::create_atomic_file(Location::from_path(&target)?, old_stat, options),
        }
    }

    /// Creates the sink that suits the entry at `location`, whose metadata is `old_stat` if it
    /// exists. A symbolic link there is replaced.
    pub fn from_location(
        location: Location,
        old_stat: Option<FileStat>,
        options: SinkOptions,
    ) -> Result<Self> {
        let SinkOptions { content, force, .. } = options;
        if let Some(old_stat) = old_stat.filter(|old_stat| !old_stat.is_symlink()) {
            options
                .protected_files
                .check_output(&old_stat, os::file::canonicalize_path(&location.path))?;
            check_trusted_owner(&location.path, Some(old_stat), force)?;
            if old_stat.is_dir() {
                return Err(create_directory_error("is a directory"));
            } else if !old_stat.is_file() {
                let Location { path, directory } = location;
                return Ok(Self::Unopened { path, directory: Some(directory), content, force });
            }
        }
        Self::create_atomic_file(location, old_stat, options)
    }

    /// Creates a sink for a regular file at `path`, a name that the user has not typed. Nothing
    /// that exists there is written to or through.
    pub fn from_default_name(path: &Path, options: SinkOptions) -> Result<Self> {
        let location = Location::from_path(path)?;
        match location.find_stat()? {
            Some(stat) if !stat.is_file() && !stat.is_symlink() => {
                let kind = if stat.is_dir() { "a directory" } else { "a special file" };
                Err(CliError::from_system_message(format!("already exists as {kind}"))
                    .with_hint("name another output with -o FILE"))
            }
            old_stat => Self::from_location(location, old_stat, options).map_err(|error| {
                error.replace_hint_if(
                    ErrorCause::OutputExists,
                    "use -o FILE for another name, or -f to replace it",
                )
            }),
        }
    }

    /// Creates a sink for a new regular file at `location`. `old_stat` is the metadata of the file
    /// or link that exists there, which only `-f` replaces.
    fn create_atomic_file(
        location: Location,
        old_stat: Option<FileStat>,
        options: SinkOptions,
    ) -> Result<Self> {
        if old_stat.is_some() && !options.force {
            return Err(CliError::from_existing_output());
        }
        let replace_policy =
            if options.force { ReplacePolicy::Always } else { ReplacePolicy::Never };
        let old_stat = old_stat.filter(FileStat::is_file);
        let mut file = AtomicFile::new(
            location,
            options.content.get_mode_policy(),
            replace_policy,
            old_stat,
            options.reporter,
        )?;
        file.hole_writer = (options.content == Content::Plaintext).then(Default::default);
        Ok(Self::Atomic(file.into()))
    }

    /// Creates a sink for the open FIFO or `device`. Fails if it is a regular file.
    fn from_device(device: File, content_kind: Content, is_forced: bool) -> Result<Self> {
        if FileStat::from_file(&device)?.is_file() {
            return Err(CliError::from_system_message(
                "another program has put a regular file in its place",
            ));
        }
        Self::from_file(device, content_kind, is_forced)
    }

    /// Creates a sink that writes directly to `file`. If `file` is a terminal and `is_forced` is
    /// false, binary content is rejected, and content that may not be text is checked as it is
    /// written.
    pub fn from_file(file: File, content_kind: Content, is_forced: bool) -> Result<Self> {
        descriptor::enlarge_pipe(&file);
        if is_forced || !file.is_terminal() {
            return Ok(Self::Stream(OutputStream::new(file, content_kind)?));
        }
        let hint_start = match content_kind {
            Content::Armor | Content::SecretText | Content::PublicKey | Content::Report => {
                return Ok(Self::Stream(OutputStream::new(file, content_kind)?));
            }
            Content::Plaintext => {
                return Ok(Self::TextTerminal(TextTerminal::new(file, USE_A_FILE_HINT)));
            }
            Content::Phrase => {
                return Ok(Self::TextTerminal(TextTerminal::new(file, "choose other words")));
            }
            Content::Ciphertext => "use -a for text, or ",
            Content::RawCiphertext => "",
            Content::BinaryPad => "leave out --binary, or ",
        };
        let error = CliError::from_request_message("is a terminal, and the output is binary");
        Err(error.with_hint(format!("{hint_start}{USE_A_FILE_HINT}")))
    }

    /// Opens the sink if it is a FIFO or a device that is not open yet. For a FIFO, this waits
    /// until there is a reader.
    pub fn open_deferred_device(&mut self) -> Result<()> {
        if let Self::Unopened { path, directory, content, force } = self {
            let device = match directory {
                Some(directory) => directory.open_device(path.file_name().unwrap_or_default()),
                None => os::file::open_device(path),
            };
            *self = Self::from_device(device?, *content, *force)?;
        }
        Ok(())
    }

    /// Writes all of `bytes` to the sink. A FIFO or a device that is not open yet is opened first.
    pub fn write_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Atomic(atomic_file) => atomic_file.write_bytes(bytes),
            Self::Stream(stream) => stream.write_bytes(bytes),
            Self::TextTerminal(terminal) => terminal.write_bytes(bytes),
            Self::LinkTarget(target) if target.len() + bytes.len() > MAX_LINK_TARGET_BYTES => {
                let error =
                    CliError::from_request_message("the plaintext is too long for a link's target");
                Err(error.with_hint("decrypt the file on its own, with -o FILE").into())
            }
            Self::LinkTarget(target) => {
                target.extend(bytes);
                Ok(())
            }
            Self::Unopened { .. } => {
                self.open_deferred_device()?;
                self.write_bytes(bytes)
            }
        }
    }
}

/// Creates the error, with `message`, for an output path that names a directory.
fn create_directory_error(message: &str) -> CliError {
    CliError::from_system_message(message)
        .with_cause(ErrorCause::OutputIsDirectory)
        .with_hint("name a file in it")
}

/// Fails if `is_forced` is false, and the entry at `path` with the metadata `stat` is another
/// user's file or link in a shared directory.
fn check_trusted_owner(path: &Path, stat: Option<FileStat>, is_forced: bool) -> Result<()> {
    if !is_forced
        && stat.is_some_and(|stat| access::is_untrusted(&stat, get_parent_directory(path)))
    {
        let message = "already exists, and is another user's file in a shared directory";
        let hint = "write to another name, or use -f if you trust that user";
        return Err(CliError::from_system_message(message).with_hint(hint));
    }
    Ok(())
}
