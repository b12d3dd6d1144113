//! Finds the manifest that each file in a list of sealed files belongs to. A *root* is a directory
//! that has a manifest, or whose ID file says that it should have one.
//!
//! A file belongs to the nearest root above it, unless `.pi-otp-old` or a backup without a manifest
//! lies between them. A manifest that has only times makes no root.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use pi_otp::internal::{Entry, EntryName, FileSalt, Manifest, Role, UnverifiedManifest};

use super::lock::BackupId;
use super::name::path_to_name;
use super::store::{
    Store, create_invalid_manifest_error, create_missing_manifest_error, read_manifest,
};
use crate::convert::InputList;
use crate::os::file::{canonicalize_path, open_regular_file};
use crate::os::{FileStat, access};
use crate::path::{BACKUP_ID_FILE, MANIFEST_FILE, TRASH_DIRECTORY};
use crate::report::{ExitStatus, Reporter, Result, WithPath, format_path};
use crate::tree::{Cursor, LinkPolicy};

/// The roots of a list of inputs.
#[derive(Default)]
pub struct Roots<'a> {
    pub roots: Vec<Root<'a>>,
    /// The entries of the manifests that have only times.
    pub saved_entries: SavedEntries,
    /// What each directory that has been examined means for the files below it, by canonical path.
    kinds: HashMap<PathBuf, DirectoryKind>,
}

/// A directory with a manifest, and the inputs that belong to it.
pub struct Root<'a> {
    /// The path by which messages name the directory.
    pub path: PathBuf,
    pub canonical_path: PathBuf,
    /// The parts of the directory that the operands select.
    pub selections: Vec<Selection<'a>>,
}

/// The part of a root that one directory operand selects, or the files in it that are operands.
#[derive(Default)]
pub struct Selection<'a> {
    /// The directory operand. It is `None` for files.
    pub operand: Option<&'a PathBuf>,
    /// The path of the root below the operand. It is empty if the root is not below it.
    pub root_below_operand: PathBuf,
    /// The name of the operand below the root, with a final `/`. It is empty if the operand is not
    /// below the root.
    pub prefix: EntryName,
    /// The index in the list, and the name below the root, of each input.
    pub inputs: Vec<(usize, EntryName)>,
}

/// What a directory means for the files below it.
#[derive(Clone, Copy)]
enum DirectoryKind {
    /// They belong to what the directory itself belongs to.
    Ordinary,
    /// They belong to no root above it.
    Barrier,
    /// They belong to the root with this index.
    Root(usize),
}

/// What `rekey` has saved about sealed files that no backup lists.
#[derive(Default)]
pub struct SavedEntries {
    /// The entries, by the salts of their files.
    pub entries: HashMap<FileSalt, Entry>,
    /// The hash of the recipients that `rekey` has set last.
    pub rekeyed_recipients: Option<u64>,
}

impl SavedEntries {
    /// Adds the entries of `manifest`, which is at the root of `cursor`, if it is valid and has
    /// only times.
    pub fn add_manifest(
        &mut self,
        cursor: Cursor,
        manifest: UnverifiedManifest,
        reporter: &Reporter,
    ) {
        if manifest.peek_manifest().role == Role::TimesOnly
            && let Ok(Store { manifest, .. }) =
                Store::from_manifest(cursor, manifest, None, reporter)
        {
            self.rekeyed_recipients = manifest.rekeyed_recipients;
            self.entries.extend(manifest.entries.into_values().map(|entry| (entry.salt, *entry)));
        }
    }
}

/// Returns `canonical_path` relative to the current directory, if it lies below that.
fn shorten_path(canonical_path: &Path) -> &Path {
    let relative_path = std::env::current_dir()
        .ok()
        .and_then(|directory| canonical_path.strip_prefix(directory).ok());
    relative_path.filter(|path| !path.is_empty()).unwrap_or(canonical_path)
}

/// Reads the ID file in `directory`, if there is one.
pub fn read_backup_id(directory: &Path) -> Result<Option<BackupId>> {
    let path = directory.join(BACKUP_ID_FILE);
    let read_file = || BackupId::from_file(&open_regular_file(&path)?);
    has_trusted_file(directory, BACKUP_ID_FILE)
        .then(read_file)
        .transpose()
        .with_path(format_path(&path))
}

/// Returns whether `directory` has the regular file `name`, and it is not one that another user may
/// have put into a shared directory such as `/tmp`.
fn has_trusted_file(directory: &Path, name: &str) -> bool {
    let is_sticky = || FileStat::from_path(directory).is_ok_and(|stat| stat.mode & 0o1000 != 0);
    FileStat::from_path(&directory.join(name)).is_ok_and(|stat| {
        stat.is_file() && !(access::is_untrusted(&stat, directory) && is_sticky())
    })
}

impl Root<'_> {
    /// Opens the directory, and reads its manifest. Fails with status 4 if the manifest is missing,
    /// malformed, or not the one that the ID file names.
    pub fn read_manifest(&self) -> Result<(Cursor, UnverifiedManifest)> {
        let mut cursor =
            Cursor::open_root(&self.path, LinkPolicy::Reject).with_path(format_path(&self.path))?;
        let backup_id = read_backup_id(&self.path)?.unwrap_or_default();
        let manifest = read_manifest(&mut cursor, b"")?
            .ok_or_else(create_missing_manifest_error)
            .and_then(|manifest| {
                let Manifest { role, backup_id: id, .. } = manifest.peek_manifest();
                let is_valid = if backup_id.requires_manifest {
                    *role == Role::Current && *id == backup_id.id
                } else {
                    *role != Role::TimesOnly
                };
                is_valid.then_some(manifest).ok_or_else(create_invalid_manifest_error)
            });
        Ok((cursor, manifest.with_path(format_path(&self.path.join(MANIFEST_FILE)))?))
    }
}

