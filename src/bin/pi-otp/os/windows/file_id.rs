//! The identity of a file.

/// Identifies a file. On most file systems, all names of one file give the same ID.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum FileId {
    /// The serial number of the volume, and the file's number on that volume.
    Number(u64, u128),
    /// A hash of the file's canonical path, for a file system that does not number its files.
    Path(u64),
    /// A number that is never used twice, for a pipe or a device. Windows cannot identify those, so
    /// each counts as different from all others.
    Stream(u64),
}

impl FileId {
    /// Returns the serial number of the volume, or 0 if the file system does not number its files.
    pub fn device(self) -> u64 {
        if let Self::Number(volume_serial, _) = self { volume_serial } else { 0 }
    }

    /// Returns the number of the file on its volume, or 0 if the file system does not number its
    /// files. The two halves of a 128-bit number are combined.
    pub fn inode(self) -> u64 {
        if let Self::Number(_, file_number) = self {
            file_number as u64 ^ (file_number >> 64) as u64
        } else {
            0
        }
    }
}
