//! Parses the decimal numbers in pax records, ACLs and sparse maps.

/// Parses ASCII `digits` as a decimal number. Returns `None` if they are not a number that fits
/// `T`.
pub fn parse_decimal<T: std::str::FromStr>(digits: &[u8]) -> Option<T> {
    str::from_utf8(digits).ok()?.parse().ok()
}
