//! Parsing the sizes and ranges of the command line, such as `4K` and `0x100+16`.

use std::fmt;

const BYTES_PER_KIB: u64 = 1024;

/// Why a size or a range cannot be used.
#[derive(Debug, PartialEq)]
pub enum SizeError {
    /// The text is not a number with an optional unit.
    NotANumber {
        /// The text with `0x` in front, if that would be valid and may be what the user meant.
        as_hex: Option<String>,
    },
    /// The number does not fit in 64 bits.
    TooLarge,
    /// The number has no unit, and this flag requires one.
    NeedsUnit,
}

/// The error for text that is not a number, with no suggestion to write it as hex.
const NOT_A_NUMBER: SizeError = SizeError::NotANumber { as_hex: None };

impl fmt::Display for SizeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotANumber { .. } => "expected a number such as 4096, 0x1000, 4K or 4kB",
            Self::TooLarge => "the number must be under 2^64",
            Self::NeedsUnit => "it needs a unit, as in 256M",
        })
    }
}

impl std::error::Error for SizeError {}

/// A range of bytes, typed as `START[+LENGTH]`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    /// The offset of the first byte, counted from 0.
    pub start: u64,
    /// The number of bytes, or `None` if only the start was typed.
    pub length: Option<u64>,
}

/// Parses `text` as a number of bytes: decimal with an optional unit, or hex after `0x`.
pub fn parse_byte_count(text: &str) -> Result<u64, SizeError> {
    // `10B` would be valid as hex, but more likely means ten bytes, so hex is not suggested.
    if text.ends_with(['b', 'B']) { parse_size(text) } else { parse_count(text) }
}

/// Parses `text` as an index or a count of things other than bytes. It accepts the same forms as
/// [`parse_byte_count`].
pub fn parse_count(text: &str) -> Result<u64, SizeError> {
    parse_or_suggest_hex(text, parse_size)
}

/// Parses `text` as `START[+LENGTH]`, where each part has a form accepted by [`parse_byte_count`].
pub fn parse_span(text: &str) -> Result<Span, SizeError> {
    parse_or_suggest_hex(text, |text| match text.split_once('+') {
        Some((start, length)) => {
            Ok(Span { start: parse_size(start)?, length: Some(parse_size(length)?) })
        }
        None => Ok(Span { start: parse_size(text)?, length: None }),
    })
}

/// Parses `text` as an amount of memory, and returns it in KiB, rounded down.
///
/// A number without a unit is rejected, because other tools would read it as KiB or as MiB. An
/// amount that does not fit in the result becomes `u32::MAX`.
pub fn parse_memory_kib(text: &str) -> Result<u32, SizeError> {
    let bytes = parse_size(text)?;
    let is_hex = text.starts_with("0x") || text.starts_with("0X");
    if is_hex || text.ends_with(|c: char| c.is_ascii_digit()) {
        return Err(SizeError::NeedsUnit);
    }
    Ok((bytes / BYTES_PER_KIB).try_into().unwrap_or(u32::MAX))
}

/// Calls `parse_value`. If `text` is not a number but would be one with `0x` in front, the error
/// says so.
fn parse_or_suggest_hex<T>(
    text: &str,
    parse_value: fn(&str) -> Result<T, SizeError>,
) -> Result<T, SizeError> {
    match parse_value(text) {
        Err(SizeError::NotANumber { .. }) => {
            let as_hex = Some(format!("0x{text}")).filter(|as_hex| parse_value(as_hex).is_ok());
            Err(SizeError::NotANumber { as_hex })
        }
        result => result,
    }
}

/// Parses `text` as a decimal number with an optional unit, or hex after `0x`. Its error never
/// suggests hex.
fn parse_size(text: &str) -> Result<u64, SizeError> {
    let text = text.to_ascii_lowercase();
    if let Some(digits) = text.strip_prefix("0x") {
        return parse_digits(digits, 16);
    }
    let (digits, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let number = parse_digits(digits, 10)?;
    number.checked_mul(get_unit_multiplier(unit).ok_or(NOT_A_NUMBER)?).ok_or(SizeError::TooLarge)
}

/// Parses `text` as digits in `radix`. Single underscores may stand between them.
fn parse_digits(text: &str, radix: u32) -> Result<u64, SizeError> {
    let is_digits = |group: &str| !group.is_empty() && group.chars().all(|c| c.is_digit(radix));
    if !text.split('_').all(is_digits) {
        return Err(NOT_A_NUMBER);
    }
    u64::from_str_radix(&text.replace('_', ""), radix).map_err(|_| SizeError::TooLarge)
}

/// Returns the value of `unit`, which is in lower case: 1024 for `k` and `kib`, 1000 for `kb`, 1
/// for no unit. Returns `None` if the unit is unknown.
fn get_unit_multiplier(unit: &str) -> Option<u64> {
    let mut letters = unit.chars();
    let Some(prefix) = letters.next() else { return Some(1) };
    let base: u64 = match letters.as_str() {
        "" | "ib" => 1024,
        "b" => 1000,
        _ => return None,
    };
    Some(base.pow("kmgt".find(prefix)? as u32 + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_parsed_with_units_underscores_and_hex() {
        for (text, value) in [
            ("0", 0),
            ("1_000", 1000),
            ("0x1B", 27),
            ("0Xff_ff", 65_535),
            ("4k", 4096),
            ("4KiB", 4096),
            ("4kB", 4000),
            ("2MB", 2_000_000),
            ("3gib", 3 << 30),
            ("1T", 1 << 40),
            ("18446744073709551615", u64::MAX),
        ] {
            assert_eq!(parse_byte_count(text), Ok(value), "{text}");
        }
    }

    #[test]
    fn malformed_sizes_are_rejected() {
        for text in [
            "", "K", "-1", "+1", "_1", "1_", "1__0", "1.5K", "1 K", "0x", "0x1K", "1B", "1é", "1Ki",
        ] {
            assert_eq!(parse_byte_count(text), Err(NOT_A_NUMBER), "{text}");
        }
    }

    #[test]
    fn sizes_that_do_not_fit_in_64_bits_are_rejected() {
        for text in ["18446744073709551616", "16777216T", "0x1_0000_0000_0000_0000"] {
            assert_eq!(parse_byte_count(text), Err(SizeError::TooLarge), "{text}");
        }
    }

    #[test]
    fn a_span_has_a_start_and_an_optional_length() {
        assert_eq!(parse_span("1K+0x10"), Ok(Span { start: 1024, length: Some(16) }));
        assert_eq!(parse_span("7"), Ok(Span { start: 7, length: None }));
        assert!(["7+", "+7", "1+2+3", "1-2"].iter().all(|text| parse_span(text).is_err()));
    }

    #[test]
    fn memory_needs_a_unit_and_is_converted_to_kib() {
        assert_eq!(parse_memory_kib("2MB"), Ok(1953));
        assert_eq!(parse_memory_kib("8T"), Ok(u32::MAX));
        assert!(["65536", "0x10000b"].iter().all(|text| parse_memory_kib(text).is_err()));
    }
}
