//! The pool: the hex digits from which the pad's windows are taken. They are the digits of pi, or
//! come from a pool file, which is either hex text or binary data.

use std::fmt;
use std::io::Read;
use std::sync::Arc;

use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::text::TextReader;
use crate::{Error, pi};

/// The length of every pool in bytes. Each byte contains two hex digits.
pub(crate) const POOL_BYTES: usize = pi::TABLE_BYTES;
/// The length of every pool in hex digits.
const POOL_DIGITS: usize = 2 * POOL_BYTES;
/// The maximum number of bytes that are read from a pool file in search of hex digits.
const MAX_TEXT_BYTES: u64 = 16 << 20;
/// The highest chi-square statistic of its byte counts at which a pool counts as random. Random
/// bytes give 255 ± 23, and exceed this limit in about one of 60 million pools.
const MAX_CHI_SQUARE: f64 = 400.0;

/// The digits of a pool, two in each byte, with the first digit in the high half.
pub(crate) type PoolBytes = [u8; POOL_BYTES];

/// The 2^20 + 512 hex digits from which a pad is made: those of pi, or those of a pool file.
/// Cloning a pool is cheap, because clones share the digits.
#[derive(Clone)]
pub struct Pool(Option<Arc<PoolFile>>);

/// A pool that was read from a file and differs from pi.
struct PoolFile {
    /// The digits of the pool, two in each byte.
    bytes: Zeroizing<Vec<u8>>,
    /// The SHA-256 of `bytes`, which goes into the derivation of the master key.
    sha256: Zeroizing<[u8; 32]>,
    /// The line of the first character that is not hex, if the file was read as binary data but
    /// looks like text. It is used only in error messages.
    invalid_char_line: Option<u64>,
}

/// The result of trying to read a pool file as hex text.
enum HexParseResult {
    /// The text has enough digits for a pool. These are the pool's bytes.
    Hex(Zeroizing<Vec<u8>>),
    /// The text is hex, but ended after only this many digits.
    TooFewDigits(usize),
    /// A character that is not allowed in hex text was found on this line, counted from 1.
    NotHex { line: u64 },
}

impl Pool {
    /// Returns the built-in pool, which contains the digits of pi.
    pub fn pi() -> Self {
        Self(None)
    }

    /// Reads a pool from the start of a pool file. If the file is hex text, its digits are the
    /// pool. Otherwise its first 524,544 bytes are.
    ///
    /// Call [`Pool::check_randomness`] before encrypting with the pool.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the file is too short, or is hex text without enough digits in its
    /// first 16 MiB.
    pub fn read(source: impl Read) -> Result<Self, Error> {
        Ok(read_pool_file(source, false)?.0)
    }

    /// Checks that all byte values are about equally common in the pool, to catch a pool file that
    /// was chosen by mistake. Passing does not prove that the pool is random: a counter passes too.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the byte counts are clearly uneven. The message says what the file
    /// looks like.
    pub fn check_randomness(&self) -> Result<(), Error> {
        let Some(file) = &self.0 else { return Ok(()) };
        let mut byte_counts = [0u32; 256];
        for &byte in file.bytes.iter() {
            byte_counts[usize::from(byte)] += 1;
        }
        let mean = POOL_BYTES as f64 / 256.0;
        let chi_square: f64 = byte_counts
            .iter()
            .map(|&byte_count| (f64::from(byte_count) - mean).powi(2) / mean)
            .sum();
        if chi_square <= MAX_CHI_SQUARE {
            return Ok(());
        }
        let has_decimal_digits = |byte: &u8| byte >> 4 < 10 && byte & 0xf < 10;
        let description = if let Some(line) = file.invalid_char_line {
            format!("looks like {}", describe_invalid_character(line))
        } else if byte_counts[0x99] > 0 && file.bytes.iter().all(has_decimal_digits) {
            "looks like decimal digits, not hex".to_owned()
        } else {
            "is not random".to_owned()
        };
        let statistics = format!("chi-square {chi_square:.0}, limit {MAX_CHI_SQUARE}");
        Err(Error::invalid(format!("the pool {description} ({statistics})")))
    }

    /// Returns whether the pool contains the digits of pi, even if they were read from a file.
    pub(crate) fn is_pi(&self) -> bool {
        self.0.is_none()
    }

    /// Returns the digits of the pool, two in each byte.
    pub(crate) fn bytes(&self) -> &PoolBytes {
        self.0.as_ref().map_or(pi::PI, |file| file.bytes[..].try_into().expect("a whole pool"))
    }

