//! Names the directories of old versions and deleted files in `.pi-otp-old`, and moves outputs
//! there and back.

use std::num::NonZeroUsize;

use pi_otp::internal::{
    Batch, Change, EntryName, Manifest, Role, Run, Timestamp, join_path, split_last_component,
};

use super::listing::remove_temporary_entry;
use super::name::{format_name, locate_name};
use super::time::format_directory_name;
use crate::os::name::bytes_to_path;
use crate::output::SyncMethod;
use crate::path::{TRASH_DIRECTORY, is_temporary_name};
use crate::report::{CliError, Reporter, Result};
use crate::tree::{Cursor, TreeWriter};

/// Returns the name of the directory for the outputs that have this `role`, and that the run with
/// `directory_name` has moved.
pub fn get_history_directory(role: Role, directory_name: &str) -> EntryName {
    let subdirectory = if role == Role::Versions { "versions/" } else { "" };
    format!("{TRASH_DIRECTORY}/{subdirectory}{directory_name}").into_bytes().into()
}

/// Returns a run at `time`, with a directory name that neither `manifest` nor the backup at the
/// root of `cursor` uses.
pub fn create_run(cursor: &mut Cursor, manifest: &Manifest, time: Timestamp) -> Run {
    let first_name = format_directory_name(time);
    let numbered_names = (2..).map(|number| format!("{first_name}.{number}"));
    let directory_name = std::iter::once(first_name.clone()).chain(numbered_names).find(|name| {
        let is_on_disk = |role| {
            let location = locate_name(cursor, &get_history_directory(role, name));
            location.and_then(|location| location.read_stat()).is_ok()
        };
        ![Role::Versions, Role::Deleted].into_iter().any(is_on_disk)
            && manifest.history.iter().all(|(_, run)| run.directory_name != *name)
    });
    Run { time, directory_name: directory_name.expect("the iterator is infinite") }
}

/// Returns the name of the output that the `change` of `run` moves, and its name afterwards.
pub fn get_move(run: &Run, change: &Change) -> Option<(EntryName, EntryName)> {
    let (role, name) = change.moved_output.as_ref()?;
    Some((name.clone(), join_path(&get_history_directory(*role, &run.directory_name), name).into()))
}

/// Moves the old outputs of `batch` below the root of `root_cursor`, and syncs them on at most
/// `threads` threads. Returns the index of the change and the error for each move that has failed.
///
/// The new directories are synced before the moves, and the new names before the removal of the old
/// ones, since a file system without a journal keeps no order by itself.
pub fn move_outputs(
    root_cursor: &Cursor,
    batch: &Batch,
    threads: NonZeroUsize,
    reporter: &Reporter,
) -> Result<Vec<(usize, CliError)>> {
    let changes = batch.changes.iter().enumerate();
    let moves: Vec<_> = changes
        .filter_map(|(index, change)| Some((index, get_move(&batch.run, change)?)))
        .collect();
    let sync_method = SyncMethod::new(root_cursor.root_path(), moves.len(), threads);
    let writer = TreeWriter::new(root_cursor.clone(), sync_method, reporter);
    let mut target_cursor = writer.create_cursor();
    for (_, (_, target)) in &moves {
        // An error comes again in the next loop.
        let _ = writer.prepare_entry(&mut target_cursor, &bytes_to_path(target));
    }
    // Each step closes its directories, so that a run needs few descriptors.
    drop(target_cursor);
    writer.finish_writing()?;
    let (mut source_cursor, mut target_cursor) = (writer.create_cursor(), writer.create_cursor());
    let mut errors = Vec::new();
    for (index, (name, target)) in &moves {
        let mut move_output = || {
            let target = writer.prepare_entry(&mut target_cursor, &bytes_to_path(target))?;
            // Nothing is replaced, since the run's directory is new and no name is moved twice.
            locate_name(&mut source_cursor, name)?.move_entry(&target, true)?;
            Ok(writer.record_change(&mut target_cursor)?)
        };
        errors.extend(move_output().err().map(|error: CliError| {
            let error = error.with_path(format_name(root_cursor.root_path(), name));
            (*index, error.with_detail("the output could not be moved to .pi-otp-old"))
        }));
    }
    drop((source_cursor, target_cursor));
    writer.finish_writing()?;
    // The directory of a replaced output is synced together with the new output.
    let mut source_cursor = writer.create_cursor();
    for (_, (name, _)) in
        moves.iter().filter(|(index, _)| batch.changes[*index].new_entry.is_none())
    {
        if locate_name(&mut source_cursor, name).is_ok() {
            writer.record_change(&mut source_cursor)?;
        }
    }
    writer.finish_writing().map(|()| errors)
}

/// Undoes the move of the output `name`, below the root of `cursor`, to `moved_name`.
pub fn move_output_back(
    cursor: &mut Cursor,
    moved_name: &[u8],
    name: &[u8],
    reporter: &Reporter,
) -> Result<()> {
    // The user may have deleted the output's directory since.
    let writer = TreeWriter::new(cursor.clone(), SyncMethod::SEQUENTIAL, reporter);
    let source = locate_name(cursor, moved_name)?;
    let target = writer.prepare_entry(cursor, &bytes_to_path(name))?;
    writer.finish_writing()?;
    drop(writer);
    if target.find_stat()?.map(|stat| stat.id) == Some(source.read_stat()?.id) {
        source.remove_file()?;
    } else {
        source.move_entry(&target, false)?;
        target.directory.sync_entries()?;
    }
    drop(source);
    remove_empty_parents(cursor, moved_name);
    Ok(())
}

/// Removes the directories above `name`, below the root of `cursor`, as far as they are empty.
pub fn remove_empty_parents(cursor: &mut Cursor, mut name: &[u8]) {
    while let (parent @ [_, ..], _) = split_last_component(name)
        && locate_name(cursor, parent)
            .and_then(|location| location.directory.remove_subdirectory(location.name()))
            .is_ok()
    {
        name = parent;
    }
}

/// Removes the temporary files that a killed run has left in `directory`, below the root of
/// `cursor`.
pub fn remove_temporary_files(cursor: &mut Cursor, directory: &[u8], reporter: &Reporter) {
    let entries = cursor
        .seek_directory(&bytes_to_path(directory))
        .and_then(|directory| directory.read_entries());
    let names: Vec<_> = entries
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.name)
        .filter(|name| is_temporary_name(name))
        .collect();
    for location in names
        .iter()
        .filter_map(|name| cursor.locate_entry(&bytes_to_path(directory).join(name)).ok())
    {
        remove_temporary_entry(&location, reporter);
    }
}
