//! Commits a transaction: checks the staged members against the destination, gives the directories
//! their attributes, and syncs everything before and after the moves.

use pi_otp::internal::{ExtendedAttributes, NodeId, ROOT_NODE, join_path};

use super::moves::MoveList;
use super::read_only::OWNER_WRITE;
use super::staging::STAGING_DIRECTORY;
use super::{OverlapPolicy, Transaction};
use crate::location::Location;
use crate::os::name::bytes_to_path;
use crate::os::{FileKind, FileStat, links, signals};
use crate::report::{CliError, Result, WithPath, format_path};
use crate::tree::{Cursor, Walker};

/// The bits of a Unix mode that let the owner read, write and enter a directory.
const OWNER_FULL_ACCESS: u32 = 0o700;

impl Transaction<'_> {
    /// Moves all members into the destination, and syncs them. After an error no member is in the
    /// destination, unless the error's message says otherwise.
    pub fn commit_members(mut self) -> Result<()> {
        let destination_name = format_path(self.destination.path);
        let moves = self.prepare_moves();
        let moves = moves.map_err(|error| {
            error.with_path(&destination_name).with_detail("nothing was unpacked")
        })?;
        self.read_only_directories.run_while_writable(&self.destination_writer, || {
            moves.apply_moves(&self.staging.writer, &self.destination_writer, self.destination)
        })?;
        self.finish_commit().with_path(destination_name).map_err(|error| {
            error.with_detail("the members are in place, but their names could not be synced")
        })
    }

    /// Does all that comes before the first move, and changes nothing in the destination.
    fn prepare_moves(&mut self) -> Result<MoveList> {
        self.flush_files()?;
        let mut moves = MoveList::new(&self.private_directory.location)?;
        let mut output = self.destination_writer.create_cursor();
        let mut merged_directories = vec![(ROOT_NODE, Vec::new())];
        while let Some((id, path)) = merged_directories.pop() {
            self.plan_directory(id, &path, &mut output, &mut moves, &mut merged_directories)
                .map_err(|error| error.with_path(self.destination.format_name(&path)))?;
            signals::check_pending_signal()?;
        }
        self.cursor = self.staging.writer.create_cursor();
        if self.has_symlinks {
            let root_path = self.private_directory.location.path.join(STAGING_DIRECTORY);
            let entries = Walker::new(self.cursor.root().clone(), &root_path).flatten();
            let symlinks = entries.filter(|entry| entry.kind == FileKind::Symlink);
            links::finish_symlinks(symlinks.map(|entry| entry.location.path))?;
        }
        self.staging.writer.finish_writing()?;
        signals::check_pending_signal()?;
        Ok(moves)
    }

    /// Adds the contents of the staged directory `id` to `moves`. The destination, in which
    /// `output` is a cursor, has its `path` too. Subdirectories that the destination also has are
    /// added to `merged_directories` instead, with their paths. Fails if an existing entry
    /// conflicts with a member.
    fn plan_directory(
        &mut self,
        id: NodeId,
        path: &[u8],
        output: &mut Cursor,
        moves: &mut MoveList,
        merged_directories: &mut Vec<(NodeId, Vec<u8>)>,
    ) -> Result<()> {
        let staged_directory = self.cursor.seek_directory(&bytes_to_path(path))?;
        let existing_directory = output.seek_directory(&bytes_to_path(path))?;
        let mut directories = self.staging.writer.lock_directories();
        // A directory that exists keeps its own attributes.
        let attributes = directories[id].attributes.take();
        drop(directories);
        let mut has_moves = false;
        for entry in staged_directory.read_entries()? {
            let name = entry?.name;
            let member_path = join_path(path, name.as_encoded_bytes());
            let subdirectory =
                self.staging.writer.lock_directories().find_child(id, name.as_encoded_bytes());
            let location = Location {
                directory: existing_directory.clone(),
                path: self.destination.path.join(bytes_to_path(&member_path)),
            };
            let existing_stat = location.find_stat()?;
            if let Some(stat) = existing_stat {
                self.destination.check_overlap(
                    &member_path,
                    subdirectory.is_some(),
                    &location,
                    stat,
                )?;
            }
            match subdirectory {
                Some(subdirectory) if existing_stat.is_some() => {
                    merged_directories.push((subdirectory, member_path))
                }
                _ => {
                    subdirectory
                        .map_or(Ok(()), |id| self.defer_restrictive_mode(id, &member_path))?;
                    moves.push_move(&member_path, existing_stat.is_some())?;
                    has_moves = true;
                }
            }
        }
        if has_moves {
            if !existing_directory.is_on_same_mount(&staged_directory) {
                return Err(CliError::from_system_message(
                    "is on another file system than the output directory",
                )
                .with_hint("name only members in this directory, or choose a new --output-dir"));
            }
            if let Err(error) = existing_directory.check_write_access() {
                // A directory that is read-only in the archive too was not made so to protect it.
                let mode = FileStat::from_file(existing_directory.as_file())?.mode;
                let is_restored = self.destination.overlap == OverlapPolicy::Replace
                    && attributes
                        .is_some_and(|attributes| (attributes.mode | mode) & OWNER_WRITE == 0);
                is_restored.ok_or(error)?;
                self.read_only_directories.0.push((bytes_to_path(path).into(), mode));
            }
        }
        Ok(())
    }

    /// Moving a directory needs permission to write in it. So if the mode of the staged directory
    /// `id` restricts its owner, it gets that mode only at its `path` in the destination.
    fn defer_restrictive_mode(&self, id: NodeId, path: &[u8]) -> Result<()> {
        let staged_directory = &mut self.staging.writer.lock_directories()[id];
        let Some(attributes) = &mut staged_directory.attributes else { return Ok(()) };
        let no_acls = ExtendedAttributes::default();
        let mode = self.staging.permissions.restrict_mode(*attributes, &no_acls).mode;
        if mode & OWNER_FULL_ACCESS != OWNER_FULL_ACCESS {
            let mut directories = self.destination_writer.lock_directories();
            let moved_id = directories.insert_path(path)?;
            directories[moved_id].attributes = Some(*attributes);
            directories[moved_id].acls = staged_directory.acls.clone();
            attributes.mode |= OWNER_FULL_ACCESS;
        }
        Ok(())
    }

    /// Removes the private directory, and syncs the directories that the members have left and
    /// entered. If only the destination were synced, a file system repair after a power cut could
    /// find the members in both directories, and keep the wrong names.
    fn finish_commit(self) -> Result<()> {
        let Self {
            destination,
            destination_writer,
            small_files,
            staging,
            cursor,
            private_directory,
            ..
        } = self;
        let sync_result = staging.writer.finish_directories();
        drop((small_files, staging, cursor, private_directory));
        let mut cursor = destination_writer.create_cursor();
        cursor.seek_directory(&destination.staging_parent)?;
        destination_writer.record_change(&mut cursor)?;
        destination_writer.finish_writing().and(sync_result)
    }
}
