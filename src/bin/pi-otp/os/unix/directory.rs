//! An open directory, and the system calls that work on its entries.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use pi_otp::internal::{Attributes, Timestamp};
use rustix::fs::{self, Access, AtFlags, CWD, Dir, FileType, Gid, Mode, OFlags, RenameFlags, Uid};
use rustix::io::Errno;

use super::file::{self, NONBLOCKING_READ, retry_on_lease};
use super::stat::{convert_file_type, convert_stat};
use super::{attributes, xattr};
use crate::os::{DirectoryEntry, FileStat};

/// The flag that opens a directory only to reach its entries. That needs no permission to read.
const SEARCH_ONLY: OFlags = cfg_select! {
    target_os = "linux" => OFlags::PATH,
    _ => OFlags::from_bits_retain(libc::O_SEARCH as _),
};
/// The flags with which every directory is opened.
const DIRECTORY_FLAGS: OFlags = OFlags::DIRECTORY.union(OFlags::CLOEXEC);

/// An open directory. It stays the same directory if another program renames or replaces it.
///
/// Each `name` is one path component. No method follows a symbolic link with that name, unless it
/// says so.
pub struct Directory {
    file: File,
    /// Whether `file` is open for reading. If not, it serves only to reach the entries.
    is_readable: bool,
}

impl Directory {
    /// Opens the directory at `path`, and follows all symbolic links in that path.
    pub fn open_path(path: &Path) -> io::Result<Self> {
        Self::from_open_function(|flags| fs::openat(CWD, path, flags, Mode::empty()))
    }

    /// Opens the subdirectory `name`. Fails with `NotADirectory` if that is anything else, which
    /// includes a symbolic link unless `follows_link` is true.
    pub fn open_subdirectory(&self, name: &OsStr, follows_link: bool) -> io::Result<Self> {
        let link_flag = if follows_link { OFlags::empty() } else { OFlags::NOFOLLOW };
        Self::from_open_function(|flags| {
            match fs::openat(&self.file, name, flags | link_flag, Mode::empty()) {
                Err(Errno::LOOP) if !follows_link => Err(Errno::NOTDIR),
                open_result => open_result,
            }
        })
    }

    /// Opens the directory that contains this one now.
    pub fn open_parent(&self) -> io::Result<Self> {
        self.open_subdirectory("..".as_ref(), false)
    }

    /// Opens a directory through `open_with_flags`, for reading if its permissions allow that.
    fn from_open_function(
        open_with_flags: impl Fn(OFlags) -> rustix::io::Result<rustix::fd::OwnedFd>,
    ) -> io::Result<Self> {
        let (fd, is_readable) = match open_with_flags(DIRECTORY_FLAGS) {
            Err(Errno::ACCESS | Errno::PERM) => {
                (open_with_flags(DIRECTORY_FLAGS | SEARCH_ONLY)?, false)
            }
            open_result => (open_result?, true),
        };
        Ok(Self { file: fd.into(), is_readable })
    }

    /// Returns the directory's handle, for calls about the directory itself.
    pub fn as_file(&self) -> &File {
        &self.file
    }

    /// Returns the metadata of the entry `name`.
    pub fn stat_entry(&self, name: &OsStr) -> io::Result<FileStat> {
        Ok(convert_stat(&fs::statat(&self.file, name, AtFlags::SYMLINK_NOFOLLOW)?))
    }

    /// Returns the entries, in no particular order and without `.` and `..`.
    pub fn read_entries(
        &self,
    ) -> io::Result<impl Iterator<Item = io::Result<DirectoryEntry>> + Send + use<>> {
        let stream = match fs::openat(&self.file, ".", DIRECTORY_FLAGS, Mode::empty()) {
            // Opening `.` needs permission to search, which listing does not.
            Err(Errno::ACCESS) if self.is_readable => self.file.try_clone()?.into(),
            open_result => open_result?,
        };
        let mut stream = Dir::new(stream)?;
        let mut read_entry = move || {
            while let Some(entry) = stream.read().transpose()? {
                let name = OsStr::from_bytes(entry.file_name().to_bytes());
                let kind = match entry.file_type() {
                    _ if name == "." || name == ".." => continue,
                    FileType::Unknown => {
                        match fs::statat(stream.fd()?, name, AtFlags::SYMLINK_NOFOLLOW) {
                            Err(Errno::NOENT) => continue,
                            stat => convert_stat(&stat?).kind,
                        }
                    }
                    file_type => convert_file_type(file_type),
                };
                return Ok(Some(DirectoryEntry { name: name.into(), kind }));
            }
            Ok(None)
        };
        Ok(std::iter::from_fn(move || read_entry().transpose()))
    }

