//! Lets members be moved into the read-only directories of an earlier restore.

use std::path::PathBuf;

use crate::report::{Result, WithPath, format_path};
use crate::tree::TreeWriter;

/// The bit of a Unix mode that lets the owner write.
pub const OWNER_WRITE: u32 = 0o200;

/// Directories of the destination that have to be writable during the moves. Each has its relative
/// path and its mode.
#[derive(Default)]
pub struct ReadOnlyDirectories(pub Vec<(PathBuf, u32)>);

impl ReadOnlyDirectories {
    /// Calls `move_members` while the directories, which are below the root of `writer`, are
    /// writable. They get their modes back even after an error.
    pub fn run_while_writable(
        &self,
        writer: &TreeWriter,
        move_members: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let mut cursor = writer.create_cursor();
        let mut set_mode = |path: &PathBuf, mode| {
            let result = cursor
                .seek_directory(path)
                .and_then(|directory| directory.set_mode(".".as_ref(), mode));
            result.with_path(format_path(&cursor.root_path().join(path)))
        };
        let mut writable_count = 0;
        let chmod_result = self.0.iter().try_for_each(|(path, mode)| {
            set_mode(path, mode | OWNER_WRITE).map(|()| writable_count += 1)
        });
        let result = chmod_result
            .map_err(|error| error.with_detail("nothing was unpacked"))
            .and_then(|()| move_members());
        for (path, mode) in &self.0[..writable_count] {
            writer
                .reporter
                .warn_of_lost_property(path, set_mode(path, *mode).err().map(|_| "mode"));
        }
        result
    }
}
