//! Encodes the header of each member of a tar, and computes how many zeros end the archive.
//!
//! Headers are in the ustar format. A value that does not fit its field goes into a pax record, and
//! so do ACLs and extended attributes.

use std::io::Write;

use tar::{EntryType, Header};

use super::path_index::{join_path, split_last_component};
use super::sparse::encode_pax_map;
use super::{ExtendedAttributes, Extent, Member, MemberKind, TAR_BLOCK_LEN};

/// The length in bytes of two fields of a ustar header: the name, and the target of a link.
const NAME_FIELD_LEN: usize = 100;
/// The length in bytes of a ustar header's prefix field, which takes the start of a long name.
const PREFIX_FIELD_LEN: usize = 155;
/// The first number that does not fit in the 7 octal digits of a header's user ID or group ID.
const ID_LIMIT: u64 = 1 << 21;
/// The first number that does not fit in the 11 octal digits of a header's size or time.
const SIZE_AND_TIME_LIMIT: u64 = 1 << 33;
/// The minimum length of an archive's plaintext in bytes. A shorter tar is padded with zeros.
const MIN_PADDED_LEN: u64 = 16 << 10;

/// Appends the ustar header of `member` to `tar_bytes`. If some values do not fit in that header, a
/// pax header with those values is appended first. For a sparse file, which has `extents`, the map
/// comes last.
///
/// Returns the number of bytes of contents that must follow.
pub fn append_member_header(
    member: &Member,
    extents: Option<&[Extent]>,
    tar_bytes: &mut Vec<u8>,
) -> u64 {
    let Member { name, kind, attributes, extended_attributes } = member;
    let (entry_type, file_len, target) = match kind {
        MemberKind::File(len) => (EntryType::Regular, *len, &[][..]),
        MemberKind::Symlink(target) => (EntryType::Symlink, 0, &target[..]),
        MemberKind::HardLink(target) => (EntryType::Link, 0, &target[..]),
        MemberKind::Directory => (EntryType::Directory, 0, &[][..]),
        MemberKind::Special => unreachable!("special files are skipped before they are packed"),
    };
    let contents_len =
        extents.map_or(file_len, |extents| extents.iter().map(|extent| extent.len).sum());
    let sparse_map = extents.map_or_default(encode_pax_map);
    let size = sparse_map.len() as u64 + contents_len;
    let placeholder_name = extents.map(|_| get_placeholder_name(name));
    let mut header = create_header(entry_type);
    let fields = header.as_ustar_mut().expect("a ustar header");
    let (prefix, rest_of_name) = split_name(placeholder_name.as_ref().unwrap_or(name));
    fill_field(&mut fields.prefix, prefix);
    fill_field(&mut fields.name, rest_of_name);
    fill_field(&mut fields.linkname, target);

    let mut records = Vec::new();
    let is_name_too_long = rest_of_name.len() > NAME_FIELD_LEN;
    let is_target_too_long = target.len() > NAME_FIELD_LEN;
    // Other programs expect UTF-8 in a pax record, unless `hdrcharset` says otherwise.
    if ((is_name_too_long || extents.is_some()) && str::from_utf8(name).is_err())
        || (is_target_too_long && str::from_utf8(target).is_err())
    {
        append_record(&mut records, "hdrcharset", b"BINARY");
    }
    if is_name_too_long {
        append_record(&mut records, "path", placeholder_name.as_ref().unwrap_or(name));
    }
    if is_target_too_long {
        append_record(&mut records, "linkpath", target);
    }

    // A number that does not fit goes into a pax record, and its field gets 0.
    let mut encode_field = |key, number: i128, limit| match u64::try_from(number) {
        Ok(number) if number < limit => number,
        _ => {
            append_record(&mut records, key, number.to_string().as_bytes());
            0
        }
    };
    let (uid, gid) = attributes.owner;
    // Fractions of a second are dropped. They would need a pax record for every member, which would
    // nearly double the length of a tar of small files.
    let mtime_seconds = attributes.modified.as_secs();
    header.set_size(encode_field("size", size.into(), SIZE_AND_TIME_LIMIT));
    header.set_uid(encode_field("uid", uid.into(), ID_LIMIT));
    header.set_gid(encode_field("gid", gid.into(), ID_LIMIT));
    header.set_mtime(encode_field("mtime", mtime_seconds.into(), SIZE_AND_TIME_LIMIT));
    header.set_mode(attributes.mode);
    append_extended_attributes(&mut records, extended_attributes);
    if extents.is_some() {
        append_record(&mut records, "GNU.sparse.major", b"1");
        append_record(&mut records, "GNU.sparse.minor", b"0");
        append_record(&mut records, "GNU.sparse.name", name);
        append_record(&mut records, "GNU.sparse.realsize", file_len.to_string().as_bytes());
    }

    if !records.is_empty() {
        let mut pax_header = create_header(EntryType::XHeader);
        fill_field(&mut pax_header.as_old_mut().name, b"PaxHeader");
        pax_header.set_size(records.len() as u64);
        pax_header.set_uid(0);
        pax_header.set_gid(0);
        pax_header.set_mode(0);
        append_header_with_checksum(pax_header, tar_bytes);
        tar_bytes.extend(&records);
        tar_bytes.resize(tar_bytes.len().next_multiple_of(TAR_BLOCK_LEN), 0);
    }
    append_header_with_checksum(header, tar_bytes);
    tar_bytes.extend(sparse_map);
    contents_len
}

/// Returns the name in the ustar header of the sparse file `name`. A program that does not know the
/// format extracts the map and the extents under this name, so that they do not pass for the file.
fn get_placeholder_name(name: &[u8]) -> Vec<u8> {
    let (parent, file_name) = split_last_component(name);
    join_path(&join_path(parent, b"GNUSparseFile.0"), file_name)
}