    /// Opens the entry `name` for reading, without waiting for the writer of a FIFO. Returns `None`
    /// for a symbolic link, and for a file that cannot be opened, such as a socket.
    pub fn open_file(&self, name: &OsStr) -> io::Result<Option<File>> {
        let flags = NONBLOCKING_READ | OFlags::NOFOLLOW;
        match retry_on_lease(|| fs::openat(&self.file, name, flags, Mode::empty())) {
            Err(Errno::LOOP | Errno::NXIO | Errno::OPNOTSUPP) => Ok(None),
            open_result => Ok(Some(open_result?.into())),
        }
    }

    /// Opens the FIFO or device `name` for writing.
    pub fn open_device(&self, name: &OsStr) -> io::Result<File> {
        self.open_entry_for_writing(name, OFlags::NOFOLLOW, 0)
    }

    /// Creates the file `name` with the permissions `mode`, less the umask, and opens it for
    /// writing. Fails if the name exists.
    pub fn create_file(&self, name: &OsStr, mode: u32) -> io::Result<File> {
        self.open_entry_for_writing(name, OFlags::CREATE | OFlags::EXCL, mode)
    }

    /// Creates a file that has no name until [`Self::link_file`] gives it one (`O_TMPFILE`). The
    /// file is open for writing, and has the permissions `_mode`, less the umask. Returns `None` if
    /// such a file cannot be created here, or could not be linked later.
    pub fn create_unnamed_file(&self, _mode: u32) -> Option<File> {
        cfg_select! {
            target_os = "linux" => {
                static HAS_PROC: std::sync::LazyLock<bool> =
                    std::sync::LazyLock::new(|| fs::statfs("/proc/self/fd").is_ok());
                HAS_PROC.then(|| {
                    self.open_entry_for_writing(".".as_ref(), OFlags::TMPFILE, _mode).ok()
                })?
            }
            _ => None,
        }
    }

    /// Opens `name` for writing, with these additional `flags`. A new file gets `mode`.
    fn open_entry_for_writing(&self, name: &OsStr, flags: OFlags, mode: u32) -> io::Result<File> {
        let flags = flags | OFlags::WRONLY | OFlags::CLOEXEC;
        Ok(fs::openat(&self.file, name, flags, Mode::from_raw_mode(mode as _))?.into())
    }

    /// Gives `_name` to `_file`, which is from [`Self::create_unnamed_file`]. Fails if the name
    /// exists.
    pub fn link_file(&self, _file: &File, _name: &OsStr) -> io::Result<()> {
        cfg_select! {
            // Linking the descriptor is faster than using /proc, but before Linux 6.10 only root
            // may do it.
            target_os = "linux" => {
                match fs::linkat(_file, "", &self.file, _name, AtFlags::EMPTY_PATH) {
                    Err(Errno::NOENT) => {
                        let path = file::get_proc_path(_file);
                        Ok(fs::linkat(CWD, path, &self.file, _name, AtFlags::SYMLINK_FOLLOW)?)
                    }
                    linked => Ok(linked?),
                }
            }
            _ => Err(ErrorKind::Unsupported.into()),
        }
    }

    /// Creates the subdirectory `name`, with the permissions that the umask allows. Fails if the
    /// name exists.
    pub fn create_subdirectory(&self, name: &OsStr) -> io::Result<()> {
        Ok(fs::mkdirat(&self.file, name, Mode::from_raw_mode(0o777))?)
    }

