//! Finds the canonical path of a file, and opens, locks, creates, removes and syncs files.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
#[cfg(target_os = "linux")]
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{Mode, OFlags, SeekFrom};
use rustix::io::Errno;

use crate::os::{FileStat, is_unlinked_from};

/// The flags that open a file for reading without waiting for the writer of a FIFO.
pub(super) const NONBLOCKING_READ: OFlags =
    OFlags::NONBLOCK.union(OFlags::NOCTTY).union(OFlags::CLOEXEC);

/// Returns the absolute path of the existing file at `path`, with all symbolic links resolved.
/// Returns `None` if the path cannot be resolved.
pub fn canonicalize_path(path: &Path) -> Option<PathBuf> {
    // `canonicalize` looks up every prefix of the path, so its time is quadratic in the depth.
    #[cfg(target_os = "linux")]
    {
        let file = File::options().read(true).custom_flags(libc::O_PATH).open(path).ok()?;
        // This fails if `/proc` is not mounted.
        if let Ok(canonical_path) = read_proc_link(&file) {
            return Some(canonical_path);
        }
    }
    path.canonicalize().ok()
}

/// Returns the absolute path of the open `file`, with all symbolic links resolved. Returns `None`
/// if the system does not report a path, or if that path no longer leads to the file.
pub fn get_file_path(file: &File) -> Option<PathBuf> {
    let canonical_path = cfg_select! {
        target_os = "linux" => read_proc_link(file).ok()?,
        _ => super::name::bytes_to_path(rustix::fs::getpath(file).ok()?.as_bytes()).into_owned(),
    };
    (!is_unlinked_from(FileStat::from_file(file).ok()?.id, &canonical_path))
        .then_some(canonical_path)
}

/// Returns `/proc/self/fd/N`, the symbolic link through which Linux gives access to the open
/// `file`.
#[cfg(target_os = "linux")]
pub(super) fn get_proc_path(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

/// Returns the path that Linux has for the open `file`. The buffer fits any path, so that one
/// system call is enough.
#[cfg(target_os = "linux")]
fn read_proc_link(file: &File) -> io::Result<PathBuf> {
    let buffer = Vec::with_capacity(libc::PATH_MAX as usize);
    let target = rustix::fs::readlink(get_proc_path(file), buffer)?;
    Ok(super::name::bytes_to_path(target.as_bytes()).into_owned())
}

/// Opens the file at `path`, of any type, for reading. For a FIFO, this waits until there is a
/// writer.
pub fn open_file(path: &Path) -> io::Result<File> {
    File::open(path)
}

/// Opens the existing FIFO or device at `path` for writing.
pub fn open_device(path: &Path) -> io::Result<File> {
    File::options().write(true).open(path)
}

/// Opens for reading the file at `path`, which is expected to be a regular file. This does not
/// check the type, but it does not hang if the file turns out to be a FIFO.
pub fn open_regular_file(path: &Path) -> io::Result<File> {
    let open_nonblocking =
        || rustix::fs::openat(rustix::fs::CWD, path, NONBLOCKING_READ, Mode::empty());
    Ok(retry_on_lease(open_nonblocking)?.into())
}

/// Calls `open_file` again for as long as it fails with `EAGAIN`, and returns its first other
/// result.
///
/// A non-blocking open fails in that way while a file server, such as Samba, has a lease on the
/// file. The system makes the server give up the lease, so the loop ends.
pub(super) fn retry_on_lease<T>(
    open_file: impl Fn() -> rustix::io::Result<T>,
) -> rustix::io::Result<T> {
    const RETRY_DELAY: Duration = Duration::from_millis(10);
    loop {
        match open_file() {
            Err(Errno::AGAIN) => std::thread::sleep(RETRY_DELAY),
            open_result => return open_result,
        }
    }
}

/// Tries to lock `file` until it and all its clones are closed. Returns `false` only if another
/// program has a lock on the file. On a file system without locks, it returns `true`.
#[cfg(target_os = "macos")]
pub fn try_lock_file(file: &File) -> bool {
    !matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock))
}

