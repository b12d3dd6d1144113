//! Reads a file's metadata and identity. On Windows, the metadata of stable Rust does not identify
//! the file, and is not available for a pipe.

use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, ErrorKind};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use pi_otp::internal::Timestamp;
use windows_sys::Win32::Storage::FileSystem::*;
use windows_sys::Win32::System::SystemServices::{
    IO_REPARSE_TAG_MOUNT_POINT, IO_REPARSE_TAG_SYMLINK,
};

use super::file_id::FileId;
use super::win32::check_status;
use super::{file, name};
use crate::os::{FileKind, FileStat};

/// The number of seconds from the start of Windows's time, in 1601, to the start of 1970.
const SECONDS_FROM_1601_TO_1970: i64 = 11_644_473_600;
/// The length of a tick, the unit of Windows's file times, in nanoseconds.
const NANOS_PER_TICK: i128 = 100;

impl FileStat {
    /// Returns the metadata of the open `file`.
    pub fn from_file(file: &File) -> io::Result<Self> {
        stat_file(file)
    }

    /// Returns the metadata of the file at `path`, and follows links. This does not affect a pipe
    /// or a device.
    pub fn from_path(path: &Path) -> io::Result<Self> {
        stat_path(path, true)
    }

    /// Returns the metadata of the file at `path`. A link at its end is not followed.
    pub fn from_path_no_follow(path: &Path) -> io::Result<Self> {
        stat_path(path, false)
    }
}

/// Returns metadata for a pipe or a device of this `kind`, with a new unique ID and no size or
/// times.
fn create_stream_stat(kind: FileKind) -> FileStat {
    static NEXT_ID: AtomicU64 = AtomicU64::new(0);
    FileStat {
        id: FileId::Stream(NEXT_ID.fetch_add(1, Ordering::Relaxed)),
        kind,
        len: 0,
        modified: Timestamp::default(),
        changed: Timestamp::default(),
        mode: 0o644,
        owner: (0, 0),
        has_other_links: false,
    }
}

/// Returns the metadata of the open `file`, which may be a pipe or a device.
fn stat_file(file: &File) -> io::Result<FileStat> {
    // SAFETY: the handle is open, and each information class is queried with its own type.
    let (basic_info, standard_info): (FILE_BASIC_INFO, FILE_STANDARD_INFO) = unsafe {
        match GetFileType(file.as_raw_handle()) {
            FILE_TYPE_DISK => {
                (query_info(file, FileBasicInfo)?, query_info(file, FileStandardInfo)?)
            }
            FILE_TYPE_PIPE => return Ok(create_stream_stat(FileKind::Pipe)),
            _ => return Ok(create_stream_stat(FileKind::Other)),
        }
    };
    let has_attribute = |attribute| basic_info.FileAttributes & attribute != 0;
    // A directory's read-only attribute does not mean that the directory is write-protected.
    let (kind, mode) = match query_reparse_tag(file, &basic_info)? {
        Some(IO_REPARSE_TAG_SYMLINK | IO_REPARSE_TAG_MOUNT_POINT) => (FileKind::Symlink, 0o777),
        Some(reparse_tag) if is_name_surrogate(reparse_tag) => (FileKind::Other, 0o644),
        _ if has_attribute(FILE_ATTRIBUTE_DIRECTORY) => (FileKind::Directory, 0o755),
        _ if has_attribute(FILE_ATTRIBUTE_READONLY) => (FileKind::File, 0o444),
        _ => (FileKind::File, 0o644),
    };
    Ok(FileStat {
        id: get_file_id(file),
        kind,
        len: standard_info.EndOfFile as u64,
        // Windows uses 0 for "no time".
        modified: match basic_info.LastWriteTime {
            ..=0 => Timestamp::default(),
            ticks => {
                Timestamp::new(-SECONDS_FROM_1601_TO_1970, 0) + i128::from(ticks) * NANOS_PER_TICK
            }
        },
        changed: Timestamp::default() + i128::from(basic_info.ChangeTime.max(0)) * NANOS_PER_TICK,
        mode,
        owner: (0, 0),
        has_other_links: standard_info.NumberOfLinks > 1,
    })
}

/// Returns the tag that says what kind of reparse point (a link, a OneDrive file and so on) `file`
/// is, or `None` for an ordinary file.
pub(super) fn get_reparse_tag(file: &File) -> io::Result<Option<u32>> {
    // SAFETY: `FILE_BASIC_INFO` is the type for `FileBasicInfo`.
    let basic_info: FILE_BASIC_INFO = unsafe { query_info(file, FileBasicInfo)? };
    query_reparse_tag(file, &basic_info)
}

