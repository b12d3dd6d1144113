//! Records the directories that a walk has listed and entered, so that its second pass can find the
//! directories that the first pass missed because another program moved them.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::PathBuf;

use pi_otp::internal::Timestamp;

use crate::os::{FileId, FileStat, MAX_CLOCK_TICK};

/// The index of the root's record.
pub const ROOT_INDEX: usize = 0;

/// A subdirectory in a listing: its name, and its ID if that could be read.
pub type ListedDirectory = (OsString, Option<FileId>);

/// What a walk has done with a directory.
#[derive(Clone, Copy, PartialEq)]
pub enum VisitState {
    /// The directory was in a listing, but has not been entered.
    Listed,
    /// The first pass has entered the directory, which had this modification time. The time is
    /// `None` if it was so recent that a further change might not alter it.
    Entered(Option<Timestamp>),
    /// The directory was missing or unknown, and has been found after all.
    Recovered,
    /// The directory's contents are not part of the walk.
    Skipped,
}

/// One directory, under the path that the walk returns for it.
struct DirectoryRecord {
    parent_index: usize,
    name: Box<OsStr>,
    id: Option<FileId>,
    state: VisitState,
    /// The indices of the subdirectories in the directory's first listing.
    child_indices: Range<usize>,
}

/// The directories of one walk. Each is identified by its index.
pub struct DirectoryLog {
    records: Vec<DirectoryRecord>,
    /// The index for each ID that the first pass has seen. It is `None` during that pass.
    indices_by_id: Option<HashMap<FileId, usize>>,
    /// Whether the first pass could not find a directory that it had listed.
    has_missing_directory: bool,
    /// The index of the first record that [`Self::take_missing_directory`] has not examined.
    next_missing_index: usize,
}

impl Default for DirectoryLog {
    /// Creates a log that has only the root, which has not been entered.
    fn default() -> Self {
        let mut log = Self {
            records: Vec::new(),
            indices_by_id: None,
            has_missing_directory: false,
            next_missing_index: ROOT_INDEX + 1,
        };
        log.add_record(ROOT_INDEX, "".as_ref(), None);
        log
    }
}

impl DirectoryLog {
    /// Ends the first pass.
    pub fn start_second_pass(&mut self) {
        let (missing_records, visited_records): (Vec<_>, Vec<_>) = self
            .records
            .iter_mut()
            .enumerate()
            .partition(|(_, record)| record.state == VisitState::Listed);
        self.has_missing_directory = !missing_records.is_empty();
        let mut indices_by_id: HashMap<_, _> = visited_records
            .into_iter()
            .filter_map(|(index, record)| Some((record.id?, index)))
            .collect();
        for (index, record) in missing_records {
            // A directory that has moved to a later part of the tree has been entered there.
            if record.id.is_some_and(|id| *indices_by_id.entry(id).or_insert(index) != index) {
                record.state = VisitState::Recovered;
            }
        }
        self.indices_by_id = Some(indices_by_id);
    }

    /// Returns whether the walk still has to return the directory `index` and its files.
    pub fn is_new(&self, index: usize) -> bool {
        matches!(self.records[index].state, VisitState::Listed | VisitState::Recovered)
    }

    /// Returns whether the contents of the directory `index` are not part of the walk.
    pub fn is_skipped(&self, index: usize) -> bool {
        self.records[index].state == VisitState::Skipped
    }

    /// Sets the `state` of the directory `index`.
    pub fn set_state(&mut self, index: usize, state: VisitState) {
        self.records[index].state = state;
    }

    /// Records that the new directory `index` has been opened, and has the metadata `stat`. Fails
    /// if it was a mount point when it was listed, and no longer is.
    pub fn record_visit(&mut self, index: usize, stat: &FileStat) -> io::Result<()> {
        let was_mount_point = self.is_mount_point(index);
        self.records[index].id = Some(stat.id);
        if was_mount_point && !self.is_mount_point(index) {
            return Err(create_unmounted_error());
        }
        let is_reliable = stat.modified + MAX_CLOCK_TICK < Timestamp::now();
        self.records[index].state = match self.indices_by_id {
            None => VisitState::Entered(is_reliable.then_some(stat.modified)),
            Some(_) => VisitState::Recovered,
        };
        Ok(())
    }

