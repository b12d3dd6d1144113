//! The staging directory, in which the members are created before they are moved to the
//! destination. Several threads may create files in it at once.
//!
//! A member replaces an earlier member whose name has the same bytes. Some file systems also treat
//! other names as the same, such as `Makefile` and `makefile`. To replace one of those with the
//! other would lose a file, so that is an error.

use std::collections::HashSet;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Mutex;

use pi_otp::internal::{
    Attributes, ExtendedAttributes, Member, join_path, lock_mutex, split_last_component,
};

use super::error::{add_member_name, explain_creation_error};
use crate::location::Location;
use crate::os::file::sync_file;
use crate::os::name::bytes_to_path;
use crate::os::{FileStat, descriptor, extended};
use crate::output::SyncMethod;
use crate::path::generate_temporary_name;
use crate::report::{Reporter, Result};
use crate::tree::permissions::Permissions;
use crate::tree::{Cursor, LinkPolicy, TreeWriter};

/// The name of the staging directory, which is inside the private directory.
pub const STAGING_DIRECTORY: &str = "m";

/// The staging directory, and the rules for creating files in it.
pub struct StagingDirectory {
    /// Writes in the staging directory. A member has the same path in it as in the destination.
    pub writer: TreeWriter,
    /// Decides which modes, owners and ACLs the members get.
    pub permissions: Permissions,
    /// The exact names in each directory in which the archive has repeated a name.
    listings: Mutex<DirectoryListings>,
}

/// The exact names in some directories. Most archives repeat no name, and then this stays empty.
#[derive(Default)]
struct DirectoryListings {
    /// The hashes of the paths of the directories that have been listed.
    directory_hashes: HashSet<u64>,
    /// The hashes of the paths of all entries in those directories.
    entry_hashes: HashSet<u64>,
    /// Computes the hashes. Its key is random, so an archive cannot make two of them equal.
    hasher: RandomState,
}

/// Everything that is needed to create one regular file, except for its contents.
pub struct NewFile {
    /// The file's path in the staging directory.
    pub path: Vec<u8>,
    pub attributes: Attributes,
    pub extended_attributes: ExtendedAttributes,
}

impl NewFile {
    /// Describes a file at `path` with the attributes of `member`.
    pub fn new(path: &[u8], member: &Member) -> Self {
        Self {
            path: path.to_vec(),
            attributes: member.attributes,
            extended_attributes: member.extended_attributes.clone(),
        }
    }
}

impl StagingDirectory {
    /// Creates the staging directory in the private directory at `private_directory`.
    pub fn new(private_directory: &Location, reporter: &Reporter) -> io::Result<Self> {
        let private_directory = private_directory.open_directory()?;
        private_directory.create_subdirectory(STAGING_DIRECTORY.as_ref())?;
        let root = private_directory.open_subdirectory(STAGING_DIRECTORY.as_ref(), false)?;
        // Otherwise the users in the destination's default ACL would get access to every member.
        extended::remove_default_acl(root.as_file())?;
        let permissions = Permissions::new(FileStat::from_file(root.as_file())?.owner);
        let mut cursor = Cursor::new(root.into(), Path::new(""), LinkPolicy::Reject);
        let mut writer = TreeWriter::new(cursor.clone(), SyncMethod::SYNCFS, reporter);
        writer.permissions = Some(permissions);
        writer.record_change(&mut cursor)?;
        Ok(Self { writer, permissions, listings: Mutex::default() })
    }

    /// Calls `create_at`, which must create an entry at the location that it gets, for the member
    /// `path` at `location`. Then it passes the result to `fill_entry`. An earlier file or link
    /// with exactly this name is replaced, but only if both succeed.
    pub fn create_entry<T>(
        &self,
        location: &Location,
        path: &[u8],
        create_at: impl Fn(&Location) -> io::Result<T>,
        fill_entry: impl FnOnce(&Location, T) -> Result<()>,
    ) -> io::Result<Result<()>> {
        let (created_entry, temporary_location) = match create_at(location) {
            Err(error)
                if error.kind() == ErrorKind::AlreadyExists
                    && self.has_exact_name(location, path)? =>
            {
                let temporary_location = location.get_sibling(generate_temporary_name()?);
                (create_at(&temporary_location)?, Some(temporary_location))
            }
            created_entry => (created_entry?, None),
        };
        let fill_result =
            fill_entry(temporary_location.as_ref().unwrap_or(location), created_entry);
        match (&fill_result, temporary_location) {
            // An error from the removal is the one to report, since salvage would keep the entry.
            (Err(_), temporary_location) => {
                temporary_location.as_ref().unwrap_or(location).remove_file()?
            }
            // A rename would do nothing if both names are hard links to one file.
            (Ok(()), Some(temporary_location)) => location
                .remove_file()
                .and_then(|()| temporary_location.move_entry(location, false))?,
            (Ok(()), None) => lock_mutex(&self.listings).add_entry_if_listed(path),
        }
        Ok(fill_result)
    }

    /// Creates `new_file` through `cursor`, calls `write_contents` to fill it, sets its attributes,
    /// syncs it if needed, and closes it. An error names the member.
    pub fn write_file(
        &self,
        cursor: &mut Cursor,
        new_file: &NewFile,
        write_contents: impl FnOnce(&File) -> Result<()>,
    ) -> Result<()> {
        let NewFile { path, attributes, extended_attributes } = new_file;
        let fill_file = |_: &Location, file: File| {
            write_contents(&file)?;
            let lost_property =
                self.permissions.apply_to_file(&file, *attributes, extended_attributes);
            self.writer.reporter.warn_of_lost_property(&bytes_to_path(path), lost_property);
            if !self.writer.uses_syncfs() {
                sync_file(&file)?;
            }
            Ok(descriptor::close_file(file)?)
        };
        let create_file =
            |location: &Location| location.directory.create_file(location.name(), 0o600);
        let location = cursor.locate_entry(&bytes_to_path(path));
        let write_result = location
            .and_then(|location| self.create_entry(&location, path, create_file, fill_file));
        let write_result =
            write_result.map_err(|error| explain_creation_error(error.into())).flatten();
        write_result.map_err(|error| add_member_name(error, path))
    }

    /// Forgets the names that have been listed. Call this after entries have been moved.
    pub fn clear_listings(&self) {
        *lock_mutex(&self.listings) = DirectoryListings::default();
    }

    /// Returns whether `location` has a file or a link whose path has exactly the bytes of `path`.
    pub fn has_exact_name(&self, location: &Location, path: &[u8]) -> io::Result<bool> {
        if !location.read_stat().is_ok_and(|stat| !stat.is_dir()) {
            return Ok(false);
        }
        let DirectoryListings { directory_hashes, entry_hashes, hasher } =
            &mut *lock_mutex(&self.listings);
        let (parent, _) = split_last_component(path);
        if directory_hashes.insert(hasher.hash_one(parent)) {
            for entry in location.directory.read_entries()? {
                entry_hashes.try_reserve(1)?;
                entry_hashes
                    .insert(hasher.hash_one(join_path(parent, entry?.name.as_encoded_bytes())));
            }
        }
        Ok(entry_hashes.contains(&hasher.hash_one(path)))
    }
}

impl DirectoryListings {
    /// Records the new entry `path`, if its directory has been listed.
    fn add_entry_if_listed(&mut self, path: &[u8]) {
        if !self.directory_hashes.is_empty()
            && self.directory_hashes.contains(&self.hasher.hash_one(split_last_component(path).0))
        {
            self.entry_hashes.insert(self.hasher.hash_one(path));
        }
    }
}
