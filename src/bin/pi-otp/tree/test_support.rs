//! Creates and lists small directory trees for unit tests.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use super::Walker;
use crate::os::name::path_to_bytes;

/// Creates a temporary directory with these `paths`, which are separated by spaces. A path that
/// ends in `/` is a directory. Any other path is a file that contains its own path.
pub fn create_tree(paths: &str) -> TempDir {
    let root = TempDir::new().unwrap();
    for path in paths.split_whitespace() {
        let (parent, name) = path.rsplit_once('/').unwrap_or(("", path));
        fs::create_dir_all(root.path().join(parent)).unwrap();
        if !name.is_empty() {
            fs::write(root.path().join(path), path).unwrap();
        }
    }
    root
}

/// Returns `path` with `/` between its components.
pub fn format_with_slashes(path: &Path) -> String {
    String::from_utf8(path_to_bytes(path).into_owned()).unwrap()
}

/// Returns the remaining paths of `walker`, separated by spaces. Panics after an error.
pub fn collect_paths(walker: Walker) -> String {
    let paths = walker.map(|entry| format_with_slashes(&entry.unwrap().relative_path));
    paths.collect::<Vec<_>>().join(" ")
}

/// Returns all paths below `root` in the order of a sorted walk, separated by spaces.
pub fn list_tree(root: &Path) -> String {
    collect_paths(Walker::open_root(root).unwrap().with_sorting())
}