    /// Returns the name and index of each subdirectory of the directory `index`, if its current
    /// metadata `stat` shows that its first listing is still correct.
    pub fn get_cached_children(
        &self,
        index: usize,
        stat: &FileStat,
    ) -> Option<Vec<(OsString, usize)>> {
        let record = &self.records[index];
        let is_unchanged = !self.has_missing_directory
            && record.id == Some(stat.id)
            && record.state == VisitState::Entered(Some(stat.modified));
        is_unchanged.then(|| self.list_children(index).collect())
    }

    /// Returns the name and index of each of the `subdirectories` in a listing of the directory
    /// `parent_index`. A record is added for each one that has none.
    pub fn add_listing(
        &mut self,
        parent_index: usize,
        subdirectories: Vec<ListedDirectory>,
    ) -> Vec<(OsString, usize)> {
        let indices_by_name: HashMap<_, _> = self.list_children(parent_index).collect();
        let start_index = self.records.len();
        let find_or_add_record = |(name, id): ListedDirectory| {
            let name_index = indices_by_name.get(&name).copied();
            let id_index = name_index
                .filter(|&index| self.records[index].id == id)
                .or_else(|| self.indices_by_id.as_ref()?.get(&id?).copied());
            let missing_index = id_index.filter(|&index| self.is_new(index));
            missing_index.inspect(|&index| self.set_state(index, VisitState::Recovered));
            // A directory that has been entered keeps its path. A missing one gets its new name,
            // unless the walk has used that. An unknown ID under a used name is taken for the same
            // directory, because IDs on FAT and FUSE can change.
            let index = id_index
                .filter(|_| {
                    missing_index.is_none() || name_index.is_some_and(|index| !self.is_new(index))
                })
                .or(name_index)
                .unwrap_or_else(|| self.add_record(parent_index, &name, id));
            (name, index)
        };
        let children = subdirectories.into_iter().map(find_or_add_record).collect();
        if indices_by_name.is_empty() {
            self.records[parent_index].child_indices = start_index..self.records.len();
        }
        children
    }

    /// Returns whether the directory `index` is recorded as `name` in the directory `parent_index`.
    pub fn is_child(&self, index: usize, parent_index: usize, name: &OsStr) -> bool {
        self.records[index].parent_index == parent_index && *self.records[index].name == *name
    }

    /// Returns the path of the directory `index` below the root.
    pub fn get_path(&self, index: usize) -> PathBuf {
        let ancestors =
            std::iter::successors(Some(index), |&index| Some(self.records[index].parent_index));
        let indices: Vec<_> = ancestors.take_while(|&index| index != ROOT_INDEX).collect();
        indices.into_iter().rev().map(|index| &*self.records[index].name).collect()
    }

    /// Returns the path and the error of the next directory that was listed, but that neither pass
    /// could find.
    pub fn take_missing_directory(&mut self) -> Option<(PathBuf, io::Error)> {
        let index = (self.next_missing_index..self.records.len())
            .find(|&index| self.records[index].state == VisitState::Listed)?;
        self.next_missing_index = index + 1;
        let error = if self.is_mount_point(index) {
            create_unmounted_error()
        } else {
            ErrorKind::NotFound.into()
        };
        Some((self.get_path(index), error))
    }

    /// Adds the listed directory `name` in the directory `parent_index`, and returns its index.
    fn add_record(&mut self, parent_index: usize, name: &OsStr, id: Option<FileId>) -> usize {
        let state = VisitState::Listed;
        self.records.push(DirectoryRecord {
            parent_index,
            name: name.into(),
            id,
            state,
            child_indices: 0..0,
        });
        self.records.len() - 1
    }

    /// Returns the name and index of each subdirectory in the first listing of the directory
    /// `index`.
    fn list_children(&self, index: usize) -> impl Iterator<Item = (OsString, usize)> {
        self.records[index]
            .child_indices
            .clone()
            .map(|index| (self.records[index].name.to_os_string(), index))
    }

    /// Returns whether the directory `index` is known to be on another file system than its parent.
    fn is_mount_point(&self, index: usize) -> bool {
        let record = &self.records[index];
        let ids = record.id.zip(self.records[record.parent_index].id);
        ids.is_some_and(|(id, parent_id)| id.device() != parent_id.device())
    }
}

/// Returns the error for a directory whose file system has been unmounted.
fn create_unmounted_error() -> io::Error {
    io::Error::other("was unmounted during the run")
}
