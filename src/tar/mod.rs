//! Reads and writes the tar in an archive. An archive is a sealed file whose plaintext is a tar,
//! and a member is one file, directory or link in that tar. Nothing here uses the file system.
//!
//! A [`TarEncoder`](encoder::TarEncoder) turns members into a tar. [`compression`] wraps it, and
//! the source of a tar, for a compressed archive.
//!
//! A [`MemberReader`](reader::MemberReader) takes the tar's bytes from a
//! [`TarSource`](source::TarSource), and returns the members in order. In a damaged archive, a
//! [`MemberSearch`](search::MemberSearch) guides that reader past the gaps, and a
//! [`Placement`](placement::Placement) decides the path of each member.

pub(crate) mod acl;
mod blocks;
pub(crate) mod compression;
mod decimal;
pub(crate) mod encoder;
pub(crate) mod error;
mod header;
pub(crate) mod path_index;
mod pax;
pub(crate) mod placement;
pub(crate) mod reader;
pub(crate) mod search;
pub(crate) mod source;
pub(crate) mod sparse;
mod timestamp;
mod writer;

use acl::Acl;
use header::HeaderStyle;
pub use sparse::Extent;
pub use timestamp::Timestamp;

/// The length of a tar block in bytes. A header is one block, and contents are padded to whole
/// blocks.
pub const TAR_BLOCK_LEN: usize = 512;
/// The maximum length in bytes of a long name, of the records in one pax header, or of all extended
/// attributes of one member. These are read into memory, so a tar with a longer one is rejected.
const MAX_METADATA_LEN: usize = 1 << 20;

/// Returns whether `prefix`, the start of a plaintext, looks like that of an archive from `pack`.
pub fn is_archive_from_pack(prefix: &[u8]) -> bool {
    let header = prefix.get(..TAR_BLOCK_LEN).and_then(header::parse_header);
    header.map(HeaderStyle::from_header) == Some(HeaderStyle::PACK_STYLE)
        || compression::layout::has_first_header(prefix)
}

/// The description of one file, directory or link in a tar, without a file's contents.
#[derive(Debug, PartialEq)]
pub struct Member {
    /// The member's path, exactly as the tar stores it. It may be absolute or contain `..`, so it
    /// must be checked before it is used on a disk.
    pub name: Vec<u8>,
    /// The member's file type, with its length or its link target.
    pub kind: MemberKind,
    /// The member's mode, owner and modification time.
    pub attributes: Attributes,
    /// The member's access control lists and `user.*` attributes.
    pub extended_attributes: ExtendedAttributes,
}

/// The file type of a member of a tar.
#[derive(Clone, Debug, PartialEq)]
pub enum MemberKind {
    /// A regular file. The value is its length in bytes, including the holes of a sparse file.
    File(u64),
    /// A directory.
    Directory,
    /// A symbolic link. The value is the link's target.
    Symlink(Vec<u8>),
    /// A hard link. The value is the name of the earlier member that is the same file.
    HardLink(Vec<u8>),
    /// A device, a FIFO or a member of an unknown type. Such a member is never restored.
    Special,
}

/// The metadata that a tar stores for every member: its mode, owner and modification time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Attributes {
    /// The Unix permission bits, such as `0o644`, without the bits for the file type.
    pub mode: u32,
    /// The user ID and the group ID of the file's owner, in that order.
    pub owner: (u32, u32),
    /// The modification time.
    pub modified: Timestamp,
}

/// The metadata that only some files have. Linux keeps all of it in extended attributes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ExtendedAttributes {
    /// The access control list (ACL) that says who may use the file.
    pub access_acl: Option<Acl>,
    /// The ACL that new files in a directory inherit.
    pub default_acl: Option<Acl>,
    /// The name and the value of each attribute whose name starts with `user.`.
    pub user: Vec<(Vec<u8>, Vec<u8>)>,
}

impl ExtendedAttributes {
    /// Returns about how many bytes of memory the ACLs and the attributes take.
    pub fn memory_len(&self) -> usize {
        let acls = [&self.access_acl, &self.default_acl].into_iter().flatten();
        let user_attribute_sizes =
            self.user.iter().map(|pair| size_of_val(pair) + pair.0.len() + pair.1.len());
        acls.map(Acl::memory_len).chain(user_attribute_sizes).sum()
    }
}
