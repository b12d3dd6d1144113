//! Works with *names*: paths below the directory of a manifest, as bytes with `/` between the
//! components.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io;
use std::path::Path;

use pi_otp::internal::{
    DIRECTORY_SUFFIX, EntryName, FILE_SUFFIX, LINK_SUFFIX, split_key, split_last_component,
};

use crate::location::Location;
use crate::os::FileStat;
use crate::os::name::{bytes_to_path, explain_invalid_name, path_to_bytes};
use crate::path::{fold_path, is_system_directory};
use crate::report::format_path;
use crate::tree::Cursor;

/// Converts `relative_path` to a name.
pub fn path_to_name(relative_path: &Path) -> EntryName {
    path_to_bytes(relative_path).into()
}

/// Returns the manifest's key for the source `relative_path`, which has this `stat`.
pub fn create_key(relative_path: &Path, stat: &FileStat) -> EntryName {
    let suffix = match stat {
        _ if stat.is_dir() => DIRECTORY_SUFFIX,
        _ if stat.is_symlink() => LINK_SUFFIX,
        _ => FILE_SUFFIX,
    };
    [&path_to_bytes(relative_path), suffix].concat().into()
}

/// Returns whether `key` is that of a directory.
pub fn is_directory_key(key: &[u8]) -> bool {
    key.ends_with(DIRECTORY_SUFFIX)
}

/// Yields the source's path for `key`, then the paths of the directories above it, and last the
/// empty path.
pub fn list_ancestors(key: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(split_key(key).0), |path| {
        (!path.is_empty()).then(|| split_last_component(path).0)
    })
}

/// Returns whether `name` lies in a directory that a system has added, such as a recycle bin.
pub fn is_in_system_directory(name: &[u8]) -> bool {
    name.split(|&byte| byte == b'/').any(is_system_directory)
}

/// Returns the path of `name` below `root_path`, as messages show it.
pub fn format_name(root_path: &Path, name: &[u8]) -> String {
    format_path(&root_path.join(bytes_to_path(name)))
}

/// Returns the location of `name` below the root of `cursor`. Fails if this system would misread
/// the name, as Windows does with a backslash.
pub fn locate_name(cursor: &mut Cursor, name: &[u8]) -> io::Result<Location> {
    let name = name.trim_suffix(DIRECTORY_SUFFIX);
    match explain_invalid_name(name) {
        Some(reason) => Err(io::Error::new(io::ErrorKind::InvalidFilename, reason)),
        None => cursor.locate_entry(&bytes_to_path(name)),
    }
}

/// Returns whether `error`, from looking up a path, means that no file has that path.
pub fn is_unused_name(error: &io::Error) -> bool {
    use io::ErrorKind::{InvalidFilename, NotADirectory, NotFound};
    matches!(error.kind(), NotFound | NotADirectory | InvalidFilename)
}

/// Gives each of `outputs`, which are stored by their names, the key of its entry instead.
/// `entries` yields each key with its output's name. `on_rename` gets every output whose key is not
/// its name, and that name.
///
/// A file system may have changed the case or the Unicode form of a name. So an entry without an
/// output takes one that has no entry, if their names differ only in that way.
pub fn index_by_key<'e, T>(
    outputs: &mut BTreeMap<EntryName, T>,
    entries: impl Iterator<Item = (&'e [u8], &'e [u8])> + Clone,
    on_rename: impl Fn(&mut T, EntryName),
) {
    let fold_name = |name: &[u8]| fold_path(&bytes_to_path(name));
    let mut renames = Vec::new();
    let mut missing_keys = HashMap::new();
    // Most names are keys, and one pass over both sorted lists is faster than a search for each.
    let mut names = outputs.keys().map(|name| &name[..]).peekable();
    for (key, name) in entries.clone() {
        while names.next_if(|name| *name < key).is_some() {}
        if names.peek() != Some(&name) && !outputs.contains_key(name) {
            missing_keys.insert(fold_name(name), key);
        } else if key != name {
            renames.push((key, EntryName::from(name)));
        }
    }
    if !missing_keys.is_empty() {
        let listed_names: HashSet<_> = entries.map(|(_, name)| name).collect();
        for name in outputs.keys().filter(|name| !listed_names.contains(&name[..])) {
            renames.extend(missing_keys.remove(&fold_name(name)).map(|key| (key, name.clone())));
        }
    }
    let take_output = |(key, name): (&[u8], EntryName)| {
        let mut output = outputs.remove(&name)?;
        on_rename(&mut output, name);
        Some((EntryName::from(key), output))
    };
    let renamed_outputs: Vec<_> = renames.into_iter().filter_map(take_output).collect();
    outputs.extend(renamed_outputs);
}

#[test]
fn an_output_is_found_under_a_substitute_name_or_in_another_case() {
    let names = ["A.piotp", "B.piotp", "b.piotp", "~c.piotp"];
    let mut outputs = names.map(|name| (name.as_bytes().into(), name)).into();
    let entries = [("a", "a.piotp"), ("b", "b.piotp"), ("c", "~c.piotp"), ("d", "d.piotp")];
    let entries = entries.map(|(key, name)| (key.as_bytes(), name.as_bytes()));
    index_by_key(&mut outputs, entries.into_iter(), |_, _| ());
    let pairs = outputs.iter().map(|(key, name)| format!("{}={name}", key.escape_ascii()));
    assert_eq!(
        pairs.collect::<Vec<_>>(),
        ["B.piotp=B.piotp", "a=A.piotp", "b=b.piotp", "c=~c.piotp"]
    );
}
