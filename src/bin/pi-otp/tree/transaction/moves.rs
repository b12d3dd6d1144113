//! Moves the staged members into the destination. A new directory takes one move, with all that is
//! in it.
//!
//! The members that replace nothing go first, because their moves can be undone after an error.
//! Once a file has been replaced, an error leaves all moved members in place, and lists them.

use std::io::{self, ErrorKind};

use super::destination::Destination;
use super::path_list::PathList;
use crate::location::Location;
use crate::os::name::bytes_to_path;
use crate::report::{CliError, Result, format_count, format_path};
use crate::tree::TreeWriter;

/// The members that must be moved from the staging directory to the destination.
pub struct MoveList {
    /// The members whose names do not exist in the destination.
    additions: PathList,
    /// The members that replace a file in the destination.
    replacements: PathList,
    /// The number of members in the two lists that have been moved.
    moved_count: usize,
    /// Whether a file in the destination has been replaced.
    has_replaced: bool,
}

impl MoveList {
    /// Creates an empty list of moves, which is kept in the directory at `private_directory`.
    pub fn new(private_directory: &Location) -> io::Result<Self> {
        let directory = std::sync::Arc::new(private_directory.open_directory()?);
        let create_list = |name| {
            PathList::new(Location {
                directory: directory.clone(),
                path: private_directory.path.join(name),
            })
        };
        let (additions, replacements) = (create_list("add")?, create_list("replace")?);
        Ok(Self { additions, replacements, moved_count: 0, has_replaced: false })
    }

    /// Adds the move of the member `path`. `replaces_file` says whether it replaces a file.
    pub fn push_move(&mut self, path: &[u8], replaces_file: bool) -> io::Result<()> {
        if replaces_file { &mut self.replacements } else { &mut self.additions }.push_path(path)
    }

    /// Moves all members from `staging_writer` to `output`, the writer for `destination`. An error
    /// says which members are in the destination.
    pub fn apply_moves(
        mut self,
        staging_writer: &TreeWriter,
        output: &TreeWriter,
        destination: &Destination,
    ) -> Result<()> {
        let Err(error) = self.move_members(staging_writer, output, destination) else {
            return Ok(());
        };
        let error = error.with_path(format_path(destination.path));
        Err(match self.undo_moves(staging_writer, output, destination) {
            Ok(0) => error.with_detail("nothing was unpacked"),
            Ok(restored_count) => error.with_detail(format!(
                "restored only the {} listed above",
                format_count(restored_count, "path")
            )),
            Err(_) => error
                .with_detail(format!("up to {} restored", format_count(self.moved_count, "path"))),
        })
    }

    /// Moves the members in order from `staging_writer` to `output`, the writer for `destination`,
    /// and stops at the first error.
    fn move_members(
        &mut self,
        staging_writer: &TreeWriter,
        output: &TreeWriter,
        destination: &Destination,
    ) -> Result<()> {
        let (mut source_cursor, mut target_cursor) =
            (staging_writer.create_cursor(), output.create_cursor());
        for entry in self.read_lists()? {
            let (path, replaces_file) = entry?;
            let mut move_member = || {
                let path = bytes_to_path(&path);
                let (source, target) =
                    (source_cursor.locate_entry(&path)?, target_cursor.locate_entry(&path)?);
                staging_writer.record_change(&mut source_cursor)?;
                output.record_change(&mut target_cursor)?;
                source.move_entry(&target, replaces_file)
            };
            move_member().map_err(|error| match error.kind() {
                ErrorKind::AlreadyExists => destination.explain_existing_name(&path),
                _ => CliError::from(error).with_path(destination.format_name(&path)),
            })?;
            self.moved_count += 1;
            self.has_replaced |= replaces_file;
        }
        Ok(())
    }

    /// After an error, moves the members back to `staging_writer`, unless a file has been replaced.
    /// Warns of each member that stays in the destination, and returns their number.
    fn undo_moves(
        &mut self,
        staging_writer: &TreeWriter,
        output: &TreeWriter,
        destination: &Destination,
    ) -> io::Result<usize> {
        let (mut source_cursor, mut target_cursor) =
            (output.create_cursor(), staging_writer.create_cursor());
        let mut restored_count = 0;
        for entry in self.read_lists()?.take(self.moved_count) {
            let (path, _) = entry?;
            let mut move_back = || {
                let path = bytes_to_path(&path);
                source_cursor
                    .locate_entry(&path)?
                    .move_entry(&target_cursor.locate_entry(&path)?, true)
            };
            if self.has_replaced || move_back().is_err() {
                output
                    .reporter
                    .report_warning(format!("{}: was restored", destination.format_name(&path)));
                restored_count += 1;
            }
        }
        Ok(restored_count)
    }

    /// Returns the path of each member to move, in order, and whether it replaces a file.
    fn read_lists(
        &mut self,
    ) -> io::Result<impl Iterator<Item = io::Result<(Vec<u8>, bool)>> + use<>> {
        let additions = self.additions.read_paths()?.map(|path| Ok((path?, false)));
        let replacements = self.replacements.read_paths()?.map(|path| Ok((path?, true)));
        Ok(additions.chain(replacements))
    }
}