/// Tries to lock `file` until it and all its clones are closed. Returns `false` only if another
/// program has a lock on the file. On a file system without locks, it returns `true`.
///
/// An exclusive lock would need the file to be open for writing. So this takes a shared lock and
/// then looks for other locks. Of two programs that do this, at most one succeeds.
#[cfg(target_os = "linux")]
pub fn try_lock_file(file: &File) -> bool {
    const MAX_ATTEMPTS: u32 = 3;
    const DELAY_LIMIT_MS: u32 = 16;
    // Returns the lock type that `fcntl` leaves in its argument, or `None` if the call fails.
    let fcntl_lock = |command, lock_type| {
        // SAFETY: a zeroed `flock` is valid and covers the whole file, and it outlives the call.
        unsafe {
            let mut lock = libc::flock { l_type: lock_type as libc::c_short, ..std::mem::zeroed() };
            (libc::fcntl(file.as_raw_fd(), command, &raw mut lock) == 0).then_some(lock.l_type)
        }
    };
    for _ in 0..MAX_ATTEMPTS {
        // If this fails because another program has a lock, the next call finds that lock.
        fcntl_lock(libc::F_OFD_SETLK, libc::F_RDLCK);
        let other_lock = fcntl_lock(libc::F_OFD_GETLK, libc::F_WRLCK);
        if other_lock.is_none_or(|lock_type| lock_type == libc::F_UNLCK as libc::c_short) {
            return true;
        }
        // Two programs that lock at the same moment see each other's lock. So both unlock, and
        // each waits for a time that depends on its process ID.
        fcntl_lock(libc::F_OFD_SETLK, libc::F_UNLCK);
        std::thread::sleep(Duration::from_millis(u64::from(std::process::id() % DELAY_LIMIT_MS)));
    }
    false
}

/// Creates a file with the permissions `mode`, less the umask, and opens it for writing. Fails if
/// `path` exists.
pub fn create_file(path: &Path, mode: u32) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(mode).open(path)
}

/// Removes the file at `path`.
pub fn remove_file(path: &Path) -> io::Result<()> {
    fs::remove_file(path)
}

/// Asks Linux to start writing a range of a file's bytes to the disk, so that a later sync has
/// little left to do. Errors are left for that sync to report. On macOS this does nothing.
pub fn start_write_back(_file: &File, _range: Range<u64>) {
    #[cfg(target_os = "linux")]
    // SAFETY: the call accepts any numbers, and does not access this program's memory.
    unsafe {
        let start = _range.start as _;
        let len = (_range.end - _range.start) as _;
        libc::sync_file_range(_file.as_raw_fd(), start, len, libc::SYNC_FILE_RANGE_WRITE);
    }
}

/// Writes the contents and metadata of `file` to the disk, so that they survive a power failure.
pub fn sync_file(file: &File) -> io::Result<()> {
    match file.sync_all() {
        // On macOS `sync_all` uses `F_FULLFSYNC`, which network mounts and raw disks refuse.
        #[cfg(target_os = "macos")]
        Err(error)
            if matches!(
                Errno::from_io_error(&error),
                Some(Errno::NOTSUP | Errno::OPNOTSUPP | Errno::NOTTY | Errno::INVAL)
            ) =>
        {
            Ok(rustix::fs::fsync(file)?)
        }
        sync_result => sync_result,
    }
}

/// Returns whether the regular `file` takes less space than its length, as a sparse file does.
pub fn may_have_holes(file: &File) -> bool {
    file.metadata().is_ok_and(|metadata| metadata.blocks() < metadata.len().div_ceil(512))
}

/// Returns the first run of data within `range` of `file`, or `None` if all of that is a hole. This
/// changes the position of `file`.
pub fn find_data(file: &File, range: Range<u64>) -> io::Result<Option<Range<u64>>> {
    let start = match rustix::fs::seek(file, SeekFrom::Data(range.start)) {
        Ok(start) if start < range.end => start,
        Ok(_) | Err(Errno::NXIO) => return Ok(None),
        Err(errno) => return Err(errno.into()),
    };
    let end = rustix::fs::seek(file, SeekFrom::Hole(start))?;
    // Some files in /proc ignore a seek, and always return their position.
    (range.start <= start && start < end).ok_or(Errno::INVAL)?;
    Ok(Some(start..end.min(range.end)))
}
