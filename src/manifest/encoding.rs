//! Encodes and authenticates a manifest and its journal.
//!
//! | file | contents |
//! |---|---|
//! | manifest | [`MANIFEST_MAGIC`], the key's header, the [`Manifest`], and a tag |
//! | journal | any number of frames: a [`Batch`], and a tag that also covers the previous tag |
//!
//! The structures are encoded with postcard. The first frame's previous tag is the manifest's, so a
//! journal is stale once its manifest has been replaced.

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

use super::{Batch, Entry, Manifest, Run, split_key};
use crate::secret::{Secret, is_equal_in_constant_time, run_and_wipe_stack};
use crate::tar::Timestamp;
use crate::{Header, Key};

/// The first bytes of a manifest.
pub const MANIFEST_MAGIC: &[u8] = b"pi-otp manifest 1\n";

/// The HMAC or the checksum at the end of a manifest or a frame.
pub type Tag = [u8; 32];

/// Computes the tags of a manifest and its journal. The default one computes only checksums.
#[derive(Default)]
pub struct Authenticator {
    /// The HMAC key, and the header of a sealed file with the same master key.
    key: Option<(Secret, Vec<u8>)>,
}

/// A manifest that is well formed, but whose tag has not been checked.
pub struct UnverifiedManifest {
    /// A header with the master key that authenticates the manifest. It is `None` if the manifest
    /// has only a checksum.
    pub header: Option<Header>,
    manifest: Manifest,
    /// The SHA-256 of all bytes before the tag.
    digest: [u8; 32],
    tag: Tag,
}

impl Authenticator {
    /// Creates the authenticator for outputs with this master `key`. Anyone can write a file for
    /// recipients, so their key gives only checksums.
    pub fn from_key(key: &Key) -> Self {
        let (header, _) = key.derive_file_keys(Default::default());
        let has_passphrases = header.version() == 1;
        Self { key: has_passphrases.then(|| (key.derive_manifest_key(), header.to_bytes())) }
    }

    /// Returns whether `other` has the same master key, or both compute only checksums.
    pub fn has_same_key(&self, other: &Self) -> bool {
        let [own_header, other_header] =
            [self, other].map(|authenticator| authenticator.key.as_ref().map(|(_, header)| header));
        own_header == other_header
    }

    /// Returns the tag for the bytes whose SHA-256 is `digest`.
    fn compute_tag(&self, digest: [u8; 32]) -> Tag {
        let Some((key, _)) = &self.key else { return digest };
        run_and_wipe_stack(|| {
            let hmac = Hmac::<Sha256>::new_from_slice(key.bytes()).expect("any length is valid");
            hmac.chain_update(digest).finalize().into_bytes().into()
        })
    }

    /// Returns the tag of a frame that has the encoded `batch`, and comes after `previous_tag`.
    fn compute_frame_tag(&self, previous_tag: &Tag, batch: &[u8]) -> Tag {
        self.compute_tag(
            Sha256::new_with_prefix(previous_tag).chain_update(batch).finalize().into(),
        )
    }

    /// Returns the bytes of the file for `manifest`, and its tag.
    pub fn encode_manifest(&self, manifest: &Manifest) -> (Vec<u8>, Tag) {
        let header = self.key.as_ref().map_or_default(|(_, header)| &header[..]);
        let mut bytes = MANIFEST_MAGIC.to_vec();
        postcard::to_extend(&(header, manifest), &mut bytes)
            .expect("a vector takes any number of bytes");
        let tag = self.compute_tag(Sha256::digest(&bytes).into());
        bytes.extend(tag);
        (bytes, tag)
    }

    /// Returns the frame for `batch` that follows the one with `tag`, and sets `tag` to its own.
    pub fn encode_frame(&self, batch: &Batch, tag: &mut Tag) -> Vec<u8> {
        let mut bytes = postcard::to_vec(batch).expect("a vector takes any number of bytes");
        *tag = self.compute_frame_tag(tag, &bytes);
        bytes.extend(*tag);
        bytes
    }

    /// Returns the batches in `journal`, which belongs to the manifest with `tag`, up to the first
    /// frame that is incomplete or invalid.
    pub fn decode_journal(&self, mut journal: &[u8], mut tag: Tag) -> Vec<Batch> {
        let decode_frame = || {
            let (batch, rest) = postcard::take_from_bytes::<Batch>(journal).ok()?;
            tag = self.compute_frame_tag(&tag, &journal[..journal.len() - rest.len()]);
            let stored_tag: &Tag;
            (stored_tag, journal) = rest.split_first_chunk()?;
            (is_equal_in_constant_time(stored_tag, &tag) && is_valid_batch(&batch)).then_some(batch)
        };
        std::iter::from_fn(decode_frame).collect()
    }
}

