//! Reads the members of a tar, and skips the contents that are not needed. It understands the
//! ustar, pax and GNU formats.
//!
//! The tar crate decodes each header. Its iterator is not used, because it reads a long name of any
//! length into memory, and treats the map of a sparse file in a pax tar as part of the contents.

use std::io::{self, Write};

use tar::Header;

use super::blocks::{BlockReader, ZERO_BLOCK};
use super::error::{Compression, Result, TarError};
use super::header::{self, HeaderStyle, type_flag};
use super::pax::PaxRecords;
use super::source::TarSource;
use super::sparse::{self, Extent, SparseWrite};
use super::{MAX_METADATA_LEN, Member, MemberKind, TAR_BLOCK_LEN};

/// Reads the members of a tar one by one. The current member is the one that
/// [`Self::read_member`] returned last.
pub struct MemberReader<S> {
    /// The bytes of the tar.
    pub(super) tar: BlockReader<S>,
    /// The records of the global pax headers so far, which apply to every later member.
    pub(super) global_records: PaxRecords,
    /// The style of the latest valid header. It is `None` until there has been one, and until then
    /// the plaintext may not be a tar at all.
    pub(super) style: Option<HeaderStyle>,
    /// How the contents of the current member are stored.
    layout: ContentLayout,
    /// The length in bytes of the current member's contents in the tar, without their padding.
    stored_len: u64,
    /// The offset in the tar of the header that follows the current member. It is `None` while the
    /// offset is not known: inside a member's headers, or inside a sparse map in GNU tar's format.
    pub(super) next_header_offset: Option<u64>,
}

/// The ways in which a tar stores the contents of a member.
enum ContentLayout {
    /// The contents follow the header as they are.
    Plain,
    /// A sparse file whose map comes first, and counts as a part of the contents.
    PaxSparse,
    /// A sparse file whose map starts in this header. The map does not count as contents.
    GnuSparse(Box<Header>),
}

impl<S: TarSource> MemberReader<S> {
    /// Creates a reader for the tar that starts at the first byte of `source`.
    pub fn new(source: S) -> Self {
        Self {
            tar: BlockReader::new(source),
            global_records: PaxRecords::default(),
            style: None,
            layout: ContentLayout::Plain,
            stored_len: 0,
            next_header_offset: Some(0),
        }
    }

    /// Returns the source of the tar. Reading from it would make this reader lose its offset.
    pub fn source_mut(&mut self) -> &mut S {
        &mut self.tar.source
    }

    /// Returns whether the latest header looks like one that `pack` has written. Such a tar has
    /// each name only once.
    pub fn is_from_pack(&self) -> bool {
        self.style == Some(HeaderStyle::PACK_STYLE)
    }

    /// Skips what is left of the current member and returns the next member, or `None` at the end
    /// of the tar.
    pub fn read_member(&mut self) -> Result<Option<Member>> {
        self.skip_contents()?;
        self.next_header_offset = None;
        let mut records = self.global_records.clone();
        loop {
            let Some(header) = self.read_header()? else { return Ok(None) };
            match header.entry_type().as_byte() {
                type_flag::PAX | type_flag::SOLARIS_PAX => {
                    records.parse_and_add_records(&self.read_metadata(&header)?, false)?;
                }
                type_flag::GLOBAL_PAX => {
                    let bytes = self.read_metadata(&header)?;
                    self.global_records.parse_and_add_records(&bytes, true)?;
                    records.parse_and_add_records(&bytes, true)?;
                }
                type_flag::GNU_LONG_NAME => {
                    records.set_value(b"path", truncate_at_nul(&self.read_metadata(&header)?));
                }
                type_flag::GNU_LONG_TARGET => {
                    records.set_value(b"linkpath", truncate_at_nul(&self.read_metadata(&header)?));
                }
                type_flag::GNU_VOLUME_LABEL => {}
                _ => return self.begin_member(&header, records).map(Some),
            }
        }
    }

    /// Returns whether the current member is a sparse file whose map has not been read yet.
    pub fn is_sparse(&self) -> bool {
        !matches!(self.layout, ContentLayout::Plain)
    }

    /// Writes the contents of the current member to `sink`. The member must be a regular file of
    /// `len` bytes.
    pub fn copy_contents(&mut self, sink: &mut (impl SparseWrite + Send), len: u64) -> Result<()> {
        let Some(extents) = self.read_sparse_map(len)? else {
            return self.tar.copy_exact_bytes(sink, self.stored_len);
        };
        let mut offset = 0;
        for extent in extents {
            sink.write_hole(extent.offset - offset)?;
            self.tar.copy_exact_bytes(&mut *sink, extent.len)?;
            offset = extent.end();
        }
        Ok(sink.write_hole(len - offset)?)
    }

