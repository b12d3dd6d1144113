//! Manages the temporary plaintext file that the editor works on. That file is
//! in a private directory, in RAM if possible.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::os::file_system::{is_ram_with_space, list_ram_directory_candidates};
use crate::os::process::UNSAFE_FILE_NAME_CHARS;
use crate::os::signals::SignalPostponeGuard;
use crate::os::{self, Directory, FileKind, descriptor};
use crate::path::{generate_temporary_name, has_sealed_extension_in_any_case};
use crate::report::{CliError, Reporter, Result, WithPath, format_path};
use crate::tree::{PrivateDirectory, WalkError, Walker};

/// The number of copies of the plaintext that must fit in RAM. Besides the temporary file, an
/// editor may keep a swap file, and may save by writing a new copy.
const COPIES_IN_RAM: u64 = 3;
/// The space that must be free in RAM in addition to the copies of the plaintext, in bytes.
const RAM_MARGIN_BYTES: u64 = 1 << 20;
/// The number of bytes that are read at a time to hash a file.
const HASH_BUFFER_LEN: u64 = 1 << 20;

/// The SHA-256 hash of a file's contents. It shows whether two files contain the same text.
pub type TextHash = [u8; 32];

/// A file that the editor has left in the private directory, and that may contain the user's work.
pub struct UnsealedEditorFile {
    /// The file's path within the private directory, as messages show it.
    pub name: String,
    /// The file, open for reading, or the reason why it could not be opened.
    pub file: Result<File>,
}

/// The temporary plaintext file that the editor works on. Dropping this value removes its private
/// directory, with everything in it.
pub struct TemporaryPlaintextFile<'a> {
    /// The absolute path of the plaintext file, which is passed to the editor.
    pub path: PathBuf,
    /// The editor's `XDG_STATE_HOME`, in which Neovim keeps its swap and ShaDa files. It is inside
    /// the private directory, and its files are never rescued.
    pub state_directory: PathBuf,
    /// The hash of the text before editing.
    original_hash: TextHash,
    /// The directory that contains the temporary file. Only the user can open it.
    directory: PrivateDirectory<'a>,
}

impl<'a> TemporaryPlaintextFile<'a> {
    /// Creates a temporary file in a new private directory, and calls `write_plaintext` to fill it.
    /// The temporary file is named after the sealed file at `sealed_path`. `plaintext_len`, in
    /// bytes, decides whether the temporary file fits in RAM.
    pub fn new(
        sealed_path: &Path,
        plaintext_len: u64,
        signal_guard: &'a SignalPostponeGuard,
        reporter: &Reporter,
        write_plaintext: impl FnOnce(&File) -> Result<()>,
    ) -> Result<Self> {
        let directory = create_private_directory(plaintext_len, signal_guard, reporter)?;
        let path = directory.location.path.join(choose_file_name(sealed_path));
        let file = os::file::create_file(&path, 0o600).with_path(format_path(&path))?;
        write_plaintext(&file)?;
        let original_hash = descriptor::close_file(file)
            .and_then(|()| hash_file(&File::open(&path)?))
            .with_path(format_path(&path))?;
        let state_name = generate_temporary_name()?;
        let state_directory = directory.location.path.join(&state_name);
        directory
            .location
            .open_directory()
            .and_then(|parent| parent.create_private_subdirectory(state_name.as_ref()))
            .with_path(format_path(&state_directory))?;
        Ok(Self { path, state_directory, original_hash, directory })
    }

    /// Opens the temporary file, and returns the file and the hash of its text. The hash is `None`
    /// if the text is unchanged. Fails if the editor has removed the temporary file.
    pub fn open_saved_text(&self) -> Result<(File, Option<TextHash>)> {
        // The editor may have changed the directory's mode.
        let _ = os::access::grant_owner_read(&self.directory.location.path);
        let file = match open_saved_file(&self.path) {
            Ok(file) if file.metadata()?.is_file() => file,
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
            _ => return Err(CliError::from_system_message("the editor has removed its file")),
        };
        let hash = hash_file(&file)?;
        Ok((file, (hash != self.original_hash).then_some(hash)))
    }

    /// Returns the files in the private directory that contain neither the original text nor the
    /// text with `saved_hash`. That hash is `None` if no new text was sealed.
    ///
    /// A file that cannot be read is included. The editor's state, swap files and empty files are
    /// left out, unless the file is the temporary file itself.
    pub fn list_files_with_other_text(
        &self,
        saved_hash: Option<TextHash>,
    ) -> impl Iterator<Item = UnsealedEditorFile> {
        let is_known = move |hash| hash == self.original_hash || Some(hash) == saved_hash;
        let mut files = list_regular_files(&self.directory.location.path);
        files.retain(|(path, _)| !path.starts_with(&self.state_directory));
        let is_empty = |path: &Path| {
            path.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() == 0)
        };
        files.retain(|(path, _)| *path == self.path || !(is_swap_file(path) || is_empty(path)));
        // The editor may have replaced the temporary file with a symbolic link to the saved text.
        if self.path.is_symlink() && self.path.is_file() {
            files.push((self.path.clone(), Ok(())));
        }
        files.into_iter().filter_map(move |(path, list_result)| {
            let file = list_result.and_then(|()| open_saved_file(&path));
            if file.as_ref().is_ok_and(|file| hash_file(file).is_ok_and(is_known)) {
                return None;
            }
            let name = format_path(path.trim_prefix(&self.directory.location.path));
            Some(UnsealedEditorFile { name, file: file.map_err(CliError::from) })
        })
    }
}

