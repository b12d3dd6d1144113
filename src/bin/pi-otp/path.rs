//! Answers questions about paths: which file or descriptor a path leads to, and whether two paths
//! are different spellings of the same name.
//!
//! A *canonical path* is an absolute path in which all symbolic links are resolved.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::str::Utf8Chunk;

use unicode_normalization::UnicodeNormalization;

use crate::os::{self, FileStat, descriptor};

/// The maximum number of symbolic links that are followed in a chain. Linux has the same limit.
const MAX_LINKS: usize = 40;
/// The file descriptor of standard input.
const STDIN_DESCRIPTOR: i32 = 0;
/// The file descriptor of standard output.
const STDOUT_DESCRIPTOR: i32 = 1;
/// The start of the name of every temporary file, and of the files that manage a backup.
pub const RESERVED_NAME_PREFIX: &str = ".pi-otp-";

/// The file name extension of a sealed file, without the dot.
pub const SEALED_EXTENSION: &str = "piotp";
/// The file name extension of a sealed file whose plaintext is the target of a symbolic link.
pub const SEALED_LINK_EXTENSION: &str = "piotp-link";
/// The directory, in an output directory, into which `encrypt -u` moves outdated outputs.
pub const TRASH_DIRECTORY: &str = ".pi-otp-old";
/// The file, in an output directory, that identifies and locks a backup.
pub const BACKUP_ID_FILE: &str = ".pi-otp-id";
/// The file that lists the sealed files in and below its directory.
pub const MANIFEST_FILE: &str = ".pi-otp-manifest";
/// The file, beside a manifest, that has the changes of a run until the run has finished.
pub const JOURNAL_FILE: &str = ".pi-otp-journal";
/// The directories that file systems, desktops, file servers and sync tools add to a drive.
const SYSTEM_DIRECTORIES: [&str; 12] = [
    "lost+found",
    "$RECYCLE.BIN",
    "System Volume Information",
    ".Trashes",
    ".snapshot",
    ".stversions",
    ".dropbox.cache",
    "#recycle",
    "#snapshot",
    "@eaDir",
    "@Recycle",
    "@Recently-Snapshot",
];

/// Returns whether `name` is that of a directory which a system adds to a drive, and into which it
/// may put copies of deleted files.
pub fn is_system_directory(name: &[u8]) -> bool {
    SYSTEM_DIRECTORIES.map(str::as_bytes).contains(&name)
        || name
            .strip_prefix(b".Trash-")
            .is_some_and(|user_id| user_id.iter().all(u8::is_ascii_digit))
}

/// Returns whether the extension of `path` is exactly `.piotp` or `.piotp-link`, in lower case.
pub fn has_sealed_extension(path: &Path) -> bool {
    let is_sealed = |extension| extension == SEALED_EXTENSION || extension == SEALED_LINK_EXTENSION;
    path.extension().is_some_and(is_sealed)
}

/// Returns whether the extension of `path` is `.piotp` or `.piotp-link` in any letter case. USB
/// drives and other operating systems may change the case of a name.
pub fn has_sealed_extension_in_any_case(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(SEALED_EXTENSION))
        || is_named_as_sealed_link(path)
}

/// Returns whether the extension of `path` is `.piotp-link` in any letter case.
pub fn is_named_as_sealed_link(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(SEALED_LINK_EXTENSION))
}

/// Returns the last component of `path`. For a path such as `.` or `..`, which has no file name, it
/// returns the real name of that directory. The root directory has no name.
pub fn get_base_name(path: &Path) -> Option<OsString> {
    match path.file_name() {
        Some(name) => Some(name.to_owned()),
        None => Some(os::file::canonicalize_path(path)?.file_name()?.to_owned()),
    }
}

/// Returns whether `path` is `-`, which stands for standard input or standard output.
pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Returns whether the `path` of an output stands for standard output: it is `-`, a name such as
/// `/dev/stdout`, or a symbolic link to such a name.
pub fn is_stdout(path: &Path) -> bool {
    is_dash(path) || find_linked_descriptor(path) == Some(STDOUT_DESCRIPTOR)
}

/// Returns the directory that contains `path`, or `.` if the path has no directory part.
pub fn get_parent_directory(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.is_empty()).unwrap_or(Path::new("."))
}

/// Yields `path`, then its target if it is a symbolic link, then the target of that link, and so
/// on, for at most [`MAX_LINKS`] links. The last path that is yielded need not exist.
pub fn follow_link_chain(path: &Path) -> impl Iterator<Item = PathBuf> {
    let resolve_link = |link: &PathBuf| Some(link.with_file_name(fs::read_link(link).ok()?));
    std::iter::successors(Some(path.to_owned()), resolve_link).take(MAX_LINKS + 1)
}

/// Returns the file descriptor that a `path` such as `/dev/fd/3` names, directly or through
/// symbolic links. Returns `None` for an ordinary path.
fn find_linked_descriptor(path: &Path) -> Option<i32> {
    follow_link_chain(path).find_map(|name| descriptor::parse_descriptor_path(&name))
}

