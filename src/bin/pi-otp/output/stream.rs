//! Writes an output directly to a pipe, a device, or a file that the shell has opened.

use std::fs::File;
use std::io::{self, ErrorKind};

use super::content::Content;
use super::write_back::WriteBack;
use crate::os::file::{get_file_path, sync_file};
use crate::os::{Directory, FileStat, descriptor};
use crate::path::get_parent_directory;
use crate::report::{CliError, Result};

/// An output that is written directly, with no temporary file: a pipe, a device, or a file that the
/// shell has opened. What has been written stays there, even if the command fails later.
pub struct OutputStream {
    /// The open pipe, device or file that is written.
    pub file: File,
    /// Whether the stream is a regular file, as with `> FILE`, and not a pipe or a device.
    is_regular_file: bool,
    /// Sends data to the disk early. It is `Some` exactly if the stream is synced at its end: for a
    /// disk device, and for a regular file that contains anything but a report.
    write_back: Option<WriteBack>,
}

impl OutputStream {
    /// Wraps the open `file`. Its type and `content_kind` decide whether the commit syncs it to the
    /// disk.
    pub fn new(file: File, content_kind: Content) -> io::Result<Self> {
        let file_stat = FileStat::from_file(&file)?;
        let is_regular_file = file_stat.is_file();
        let needs_sync =
            if is_regular_file { content_kind != Content::Report } else { file_stat.is_storage() };
        // Writing starts at the file's length: with `>` the file is empty, and `>>` appends to it.
        let write_back = needs_sync.then(|| WriteBack::from_offset(file_stat.len));
        Ok(Self { file, is_regular_file, write_back })
    }

    /// Writes all of `bytes` to the stream, without buffering.
    pub fn write_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        descriptor::write_bytes(&self.file, bytes)?;
        if let Some(write_back) = &mut self.write_back {
            write_back.record_write(&self.file, bytes.len());
        }
        Ok(())
    }

    /// Closes the stream. A disk device is synced first, and so is a regular file unless it
    /// contains only a report.
    pub fn commit_stream(self) -> Result<()> {
        if self.write_back.is_some() {
            self.sync_stream()?;
        }
        Ok(descriptor::close_file(self.file)?)
    }

    /// Syncs the stream's data to the disk. For a regular file, it syncs the file's directory too.
    fn sync_stream(&self) -> Result<()> {
        match sync_file(&self.file) {
            // Some files, such as those in /proc, look regular but store nothing.
            Err(error) if self.is_regular_file && is_unsupported(&error) => return Ok(()),
            sync_result => sync_result?,
        }
        // The shell may have just created the file, so its name may not be on the disk yet.
        match get_file_path(&self.file) {
            Some(path) if self.is_regular_file => Directory::open_path(get_parent_directory(&path))
                .map_or(Ok(()), |directory| directory.sync_entries())
                .map_err(|error| {
                    CliError::from(error).with_detail("its directory could not be synced")
                }),
            _ => Ok(()),
        }
    }
}

/// Returns whether `error`, which a sync has returned, means that the file cannot be synced at all.
fn is_unsupported(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported)
}
