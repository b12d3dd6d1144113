//! Creates the symbolic links of a restore, and tells why one cannot be made.

use std::io::{self, ErrorKind};
use std::os::windows::fs::{symlink_dir, symlink_file};
use std::path::{Path, PathBuf};

use windows_sys::Win32::Foundation::*;

use super::win32::has_error_code;
use super::{attributes, file};
use crate::os::FileStat;

/// Creates a symbolic link at `link`. `target` is its target, with `/` between the components.
///
/// The link is made as a link to a file, and [`finish_symlinks`] corrects that for a directory.
/// Windows allows symbolic links only in developer mode or for an administrator. A target that is
/// not UTF-8, or that is a network path or a device path, is rejected with `Unsupported`.
pub(super) fn create_symlink(target: &[u8], link: &Path) -> io::Result<()> {
    let reject_link = |reason| Err(io::Error::new(ErrorKind::Unsupported, reason));
    match str::from_utf8(target).map(|text| text.replace('/', r"\")) {
        // Just listing such a link could make Windows log in to another machine.
        Ok(text) if text.starts_with(r"\\") || text.starts_with(r"\??") => {
            reject_link("it leads to a network or a device")
        }
        Ok(text) => match symlink_file(text, link) {
            // Wine reports success and does nothing.
            Ok(()) if !link.is_symlink() => reject_link("the system did not create the link"),
            create_result => create_result,
        },
        Err(_) => reject_link("its target is not UTF-8"),
    }
}

/// Recreates each symbolic link in `paths` that leads to a directory as a directory link, since
/// Windows has separate kinds of link for files and directories. Call this after all targets have
/// been restored.
pub fn finish_symlinks(paths: impl Iterator<Item = PathBuf>) -> io::Result<()> {
    let mut links: Vec<_> = paths.collect();
    let leads_to_directory = |link: &mut PathBuf| {
        link.read_link().is_ok_and(|target| link.with_file_name(target).is_dir())
    };
    // A link of the wrong kind cannot be followed, so each pass repairs one more link of a chain.
    loop {
        let to_repair: Vec<_> = links.extract_if(.., leads_to_directory).collect();
        if to_repair.is_empty() {
            return Ok(());
        }
        for link in &to_repair {
            let target = link.read_link()?;
            let modified_time = FileStat::from_path_no_follow(link)?.modified;
            file::remove_file(link).and_then(|()| symlink_dir(target, link))?;
            let _ = attributes::set_modified_time_no_follow(link, modified_time);
        }
    }
}

/// Returns whether `error`, from creating a symbolic link or a hard link, means that the system or
/// the drive does not support that link, or does not allow this user to create it.
pub fn is_unsupported(error: &io::Error) -> bool {
    let unsupported_errors = [
        ERROR_PRIVILEGE_NOT_HELD,
        ERROR_ACCESS_DENIED,
        ERROR_NOT_A_REPARSE_POINT,
        ERROR_INVALID_FUNCTION,
        ERROR_NOT_SUPPORTED,
    ];
    error.kind() == ErrorKind::Unsupported || has_error_code(error, &unsupported_errors)
}