impl<'a> Roots<'a> {
    /// Finds the roots at, below and above the operands of `input_list`, and their inputs.
    pub fn from_inputs(input_list: &InputList<'a>, reporter: &Reporter) -> Self {
        let mut roots = Self::default();
        let operands = input_list.summary.roots.iter();
        let canonical_operands: HashMap<_, _> = operands
            .filter_map(|&(operand, _)| Some((operand, canonicalize_path(operand)?)))
            .collect();
        for &(operand, ref relative_path) in &input_list.summary.manifest_directories {
            if let Some(canonical_operand) = canonical_operands.get(operand) {
                let join_path =
                    |path: &Path| path.join(relative_path).components().collect::<PathBuf>();
                if let DirectoryKind::Root(index) = roots.examine_directory(
                    &join_path(canonical_operand),
                    &join_path(operand),
                    reporter,
                ) {
                    roots
                        .get_selection(index, Some(operand))
                        .root_below_operand
                        .clone_from(relative_path);
                }
            }
        }
        for &(operand, _) in &input_list.summary.roots {
            if let Some(canonical_operand) = canonical_operands.get(operand)
                && let Some(index) = roots.find_root(canonical_operand, true, reporter)
            {
                let path = canonical_operand.trim_prefix(&roots.roots[index].canonical_path);
                let prefix = if path.is_empty() {
                    EntryName::default()
                } else {
                    path_to_name(&path.join(""))
                };
                roots.get_selection(index, Some(operand)).prefix = prefix;
            }
        }
        let mut last_result: (PathBuf, Option<usize>) = Default::default();
        for (input_index, input) in input_list.entries.iter().enumerate() {
            let path = match input.root {
                Some(_) if roots.roots.is_empty() => continue,
                Some(operand) => {
                    canonical_operands.get(operand).map(|path| path.join(input.relative_path()))
                }
                None => canonicalize_path(&input.path).filter(|_| !input.is_stream()),
            };
            let Some((path, directory)) =
                path.as_ref().and_then(|path| Some((path, path.parent()?)))
            else {
                continue;
            };
            if last_result.0.as_os_str() != directory.as_os_str() {
                last_result = (
                    directory.to_owned(),
                    roots.find_root(directory, input.root.is_none(), reporter),
                );
            }
            if let Some(index) = last_result.1 {
                let name = path_to_name(path.trim_prefix(&roots.roots[index].canonical_path));
                roots.get_selection(index, input.root).inputs.push((input_index, name));
            }
        }
        roots
    }

    /// Returns the selection of `operand` in the root with `root_index`, and adds it if it is new.
    fn get_selection(
        &mut self,
        root_index: usize,
        operand: Option<&'a PathBuf>,
    ) -> &mut Selection<'a> {
        let selections = &mut self.roots[root_index].selections;
        let get_address = |operand: Option<&PathBuf>| operand.map(std::ptr::from_ref);
        let index = selections
            .iter()
            .rposition(|selection| get_address(selection.operand) == get_address(operand));
        match index {
            Some(index) => &mut selections[index],
            None => selections.push_mut(Selection { operand, ..Selection::default() }),
        }
    }

    /// Returns the index of the root that the files in the `canonical_directory` belong to. Unless
    /// `may_examine` is true, the scan has seen that directory, and so no file is read.
    fn find_root(
        &mut self,
        canonical_directory: &Path,
        may_examine: bool,
        reporter: &Reporter,
    ) -> Option<usize> {
        for directory in canonical_directory.ancestors() {
            let kind = match self.kinds.get(directory) {
                Some(&kind) => kind,
                None if may_examine => {
                    self.examine_directory(directory, shorten_path(directory), reporter)
                }
                None => DirectoryKind::Ordinary,
            };
            match kind {
                DirectoryKind::Root(index) => return Some(index),
                DirectoryKind::Ordinary if !directory.ends_with(TRASH_DIRECTORY) => {}
                _ => return None,
            }
        }
        None
    }

    /// Returns the kind of the directory that has this `canonical_path` and `path`, and records it.
    fn examine_directory(
        &mut self,
        canonical_path: &Path,
        path: &Path,
        reporter: &Reporter,
    ) -> DirectoryKind {
        if let Some(&kind) = self.kinds.get(canonical_path) {
            return kind;
        }
        let backup_id = read_backup_id(path);
        let mut is_root =
            !matches!(backup_id, Ok(None | Some(BackupId { requires_manifest: false, .. })));
        if !is_root
            && has_trusted_file(path, MANIFEST_FILE)
            && let Ok(mut cursor) = Cursor::open_root(path, LinkPolicy::Reject)
        {
            match read_manifest(&mut cursor, b"") {
                Ok(Some(manifest)) if manifest.peek_manifest().role == Role::TimesOnly => {
                    self.saved_entries.add_manifest(cursor, manifest, reporter);
                }
                Err(error)
                    if error.status == ExitStatus::Damaged
                        && !path.iter().any(|name| name == TRASH_DIRECTORY) =>
                {
                    reporter.report_warning(error.with_detail("the times in it are lost"));
                }
                _ => is_root = true,
            }
        }
        let kind = match backup_id {
            _ if is_root => {
                self.roots.push(Root {
                    path: path.into(),
                    canonical_path: canonical_path.into(),
                    selections: Vec::new(),
                });
                DirectoryKind::Root(self.roots.len() - 1)
            }
            Ok(None) => DirectoryKind::Ordinary,
            _ => DirectoryKind::Barrier,
        };
        *self.kinds.entry(canonical_path.into()).or_insert(kind)
    }
}
