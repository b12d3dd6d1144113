//! The identity of a file.

/// Identifies a file. On most file systems, all names of one file give the same ID. After a file is
/// deleted, a new file may get its ID.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FileId {
    /// The device number of the file system. For a block device it is that device's own number,
    /// with the inode number 0, since several inodes may stand for one disk.
    pub(super) device: u64,
    pub(super) inode: u64,
    /// The creation time. It tells files apart on macOS, where all empty files on a FAT drive have
    /// the same inode number.
    #[cfg(target_os = "macos")]
    pub(super) created: (i64, i64),
}

impl FileId {
    /// Returns the number of the file system that contains the file.
    pub fn device(self) -> u64 {
        self.device
    }

    /// Returns the number of the file within its file system. Unlike the whole ID, it normally
    /// stays the same after the disk is mounted again.
    pub fn inode(self) -> u64 {
        self.inode
    }
}
