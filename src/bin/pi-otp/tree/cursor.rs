//! Opens the directories below a root, through directory handles.

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::location::Location;
use crate::os::{Directory, FileId, FileStat};

/// The maximum number of directories below the root that a cursor keeps open.
const MAX_OPEN_LEVELS: usize = 4;

/// Whether a [`Cursor`] follows a symbolic link to a directory.
#[derive(Clone, Copy, PartialEq)]
pub enum LinkPolicy {
    Follow,
    /// Entering a link fails with `NotADirectory`.
    Reject,
}

/// A current directory at or below a root, with the directories that lead to it.
///
/// Moving costs time only for the components that change, and needs few file descriptors. So a tree
/// can have any depth.
#[derive(Clone)]
pub struct Cursor {
    root: Arc<Directory>,
    /// The path of the root, for messages.
    root_path: Arc<Path>,
    /// The path of the current directory below the root.
    relative_path: PathBuf,
    /// One level for each component of `relative_path`.
    levels: Vec<CursorLevel>,
    link_policy: LinkPolicy,
}

/// One directory between the root of a [`Cursor`] and its current directory.
#[derive(Clone)]
enum CursorLevel {
    Open(Arc<Directory>),
    /// The directory was closed to save a descriptor. It had this ID, if that could be read.
    Closed(Option<FileId>),
}

impl Cursor {
    /// Opens the directory at `root_path` as the root. Links in that path itself are followed.
    pub fn open_root(root_path: &Path, link_policy: LinkPolicy) -> io::Result<Self> {
        Ok(Self::new(Directory::open_path(root_path)?.into(), root_path, link_policy))
    }

    /// Creates a cursor at `root`, an open directory that messages call `root_path`.
    pub fn new(root: Arc<Directory>, root_path: &Path, link_policy: LinkPolicy) -> Self {
        let relative_path = PathBuf::new();
        Self { root, root_path: root_path.into(), relative_path, levels: Vec::new(), link_policy }
    }

    /// Returns the root directory.
    pub fn root(&self) -> &Arc<Directory> {
        &self.root
    }

    /// Returns the path that the root was opened by.
    pub fn root_path(&self) -> &Path {
        &self.root_path
    }

    /// Returns the path of the current directory below the root.
    pub fn relative_path(&self) -> &Path {
        &self.relative_path
    }

    /// Returns whether symbolic links to directories are followed.
    pub fn follows_links(&self) -> bool {
        self.link_policy == LinkPolicy::Follow
    }

    /// Returns the current directory. If its handle was lost, it is opened again from the root.
    pub fn get_directory(&mut self) -> io::Result<Arc<Directory>> {
        let mut directory = match self.levels.last() {
            None => return Ok(Arc::clone(&self.root)),
            Some(CursorLevel::Open(directory)) => return Ok(Arc::clone(directory)),
            Some(CursorLevel::Closed(_)) => Arc::clone(&self.root),
        };
        for name in &self.relative_path {
            directory = directory.open_subdirectory(name, self.follows_links())?.into();
        }
        self.levels.pop();
        self.levels.push(CursorLevel::Open(Arc::clone(&directory)));
        Ok(directory)
    }

    /// Makes the subdirectory `name` the current directory, and returns it. After an error the
    /// current directory is unchanged.
    pub fn enter_subdirectory(&mut self, name: &OsStr) -> io::Result<Arc<Directory>> {
        let directory =
            Arc::new(self.get_directory()?.open_subdirectory(name, self.follows_links())?);
        self.relative_path.push(name);
        self.levels.push(CursorLevel::Open(Arc::clone(&directory)));
        if let Some(level) = self.levels.iter_mut().nth_back(MAX_OPEN_LEVELS)
            && let CursorLevel::Open(ancestor) = level
        {
            *level = CursorLevel::Closed(get_directory_id(ancestor));
        }
        Ok(directory)
    }

    /// Makes the parent the current directory, unless the cursor is at the root.
    pub fn leave_subdirectory(&mut self) {
        self.relative_path.pop();
        // `..` leads to the right directory even if an ancestor has been renamed. The ID shows
        // whether the child itself has been moved elsewhere.
        if let Some(CursorLevel::Open(child)) = self.levels.pop()
            && let Some(level) = self.levels.last_mut()
            && let CursorLevel::Closed(id @ Some(_)) = level
            && let Ok(parent) = child.open_parent()
            && get_directory_id(&parent) == *id
        {
            *level = CursorLevel::Open(parent.into());
        }
    }

    /// Makes the directory `relative_path` the current one, and returns it. After an error, the
    /// current directory is the deepest one of that path that could be opened.
    pub fn seek_directory(&mut self, relative_path: &Path) -> io::Result<Arc<Directory>> {
        // The paths are shortened from their ends, so that a move by one level parses one
        // component.
        let (mut requested_components, mut common_components) =
            (relative_path.components(), self.relative_path.components());
        let mut common_depth = self.levels.len();
        let mut missing_names = Vec::new();
        while requested_components.as_path().as_os_str() != common_components.as_path().as_os_str()
        {
            if requested_components.as_path().as_os_str().len()
                > common_components.as_path().as_os_str().len()
            {
                missing_names.extend(requested_components.next_back());
            } else {
                common_components.next_back();
                common_depth -= 1;
            }
        }
        // From far below, it is cheaper to start again at the root than to open each `..`.
        if 2 * common_depth + MAX_OPEN_LEVELS < self.levels.len() {
            self.relative_path = common_components.as_path().into();
            self.levels.truncate(common_depth);
        }
        while self.levels.len() > common_depth {
            self.leave_subdirectory();
        }
        for name in missing_names.iter().rev() {
            self.enter_subdirectory(name.as_os_str())?;
        }
        self.get_directory()
    }

    /// Opens the directory that contains `relative_path`, and returns the location of that entry.
    pub fn locate_entry(&mut self, relative_path: &Path) -> io::Result<Location> {
        let directory = self.seek_directory(relative_path.parent().unwrap_or(relative_path))?;
        Ok(Location { directory, path: self.root_path.join(relative_path) })
    }
}

/// Returns the ID of `directory`, or `None` after an error.
fn get_directory_id(directory: &Directory) -> Option<FileId> {
    FileStat::from_file(directory.as_file()).ok().map(|stat| stat.id)
}