/// Returns the tag that says what kind of reparse point the file is, or `None` for an ordinary
/// file. `basic_info` is the file's basic information, which the caller has already queried.
fn query_reparse_tag(file: &File, basic_info: &FILE_BASIC_INFO) -> io::Result<Option<u32>> {
    // A file system without reparse points may refuse a query for the tag.
    if basic_info.FileAttributes & FILE_ATTRIBUTE_REPARSE_POINT == 0 {
        return Ok(None);
    }
    // SAFETY: `FILE_ATTRIBUTE_TAG_INFO` is the type for `FileAttributeTagInfo`.
    let tag_info: FILE_ATTRIBUTE_TAG_INFO = unsafe { query_info(file, FileAttributeTagInfo)? };
    Ok(Some(tag_info.ReparseTag))
}

/// Returns whether a reparse point with this `reparse_tag` stands for another file, as a link does.
/// Any other reparse point, such as a file in OneDrive or a deduplicated file, has contents of its
/// own.
pub(super) fn is_name_surrogate(reparse_tag: u32) -> bool {
    const NAME_SURROGATE_BIT: u32 = 1 << 29;
    reparse_tag & NAME_SURROGATE_BIT != 0
}

/// Returns the ID of the open `file` on a disk. It is made from the file's 128-bit number if there
/// is one, or else from its 64-bit number, or else from its path.
fn get_file_id(file: &File) -> FileId {
    // ReFS needs the 128-bit number, and FAT has only the 64-bit number. A value whose bits are all
    // zeros or all ones means that the file has no number.
    // SAFETY: `FILE_ID_INFO` is the type for `FileIdInfo`.
    if let Ok(long_info) = unsafe { query_info::<FILE_ID_INFO>(file, FileIdInfo) }
        && let file_number = u128::from_le_bytes(long_info.FileId.Identifier)
        && ![0, u64::MAX.into(), u128::MAX].contains(&file_number)
    {
        return FileId::Number(long_info.VolumeSerialNumber, file_number);
    }
    let mut short_info = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open. After an error the number is still 0.
    unsafe { GetFileInformationByHandle(file.as_raw_handle(), &mut short_info) };
    match u64::from(short_info.nFileIndexHigh) << 32 | u64::from(short_info.nFileIndexLow) {
        0 | u64::MAX => {
            let mut hasher = DefaultHasher::new();
            file::get_file_path(file).hash(&mut hasher);
            FileId::Path(hasher.finish())
        }
        file_number => FileId::Number(short_info.dwVolumeSerialNumber.into(), file_number.into()),
    }
}

/// Returns one class of information about an open file, from `GetFileInformationByHandleEx`.
///
/// # Safety
/// `T` must be the structure that Windows fills in for `info_class`.
unsafe fn query_info<T: Default>(
    file: &File,
    info_class: FILE_INFO_BY_HANDLE_CLASS,
) -> io::Result<T> {
    let mut file_info = T::default();
    let buffer = (&raw mut file_info).cast();
    let len = size_of::<T>() as u32;
    // SAFETY: the handle is open, and the buffer has space for `len` bytes.
    check_status(unsafe {
        GetFileInformationByHandleEx(file.as_raw_handle(), info_class, buffer, len)
    })?;
    Ok(file_info)
}

/// Returns the metadata of the file at `path`. `follows_link` says whether a link at the end of the
/// path is followed. A named pipe or a device is recognized by its name, and is not opened.
fn stat_path(path: &Path, follows_link: bool) -> io::Result<FileStat> {
    // Opening a named pipe would use up its connection.
    match name::get_device_name(path).as_deref() {
        Some("PIPE") => Ok(create_stream_stat(FileKind::Pipe)),
        Some(_) => Ok(create_stream_stat(FileKind::Other)),
        None => {
            let link_flag = if follows_link { 0 } else { FILE_FLAG_OPEN_REPARSE_POINT };
            let flags = link_flag | FILE_FLAG_BACKUP_SEMANTICS;
            let ends_in_wildcard = || path.components().next_back().is_some_and(name::has_wildcard);
            match File::options().access_mode(0).custom_flags(flags).open(path) {
                Ok(file) => stat_file(&file),
                Err(_) if ends_in_wildcard() => {
                    let message = "No such file, and no match as a pattern";
                    Err(io::Error::new(ErrorKind::NotFound, message))
                }
                Err(error) => Err(error),
            }
        }
    }
}
