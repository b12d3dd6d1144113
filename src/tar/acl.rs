//! POSIX access control lists (ACLs), as text in a tar and as an extended attribute on Linux.
//!
//! An ACL gives permissions to users and groups besides a file's own. Its *mask* limits what they
//! and the file's group get. The group bits in the mode of such a file show the mask, so that mode
//! would give the group too much if it were set without the ACL.

use std::fmt;

use super::decimal::parse_decimal;

/// The first four bytes of the extended attribute in which Linux keeps an ACL.
const LINUX_VERSION: [u8; 4] = 2u32.to_le_bytes();
/// The ID that Linux stores in an entry that names no user or group.
const NO_ID: u32 = u32::MAX;
/// The letter and the bit of each permission.
const PERMISSIONS: [(u8, u32); 3] = [(b'r', 4), (b'w', 2), (b'x', 1)];

/// A POSIX access control list. [`fmt::Display`] gives the text that GNU tar and bsdtar read.
#[derive(Clone, Debug, PartialEq)]
pub struct Acl {
    /// The entries, sorted as Linux requires.
    entries: Vec<AclEntry>,
}

/// The permissions that an ACL gives to one user, one group, or one class of users.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct AclEntry {
    tag: AclTag,
    /// The ID for [`AclTag::User`] and [`AclTag::Group`], if it is known. It is `None` for other
    /// tags.
    id: Option<u32>,
    /// The three bits for reading, writing and executing, as in a mode.
    permissions: u32,
}

/// Whom an entry is for. The numbers are those that Linux stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum AclTag {
    Owner = 0x01,
    User = 0x02,
    OwningGroup = 0x04,
    Group = 0x08,
    Mask = 0x10,
    Others = 0x20,
}

/// Stands for an entry that cannot be parsed. It may have denied access to any user, so it is taken
/// as an unknown user who has no permissions.
const UNKNOWN_ENTRY: AclEntry = AclEntry { tag: AclTag::User, id: None, permissions: 0 };

impl Acl {
    /// Parses `text`, which has entries such as `user:1234:rw-`, between commas or line feeds.
    /// Returns `None` if there is no entry.
    pub(super) fn from_text(text: &[u8]) -> Option<Self> {
        let lines = text.split(|&byte| byte == b'\n');
        let entries: Vec<_> = lines
            .filter_map(|line| line.split(|&byte| byte == b'#').next())
            .flat_map(|line| line.split(|&byte| byte == b',').map(<[u8]>::trim_ascii))
            .filter(|entry| !entry.is_empty())
            .map(|entry| AclEntry::from_text(entry).unwrap_or(UNKNOWN_ENTRY))
            .collect();
        (!entries.is_empty()).then(|| Self::new(entries))
    }

    /// Parses the `value` of `system.posix_acl_access` or `system.posix_acl_default`. After the
    /// version, each entry has a tag and permissions of two bytes each, and an ID of four bytes.
    pub fn from_linux_attribute(value: &[u8]) -> Self {
        let Some((entries, [])) = value.strip_prefix(&LINUX_VERSION).map(<[u8]>::as_chunks) else {
            return Self::new(vec![UNKNOWN_ENTRY]);
        };
        let parse_entry = |bytes| AclEntry::from_linux_bytes(bytes).unwrap_or(UNKNOWN_ENTRY);
        Self::new(entries.iter().map(parse_entry).collect())
    }

    /// Returns the value of the extended attribute in which Linux keeps this ACL. Returns `None` if
    /// the ID of a user or a group is unknown, as when a tar has only the name.
    pub fn to_linux_attribute(&self) -> Option<Vec<u8>> {
        let mut value = LINUX_VERSION.to_vec();
        for entry in &self.entries {
            let id = if entry.tag.needs_id() { entry.id? } else { NO_ID };
            value.extend((entry.tag as u16).to_le_bytes());
            value.extend((entry.permissions as u16).to_le_bytes());
            value.extend(id.to_le_bytes());
        }
        Some(value)
    }

    /// Returns `mode` with the group bits restricted to what this ACL gives the file's group: the
    /// group's own permissions, ANDed with the mask.
    pub fn restrict_group_bits(&self, mode: u32) -> u32 {
        let group_permissions = self.get_common_permissions(AclTag::OwningGroup);
        mode & (!0o070 | group_permissions << 3)
    }

    /// Returns the part of `mode` that gives nobody more than this ACL does, for a file that loses
    /// the ACL. An entry can also deny access to a user, who would then count as the group or as
    /// others.
    pub fn compute_mode_without_acl(&self, mode: u32) -> u32 {
        let user_permissions = self.get_common_permissions(AclTag::User);
        let other_permissions = user_permissions & self.get_common_permissions(AclTag::Group);
        self.restrict_group_bits(mode) & (!0o077 | user_permissions << 3 | other_permissions)
    }

    /// Returns how many bytes of memory the entries take.
    pub(super) fn memory_len(&self) -> usize {
        size_of_val(&self.entries[..])
    }