    /// Skips what is left of the current member's contents. Fails with [`TarError::Truncated`] if
    /// they have a gap or end too early.
    pub fn skip_contents(&mut self) -> Result<()> {
        if let ContentLayout::GnuSparse(header) =
            std::mem::replace(&mut self.layout, ContentLayout::Plain)
        {
            self.read_gnu_map(&header)?;
        }
        let next_header_offset = self.next_header_offset.ok_or(TarError::Truncated)?;
        let len = next_header_offset.checked_sub(self.tar.offset).ok_or(TarError::Truncated)?;
        self.tar.skip_exact_bytes(len)
    }

    /// Reads all that follows the end of the tar. Fails if the tag of a chunk there is invalid, or
    /// if any byte there is not zero.
    pub fn check_trailer(&mut self) -> Result<()> {
        let mut checker = ZeroChecker { has_found_data: false };
        match self.tar.copy_bytes(&mut checker, u64::MAX) {
            _ if checker.has_found_data && self.style.is_some() => Err(TarError::DataAfterEnd),
            _ if checker.has_found_data => Err(TarError::NotATar(None)),
            copy_result => copy_result.map(drop),
        }
    }

    /// Goes back to before the first member. Fails if the source cannot seek.
    pub fn rewind_to_start(&mut self) -> Result<()> {
        self.global_records = PaxRecords::default();
        self.style = None;
        self.layout = ContentLayout::Plain;
        self.next_header_offset = Some(0);
        self.tar.rewind_to_start()
    }

    /// Reads the next block as a tar header, and verifies its checksum. Returns `None` for a block
    /// of zeros, which marks the end of the tar.
    fn read_header(&mut self) -> Result<Option<Header>> {
        let mut block = ZERO_BLOCK;
        let block = self.tar.read_block(&mut block)?;
        if block == ZERO_BLOCK {
            // Other data, such as a disk image, may start with zeros too. So the plaintext counts
            // as an empty tar only if all of it is zeros.
            if self.style.is_none() {
                self.check_trailer()?;
            }
            return Ok(None);
        }
        match header::parse_header(block) {
            Some(header) => {
                self.style = Some(HeaderStyle::from_header(header));
                Ok(Some(header.clone()))
            }
            None if self.style.is_none() => {
                Err(TarError::NotATar(Compression::from_signature(block)))
            }
            None if block.len() < TAR_BLOCK_LEN => Err(TarError::Truncated),
            None => Err(TarError::BadHeader),
        }
    }

    /// Reads and returns the pax records or the long name that follow `header`, without their
    /// padding. Fails if they are longer than [`MAX_METADATA_LEN`].
    fn read_metadata(&mut self, header: &Header) -> Result<Vec<u8>> {
        let len = header.entry_size().map_err(|_| TarError::BadHeader)?;
        if len > MAX_METADATA_LEN as u64 {
            return Err(TarError::MetadataTooLong);
        }
        let mut bytes = vec![0; (len as usize).next_multiple_of(TAR_BLOCK_LEN)];
        self.tar.read_exact_bytes(&mut bytes)?;
        bytes.truncate(len as usize);
        Ok(bytes)
    }

    /// Returns the member that `header` and the pax `records` before it describe, and prepares for
    /// reading or skipping its contents. A value in `records` overrides the one in `header`.
    fn begin_member(&mut self, header: &Header, records: PaxRecords) -> Result<Member> {
        use type_flag::*;
        let name = match records.get_value("GNU.sparse.name").or(records.get_value("path")) {
            Some(name) => name.to_vec(),
            None => header.path_bytes().into_owned(),
        };
        let get_link_target = || match records.get_value("linkpath") {
            Some(target) => target.to_vec(),
            None => header.link_name_bytes().unwrap_or_default().into_owned(),
        };
        let attributes = header::parse_attributes(header, &records).ok_or(TarError::BadHeader)?;
        let flag = header.entry_type().as_byte();
        let size =
            records.get_number_or("size", header.entry_size().ok()).ok_or(TarError::BadHeader)?;
        self.stored_len = match flag {
            // These types have no contents, whatever their size field says.
            HARD_LINK | SYMLINK | CHARACTER_DEVICE | BLOCK_DEVICE | DIRECTORY | FIFO => 0,
            _ => size,
        };
        let next_header_offset = self.get_contents_end_offset()?;
        let kind = match flag {
            DIRECTORY | GNU_DUMP_DIRECTORY => MemberKind::Directory,
            // Old tars mark a directory only by the `/` at the end of its name.
            REGULAR | OLD_REGULAR if name.ends_with(b"/") => MemberKind::Directory,
            REGULAR | OLD_REGULAR | CONTIGUOUS | GNU_SPARSE => {
                MemberKind::File(self.begin_file(header, &records)?)
            }
            HARD_LINK => MemberKind::HardLink(get_link_target()),
            SYMLINK => MemberKind::Symlink(get_link_target()),
            _ => MemberKind::Special,
        };
        if !matches!(self.layout, ContentLayout::GnuSparse(_)) {
            self.next_header_offset = Some(next_header_offset);
        }
        Ok(Member { name, kind, attributes, extended_attributes: records.extended_attributes })
    }

