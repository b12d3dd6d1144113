//! The fields of a version 2 header, which is for public keys. They contain one *slot* for each
//! recipient. The *body* of a slot is the master key, encrypted to that recipient.
//!
//! | offset | bytes | field |
//! |---|---|---|
//! | 9 | 3 | flags, all 0 |
//! | 12 | 4 | the length of the slots |
//! | 16 | that length | the slots; each has a kind (1 byte), a body length (2 bytes) and a body |

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::fields::MAGIC;
use crate::Error;

/// The maximum number of slots, and so of recipients, in one file.
pub(crate) const MAX_SLOTS: usize = 512;
/// The offset of the flags in a version 2 header.
const FLAGS_OFFSET: usize = 9;
/// The offset in a version 2 header of the field that gives the total length of the slots.
const SLOTS_LEN_OFFSET: usize = 12;
/// The offset of the first slot in a version 2 header.
pub(super) const SLOTS_START: usize = 16;
/// The number of bytes before a slot's body: the slot's kind and the body's length.
const SLOT_PREFIX_LEN: usize = 3;
/// The total lengths in bytes that the format allows for the slots of one header.
const SLOTS_LEN_RANGE: RangeInclusive<usize> = SLOT_PREFIX_LEN..=1 << 20;

/// The algorithm of a public key, and of the slot in which a master key is encrypted to that key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KeyKind {
    /// X25519: `age1…` and `ssh-ed25519 …`. A large quantum computer would break it.
    X25519 = 1,
    /// ML-KEM-768 and X25519 together, also called X-Wing: `age1pq1…`.
    MlKem768X25519 = 2,
}

impl KeyKind {
    /// Returns the kind that `byte` encodes in a slot, or `None` if this release does not know it.
    fn from_byte(byte: u8) -> Option<Self> {
        [Self::X25519, Self::MlKem768X25519].into_iter().find(|&kind| kind as u8 == byte)
    }

    /// Returns the length in bytes of the body of a slot of this kind. The body consists of the
    /// encapsulated key, the encrypted master key and a tag.
    fn body_len(self) -> usize {
        match self {
            Self::X25519 => 32 + 32 + 16,
            Self::MlKem768X25519 => 1120 + 32 + 16,
        }
    }
}

/// The bytes of a version 2 header from the magic to the end of the last slot. The slots are known
/// to be well-formed, and to have exactly the total length that the header states.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Slots(Arc<[u8]>);

/// Returns the offset at which the slots end in the version 2 header that begins with `prefix`.
/// Returns `None` if `prefix` is too short to contain their length, or that length is out of range.
pub(super) fn find_slots_end(prefix: &[u8]) -> Option<usize> {
    let len = u32::from_be_bytes(*prefix.get(SLOTS_LEN_OFFSET..)?.first_chunk()?) as usize;
    SLOTS_LEN_RANGE.contains(&len).then(|| SLOTS_START + len)
}

impl Slots {
    /// Builds a version 2 header up to its checksum from the kind and the body of each slot.
    pub(crate) fn new(slots: &[(KeyKind, Vec<u8>)]) -> Self {
        let encode_slot = |(kind, body): &(KeyKind, Vec<u8>)| {
            [&[*kind as u8][..], &(body.len() as u16).to_be_bytes(), body].concat()
        };
        let slots: Vec<u8> = slots.iter().flat_map(encode_slot).collect();
        let len = (slots.len() as u32).to_be_bytes();
        Self([&MAGIC[..], &[2, 0, 0, 0], &len, &slots].concat().into())
    }

    /// Parses `bytes`, a version 2 header up to its checksum. Returns [`Error::Unsupported`] if a
    /// flag is set, a slot has a wrong length, or there are too many slots.
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, Error> {
        if bytes[FLAGS_OFFSET..SLOTS_LEN_OFFSET] != [0; 3] {
            return Err(Error::unsupported("a flag that is set in the header"));
        }
        let mut rest = &bytes[SLOTS_START..];
        let mut slot_count = 0;
        while !rest.is_empty() {
            let (kind, body) = take_slot(&mut rest).ok_or_else(|| {
                Error::unsupported("slots that do not add up to the length in the header")
            })?;
            if kind.is_some_and(|kind| kind.body_len() != body.len()) {
                let len = body.len();
                return Err(Error::unsupported(format!(
                    "a slot with {len} bytes, which is the wrong length for its kind"
                )));
            }
            slot_count += 1;
        }
        if slot_count > MAX_SLOTS {
            return Err(Error::unsupported(format!(
                "a header with {slot_count} slots (the maximum is {MAX_SLOTS})"
            )));
        }
        Ok(Self(bytes.into()))
    }

    /// Returns the bytes of the header from the magic to the end of the last slot.
    pub(super) fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// Iterates over the kind and the body of each slot. The kind is `None` if this release does
    /// not know it.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Option<KeyKind>, &[u8])> {
        let mut rest = &self.0[SLOTS_START..];
        std::iter::from_fn(move || take_slot(&mut rest))
    }
}

/// Removes the first slot from `bytes`, and returns its kind (`None` if unknown) and its body.
/// Returns `None` if `bytes` does not contain a complete slot.
fn take_slot<'a>(bytes: &mut &'a [u8]) -> Option<(Option<KeyKind>, &'a [u8])> {
    let &[kind, len_high, len_low] = bytes.split_off(..SLOT_PREFIX_LEN)? else { return None };
    let body_len = usize::from(u16::from_be_bytes([len_high, len_low]));
    Some((KeyKind::from_byte(kind), bytes.split_off(..body_len)?))
}
