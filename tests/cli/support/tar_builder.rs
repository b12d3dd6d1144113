//! Builds tar entries byte by byte, including invalid ones, and seals them as an archive.

use tar::{EntryType, Header};

use super::*;

/// The length of a tar block in bytes. A header is one block, and a body is padded to whole blocks.
pub const TAR_BLOCK_LEN: usize = 512;

/// The two blocks of zeros that mark the end of a tar.
pub const TAR_END_MARKER: [u8; 2 * TAR_BLOCK_LEN] = [0; 2 * TAR_BLOCK_LEN];

/// Returns the bytes of a tar entry: a header, and then `body`. The header gives `declared_size` as
/// the size, even if `body` has another length. `name` and `link_target` are stored unchecked.
pub fn build_raw_entry(
    kind: EntryType,
    name: &str,
    link_target: &str,
    declared_size: usize,
    body: &[u8],
) -> Vec<u8> {
    let mut header = Header::new_gnu();
    header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
    header.set_link_name_literal(link_target).unwrap();
    header.set_entry_type(kind);
    header.set_size(declared_size as u64);
    header.set_mode(0o755);
    header.set_cksum();
    let mut bytes = [header.as_bytes(), body].concat();
    bytes.resize(bytes.len().next_multiple_of(TAR_BLOCK_LEN), 0);
    bytes
}

/// Returns the bytes of a tar entry whose header gives the true size of `body`.
pub fn build_entry(kind: EntryType, name: &str, body: &[u8]) -> Vec<u8> {
    build_raw_entry(kind, name, "", body.len(), body)
}

/// Returns the tar entry of a small regular file.
pub fn build_file_entry(name: &str) -> Vec<u8> {
    build_entry(EntryType::Regular, name, b"from the archive")
}

/// Returns the tar entry of a directory.
pub fn build_directory_entry(name: &str) -> Vec<u8> {
    build_entry(EntryType::Directory, name, b"")
}

/// Returns the tar entry of a symbolic link to `target`.
pub fn build_symlink_entry(name: &str, target: &str) -> Vec<u8> {
    build_raw_entry(EntryType::Symlink, name, target, 0, b"")
}

/// Returns the tar entry of a hard link to `target`.
pub fn build_hard_link_entry(name: &str, target: &str) -> Vec<u8> {
    build_raw_entry(EntryType::Link, name, target, 0, b"")
}

/// Returns a GNU tar entry that replaces the name of the next entry with `name`.
pub fn build_long_name_entry(name: &str) -> Vec<u8> {
    build_entry(EntryType::GNULongName, "long", name.as_bytes())
}

/// Returns a pax header, which applies `records` to the next entry. A record is a key and a value.
pub fn build_pax_header(records: &[(&str, &str)]) -> Vec<u8> {
    let mut body = String::new();
    for (key, value) in records {
        // A record's length includes its own four digits, the space, the `=` and the line break.
        let len = key.len() + value.len() + 7;
        body += &format!("{len:04} {key}={value}\n");
    }
    build_entry(EntryType::XHeader, "pax", body.as_bytes())
}

/// Seals `plaintext` as the file `bin`.
pub fn seal_plaintext(sandbox: &Sandbox, plaintext: &[u8]) {
    sandbox.write("tar", plaintext);
    sandbox.assert_success("$ENCRYPT tar -f -o bin");
}

/// Writes the archive `bin`. Its tar has the valid member `good/file`, and then `entries`.
pub fn seal_archive(sandbox: &Sandbox, entries: &[Vec<u8>]) {
    seal_plaintext(
        sandbox,
        &[build_file_entry("good/file"), entries.concat(), TAR_END_MARKER.to_vec()].concat(),
    );
}