    /// Sets `self.layout` for the regular file that `header` and `records` describe. Returns the
    /// length of the unpacked file, including its holes.
    fn begin_file(&mut self, header: &Header, records: &PaxRecords) -> Result<u64> {
        let (layout, file_len) = if let Some(gnu_header) = header.as_gnu()
            && header.entry_type().is_gnu_sparse()
        {
            (ContentLayout::GnuSparse(Box::new(header.clone())), gnu_header.real_size().ok())
        } else if records.get_value("GNU.sparse.major") == Some(b"1") {
            (ContentLayout::PaxSparse, records.get_number_or("GNU.sparse.realsize", None))
        } else if records.get_value("GNU.sparse.size").is_some() {
            return Err(TarError::OldSparseFormat);
        } else {
            (ContentLayout::Plain, Some(self.stored_len))
        };
        let file_len = file_len.ok_or(TarError::BadSparseMap)?;
        self.layout = layout;
        Ok(file_len)
    }

    /// If the current member is a sparse file, reads its map and returns its extents. Fails if they
    /// do not fit a file of `file_len` bytes. The next bytes of the tar are then the member's data.
    ///
    /// This is for a caller that takes the data from the tar itself, and not with
    /// [`Self::copy_contents`].
    pub fn read_sparse_map(&mut self, file_len: u64) -> Result<Option<Vec<Extent>>> {
        let (extents, data_len) = match std::mem::replace(&mut self.layout, ContentLayout::Plain) {
            ContentLayout::Plain => return Ok(None),
            ContentLayout::GnuSparse(header) => (self.read_gnu_map(&header)?, self.stored_len),
            ContentLayout::PaxSparse => {
                let end = self.tar.offset + self.stored_len;
                let extents = sparse::read_pax_map(&mut self.tar, end)?;
                (extents, end.checked_sub(self.tar.offset).ok_or(TarError::BadSparseMap)?)
            }
        };
        if !sparse::is_valid_extent_list(&extents, file_len, data_len) {
            return Err(TarError::BadSparseMap);
        }
        Ok(Some(extents))
    }

    /// Reads the sparse map that starts in `header`, after which the offset of the next header is
    /// known.
    fn read_gnu_map(&mut self, header: &Header) -> Result<Vec<Extent>> {
        let header = header.as_gnu().ok_or(TarError::BadSparseMap)?;
        let extents = sparse::read_gnu_map(header, &mut self.tar)?;
        self.next_header_offset = Some(self.get_contents_end_offset()?);
        Ok(extents)
    }

    /// Returns the offset at which the current member's contents and their padding end, if they
    /// start at the current position.
    fn get_contents_end_offset(&self) -> Result<u64> {
        let padded_len = self.stored_len.checked_next_multiple_of(TAR_BLOCK_LEN as u64);
        padded_len.and_then(|len| self.tar.offset.checked_add(len)).ok_or(TarError::BadHeader)
    }
}

/// Returns the bytes before the first NUL byte, or all of `bytes` if there is no NUL.
fn truncate_at_nul(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// A writer that discards zero bytes and fails on any other byte. It checks the padding at the end
/// of an archive.
struct ZeroChecker {
    /// Whether a write has failed because of a byte other than zero.
    has_found_data: bool,
}

impl Write for ZeroChecker {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // Unlike a search that can stop early, this fold is easy for the compiler to vectorize.
        self.has_found_data |= bytes.iter().fold(0, |bits, byte| bits | byte) != 0;
        if self.has_found_data { Err(io::ErrorKind::InvalidData.into()) } else { Ok(bytes.len()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
