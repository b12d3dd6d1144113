//! Reads, writes and locks the ID file of a backup. Its first line identifies the backup, wherever
//! the disk is mounted. Its second line says that the backup has a manifest.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use crate::os;
use crate::path::{BACKUP_ID_FILE, get_parent_directory};
use crate::report::{CliError, ExitStatus, Result, WithPath, format_path};

/// The second line of the ID file of a backup that has a manifest.
const VERSION_LINE: &[u8] = b"version 2";
/// The maximum number of bytes that are read from an ID file.
const MAX_FILE_BYTES: u64 = 1024;

/// The contents of an ID file.
#[derive(Clone, Default)]
pub struct BackupId {
    /// The first line, which is empty until the first manifest has been synced.
    pub id: Vec<u8>,
    /// Whether the file has its version line, so that a missing manifest is an error.
    pub requires_manifest: bool,
}

/// The lock on a backup. It lasts until this value is dropped.
pub struct BackupLock {
    pub backup_id: BackupId,
    /// The open ID file, which holds the lock.
    _file: File,
    path: PathBuf,
    /// Whether this run has created the ID file, and has not written it yet. Such a file is removed
    /// again, so that a run which is rejected leaves nothing behind.
    is_new: bool,
}

impl BackupId {
    /// Reads the open ID `file`. Fails if it has the version line of a later release.
    pub fn from_file(file: &File) -> Result<Self> {
        let mut contents = Vec::new();
        file.take(MAX_FILE_BYTES).read_to_end(&mut contents)?;
        let mut lines = contents.trim_ascii().split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
        let (id, version_line) =
            (lines.next().unwrap_or_default(), lines.next().unwrap_or_default());
        if version_line.starts_with(b"version ") && version_line != VERSION_LINE {
            let error = CliError::new(ExitStatus::Foreign, "has an unknown backup version");
            return Err(error.with_hint("try a later pi-otp"));
        }
        Ok(Self { id: id.into(), requires_manifest: version_line == VERSION_LINE })
    }
}

impl BackupLock {
    /// Locks the backup in `directory`, and fails if another run has the lock. If there is no ID
    /// file, this creates an empty one if `may_create` is true, and otherwise returns `None`.
    pub fn acquire_lock(directory: &Path, may_create: bool) -> Result<Option<Self>> {
        let path = directory.join(BACKUP_ID_FILE);
        let is_new = match may_create.then(|| os::file::create_file(&path, 0o666)) {
            Some(Ok(_)) => true,
            _ if path.is_file() => false,
            None => return Ok(None),
            Some(Err(error)) if error.kind() == ErrorKind::AlreadyExists => {
                let error = CliError::from_system_message("is not a regular file");
                return Err(error.with_path(format_path(&path)));
            }
            Some(Err(error)) => return Err(error).with_path(format_path(directory)),
        };
        let file = os::file::open_regular_file(&path).with_path(format_path(&path))?;
        if !os::file::try_lock_file(&file) {
            return Err(create_concurrent_run_error().with_path(format_path(directory)));
        }
        let backup_id = BackupId::from_file(&file).with_path(format_path(&path))?;
        Ok(Some(Self { backup_id, _file: file, path, is_new }))
    }

    /// Writes `id` and the version line, unless the file has them. Call this only after the
    /// manifest has been synced.
    pub fn require_manifest(&mut self, id: &[u8]) -> Result<()> {
        self.is_new = false;
        if self.backup_id.requires_manifest {
            return Ok(());
        }
        let contents = [id, b"\n", VERSION_LINE, b"\n"].concat();
        overwrite_file(&self.path, &contents).with_path(format_path(&self.path))
    }
}

impl Drop for BackupLock {
    fn drop(&mut self) {
        if self.is_new {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Writes `contents` into the file at `path`, and syncs it. The file is not replaced, since it is
/// the lock.
fn overwrite_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    if path.is_symlink() {
        return Err(io::Error::other("is a link, so nothing is written through it"));
    }
    let mut file = File::options().write(true).open(path)?;
    file.write_all(contents)?;
    file.set_len(contents.len() as u64)?;
    os::file::sync_file(&file)?;
    os::descriptor::close_file(file)?;
    os::Directory::open_path(get_parent_directory(path))?.sync_entries()
}

/// Creates the error for a backup that another run has locked.
pub fn create_concurrent_run_error() -> CliError {
    CliError::from_system_message("another run of encrypt -u, rekey or edit is updating it")
        .with_hint("try again when that has ended")
}
