//! Creates the entries of a manifest, and the changes that replace them.

use pi_otp::Recipient;
use pi_otp::internal::{
    Change, Entry, EntryName, FileSalt, Role, Timestamp, VersionId, get_file_salt,
};
use sha2::{Digest, Sha256};
use twox_hash::XxHash3_128;

use crate::input::{Input, sealed};
use crate::os::{FileStat, executable};

/// The value of [`Entry::recipients`] for an output whose recipients are not known.
const UNKNOWN_RECIPIENTS: u64 = 0;

/// Returns the hash of a file's `changed` time and `inode` number. It is never 0. The device number
/// is left out, because it may change when a disk is mounted.
pub fn compute_change_hash(changed: Timestamp, inode: u64) -> u64 {
    let numbers = [changed.as_secs() as u64, changed.subsec_nanos().into(), inode];
    XxHash3_128::oneshot(numbers.map(u64::to_le_bytes).as_flattened()) as u64 | 1
}

/// Returns the hash of the set of `recipients`, salted with `backup_id`. It does not depend on
/// their order or their comments. Returns `None` if there are no recipients.
pub fn compute_recipients_hash(backup_id: &[u8], recipients: &[Recipient]) -> Option<u64> {
    let mut keys: Vec<_> = recipients.iter().map(Recipient::to_string).collect();
    keys.sort_unstable();
    keys.dedup();
    let digest = Sha256::digest(keys.join("\n"));
    (!keys.is_empty()).then(|| salt_recipients_digest(backup_id, &digest[..16]))
}

/// Returns the hash for the backup `backup_id` of the recipients with this unsalted `digest`.
pub fn salt_recipients_digest(backup_id: &[u8], digest: &[u8]) -> u64 {
    let hash = Sha256::new_with_prefix(backup_id).chain_update(digest).finalize();
    u64::from_le_bytes(std::array::from_fn(|index| hash[index]))
}

/// Returns `entry` with the metadata of a source that has this `stat`.
pub fn with_source_stat(entry: Entry, stat: &FileStat) -> Entry {
    let entry = Entry { modified: stat.modified, mode: stat.mode, ..entry };
    if stat.is_dir() {
        return entry;
    }
    Entry {
        size: stat.len,
        change_hash: compute_change_hash(stat.changed, stat.id.inode()),
        ..entry
    }
}

/// Returns whether a source that has this `stat` is certainly the one that `entry` describes.
pub fn has_source_stat(entry: &Entry, stat: &FileStat) -> bool {
    (entry.size, entry.modified) == (stat.len, stat.modified)
        && entry.change_hash == compute_change_hash(stat.changed, stat.id.inode())
}

/// Returns the version ID of an output that `encrypt -u` has not written, and that had this `salt`
/// before any `rekey`. It is the same in every run, even after a crash.
pub fn derive_version_id(salt: &FileSalt) -> VersionId {
    std::array::from_fn(|index| salt[index])
}

/// Returns an entry for the sealed file `output` that has only what the file itself shows, and that
/// is first stored at `time`. Returns `None` if the header cannot be read.
pub fn describe_output(output: &mut Input, time: Timestamp) -> Option<Entry> {
    let stat = output.stat;
    let is_executable = executable::has_stored_execute_bit(&output.file, &stat);
    let (header, mut body) = pi_otp::open(output).ok()?;
    let salt = get_file_salt(&header);
    Some(Entry {
        substitute_name: None,
        size: sealed::measure_plaintext_len(&header, &mut body).unwrap_or_default(),
        modified: stat.modified,
        mode: if is_executable { 0o700 } else { 0o600 },
        change_hash: 0,
        salt,
        output_size: stat.len,
        version_id: derive_version_id(&salt),
        created_at: time,
        recipients: (header.version() == 2).then_some(UNKNOWN_RECIPIENTS),
    })
}

/// The output that a change replaces or removes.
pub enum OldOutput<'a> {
    /// There is none, or it stays.
    Missing,
    /// The output has this name, and is the one that its entry lists.
    Listed(&'a [u8]),
    /// The output has this name, and is not listed. If it is sealed, this entry describes it.
    Unlisted(&'a [u8], Option<&'a Entry>),
}

/// Returns the change that replaces `old_entry`, which has `key`, with `new_entry`.
///
/// A listed `old_output` of another version moves to the directory with this `role`, except that no
/// old version is kept if `retention_days` is 0. An unlisted one moves to the deleted files. A
/// version whose output is lost is retired too, so that a restore of its time reports the loss.
pub fn create_change(
    key: &[u8],
    old_entry: Option<&Entry>,
    old_output: OldOutput,
    new_entry: Option<Entry>,
    role: Role,
    retention_days: u32,
) -> Change {
    let new_version = new_entry.as_ref().map(|entry| entry.version_id);
    let role = if matches!(old_output, OldOutput::Listed(_)) { role } else { Role::Versions };
    let retired_entry = old_entry.filter(|entry| {
        Some(entry.version_id) != new_version && (role == Role::Deleted || retention_days > 0)
    });
    let mut retired_entries = Vec::from_iter(retired_entry.map(|entry| (role, entry.clone())));
    let moved_output = match old_output {
        OldOutput::Missing => None,
        OldOutput::Listed(name) => retired_entry.map(|_| (role, EntryName::from(name))),
        OldOutput::Unlisted(name, entry) => {
            retired_entries.extend(entry.map(|entry| (Role::Deleted, entry.clone())));
            Some((Role::Deleted, name.into()))
        }
    };
    Change { key: key.into(), new_entry, moved_output, retired_entries }
}
