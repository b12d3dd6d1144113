//! Converts keys to and from text in age's format, which is Bech32 with no limit on the length.

use bech32::primitives::decode::CheckedHrpstring;
use bech32::{Bech32, Checksum, Hrp};
use zeroize::Zeroizing;

use crate::KeyKind;

/// The Bech32 prefix for each kind of key. The prefix is the text before the separator `1`.
pub(super) type Prefixes = [(KeyKind, &'static str); 2];

/// The Bech32 checksum without a limit on the length. [`Bech32`] allows at most 1,023 characters,
/// but an `age1pq1…` key has 1,959.
enum LongBech32 {}

impl Checksum for LongBech32 {
    type MidstateRepr = <Bech32 as Checksum>::MidstateRepr;
    type CorrectionField = <Bech32 as Checksum>::CorrectionField;

    const ROOT_GENERATOR: Self::CorrectionField = Bech32::ROOT_GENERATOR;
    const ROOT_EXPONENTS: std::ops::RangeInclusive<usize> = Bech32::ROOT_EXPONENTS;
    const CODE_LENGTH: usize = usize::MAX;
    const CHECKSUM_LENGTH: usize = Bech32::CHECKSUM_LENGTH;
    const GENERATOR_SH: [u32; 5] = Bech32::GENERATOR_SH;
    const TARGET_RESIDUE: u32 = Bech32::TARGET_RESIDUE;
}

/// Encodes `key` as lower-case Bech32, with the prefix that `prefixes` gives for `kind`.
pub(super) fn encode_key(prefixes: Prefixes, kind: KeyKind, key: &[u8]) -> Zeroizing<String> {
    let (_, prefix) = prefixes
        .iter()
        .find(|(prefix_kind, _)| *prefix_kind == kind)
        .expect("a prefix for each kind");
    // The string gets its full capacity at once, because growing would leave an unwiped copy
    // behind.
    let mut text = Zeroizing::new(String::with_capacity(prefix.len() + 2 * key.len()));
    bech32::encode_lower_to_fmt::<LongBech32, String>(&mut text, Hrp::parse_unchecked(prefix), key)
        .expect("no limit on length");
    text
}

/// Decodes a Bech32 key in upper or lower case, and returns its kind and its bytes.
///
/// An error is the rest of a sentence such as "the public key …". It never contains any of `text`.
pub(super) fn decode_key(
    prefixes: Prefixes,
    text: &str,
) -> Result<(KeyKind, Zeroizing<Vec<u8>>), &'static str> {
    let text = Zeroizing::new(text.to_ascii_lowercase());
    let checked_string = CheckedHrpstring::new::<LongBech32>(&text)
        .ok()
        .filter(|checked_string| checked_string.validate_segwit_padding().is_ok())
        .ok_or("is mistyped or truncated: its checksum does not match")?;
    let (kind, _) = prefixes
        .into_iter()
        .find(|(_, prefix)| checked_string.hrp().as_str() == *prefix)
        .ok_or("is of a kind that pi-otp does not know, such as an age plugin's key")?;
    let mut key = Zeroizing::new(Vec::with_capacity(text.len()));
    key.extend(checked_string.byte_iter());
    Ok((kind, key))
}
