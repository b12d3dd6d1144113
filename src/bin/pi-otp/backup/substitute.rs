//! Chooses *substitute names*, for outputs whose default names the file system cannot store.

use std::collections::HashMap;
use std::io;

use pi_otp::internal::{DIRECTORY_SUFFIX, EntryName, split_key};
use sha2::{Digest, Sha256};

use crate::convert::apply::MAX_PORTABLE_NAME_LEN;
use crate::hex;
use crate::os::name::{bytes_to_path, explain_invalid_name};
use crate::output::TemporaryName;
use crate::path::{MANIFEST_FILE, RESERVED_NAME_PREFIX};
use crate::report::Reporter;
use crate::tree::Cursor;

/// Finds out which names the file system of a backup can store.
pub struct NameChooser<'a> {
    /// A cursor at the backup's directory.
    cursor: Cursor,
    /// The temporary directory in which names are tried, once one has been.
    probe_directory: Option<TemporaryName>,
    /// Whether each path component that has been tried can be stored.
    results: HashMap<Vec<u8>, bool>,
    reporter: &'a Reporter,
}

impl<'a> NameChooser<'a> {
    /// Prepares to choose names below the root of `cursor`.
    pub fn new(cursor: Cursor, reporter: &'a Reporter) -> Self {
        Self { cursor, probe_directory: None, results: HashMap::new(), reporter }
    }

    /// Returns the substitute name for the output with `key`, or `None` if it needs none. Only the
    /// components that cannot be stored are replaced, each by `~` and a hash.
    pub fn choose_name(&mut self, key: &[u8]) -> Option<EntryName> {
        let mut name = Vec::with_capacity(key.len());
        for component in key.split_inclusive(|&byte| byte == b'/') {
            let (stem, suffix) = split_key(component);
            let is_reserved =
                suffix == DIRECTORY_SUFFIX && stem.starts_with(RESERVED_NAME_PREFIX.as_bytes());
            if !is_reserved && self.can_store(component.trim_suffix(DIRECTORY_SUFFIX)) {
                name.extend(component);
            } else {
                name.extend(format!("~{}", hex::encode_bytes(&Sha256::digest(stem)[..16])).bytes());
                name.extend(suffix);
            }
        }
        (name != key).then(|| name.into())
    }

    /// Returns whether the file system can store the path `component`.
    fn can_store(&mut self, component: &[u8]) -> bool {
        let is_portable = component.len() <= MAX_PORTABLE_NAME_LEN
            && str::from_utf8(component).is_ok_and(|text| {
                !text.ends_with(['.', ' '])
                    && !text.contains(|c| c < ' ' || r#"<>:"\|?*"#.contains(c))
            });
        if explain_invalid_name(component).is_some() {
            return false;
        }
        if is_portable {
            return true;
        }
        if let Some(&result) = self.results.get(component) {
            return result;
        }
        let result = self.probe_name(component).unwrap_or(false);
        *self.results.entry(component.into()).or_insert(result)
    }

    /// Creates and removes an empty file called `component`. Returns whether it had that name,
    /// since FAT drops a final dot.
    fn probe_name(&mut self, component: &[u8]) -> io::Result<bool> {
        let probe_directory = match &self.probe_directory {
            Some(probe_directory) => probe_directory,
            None => {
                let sibling = self.cursor.locate_entry(MANIFEST_FILE.as_ref())?;
                self.probe_directory
                    .insert(TemporaryName::create_directory(&sibling, self.reporter)?)
            }
        };
        let (directory, path) =
            (probe_directory.locate_child()?.directory, bytes_to_path(component));
        directory.create_file(path.as_os_str(), 0o600)?;
        let is_listed =
            directory.read_entries()?.flatten().any(|entry| entry.name == path.as_os_str());
        directory.remove_file(path.as_os_str())?;
        Ok(is_listed)
    }
}