/// Creates a private directory for a temporary file of `plaintext_len` bytes. It is in RAM if there
/// is enough space. Otherwise it is in the system's temporary directory, and a warning is printed.
fn create_private_directory<'a>(
    plaintext_len: u64,
    signal_guard: &'a SignalPostponeGuard,
    reporter: &Reporter,
) -> Result<PrivateDirectory<'a>> {
    let create_in = |parent: &Path| {
        PrivateDirectory::new(Directory::open_path(parent)?.into(), parent, signal_guard, reporter)
    };
    let bytes_needed = COPIES_IN_RAM * plaintext_len + RAM_MARGIN_BYTES;
    let in_ram = list_ram_directory_candidates()
        .filter(|parent| parent.is_absolute() && is_ram_with_space(parent, bytes_needed))
        .find_map(|parent| create_in(&parent).ok());
    if let Some(directory) = in_ram {
        return Ok(directory);
    }
    let parent = std::path::absolute(std::env::temp_dir())?;
    let name = format_path(&parent);
    reporter.report_warning(format!(
        "found no space in RAM, so the plaintext goes to the disk, in {name}"
    ));
    create_in(&parent).with_path(name)
}

/// Returns the file name for the temporary file: the file name of `sealed_path` without `.piotp`,
/// so that the editor can recognize the type of the text. If that name is invalid or unsafe, it
/// returns "text".
fn choose_file_name(sealed_path: &Path) -> &OsStr {
    let name = if has_sealed_extension_in_any_case(sealed_path) {
        sealed_path.file_stem()
    } else {
        sealed_path.file_name()
    };
    let is_usable = |name: &OsStr| {
        name != "."
            && name != ".."
            && os::name::explain_invalid_name(name.as_encoded_bytes()).is_none()
            && !name.to_string_lossy().contains(UNSAFE_FILE_NAME_CHARS)
    };
    name.filter(|name| is_usable(name)).unwrap_or(OsStr::new("text"))
}

/// Lists the regular files under `root`, at any depth. Each file is paired with `Ok`. A directory
/// that cannot be read is listed too, paired with its error.
fn list_regular_files(root: &Path) -> Vec<(PathBuf, io::Result<()>)> {
    // The editor may have made a directory unreadable.
    let _ = os::access::grant_owner_read(root);
    let mut files = Vec::new();
    match Walker::open_root(root) {
        Err(error) => files.push((root.to_owned(), Err(error))),
        Ok(walker) => walker.with_sorting().for_each(|entry| match entry {
            Ok(entry) if entry.kind == FileKind::File => files.push((entry.location.path, Ok(()))),
            Ok(entry) => _ = os::access::grant_owner_read(&entry.location.path),
            Err(WalkError { relative_path, error }) => {
                files.push((root.join(relative_path), Err(error)))
            }
        }),
    }
    files.retain(|(_, list_result)| {
        !list_result.as_ref().is_err_and(|error| error.kind() == ErrorKind::NotFound)
    });
    files
}

/// Opens the file that the editor has saved at `path`, for reading. If permission is denied, it
/// makes the file readable by its owner and tries again.
fn open_saved_file(path: &Path) -> io::Result<File> {
    match os::file::open_regular_file(path) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            os::access::grant_owner_read(path).map_err(|_| error)?;
            os::file::open_regular_file(path)
        }
        open_result => open_result,
    }
}

/// Returns whether `path` is named like a swap or undo file of Vim, nano or Kate. Such a file
/// contains the editor's own state, not text that the user has saved.
fn is_swap_file(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let extension = name.rsplit('.').next().unwrap_or_default().as_bytes();
    // Vim names further swap files `.swo`, `.swn` and so on, down to `.swa`.
    name.starts_with('.')
        && matches!(extension, [b's', b'w', b'a'..=b'p' | b'x'] | b"un~" | b"kate-swp")
}

/// Returns the SHA-256 hash of `file`, from its current position to its end.
fn hash_file(mut file: &File) -> io::Result<TextHash> {
    let mut hasher = Sha256::new();
    let mut buffer = Vec::new();
    while Read::by_ref(&mut file).take(HASH_BUFFER_LEN).read_to_end(&mut buffer)? > 0 {
        hasher.update(&buffer);
        buffer.clear();
    }
    Ok(hasher.finalize().into())
}