/// Returns the file descriptor that the `path` of an input stands for, such as 0 for `-` and 3 for
/// `/dev/fd/3`. Returns `None` for an ordinary path.
///
/// Open a descriptor only with [`descriptor::duplicate_inherited_input`], because the number could
/// belong to a file that the program itself has opened since it started.
pub fn get_input_descriptor(path: &Path) -> Option<i32> {
    if is_dash(path) {
        return Some(STDIN_DESCRIPTOR);
    }
    find_linked_descriptor(path)
}

/// Returns the metadata and the canonical path of the input at `path`. The canonical path is `None`
/// if it cannot be resolved. This does not open the path, because opening a FIFO would wait for a
/// writer.
pub fn stat_input(path: &Path) -> io::Result<(FileStat, Option<PathBuf>)> {
    let Some(fd) = get_input_descriptor(path) else {
        return Ok((FileStat::from_path(path)?, os::file::canonicalize_path(path)));
    };
    let file = descriptor::duplicate_inherited_input(fd)?;
    Ok((FileStat::from_file(&file)?, os::file::get_file_path(&file)))
}

/// Returns `path` in upper case and in Unicode normal form NFD, as a key for comparisons. Two paths
/// have equal keys if a file system that ignores case and normal form may treat them as one name.
pub fn fold_path(path: &Path) -> Vec<u8> {
    match path.to_str() {
        Some(text) if !text.is_ascii() => {
            text.nfd().flat_map(char::to_uppercase).collect::<String>().into()
        }
        _ => path.as_os_str().as_encoded_bytes().to_ascii_uppercase(),
    }
}

/// Returns whether `first_path` and `second_path`, the canonical paths of existing files, name the
/// same directory entry. They may differ in case or Unicode normal form if the file system ignores
/// that difference.
///
/// Inode numbers cannot answer this, because on a FUSE mount each spelling may have its own number.
pub fn is_same_name(first_path: &Path, second_path: &Path) -> bool {
    // If a directory lists both spellings of a path component, they are two different entries.
    let lists_both = |directory: &Path, names: [Option<&OsStr>; 2]| {
        let Ok(entries) = fs::read_dir(directory) else { return false };
        entries.flatten().filter(|entry| names.contains(&Some(&entry.file_name()))).count() == 2
    };
    fold_path(first_path) == fold_path(second_path)
        && first_path.ancestors().zip(second_path.ancestors()).all(|(first_path, second_path)| {
            let names = [first_path.file_name(), second_path.file_name()];
            names[0] == names[1] || !lists_both(get_parent_directory(first_path), names)
        })
}

/// Returns whether `file` is inside `directory`, at any depth, or is that directory itself. Both
/// must be canonical paths: absolute, and without symbolic links.
pub fn is_under(file: &Path, directory: &Path) -> bool {
    let component_count = directory.iter().count();
    let file_prefix: PathBuf = file.iter().take(component_count).collect();
    is_same_name(&file_prefix, directory)
}

/// Returns a random name of the form `.pi-otp-….tmp`. It has a fixed, short length, so it is valid
/// however long the name of the final file is.
pub fn generate_temporary_name() -> io::Result<String> {
    let random_number = getrandom::u64().map_err(io::Error::other)?;
    Ok(format!("{RESERVED_NAME_PREFIX}{random_number:016x}.tmp"))
}

/// Returns whether `name` has the form that [`generate_temporary_name`] gives.
pub fn is_temporary_name(name: &OsStr) -> bool {
    let rest = name.as_encoded_bytes().strip_prefix(RESERVED_NAME_PREFIX.as_bytes());
    let digits = rest.and_then(|rest| rest.strip_suffix(b".tmp"));
    digits.is_some_and(|digits| digits.len() == 16 && digits.iter().all(u8::is_ascii_hexdigit))
}

/// Returns `name` with its text in Unicode's form NFC, in which most people type. macOS has stored
/// names with decomposed accents. Bytes that are not UTF-8 stay as they are.
pub fn to_nfc(name: &[u8]) -> Cow<'_, [u8]> {
    if name.is_ascii() {
        return name.into();
    }
    let convert_chunk = |chunk: Utf8Chunk| {
        [chunk.valid().nfc().collect::<String>().as_bytes(), chunk.invalid()].concat()
    };
    name.utf8_chunks().flat_map(convert_chunk).collect()
}

/// Returns `name` as text in NFC, for matching. Each byte that is not UTF-8 becomes a character of
/// its own, from the end of Unicode's last private-use area.
pub fn to_nfc_text(name: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(name)
        && text.is_ascii()
    {
        return text.into();
    }
    let convert_byte = |&byte: &u8| char::from_u32(0x10_fe00 + u32::from(byte));
    name.utf8_chunks()
        .flat_map(|chunk| {
            chunk.valid().nfc().chain(chunk.invalid().iter().filter_map(convert_byte))
        })
        .collect()
}