    /// Creates the subdirectory `name`, which only its owner can list or enter. Fails if the name
    /// exists.
    pub fn create_private_subdirectory(&self, name: &OsStr) -> io::Result<()> {
        fs::mkdirat(&self.file, name, Mode::RWXU)?;
        match self.open_subdirectory(name, false) {
            Ok(directory) if directory.is_readable => xattr::disable_acl(&directory.file)
                .inspect_err(|_| _ = self.remove_subdirectory(name)),
            // The umask has removed the owner's own permissions.
            _ => Ok(()),
        }
    }

    /// Creates the symbolic link `name`. `target` has `/` between its components.
    pub fn create_symlink(&self, name: &OsStr, target: &[u8]) -> io::Result<()> {
        Ok(fs::symlinkat(target, &self.file, name)?)
    }

    /// Returns the target of the symbolic link `name`, with `/` between its components.
    pub fn read_link(&self, name: &OsStr) -> io::Result<Vec<u8>> {
        Ok(fs::readlinkat(&self.file, name, [])?.into_bytes())
    }

    /// Gives the file or symbolic link `name` the further name `new_name` in `new_parent`.
    pub fn link_entry(&self, name: &OsStr, new_parent: &Self, new_name: &OsStr) -> io::Result<()> {
        Ok(fs::linkat(&self.file, name, &new_parent.file, new_name, AtFlags::empty())?)
    }

    /// Removes the entry `name`, which must not be a directory. A signal handler may call this.
    pub fn remove_file(&self, name: &OsStr) -> io::Result<()> {
        Ok(fs::unlinkat(&self.file, name, AtFlags::empty())?)
    }

    /// Removes the empty subdirectory `name`. A signal handler may call this.
    pub fn remove_subdirectory(&self, name: &OsStr) -> io::Result<()> {
        Ok(fs::unlinkat(&self.file, name, AtFlags::REMOVEDIR)?)
    }

    /// Moves the entry `name` to `new_name` in `new_parent`, and replaces any file there.
    /// `check_before_rename` runs just before the rename, and cancels it by failing.
    ///
    /// `_lock` is the locked handle of the old file, if it has one. The lock is kept for as long as
    /// the system allows, which on Unix is until after the rename.
    pub fn rename_replacing_target(
        &self,
        name: &OsStr,
        new_parent: &Self,
        new_name: &OsStr,
        _lock: Option<File>,
        check_before_rename: impl Fn() -> io::Result<()>,
    ) -> io::Result<()> {
        check_before_rename()?;
        Ok(fs::renameat(&self.file, name, &new_parent.file, new_name)?)
    }