impl UnverifiedManifest {
    /// Decodes the `bytes` of a manifest file. Returns `None` if they are malformed, or have a path
    /// that would lead out of the directory.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (contents, &tag) = bytes.split_last_chunk()?;
        let ((header, manifest), rest): ((&[u8], Manifest), _) =
            postcard::take_from_bytes(contents.strip_prefix(MANIFEST_MAGIC)?).ok()?;
        let header = match header {
            [] => None,
            header => Some(Header::read(header).ok().filter(|header| header.version() == 1)?),
        };
        let is_valid = rest.is_empty()
            && [manifest.changed_at, manifest.history_start].into_iter().all(is_valid_time)
            && manifest.history.iter().all(|(_, run)| is_valid_run(run))
            && manifest.entries.iter().all(|(key, entry)| is_valid_entry(key, entry));
        is_valid.then(|| Self { header, manifest, digest: Sha256::digest(contents).into(), tag })
    }

    /// Returns the contents, which anyone may have written. Use them only to choose the key.
    pub fn peek_manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Returns the manifest and its tag, if `authenticator` gives that tag.
    pub fn verify_tag(self, authenticator: &Authenticator) -> Option<(Manifest, Tag)> {
        is_equal_in_constant_time(&authenticator.compute_tag(self.digest), &self.tag)
            .then_some((self.manifest, self.tag))
    }
}

/// Returns whether all paths and times in `batch` are valid.
fn is_valid_batch(batch: &Batch) -> bool {
    is_valid_run(&batch.run)
        && batch.changes.iter().all(|change| {
            let retired_entries = change.retired_entries.iter().map(|(_, entry)| entry);
            let mut entries = change.new_entry.iter().chain(retired_entries);
            entries.all(|entry| is_valid_entry(&change.key, entry))
                && change.moved_output.as_ref().is_none_or(|(_, name)| is_valid_path(name))
        })
}

/// Returns whether `run` has a valid time, and a single path component as its directory's name.
fn is_valid_run(run: &Run) -> bool {
    is_valid_time(run.time)
        && is_valid_path(run.directory_name.as_bytes())
        && !run.directory_name.contains('/')
}

/// Returns whether `key`, and the paths and times in its `entry`, are valid.
fn is_valid_entry(key: &[u8], entry: &Entry) -> bool {
    is_valid_key(key)
        && entry
            .substitute_name
            .as_deref()
            .is_none_or(|name| is_valid_key(name) && split_key(name).1 == split_key(key).1)
        && [entry.modified, entry.created_at].into_iter().all(is_valid_time)
}

/// Returns whether a manifest may have `key`: it is a relative path, with the suffix for a type.
pub fn is_valid_key(key: &[u8]) -> bool {
    let (path, suffix) = split_key(key);
    !suffix.is_empty() && is_valid_path(path)
}

/// Returns whether `path` is relative, and has no component that is empty, `.` or `..`.
fn is_valid_path(path: &[u8]) -> bool {
    !path.contains(&0)
        && path.split(|&byte| byte == b'/').all(|name| !matches!(name, b"" | b"." | b".."))
}

/// Returns whether the seconds of `time` fit into 64 bits, as those of a file system do.
fn is_valid_time(time: Timestamp) -> bool {
    Timestamp::new(time.as_secs(), time.subsec_nanos()) == time
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifest::Role;

    /// Returns an authenticator whose HMAC key consists of `key_byte`.
    fn create_authenticator(key_byte: u8) -> Authenticator {
        Authenticator { key: Some((Secret::from_slice(&[key_byte; 32]), Vec::new())) }
    }

    /// Returns a manifest with one entry, which has `key`.
    fn create_manifest(key: &str) -> Manifest {
        let mut manifest = Manifest::new(b"id", Role::Current, Timestamp::new(1, 2));
        manifest.entries.insert(key.as_bytes().into(), Box::default());
        manifest
    }

    #[test]
    fn a_manifest_is_accepted_only_unchanged_and_with_its_key() {
        let manifest = create_manifest("a/b.piotp");
        let (bytes, tag) = create_authenticator(1).encode_manifest(&manifest);
        let decode_bytes = |bytes: &[u8], authenticator| {
            UnverifiedManifest::from_bytes(bytes)?.verify_tag(&authenticator)
        };
        assert_eq!(decode_bytes(&bytes, create_authenticator(1)), Some((manifest, tag)));
        assert_eq!(decode_bytes(&bytes, create_authenticator(2)), None);
        assert_eq!(decode_bytes(&bytes, Authenticator::default()), None);
        for offset in 0..bytes.len() {
            let mut damaged_bytes = bytes.clone();
            damaged_bytes[offset] ^= 1;
            assert_eq!(decode_bytes(&damaged_bytes, create_authenticator(1)), None, "{offset}");
        }
    }

    #[test]
    fn a_path_that_leaves_the_directory_is_rejected() {
        for key in ["../a.piotp", "/a.piotp", "a/../", "...piotp", ".piotp", "a//b/", "a\0/", "a"] {
            let (bytes, _) = Authenticator::default().encode_manifest(&create_manifest(key));
            assert!(UnverifiedManifest::from_bytes(&bytes).is_none(), "{key}");
        }
    }

    #[test]
    fn a_journal_ends_at_a_torn_frame_and_is_stale_for_another_manifest() {
        let run = Run { time: Timestamp::default(), directory_name: "run".into() };
        let batch = Batch { run, is_rekey: false, changes: Vec::new() };
        let (authenticator, mut tag) = (create_authenticator(1), [1; 32]);
        let journal = [(); 2].map(|()| authenticator.encode_frame(&batch, &mut tag)).concat();
        let count_batches = |journal, tag| authenticator.decode_journal(journal, tag).len();
        assert_eq!(count_batches(&journal, [1; 32]), 2);
        assert_eq!(count_batches(&journal[..journal.len() - 1], [1; 32]), 1);
        assert_eq!(count_batches(&journal[journal.len() / 2..], [1; 32]), 0);
        assert_eq!(count_batches(&journal, [2; 32]), 0);
    }
}