    /// Creates an ACL from `entries` in any order.
    fn new(mut entries: Vec<AclEntry>) -> Self {
        entries.sort_unstable();
        Self { entries }
    }

    /// Returns the permissions that every entry with `tag` has after the mask is applied. If there
    /// is no such entry, these are all permissions.
    fn get_common_permissions(&self, tag: AclTag) -> u32 {
        let filter_by_tag = |tag| self.entries.iter().filter(move |entry| entry.tag == tag);
        let mask = filter_by_tag(AclTag::Mask).fold(0o7, |bits, entry| bits & entry.permissions);
        filter_by_tag(tag).fold(0o7, |bits, entry| bits & entry.permissions & mask)
    }
}

impl fmt::Display for Acl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, entry) in self.entries.iter().enumerate() {
            let word = match entry.tag {
                AclTag::Owner | AclTag::User => "user",
                AclTag::OwningGroup | AclTag::Group => "group",
                AclTag::Mask => "mask",
                AclTag::Others => "other",
            };
            write!(f, "{}{word}:", if index == 0 { "" } else { "," })?;
            if entry.tag.needs_id() {
                write!(f, "{}", entry.id.unwrap_or(NO_ID))?;
            }
            f.write_str(":")?;
            for (letter, bit) in PERMISSIONS {
                write!(f, "{}", if entry.permissions & bit == 0 { '-' } else { letter.into() })?;
            }
        }
        Ok(())
    }
}

impl AclEntry {
    /// Parses `text` as `TAG:NAME:PERMISSIONS`. The name may be a number. After a real name, bsdtar
    /// adds the ID as a fourth field.
    fn from_text(text: &[u8]) -> Option<Self> {
        let mut fields = text.split(|&byte| byte == b':');
        let (word, name, letters) = (fields.next()?, fields.next()?, fields.next()?);
        let tag = match (word, name) {
            (b"user", b"") => AclTag::Owner,
            (b"user", _) => AclTag::User,
            (b"group", b"") => AclTag::OwningGroup,
            (b"group", _) => AclTag::Group,
            (b"mask", b"") => AclTag::Mask,
            (b"other", b"") => AclTag::Others,
            _ => return None,
        };
        let id = parse_decimal(fields.next().unwrap_or(name)).filter(|_| tag.needs_id());
        let granted_permissions = PERMISSIONS.iter().filter(|(letter, _)| letters.contains(letter));
        Some(Self { tag, id, permissions: granted_permissions.map(|(_, bit)| bit).sum() })
    }

    /// Parses one entry of the extended attribute in which Linux keeps an ACL.
    fn from_linux_bytes(
        &[tag_low, tag_high, permissions, _, ref id @ ..]: &[u8; 8],
    ) -> Option<Self> {
        let tags = [
            AclTag::Owner,
            AclTag::User,
            AclTag::OwningGroup,
            AclTag::Group,
            AclTag::Mask,
            AclTag::Others,
        ];
        let tag_number = u16::from_le_bytes([tag_low, tag_high]);
        let tag = tags.into_iter().find(|&tag| tag as u16 == tag_number)?;
        let id = tag.needs_id().then_some(u32::from_le_bytes(*id));
        Some(Self { tag, id, permissions: u32::from(permissions) & 0o7 })
    }
}

impl AclTag {
    /// Returns whether an entry with this tag names a user or a group.
    fn needs_id(self) -> bool {
        matches!(self, Self::User | Self::Group)
    }
}

#[test]
fn the_texts_of_gnu_tar_and_bsdtar_and_the_linux_attribute_give_the_same_acl() {
    let acl_text = "user::rw-,user:12:rw-,group::---,mask::r--,other::---";
    for text in [
        acl_text,
        "user::rw-\nuser:12:rw-\t#effective:r--\ngroup::---\nmask::r--\nother::---\n",
        "user::rw-,group::---,other::---,user:ann:rw-:12,mask::r--",
    ] {
        let value = Acl::from_text(text.as_bytes()).unwrap().to_linux_attribute().unwrap();
        assert_eq!(Acl::from_linux_attribute(&value).to_string(), acl_text);
    }
    assert_eq!(Acl::from_text(b"user:ann:rw-").unwrap().to_linux_attribute(), None);
}

#[test]
fn a_mode_without_its_acl_grants_no_additional_access() {
    for (text, mode, expected) in [
        ("user:12:rw-,group::---,mask::rw-", 0o660, 0o600),
        ("user:12:rwx,group::rw-,mask::r-x", 0o1754, 0o1744),
        ("user:12:---,group::r--,mask::r--", 0o644, 0o600),
        ("group:12:---,group::r--,mask::r--", 0o644, 0o640),
        ("nonsense", 0o777, 0o700),
    ] {
        assert_eq!(
            Acl::from_text(text.as_bytes()).unwrap().compute_mode_without_acl(mode),
            expected
        );
    }
}
