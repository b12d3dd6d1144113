//! Reads pax records. A pax record has the form `LENGTH KEY=VALUE\n`, and carries a
//! value that does not fit in a tar header, such as a long name.
//!
//! The tar crate's parser is not used, because it splits the records at newlines, and so would lose
//! a name that contains a newline.

use super::acl::Acl;
use super::decimal::parse_decimal;
use super::error::{Result, TarError};
use super::{ExtendedAttributes, MAX_METADATA_LEN, Timestamp};

/// The keys of the pax records that are used, apart from those for ACLs and extended attributes.
/// Records with other keys are ignored.
const KNOWN_KEYS: [&str; 10] = [
    "path",
    "linkpath",
    "size",
    "uid",
    "gid",
    "mtime",
    "GNU.sparse.major",
    "GNU.sparse.name",
    "GNU.sparse.realsize",
    "GNU.sparse.size",
];
/// The keys that are taken from a global header, which applies to all later members. The other keys
/// make sense only for a single member.
const GLOBAL_KEYS: [&[u8]; 3] = [b"mtime", b"uid", b"gid"];

/// The pax records that apply to one member of a tar. They override the fields of its header.
#[derive(Clone, Default)]
pub struct PaxRecords {
    /// The value for each of [`KNOWN_KEYS`], in the same order. It is empty if there is no record.
    values: [Vec<u8>; KNOWN_KEYS.len()],
    /// The ACLs and the `user.*` attributes that the records give.
    pub extended_attributes: ExtendedAttributes,
    /// The total length in bytes of the names and values in `extended.user`.
    user_attributes_len: usize,
}

impl PaxRecords {
    /// Parses the records in `bytes`, the contents of a pax header, and stores their values. It
    /// stops at the end of `bytes`, or where a record would start with NUL. `is_global` says
    /// whether the header applies to all later members.
    pub fn parse_and_add_records(&mut self, mut bytes: &[u8], is_global: bool) -> Result<()> {
        while bytes.first().is_some_and(|&byte| byte != 0) {
            let (key, value) = split_off_record(&mut bytes).ok_or(TarError::BadPaxRecord)?;
            if !is_global || GLOBAL_KEYS.contains(&key) {
                self.set_value(key, value);
            }
        }
        if self.user_attributes_len > MAX_METADATA_LEN {
            return Err(TarError::MetadataTooLong);
        }
        Ok(())
    }

    /// Stores `value` for `key`, replacing any earlier value. It does nothing for an unknown key.
    pub fn set_value(&mut self, key: &[u8], value: &[u8]) {
        match key {
            b"SCHILY.acl.access" => self.extended_attributes.access_acl = Acl::from_text(value),
            b"SCHILY.acl.default" => self.extended_attributes.default_acl = Acl::from_text(value),
            // GNU tar can also store an ACL as the extended attribute that Linux keeps it in.
            b"SCHILY.xattr.system.posix_acl_access" => {
                self.extended_attributes.access_acl = Some(Acl::from_linux_attribute(value));
            }
            b"SCHILY.xattr.system.posix_acl_default" => {
                self.extended_attributes.default_acl = Some(Acl::from_linux_attribute(value));
            }
            _ if key.starts_with(b"SCHILY.xattr.user.") => {
                let name = decode_attribute_name(&key[b"SCHILY.xattr.".len()..]);
                self.user_attributes_len += name.len() + value.len();
                self.extended_attributes.user.push((name, value.to_vec()));
            }
            _ => {
                if let Some(index) =
                    KNOWN_KEYS.iter().position(|known_key| known_key.as_bytes() == key)
                {
                    self.values[index] = value.to_vec();
                }
            }
        }
    }

    /// Returns the value of the record with this `key`, or `None` if the record is missing or its
    /// value is empty. Panics if `key` is not in [`KNOWN_KEYS`].
    pub fn get_value(&self, key: &str) -> Option<&[u8]> {
        let index = KNOWN_KEYS.iter().position(|&known_key| known_key == key).expect("a known key");
        let value = &self.values[index];
        if value.is_empty() { None } else { Some(value) }
    }

    /// Returns the number in the record with this `key`, or `fallback` if there is no such record.
    /// Returns `None` if the record exists but its value is not a decimal number.
    pub fn get_number_or(&self, key: &str, fallback: Option<u64>) -> Option<u64> {
        self.get_value(key).map_or(fallback, parse_decimal)
    }
}

/// Returns the name of the extended attribute in `encoded_name`, the part of a record's key after
/// its `SCHILY.xattr.`. GNU tar writes `=` and `%` as `%XX`, and bsdtar also spaces and all bytes
/// that are not printable ASCII.
fn decode_attribute_name(mut encoded_name: &[u8]) -> Vec<u8> {
    let parse_digit = |digit: &u8| char::from(*digit).to_digit(16);
    let mut name = Vec::new();
    loop {
        let (byte, rest) = match encoded_name {
            [b'%', high_digit, low_digit, rest @ ..]
                if let (Some(high_digit), Some(low_digit)) =
                    (parse_digit(high_digit), parse_digit(low_digit)) =>
            {
                ((high_digit << 4 | low_digit) as u8, rest)
            }
            [byte, rest @ ..] => (*byte, rest),
            [] => return name,
        };
        name.push(byte);
        encoded_name = rest;
    }
}

/// Splits the first record off `bytes`, and returns its key and its value. Returns `None` if the
/// record does not have the form `LENGTH KEY=VALUE\n`.
fn split_off_record<'a>(bytes: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let space_index = bytes.iter().position(|&byte| byte == b' ')?;
    let record_len = parse_decimal(&bytes[..space_index])?;
    let record = bytes.split_off(..record_len)?;
    let key_and_value = record.get(space_index + 1..)?.strip_suffix(b"\n")?;
    let equals_sign = key_and_value.iter().position(|&byte| byte == b'=')?;
    Some((&key_and_value[..equals_sign], &key_and_value[equals_sign + 1..]))
}

/// Parses a pax time: decimal seconds since 1970, which may be negative and may have a fraction.
/// Returns `None` if `text` is not such a number, or if its seconds do not fit 64 bits.
pub fn parse_time(text: &[u8]) -> Option<Timestamp> {
    let text = str::from_utf8(text).ok()?;
    let (integer_part, fraction) = text.split_once('.').unwrap_or((text, ""));
    // With the fraction padded or truncated to exactly nine digits, the number counts nanoseconds.
    let nanos: i128 = format!("{integer_part}{fraction:0<9.9}").parse().ok()?;
    i64::try_from(nanos.div_euclid(Timestamp::SECOND)).ok()?;
    Some(Timestamp::default() + nanos)
}

#[test]
fn times_before_and_after_1970_are_parsed() {
    assert_eq!(parse_time(b"5.25"), Some(Timestamp::new(5, 250_000_000)));
    assert_eq!(parse_time(b"-0.75"), Some(Timestamp::new(-1, 250_000_000)));
    assert_eq!(parse_time(b"-3"), Some(Timestamp::new(-3, 0)));
    assert_eq!(parse_time(b"1.0000000019"), Some(Timestamp::new(1, 1)));
    assert_eq!(parse_time(b"1e3"), None);
}
