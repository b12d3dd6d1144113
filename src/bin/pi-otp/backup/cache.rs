//! The *cache*: what one user remembers about a backup, in private files in the state directory.
//!
//! A file that cannot be read counts as lost, which costs time but no data. Each file has a SHA-256
//! checksum and then a value in postcard's encoding.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use pi_otp::internal::{Entry, EntryName, Timestamp, VersionId};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::listing::ListedOutput;
use super::lock::create_concurrent_run_error;
use super::name::path_to_name;
use crate::location::Location;
use crate::os::name::bytes_to_path;
use crate::output::{Content, Output};
use crate::protected::ProtectedFiles;
use crate::report::{CliError, Reporter, Result, WithPath, format_path};
use crate::{hex, os, path};

/// What this user knows about the outputs in one backup directory.
#[derive(Default, Serialize, Deserialize)]
pub struct Cache {
    /// The sources of all runs. Their indices never change.
    pub sources: Vec<CachedSource>,
    /// The current outputs, by the keys of their entries.
    pub outputs: BTreeMap<EntryName, Box<CachedOutput>>,
    /// The manifest's retention period, in case the manifest is lost.
    pub retention_days: u32,
}

/// An origin of source files: a directory operand, or the directory of a file operand.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CachedSource {
    /// The absolute path. Symbolic links are not resolved, so that a link such as `latest` stays
    /// the same source when it is pointed at a newer snapshot.
    pub path: EntryName,
    /// The random key by which the source recognises the version IDs that it has generated.
    version_key: [u8; 16],
    /// Whether a run has had this source as a directory operand.
    pub is_directory: bool,
    /// Whether the source no longer exists, and a new source has taken over its outputs.
    pub is_taken_over: bool,
    /// The keys of the source's directories.
    pub directories: BTreeSet<EntryName>,
    /// The keys of those directories that are mount points.
    pub mount_points: BTreeSet<EntryName>,
}

/// What this user has last seen of one output.
#[derive(Clone, Serialize, Deserialize)]
pub struct CachedOutput {
    pub version_id: VersionId,
    /// The index of the source that has the output's file.
    pub source_index: usize,
    /// With public keys, a hash of the plaintext of this version.
    pub content_hash: Option<[u8; 16]>,
    /// A hash of the output's metadata and salt. While it matches, the output need not be opened.
    pub fingerprint: u64,
    /// The output's modification time.
    pub output_modified: Timestamp,
}

impl CachedOutput {
    /// Describes the `output` that has `entry` and `content_hash`, and whose file is in the source
    /// with `source_index`.
    pub fn new(
        entry: &Entry,
        source_index: usize,
        content_hash: Option<[u8; 16]>,
        output: &ListedOutput,
    ) -> Self {
        let fingerprint = output.compute_fingerprint(&entry.salt);
        Self {
            version_id: entry.version_id,
            source_index,
            content_hash,
            fingerprint,
            output_modified: output.modified,
        }
    }
}

impl CachedSource {
    /// Creates a source at the absolute `path`, with a new random key.
    pub fn new(path: EntryName, is_directory: bool) -> Result<Self> {
        Ok(Self { path, is_directory, version_key: generate_random_bytes()?, ..Self::default() })
    }

    /// Returns the path of the file that has `relative_name` below this source.
    pub fn get_file_path(&self, relative_name: &[u8]) -> PathBuf {
        bytes_to_path(&self.path).join(bytes_to_path(relative_name))
    }

    /// Generates a version ID: eight random bytes, and eight that depend on them and on the key. So
    /// a cache that is outdated, as after a crash, still recognises its own outputs.
    pub fn generate_version_id(&self) -> Result<VersionId> {
        Ok(self.complete_version_id(generate_random_bytes()?))
    }

    /// Returns whether this source has generated `version_id`.
    pub fn has_generated(&self, version_id: VersionId) -> bool {
        self.complete_version_id(version_id) == version_id
    }

    /// Replaces the second half of `version_id` with the bytes that belong to its first half.
    fn complete_version_id(&self, mut version_id: VersionId) -> VersionId {
        let hash =
            Sha256::new_with_prefix(self.version_key).chain_update(&version_id[..8]).finalize();
        version_id[8..].copy_from_slice(&hash[..8]);
        version_id
    }
}

/// Returns 16 random bytes.
pub fn generate_random_bytes() -> Result<[u8; 16]> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(CliError::from_system_message)?;
    Ok(bytes)
}

