//! Turns a sequence of members into the bytes of a padded tar.

use std::io::{self, Cursor, ErrorKind, Read};

use super::writer::{append_member_header, get_padded_len};
use super::{Extent, Member, MemberKind, TAR_BLOCK_LEN};

/// The number of zeros that mark the end of a tar.
const END_MARKER_LEN: u64 = 2 * TAR_BLOCK_LEN as u64;

/// Supplies the members of a new tar. Reading from it gives the contents of the member that
/// [`Self::load_member`] has returned last, and must end after exactly that member's length.
/// For a sparse file, it gives only the extents.
pub trait MemberSource: Read {
    /// Returns the next member, or `None` if no member is left.
    fn load_member(&mut self) -> io::Result<Option<Member>>;

    /// Returns the extents of the member that was returned last, if that is a sparse file.
    fn get_extents(&self) -> Option<&[Extent]> {
        None
    }
}

/// A reader that produces a tar, and then the zeros that hide its exact length. It takes each
/// member from a [`MemberSource`] when the previous member has been read.
pub struct TarEncoder<'a, S> {
    source: &'a mut S,
    /// The part of the current member's header that has not been read yet.
    header: Cursor<Vec<u8>>,
    /// The number of bytes that `source` has yet to supply for the current member. It is `None`
    /// once the contents have ended, or if the member has none.
    remaining_len: Option<u64>,
    /// The zeros that fill the current member's last block, or that end the archive.
    padding: io::Take<io::Repeat>,
    /// The length of the tar in bytes, up to the end of the current member. It is `None` after the
    /// last member.
    tar_len: Option<u64>,
    /// The number of bytes of the current member's contents in the tar.
    contents_len: u64,
    /// Whether the zeros after the end marker are produced.
    is_padded: bool,
}

impl<'a, S: MemberSource> TarEncoder<'a, S> {
    /// Creates an encoder whose tar contains all members of `source`.
    pub fn new(source: &'a mut S) -> Self {
        let padding = io::repeat(0).take(0);
        Self {
            source,
            header: Cursor::default(),
            remaining_len: None,
            padding,
            tar_len: Some(0),
            contents_len: 0,
            is_padded: true,
        }
    }

    /// Reads the next bytes of the current member into `buffer`: first its header, then its
    /// contents, then its padding. Returns their number, which is 0 at the end of the member.
    fn read_member(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut len = self.header.read(buffer)?;
        if len == 0
            && let Some(expected_len) = self.remaining_len
        {
            len = self.source.read(buffer)?;
            if len as u64 > expected_len || (len == 0 && expected_len > 0) {
                return Err(io::Error::other("a member's contents do not have its length"));
            }
            self.remaining_len = (len > 0).then(|| expected_len - len as u64);
        }
        if len == 0 { self.padding.read(buffer) } else { Ok(len) }
    }

    /// Prepares the next member for reading, or the trailer if no member is left. `tar_len` is the
    /// length of the tar so far, in bytes.
    fn start_next_member(&mut self, tar_len: u64) -> io::Result<()> {
        let Some(member) = self.source.load_member()? else {
            let end_offset = tar_len + END_MARKER_LEN;
            let padded_len = if self.is_padded { get_padded_len(end_offset) } else { end_offset };
            self.padding.set_limit(padded_len - tar_len);
            (self.tar_len, self.contents_len) = (None, 0);
            return Ok(());
        };
        self.header.set_position(0);
        let header = self.header.get_mut();
        header.clear();
        let contents_len = append_member_header(&member, self.source.get_extents(), header);
        self.contents_len = contents_len;
        self.remaining_len = matches!(member.kind, MemberKind::File(_)).then_some(contents_len);
        let padded_len = contents_len.next_multiple_of(TAR_BLOCK_LEN as u64);
        self.tar_len = Some(tar_len + header.len() as u64 + padded_len);
        self.padding.set_limit(padded_len - contents_len);
        Ok(())
    }
}

