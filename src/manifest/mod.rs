//! The *manifest* of a directory of sealed files: the list of what a restore of that directory has
//! to give. `docs/format.md` specifies it, and [`encoding`] reads and writes it.
//!
//! An entry's *key* is the path that its output has by default: the source's path with `.piotp` or
//! `.piotp-link` added, or for a directory with `/` added. The order of the fields and variants in
//! this module is part of the format.

pub mod encoding;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::sealed::FileSalt;
use crate::tar::Timestamp;

/// The end of the key of a regular file.
pub const FILE_SUFFIX: &[u8] = b".piotp";
/// The end of the key of a symbolic link.
pub const LINK_SUFFIX: &[u8] = b".piotp-link";
/// The end of the key of a directory.
pub const DIRECTORY_SUFFIX: &[u8] = b"/";

/// A relative path, as bytes with `/` between its components.
pub type EntryName = Box<[u8]>;
/// Identifies one version of a file's contents, whichever keys its output has.
pub type VersionId = [u8; 16];

/// What the directory of a manifest contains.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Role {
    /// The current outputs of a backup.
    Current,
    /// The outputs that one run has replaced. They expire.
    Versions,
    /// The outputs that one run has removed. They never expire.
    Deleted,
    /// Sealed files outside a backup. The manifest has only their times, and may be incomplete.
    TimesOnly,
}

/// The contents of a manifest file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    /// The first line of the backup's ID file.
    pub backup_id: Vec<u8>,
    /// What the directory contains.
    pub role: Role,
    /// The time of the last run that has changed an entry. For old versions and deleted files, it
    /// is the time of the run that has moved them.
    pub changed_at: Timestamp,
    /// The number of days for which a replaced output is kept.
    pub retention_days: u32,
    /// The earliest time whose state can be restored. For old versions, it equals `changed_at` as
    /// soon as one of them has expired.
    pub history_start: Timestamp,
    /// The runs after `history_start` that have moved outputs, each with the role of its directory.
    pub history: Vec<(Role, Run)>,
    /// The hash of the recipients that `rekey` has set since the last run of `encrypt -u`.
    pub rekeyed_recipients: Option<u64>,
    /// Whether `rekey` has changed the keys of only some of the outputs that it was given.
    pub has_unfinished_rekey: bool,
    /// The entries, by their keys. The boxes keep the map's unused slots small.
    pub entries: BTreeMap<EntryName, Box<Entry>>,
}

/// One run of a command that changes a backup.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Run {
    /// When the run began. It is later than the time of every earlier run.
    pub time: Timestamp,
    /// The name of the directories into which the run moves outputs.
    pub directory_name: String,
}

/// Describes one file, link or directory of a source, and its output.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    /// The output's path, if that is not the entry's key.
    pub substitute_name: Option<EntryName>,
    /// The source's size in bytes.
    pub size: u64,
    /// The source's modification time.
    pub modified: Timestamp,
    /// The source's permission bits.
    pub mode: u32,
    /// A hash of the source's ctime and inode number, or 0 if those are unknown.
    pub change_hash: u64,
    /// The file salt in the output's header.
    pub salt: FileSalt,
    /// The output's size in bytes.
    pub output_size: u64,
    /// The version of the contents. It is all zeros for a directory.
    pub version_id: VersionId,
    /// The time of the run that first stored this version.
    pub created_at: Timestamp,
    /// A salted hash of the output's recipients, or `None` if it has passphrases.
    pub recipients: Option<u64>,
}

/// Changes to a manifest, which are stored in its *journal* before any file is renamed for them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Batch {
    /// The run that makes the changes.
    pub run: Run,
    /// Whether `rekey` makes the changes.
    pub is_rekey: bool,
    /// The changes, each for another key.
    pub changes: Vec<Change>,
}

/// A change to one entry and its output.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Change {
    /// The entry's key.
    pub key: EntryName,
    /// The entry afterwards, or `None` if it is removed.
    pub new_entry: Option<Entry>,
    /// The path of the existing output, if that is moved to the run's directory with this role.
    pub moved_output: Option<(Role, EntryName)>,
    /// The entries that are added to the manifests of the run's directories with these roles.
    pub retired_entries: Vec<(Role, Entry)>,
}

impl Manifest {
    /// Creates a manifest without entries for the backup `backup_id`, with this `role`. Its history
    /// starts at `time`.
    pub fn new(backup_id: &[u8], role: Role, time: Timestamp) -> Self {
        Self {
            backup_id: backup_id.into(),
            role,
            changed_at: time,
            retention_days: 0,
            history_start: time,
            history: Vec::new(),
            rekeyed_recipients: None,
            has_unfinished_rekey: false,
            entries: BTreeMap::new(),
        }
    }
}

impl Entry {
    /// Returns the path of the output of this entry, which has `key`.
    pub fn get_output_name<'a>(&'a self, key: &'a [u8]) -> &'a [u8] {
        self.substitute_name.as_deref().unwrap_or(key)
    }
}

/// Splits `key` into the source's path and the suffix for its type. The suffix is empty if `key`
/// has none.
pub fn split_key(key: &[u8]) -> (&[u8], &[u8]) {
    let suffix = [FILE_SUFFIX, LINK_SUFFIX, DIRECTORY_SUFFIX]
        .into_iter()
        .find(|suffix| key.ends_with(suffix));
    key.split_at(key.len() - suffix.map_or(0, <[u8]>::len))
}