/// Returns the directory of the user's state files, or `None` if the user has no home directory.
pub fn get_state_directory() -> Option<PathBuf> {
    Some(os::state::get_state_directory()?.join("pi-otp"))
}

/// One file in the user's state directory, which need not exist.
pub struct StateFile {
    /// `None` if the user has no state directory.
    pub path: Option<PathBuf>,
    /// The file name's extension. The checksum covers it, so a new layout needs a new extension.
    extension: &'static str,
}

impl StateFile {
    /// Names the file that has this `extension`, and belongs to `id`.
    pub fn new(id: &[u8], extension: &'static str) -> Self {
        let name = format!("{}.{extension}", hex::encode_bytes(&Sha256::digest(id)[..16]));
        Self { path: get_state_directory().map(|directory| directory.join(name)), extension }
    }

    /// Names the [`Cache`] of the backup `backup_id`.
    pub fn from_backup_id(backup_id: &[u8]) -> Self {
        Self::new(backup_id, "cache")
    }

    /// Names the file whose existence says that this user has a backup at `directory`.
    pub fn from_backup_path(directory: &Path) -> Self {
        let absolute_path = std::path::absolute(directory).unwrap_or_default();
        Self::new(&path_to_name(&absolute_path.components().collect::<PathBuf>()), "location")
    }

    /// Returns whether the file exists.
    pub fn exists(&self) -> bool {
        self.path.as_ref().is_some_and(|path| path.exists())
    }

    /// Returns the file's value, or `None` if the file is missing or damaged.
    pub fn load_value<T: DeserializeOwned>(&self) -> Option<T> {
        let bytes = fs::read(self.path.as_ref()?).ok()?;
        let (checksum, encoded_value) = bytes.split_first_chunk()?;
        (*checksum == self.compute_checksum(encoded_value))
            .then(|| postcard::from_bytes(encoded_value).ok())?
    }

    /// Replaces the file with `value`, and returns whether that has succeeded. If not, it warns.
    pub fn save_value(&self, value: &impl Serialize, reporter: &Reporter) -> bool {
        let write_file = || {
            let bytes = postcard::to_vec(value).map_err(CliError::from_system_message)?;
            // `Content::Plaintext` makes the file readable only by its owner.
            let (path, no_files) = (self.prepare_path()?, ProtectedFiles::default());
            let mut output =
                Output::open_path(Some(path), Content::Plaintext, true, &no_files, reporter)?;
            output.write_all(&self.compute_checksum(&bytes))?;
            output.write_all(&bytes)?;
            output.commit_output()
        };
        let report_error = |error: &CliError| {
            let warning = format!(
                "{error}; -u keeps no cache, so it cannot tell its own outputs from others; \
                 set XDG_STATE_HOME to a writable directory"
            );
            reporter.report_warning_once("cache", warning);
        };
        write_file().inspect_err(report_error).is_ok()
    }

    /// Removes the file, if it exists.
    pub fn remove_file(&self) {
        let _ = self.path.as_deref().map(os::file::remove_file);
    }

    /// Creates the file if possible, and locks it until the result is dropped. Fails only if
    /// another run has the lock.
    pub fn acquire_lock(&self) -> Result<Option<File>> {
        let file = self.prepare_path().ok().and_then(|path| {
            let _ = os::file::create_file(path, 0o600);
            os::file::open_regular_file(path).ok()
        });
        file.as_ref()
            .is_none_or(os::file::try_lock_file)
            .ok_or_else(create_concurrent_run_error)?;
        Ok(file)
    }

    /// Creates the private directory of the file, and returns the file's path.
    fn prepare_path(&self) -> Result<&Path> {
        let path = self
            .path
            .as_deref()
            .ok_or_else(|| CliError::from_system_message("there is no home directory"))?;
        let directory = path::get_parent_directory(path);
        os::state::create_private_directories(path::get_parent_directory(directory))
            .with_path(format_path(directory))?;
        // If it exists already, creating it fails. Any other error also makes the next step fail.
        let _ = Location::from_path(directory)
            .and_then(|location| location.directory.create_private_subdirectory(location.name()));
        Ok(path)
    }

    /// Returns the checksum of `encoded_value`. Version 1.2.0 has used the same for its record.
    fn compute_checksum(&self, encoded_value: &[u8]) -> [u8; 32] {
        let prefix = format!("pi-otp {} 1", self.extension);
        Sha256::new_with_prefix(prefix).chain_update(encoded_value).finalize().into()
    }
}