    /// Moves the entry `name` to `new_name` in `new_parent`, but fails with `AlreadyExists` if that
    /// name exists.
    pub fn rename_to_unused_name(
        &self,
        name: &OsStr,
        new_parent: &Self,
        new_name: &OsStr,
    ) -> io::Result<()> {
        // Three methods are tried in order. A file system that does not support a method may report
        // that with any error, even EIO.
        if let rename_result @ (Ok(()) | Err(Errno::EXIST)) =
            fs::renameat_with(&self.file, name, &new_parent.file, new_name, RenameFlags::NOREPLACE)
        {
            return Ok(rename_result?);
        }
        if self.link_entry(name, new_parent, new_name).is_ok() {
            // The new name exists now, so the move counts as done even if this fails.
            let _ = self.remove_file(name);
            return Ok(());
        }
        match new_parent.stat_entry(new_name) {
            Ok(_) => Err(Errno::EXIST.into()),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                self.rename_replacing_target(name, new_parent, new_name, None, || Ok(()))
            }
            Err(error) => Err(error),
        }
    }

    /// Sets the modification time of the entry `name`, which may be `.` for this directory.
    pub fn set_modified_time(&self, name: &OsStr, time: Timestamp) -> io::Result<()> {
        let timestamps = attributes::to_timestamps(time);
        Ok(fs::utimensat(&self.file, name, &timestamps, AtFlags::SYMLINK_NOFOLLOW)?)
    }

    /// Sets the user and the group of the entry `name`.
    pub fn set_owner(&self, name: &OsStr, (user_id, group_id): (u32, u32)) -> io::Result<()> {
        // `u32::MAX` is not a valid ID. It tells the system to keep the current value.
        let user_id = (user_id != u32::MAX).then(|| Uid::from_raw(user_id));
        let group_id = (group_id != u32::MAX).then(|| Gid::from_raw(group_id));
        Ok(fs::chownat(&self.file, name, user_id, group_id, AtFlags::SYMLINK_NOFOLLOW)?)
    }

    /// Sets the permissions of the entry `name` to `mode`. This follows a symbolic link, so use it
    /// only below a private directory.
    pub fn set_mode(&self, name: &OsStr, mode: u32) -> io::Result<()> {
        Ok(fs::chmodat(&self.file, name, Mode::from_raw_mode(mode as _), AtFlags::empty())?)
    }

    /// Applies `attributes` to this directory, as [`attributes::apply_attributes`] does. The owner
    /// is set only if `with_owner` is true.
    pub fn apply_attributes(
        &self,
        attributes: Attributes,
        with_owner: bool,
    ) -> Option<&'static str> {
        attributes::apply_attributes(&self.file, attributes, with_owner)
    }

    /// Returns whether this directory is on the same mount as `other_directory`, as far as that is
    /// known. Nothing can be moved between two mounts, even of one file system.
    pub fn is_on_same_mount(&self, other_directory: &Self) -> bool {
        #[cfg(target_os = "linux")]
        if let [Ok(own_mount), Ok(other_directory)] = [self, other_directory].map(|directory| {
            fs::statx(&directory.file, "", AtFlags::EMPTY_PATH, fs::StatxFlags::MNT_ID)
        }) && own_mount.stx_mnt_id != other_directory.stx_mnt_id
        {
            return false;
        }
        match (fs::fstat(&self.file), fs::fstat(&other_directory.file)) {
            (Ok(own_mount), Ok(other_directory)) => own_mount.st_dev == other_directory.st_dev,
            _ => true,
        }
    }

    /// Fails if it is known that nothing can be added to this directory.
    pub fn check_write_access(&self) -> io::Result<()> {
        match fs::accessat(&self.file, ".", Access::WRITE_OK, AtFlags::EACCESS) {
            Err(errno @ (Errno::ACCESS | Errno::ROFS)) => Err(errno.into()),
            _ => Ok(()),
        }
    }

    /// Fails if the system is known to refuse a rename that replaces the file `_name`. Linux
    /// rejects that for a mount point, and for an immutable or append-only file. Windows rejects it
    /// for a read-only file.
    pub fn check_entry_replaceable(&self, _name: &OsStr) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if let Ok(stat) =
            fs::statx(&self.file, _name, AtFlags::SYMLINK_NOFOLLOW, fs::StatxFlags::empty())
        {
            use fs::StatxAttributes;
            if stat.stx_attributes.contains(StatxAttributes::MOUNT_ROOT) {
                let mount_point = file::get_file_path(&self.file).unwrap_or_default().join(_name);
                return Err(io::Error::other(format!(
                    "cannot be replaced, because {} is a mount point; mount its directory instead",
                    mount_point.display()
                )));
            }
            if stat.stx_attributes.intersects(StatxAttributes::IMMUTABLE | StatxAttributes::APPEND)
            {
                return Err(io::Error::other(
                    "cannot be replaced, because it is immutable or append-only",
                ));
            }
        }
        Ok(())
    }

    /// Writes the directory's entries to the disk, so that they survive a power failure. It is not
    /// an error if the file system or the directory's permissions do not allow that.
    pub fn sync_entries(&self) -> io::Result<()> {
        use ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
        if !self.is_readable {
            // A new file in the directory can be used to sync the whole file system.
            #[cfg(target_os = "linux")]
            if let Some(file) = self.create_unnamed_file(0o600) {
                fs::syncfs(file)?;
            }
            return Ok(());
        }
        match file::sync_file(&self.file) {
            Err(error) if matches!(error.kind(), PermissionDenied | InvalidInput | Unsupported) => {
                Ok(())
            }
            sync_result => sync_result,
        }
    }
}