/// Appends the pax records for a member's ACLs and `user.*` attributes to `records`, in the form
/// that both GNU tar and bsdtar read.
fn append_extended_attributes(records: &mut Vec<u8>, extended_attributes: &ExtendedAttributes) {
    let ExtendedAttributes { access_acl, default_acl, user } = extended_attributes;
    for (key, acl) in [("SCHILY.acl.access", access_acl), ("SCHILY.acl.default", default_acl)] {
        if let Some(acl) = acl {
            append_record(records, key, acl.to_string().as_bytes());
        }
    }
    for (name, value) in user {
        let mut key = b"SCHILY.xattr.".to_vec();
        for &byte in name {
            match byte {
                // A key ends at the first `=`, so that and the escape character are escaped.
                b'=' => key.extend(b"%3D"),
                b'%' => key.extend(b"%25"),
                _ => key.push(byte),
            }
        }
        append_record(records, key, value);
    }
}

/// Appends one pax record, `LENGTH KEY=VALUE\n`, to `records`. `LENGTH` is the length of the whole
/// record in bytes, including the digits of `LENGTH` itself.
fn append_record(records: &mut Vec<u8>, key: impl AsRef<[u8]>, value: &[u8]) {
    let key = key.as_ref();
    let count_digits = |number: usize| number.ilog10() as usize + 1;
    let len_without_digits = key.len() + value.len() + " =\n".len();
    // Counting the digits can make the length one digit longer, so they are counted twice.
    let estimated_len = len_without_digits + count_digits(len_without_digits);
    let len = len_without_digits + count_digits(estimated_len);
    records.reserve(len);
    write!(records, "{len} ").expect("writing to a Vec cannot fail");
    records.extend(key);
    records.push(b'=');
    records.extend(value);
    records.push(b'\n');
}

/// Returns a ustar header of the type `entry_type`, with no name, size or attributes yet.
fn create_header(entry_type: EntryType) -> Header {
    let mut header = Header::new_ustar();
    header.set_entry_type(entry_type);
    header
}

/// Sets the checksum of a tar header, and appends the header's bytes to `tar_bytes`.
fn append_header_with_checksum(mut header: Header, tar_bytes: &mut Vec<u8>) {
    header.set_cksum();
    tar_bytes.extend(header.as_bytes());
}

/// Splits a long `name` at a `/`, and returns the parts for a ustar header's prefix field and name
/// field, in that order. If the name fits the name field, or if no split makes both parts fit, the
/// prefix is empty and the second part is the whole name.
fn split_name(name: &[u8]) -> (&[u8], &[u8]) {
    if name.len() > NAME_FIELD_LEN {
        let min_index = name.len() - NAME_FIELD_LEN - 1;
        // The `/` at the end of a directory's name is not used, as it would leave an empty name.
        let max_index = PREFIX_FIELD_LEN.min(name.len() - 2);
        if let Some(slash_index) = (min_index..=max_index).find(|&index| name[index] == b'/') {
            return (&name[..slash_index], &name[slash_index + 1..]);
        }
    }
    (&[], name)
}

/// Copies as much of `text` as fits to the start of `field`.
fn fill_field(field: &mut [u8], text: &[u8]) {
    let len = text.len().min(field.len());
    field[..len].copy_from_slice(&text[..len]);
}

/// Returns the length to which a plaintext of `len` bytes is padded.
pub fn get_padded_len(len: u64) -> u64 {
    round_len_with_padme(len.max(MIN_PADDED_LEN))
}

/// Rounds `len` up so that its low bits are zero, and so reveal nothing. This is the padding scheme
/// Padmé, from Nikitin and others (2019).
fn round_len_with_padme(len: u64) -> u64 {
    let exponent = len.ilog2();
    len.next_multiple_of(1 << (exponent - exponent.ilog2() - 1))
}

#[test]
fn lengths_are_rounded_as_the_format_specifies() {
    let lengths = [16_384, 16_385, 1_000_000, (1 << 30) + 1];
    assert_eq!(lengths.map(round_len_with_padme), [16_384, 17_408, 1_015_808, 1_107_296_256]);
    assert_eq!([1536, 16_384, 16_896].map(get_padded_len), [16_384, 16_384, 17_408]);
}

#[test]
fn the_tar_crate_reads_names_and_numbers_on_each_side_of_their_limits() {
    use super::{Attributes, Timestamp};
    let lengths = [1, 98, 99, 100, 101, 154, 155, 156, 990];
    let cases = [("", (1 << 33) - 1, 1 << 21), ("/", 1 << 33, (1 << 21) - 1)];
    for parent_len in lengths {
        for child_len in lengths {
            for (suffix, size, uid) in cases {
                let parent = "a".repeat(parent_len);
                let child_name = "b".repeat(child_len);
                let name = format!("{parent}/{child_name}{suffix}").into_bytes();
                let attributes =
                    Attributes { mode: 0o4755, owner: (uid, 7), modified: Timestamp::new(5, 0) };
                let extended_attributes = ExtendedAttributes::default();
                let member =
                    Member { name, kind: MemberKind::File(size), attributes, extended_attributes };
                let mut bytes = Vec::new();
                append_member_header(&member, None, &mut bytes);

                let mut archive = tar::Archive::new(&bytes[..]);
                let entry = archive.entries().unwrap().next().unwrap().unwrap();
                assert_eq!(entry.path_bytes(), member.name);
                assert_eq!(entry.size(), size);
                assert_eq!(entry.header().uid().unwrap(), u64::from(uid));
            }
        }
    }
}
