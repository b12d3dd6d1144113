//! Listing the files in a decrypted tar. No contents are read: the list says where they are, so
//! that the page can save a file as slices of the tar.

use std::collections::HashMap;
use std::io::{self, Read, Write};

use pi_otp::Error;
use pi_otp::internal::{Extent, MemberKind, MemberReader, TarError, TarSource};
use wasm_bindgen::prelude::*;

use crate::stream::Source;

/// The listing stops when its names and sparse maps take about this many bytes of memory.
const MAX_LIST_BYTES: usize = 64 << 20;
/// About how many bytes of memory a listed member takes, besides its name and its sparse map.
const BYTES_PER_MEMBER: usize = 256;

/// A member of a tar that is not a directory.
#[wasm_bindgen(getter_with_clone)]
#[derive(Clone, Default)]
pub struct ListedMember {
    /// The member's path. It may contain any character, and `..`.
    pub path: String,
    /// The length of the file in bytes, or `None` if the member has no contents to save.
    pub size: Option<f64>,
    /// The path that the member links to, if it is a link that has no contents.
    #[wasm_bindgen(js_name = linkTarget)]
    pub link_target: Option<String>,
    /// The offset in the tar of the file's data.
    #[wasm_bindgen(js_name = dataOffset)]
    pub data_offset: f64,
    /// For each range of data, its offset in the file and then its length. The ranges follow each
    /// other in the tar. The rest of the file is zeros, and only a sparse file has such a rest.
    pub extents: Vec<f64>,
}

/// The listing of a plaintext that may be a tar, which is done step by step.
#[wasm_bindgen(getter_with_clone)]
pub struct ArchiveListing {
    reader: MemberReader<Source>,
    /// The members so far, by their paths. A later member replaces one with the same path.
    members: HashMap<Vec<u8>, ListedMember>,
    /// About how many bytes of memory `members` has taken so far.
    memory_len: usize,
    /// Whether the plaintext has turned out to be a tar.
    #[wasm_bindgen(js_name = isTar)]
    pub is_tar: bool,
    /// Why the list is incomplete, as the end of a sentence. It is `None` if the list is complete.
    #[wasm_bindgen(js_name = incompleteReason)]
    pub incomplete_reason: Option<String>,
}

#[wasm_bindgen]
impl ArchiveListing {
    #[wasm_bindgen(constructor)]
    pub fn new(plaintext: Source) -> Self {
        Self {
            reader: MemberReader::new(plaintext),
            members: HashMap::new(),
            memory_len: 0,
            is_tar: false,
            incomplete_reason: None,
        }
    }

    /// Reads the next member. Returns whether another step is needed.
    #[wasm_bindgen(js_name = runStep)]
    pub fn run_step(&mut self) -> bool {
        if self.memory_len > MAX_LIST_BYTES {
            self.incomplete_reason = Some("it has more names than this page can list".into());
            return false;
        }
        self.list_next_member().unwrap_or_else(|error| {
            self.is_tar |= !matches!(error, TarError::NotATar(_) | TarError::Stream(_));
            self.incomplete_reason = Some(describe_tar_error(&error).into());
            false
        })
    }

    /// Returns the members, in no particular order.
    pub fn finish(self) -> Vec<ListedMember> {
        self.members.into_values().collect()
    }

    /// Adds the next member to the list. Returns false at the end of the tar.
    fn list_next_member(&mut self) -> Result<bool, TarError> {
        let Some(member) = self.reader.read_member()? else {
            return self.reader.check_trailer().map(|()| false);
        };
        self.is_tar = true;
        let path = normalise_path(&member.name);
        let create_link_member = |target: &[u8]| ListedMember {
            link_target: Some(String::from_utf8_lossy(target).into()),
            ..ListedMember::default()
        };
        let listed_member = match member.kind {
            MemberKind::File(len) => self.locate_file(len).map(Some),
            MemberKind::HardLink(target) => {
                let same_file = self.members.get(&normalise_path(&target)).cloned();
                Ok(same_file.or_else(|| Some(create_link_member(&target))))
            }
            MemberKind::Symlink(target) => Ok(Some(create_link_member(&target))),
            MemberKind::Special => Ok(Some(ListedMember::default())),
            MemberKind::Directory => Ok(None),
        };
        // The earlier member with this path is out of date, even if the new one cannot be read.
        self.members.remove(&path);
        self.reader.skip_contents()?;
        if let Some(mut listed_member) = listed_member? {
            listed_member.path = String::from_utf8_lossy(&path).into();
            self.memory_len += BYTES_PER_MEMBER
                + path.len()
                + listed_member.link_target.as_ref().map_or_default(String::len)
                + size_of_val(&listed_member.extents[..]);
            self.members.insert(path, listed_member);
        }
        Ok(true)
    }

    /// Returns where the data of the current member is, which is a regular file of `len` bytes.
    fn locate_file(&mut self, len: u64) -> Result<ListedMember, TarError> {
        let extents = self.reader.read_sparse_map(len)?;
        let extents = extents.unwrap_or_else(|| vec![Extent { offset: 0, len }]);
        Ok(ListedMember {
            size: Some(len as f64),
            data_offset: self.reader.source_mut().position(),
            extents: extents
                .iter()
                .flat_map(|extent| [extent.offset as f64, extent.len as f64])
                .collect(),
            ..ListedMember::default()
        })
    }
}

/// Returns `name` without the components "" and ".", so that `./a//b` and `a/b` are the same path.
fn normalise_path(name: &[u8]) -> Vec<u8> {
    let components =
        name.split(|&byte| byte == b'/').filter(|component| !matches!(*component, b"" | b"."));
    components.collect::<Vec<_>>().join(&b'/')
}

/// Returns why the rest of a tar cannot be read, as the end of a sentence about the archive.
fn describe_tar_error(error: &TarError) -> &'static str {
    match error {
        TarError::Truncated => "it was truncated before it was encrypted",
        TarError::BadHeader | TarError::BadPaxRecord | TarError::BadSparseMap => {
            "it was damaged before it was encrypted"
        }
        TarError::DataAfterEnd => "more data follows its end",
        _ => "it has a part that this page cannot read",
    }
}

impl TarSource for Source {
    fn copy_bytes(&mut self, mut sink: impl Write + Send, len: u64) -> Result<u64, Error> {
        Ok(io::copy(&mut self.by_ref().take(len), &mut sink)?)
    }

    fn skip_bytes(&mut self, len: u64) -> Result<u64, Error> {
        Ok(Source::skip_bytes(self, len as f64) as u64)
    }

    fn skip_gap(&mut self) -> Result<u64, Error> {
        Ok(0)
    }

    fn rewind_to_start(&mut self) -> Result<(), Error> {
        Err(io::Error::from(io::ErrorKind::NotSeekable).into())
    }
}
