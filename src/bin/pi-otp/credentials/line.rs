//! Decoding the contents of a passphrase file, which must be a single line of text.

use zeroize::Zeroizing;

/// Why the contents of a passphrase file are not a single line of text.
#[derive(Debug, PartialEq)]
pub enum LineError {
    /// The bytes do not decode, or the text contains a NUL.
    NotText,
    /// The first line is blank, and a later line is not.
    BlankFirstLine,
    /// The first line and at least one later line are not blank.
    SeveralLines,
}

/// Decodes `bytes` as one line of text, and returns the line without its line ending.
///
/// The text is UTF-8, unless a byte-order mark (BOM) says UTF-16. Only blank lines may follow the
/// first line.
pub fn decode_single_line(bytes: &[u8]) -> Result<Zeroizing<String>, LineError> {
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    if is_malformed || text.contains('\0') {
        return Err(LineError::NotText);
    }
    let (line, rest) = text.split_once(['\r', '\n']).unwrap_or((&text, ""));
    if rest.trim().is_empty() {
        Ok(Zeroizing::new(line.to_owned()))
    } else if line.trim().is_empty() {
        Err(LineError::BlankFirstLine)
    } else {
        Err(LineError::SeveralLines)
    }
}

#[test]
fn bytes_that_do_not_decode_or_contain_a_nul_are_not_text() {
    for bytes in
        [&b"caf\xe9"[..], b"\xff\xfea\0b", b"\xff\xfe\x00\xd8", b"\xfe\xff\xdc\x00", b"a\0\n\0"]
    {
        assert_eq!(decode_single_line(bytes), Err(LineError::NotText));
    }
}

#[test]
fn a_second_line_of_text_is_rejected() {
    for bytes in [&b"a\nb"[..], b"a\rb\n", b"a\n \nb"] {
        assert_eq!(decode_single_line(bytes), Err(LineError::SeveralLines));
    }
}

#[test]
fn a_blank_line_before_the_text_is_rejected() {
    for bytes in [&b"\na"[..], b" \na"] {
        assert_eq!(decode_single_line(bytes), Err(LineError::BlankFirstLine));
    }
}
