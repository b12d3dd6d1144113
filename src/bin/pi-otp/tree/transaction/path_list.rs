//! Keeps a list of paths in a file, because there may be too many of them for the memory.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Write};

use crate::location::Location;
use crate::os::descriptor;

/// A list of members' paths. In its file, each path ends in a NUL byte.
pub struct PathList {
    /// The list's file, which is in the private directory.
    location: Location,
    /// It is `None` once the list has been read.
    writer: Option<BufWriter<File>>,
}

impl PathList {
    /// Creates an empty list in a new file at `location`.
    pub fn new(location: Location) -> io::Result<Self> {
        let file = location.directory.create_file(location.name(), 0o600)?;
        Ok(Self { writer: Some(BufWriter::new(file)), location })
    }

    /// Appends `path` to the list.
    pub fn push_path(&mut self, path: &[u8]) -> io::Result<()> {
        let writer = self.writer.as_mut().expect("the list has not been read yet");
        writer.write_all(path)?;
        writer.write_all(&[0])
    }

    /// Returns the paths, in the order in which they were added. No path can be added afterwards.
    pub fn read_paths(&mut self) -> io::Result<io::Split<BufReader<File>>> {
        // On some network mounts, a file can be read only after it has been closed.
        if let Some(writer) = self.writer.take() {
            descriptor::close_file(writer.into_inner()?)?;
        }
        Ok(BufReader::new(self.location.open_file()?.ok_or(ErrorKind::NotFound)?).split(0))
    }
}