#[cfg(not(target_family = "wasm"))]
impl<'a, S: MemberSource> TarEncoder<'a, S> {
    /// Creates an encoder as [`Self::new`] does, but its tar stops after the end marker.
    pub(super) fn without_padding(source: &'a mut S) -> Self {
        Self { is_padded: false, ..Self::new(source) }
    }

    /// Returns whether the whole tar has been read.
    pub(super) fn has_ended(&self) -> bool {
        self.tar_len.is_none() && self.padding.limit() == 0
    }

    /// Fills `buffer` with the next bytes of the tar, but stops at the start and at the end of
    /// contents that have at least `min_separate_len` bytes. Returns the number of bytes, and the
    /// index at which a member or the end marker first starts.
    pub(super) fn read_frame(
        &mut self,
        buffer: &mut [u8],
        min_separate_len: u64,
    ) -> io::Result<(usize, Option<usize>)> {
        let (mut filled_len, mut first_member) = (0, None);
        while filled_len < buffer.len() {
            let is_separate = filled_len > 0 && self.contents_len >= min_separate_len;
            let is_header_read = self.header.position() == self.header.get_ref().len() as u64;
            if is_separate && is_header_read && self.remaining_len == Some(self.contents_len) {
                break;
            }
            match self.read_member(&mut buffer[filled_len..]) {
                Ok(0) => {
                    let Some(tar_len) = self.tar_len.filter(|_| !is_separate) else { break };
                    self.start_next_member(tar_len)?;
                    first_member.get_or_insert(filled_len);
                }
                Ok(len) => filled_len += len,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok((filled_len, first_member))
    }
}

impl<S: MemberSource> Read for TarEncoder<'_, S> {
    /// Fills `buffer` with the next bytes of the tar. It does not stop at the end of a member, so
    /// that even small files give the encrypting threads a full batch of work.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled_len = 0;
        while filled_len < buffer.len() {
            match self.read_member(&mut buffer[filled_len..]) {
                Ok(0) => match self.tar_len {
                    Some(tar_len) => self.start_next_member(tar_len)?,
                    None => break,
                },
                Ok(len) => filled_len += len,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(filled_len)
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Attributes, Timestamp};
    use super::*;

    /// A source of one file, whose header states `stated_len`.
    struct SingleFile {
        stated_len: Option<u64>,
        contents: &'static [u8],
    }

    impl Read for SingleFile {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.contents.read(buffer)
        }
    }

    impl MemberSource for SingleFile {
        fn load_member(&mut self) -> io::Result<Option<Member>> {
            Ok(self.stated_len.take().map(|len| Member {
                name: b"file".to_vec(),
                kind: MemberKind::File(len),
                attributes: Attributes {
                    mode: 0o644,
                    owner: (0, 0),
                    modified: Timestamp::new(5, 0),
                },
                extended_attributes: Default::default(),
            }))
        }
    }

    /// Returns the tar of a file with three bytes, whose header states `stated_len`.
    fn encode_file(stated_len: u64) -> io::Result<Vec<u8>> {
        let mut source = SingleFile { stated_len: Some(stated_len), contents: b"abc" };
        let mut bytes = Vec::new();
        TarEncoder::new(&mut source).read_to_end(&mut bytes).map(|_| bytes)
    }

    #[test]
    fn the_tar_crate_reads_the_padded_tar() {
        let bytes = encode_file(3).unwrap();
        assert_eq!(bytes.len(), 16 << 10);
        let mut archive = tar::Archive::new(&bytes[..]);
        let entries = archive.entries().unwrap();
        let contents: Vec<_> = entries.map(|entry| io::read_to_string(entry?)).collect();
        assert!(matches!(&contents[..], [Ok(text)] if text == "abc"));
    }

    #[test]
    fn contents_of_another_length_are_an_error() {
        for stated_len in [0, 2, 4] {
            assert!(encode_file(stated_len).is_err(), "{stated_len}");
        }
    }
}
