//! The sample tar, and the source with gaps, that the targets for archives share.

use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Write};
use std::sync::LazyLock;

use pi_otp::Error;
use pi_otp::internal::{
    Member, MemberKind, MemberReader, SparseWrite, TAR_BLOCK_LEN, TarError, TarSource,
};
use tar::{EntryType, Header};

/// A tar in memory. Block `n` is lost if bit `n` of `lost_blocks` is set.
pub struct TarWithGaps<'a> {
    pub tar: &'a [u8],
    pub lost_blocks: u64,
    pub position: usize,
}

impl TarWithGaps<'_> {
    /// Returns the number of bytes from here on that are all lost, or all not lost.
    fn run_len(&self, is_lost: bool) -> usize {
        let mut blocks = self.position / TAR_BLOCK_LEN..self.tar.len().div_ceil(TAR_BLOCK_LEN);
        let other = blocks.find(|&n| (n < 64 && self.lost_blocks >> n & 1 == 1) != is_lost);
        other.map_or(self.tar.len(), |n| n * TAR_BLOCK_LEN).saturating_sub(self.position)
    }
}

impl TarSource for TarWithGaps<'_> {
    fn copy_bytes(&mut self, mut sink: impl Write + Send, len: u64) -> Result<u64, Error> {
        let len = len.min(self.run_len(false) as u64);
        sink.write_all(&self.tar[self.position..][..len as usize])?;
        self.position += len as usize;
        Ok(len)
    }

    fn skip_gap(&mut self) -> Result<u64, Error> {
        let len = self.run_len(true);
        self.position += len;
        Ok(len as u64)
    }

    fn rewind_to_start(&mut self) -> Result<(), Error> {
        self.position = 0;
        Ok(())
    }
}

/// A file that keeps only a hash of what is written to it, so that a huge hole costs nothing.
#[derive(Default)]
struct HashedFile {
    hasher: DefaultHasher,
    position: u64,
}

impl Write for HashedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.hasher.write(bytes);
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl SparseWrite for HashedFile {
    fn write_hole(&mut self, len: u64) -> io::Result<()> {
        self.position += len;
        self.hasher.write_u64(self.position);
        Ok(())
    }
}

/// Returns a tar entry: `header` with this type, name and size, and then `body`.
fn entry(mut header: Header, kind: EntryType, name: &str, body: &[u8]) -> Vec<u8> {
    header.set_entry_type(kind);
    header.set_path(name).unwrap();
    header.set_size(body.len() as u64);
    header.set_mode(0o640);
    header.set_cksum();
    let mut bytes = [header.as_bytes(), body].concat();
    bytes.resize(bytes.len().next_multiple_of(TAR_BLOCK_LEN), 0);
    bytes
}

/// The tar that the fuzzer edits. It has every kind of header, and a tar in another style inside.
pub static SAMPLE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let gnu = |kind, name, body: &[u8]| entry(Header::new_gnu(), kind, name, body);
    let pax = |kind, records: &[&str]| {
        // A record's length includes its own three digits, the space and the line feed.
        let body: String = records.iter().map(|r| format!("{:03} {r}\n", r.len() + 5)).collect();
        gnu(kind, "pax", body.as_bytes())
    };
    let mut sparse = Header::new_gnu();
    let fields = sparse.as_gnu_mut().unwrap();
    fields.set_real_size(99);
    fields.sparse[0].set_offset(7);
    fields.sparse[0].set_length(4);
    let inner = entry(Header::new_ustar(), EntryType::Regular, "d/inner", b"text");
    let acl = "SCHILY.acl.access=user::rw-,user:a:r--:5,group::---,mask::r--,other::---";
    [
        pax(EntryType::XGlobalHeader, &["mtime=-1.5"]),
        gnu(EntryType::Directory, "d", b""),
        pax(EntryType::XHeader, &["path=d/pax", "size=3", "SCHILY.xattr.user.%3D=b", acl]),
        gnu(EntryType::Regular, "d/a", b"abc"),
        gnu(EntryType::GNULongName, "long", b"d/long"),
        gnu(EntryType::GNULongLink, "long", b"d/pax"),
        gnu(EntryType::Link, "d/b", b""),
        gnu(EntryType::Regular, "d/tar", &[inner, vec![0; TAR_BLOCK_LEN]].concat()),
        entry(sparse, EntryType::GNUSparse, "d/sparse", b"data"),
        pax(EntryType::XHeader, &["GNU.sparse.major=1", "GNU.sparse.realsize=9"]),
        gnu(EntryType::Regular, "d/c", format!("{:\0<512}abc", "2\n1\n1\n5\n2\n").as_bytes()),
        vec![0; 2 * TAR_BLOCK_LEN],
    ]
    .concat()
});

/// Reads the contents of `member`, the current member of `reader`, and returns their hash.
pub fn read_contents(
    reader: &mut MemberReader<impl TarSource>,
    member: &Member,
) -> Result<u64, TarError> {
    let mut file = HashedFile::default();
    if let MemberKind::File(len) = member.kind {
        reader.copy_contents(&mut file, len)?;
        assert_eq!(file.position, len);
    }
    Ok(file.hasher.finish())
}