    /// Returns the SHA-256 of the pool's bytes.
    pub(crate) fn sha256(&self) -> &[u8; 32] {
        self.0.as_ref().map_or(&pi::TABLE_SHA256, |file| &file.sha256)
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_pi() { "Pool(pi)" } else { "Pool(file)" })
    }
}

/// Reads a pool as [`Pool::read`] does, and also returns whether the file has unused data after the
/// pool. White space after hex text does not count as data.
///
/// Finding that out means reading beyond the pool, so it is done only if `check_for_more_data` is
/// true. Otherwise the returned flag is always false.
pub fn read_pool_file(
    mut source: impl Read,
    check_for_more_data: bool,
) -> Result<(Pool, bool), Error> {
    let mut prefix = Zeroizing::new(Vec::with_capacity(POOL_BYTES + 1));
    source
        .by_ref()
        .take(POOL_BYTES as u64 + u64::from(check_for_more_data))
        .read_to_end(&mut prefix)?;
    let mut text = TextReader::new(prefix.chain(source).take(MAX_TEXT_BYTES));
    let (bytes, invalid_char_line, has_more_data) = match read_hex(&mut text)? {
        HexParseResult::Hex(bytes) => {
            (bytes, None, check_for_more_data && has_more_than_whitespace(&mut text)?)
        }
        HexParseResult::TooFewDigits(digit_count) => {
            return Err(Error::invalid(format!(
                "a pool needs {POOL_DIGITS} hex digits within 16 MiB, \
                 but the file has {digit_count}"
            )));
        }
        HexParseResult::NotHex { line } => {
            let invalid_char_line = is_mostly_text(&prefix).then_some(line);
            let has_more_data = prefix.len() > POOL_BYTES;
            prefix.truncate(POOL_BYTES);
            (prefix, invalid_char_line, has_more_data)
        }
    };
    if bytes.len() < POOL_BYTES {
        let mut reason =
            format!("a pool needs {POOL_BYTES} bytes, but the file has {}", bytes.len());
        if let Some(line) = invalid_char_line {
            reason.push_str(&format!("; it looks like {}", describe_invalid_character(line)));
        }
        return Err(Error::invalid(reason));
    }
    let digest = Zeroizing::new(<[u8; 32]>::from(Sha256::digest(&bytes)));
    let pool = if *digest == pi::TABLE_SHA256 {
        Pool::pi()
    } else {
        Pool(Some(Arc::new(PoolFile { bytes, sha256: digest, invalid_char_line })))
    };
    Ok((pool, has_more_data))
}

/// Reads hex digits from `text` until there are enough for a pool, the text ends, or another
/// character appears. Spaces, tabs, line endings and one `3.` at the start are skipped.
fn read_hex(text: &mut TextReader<impl Read>) -> Result<HexParseResult, Error> {
    let mut bytes = Zeroizing::new(vec![0; POOL_BYTES]);
    let mut digits = 0;
    let mut has_radix_point = false;
    while digits < POOL_DIGITS {
        let Some(c) = text.next()? else { return Ok(HexParseResult::TooFewDigits(digits)) };
        if let Some(digit) = c.to_digit(16) {
            bytes[digits / 2] = bytes[digits / 2] << 4 | digit as u8;
            digits += 1;
        } else if c == '.' && !has_radix_point && digits == 1 && bytes[0] == 3 {
            // The text starts with "3.", as pi does. Only the digits after the point count.
            digits = 0;
            has_radix_point = true;
        } else if !matches!(c, ' ' | '\t' | '\r' | '\n') {
            return Ok(HexParseResult::NotHex { line: text.line });
        }
    }
    Ok(HexParseResult::Hex(bytes))
}

/// Reads on in `text`, and returns whether anything other than white space is left.
fn has_more_than_whitespace(text: &mut TextReader<impl Read>) -> Result<bool, Error> {
    while let Some(c) = text.next()? {
        if !c.is_whitespace() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Returns whether at least 90% of `bytes` are printable ASCII or white space. The zero bytes that
/// UTF-16 puts between such characters count too.
fn is_mostly_text(bytes: &[u8]) -> bool {
    let printable_count =
        bytes.iter().filter(|b| b.is_ascii_graphic() || b.is_ascii_whitespace()).count();
    let zero_count = bytes.iter().filter(|&&byte| byte == 0).count();
    10 * (printable_count + zero_count.min(printable_count)) >= 9 * bytes.len()
}

/// Describes, for an error message, a pool file that is text with a non-hex character on `line`.
fn describe_invalid_character(line: u64) -> String {
    format!("text with an invalid character at line {line}")
}
