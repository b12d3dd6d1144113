//! Recognising *foreign* files: inputs that should be sealed files, but are something else.

use std::fmt;

use super::saved_mail::has_mail_header;
use super::sealed::SIGNATURE_BYTES;

/// The first bytes of the `._` files that macOS writes on a disk without extended attributes.
pub const APPLE_DOUBLE_MAGIC: &[u8] = b"\x00\x05\x16\x07";
/// The first bytes of an Outlook `.msg` file, and of an old Word file.
pub const OUTLOOK_MAGIC: &[u8] = b"\xd0\xcf\x11\xe0";

/// What an input looks like when it is not a pi-otp file. `Display` gives a sentence about it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ForeignFile {
    /// The input has no bytes.
    Empty,
    /// A file that age has encrypted.
    Age,
    /// An OpenPGP message, as gpg writes it.
    OpenPgp,
    /// The output of `openssl enc`.
    OpenSsl,
    /// A file that the scrypt tool has encrypted.
    Scrypt,
    /// A sealed file whose line ends or character encoding were converted as if it were text.
    ConvertedAsText,
    /// A sealed file that PowerShell's `>` has converted to UTF-16.
    ConvertedByPowerShell,
    /// A file that starts with zeros, as a sealed file does after its header was overwritten.
    ZeroedHeader,
    /// One of the `._` files in which macOS stores the attributes of another file.
    AppleDouble,
    /// An Outlook `.msg` file or an old Word file, which share one container format.
    OutlookOrWord,
    /// A PDF or RTF document.
    PdfOrRtf,
    /// A zip or gzip file. Word processors save zip files too.
    Compressed,
    /// A saved mail in which no sealed file was found.
    Mail,
    /// A file of another known type, such as a photo. The text is its usual extension, such as
    /// `jpg`.
    Other(&'static str),
}

/// The first bytes of each kind of foreign file that has a fixed start.
const SIGNATURES: [(&[u8], ForeignFile); 17] = [
    (b"age-encryption.org/", ForeignFile::Age),
    (b"-----BEGIN AGE", ForeignFile::Age),
    (b"-----BEGIN PGP", ForeignFile::OpenPgp),
    (b"Salted__", ForeignFile::OpenSsl),
    (b"U2FsdGVkX1", ForeignFile::OpenSsl),
    (b"scrypt\0", ForeignFile::Scrypt),
    (b"\x89PIOTP\n", ForeignFile::ConvertedAsText),
    (b"\x89PIOTP\r\r", ForeignFile::ConvertedAsText),
    (b"\x09PIOTP", ForeignFile::ConvertedAsText),
    (b"?PIOTP", ForeignFile::ConvertedAsText),
    (&[0; SIGNATURE_BYTES], ForeignFile::ZeroedHeader),
    (APPLE_DOUBLE_MAGIC, ForeignFile::AppleDouble),
    (OUTLOOK_MAGIC, ForeignFile::OutlookOrWord),
    (b"%PDF-", ForeignFile::PdfOrRtf),
    (b"{\\rtf", ForeignFile::PdfOrRtf),
    (b"PK\x03\x04", ForeignFile::Compressed),
    (b"\x1f\x8b\x08", ForeignFile::Compressed),
];

impl ForeignFile {
    /// Recognises an input by its first bytes. Returns `None` if it has no known signature.
    pub fn from_signature(prefix: &[u8]) -> Option<Self> {
        if let Some(&(_, kind)) = SIGNATURES.iter().find(|(magic, _)| prefix.starts_with(magic)) {
            Some(kind)
        } else if prefix.is_empty() {
            Some(Self::Empty)
        } else if is_openpgp_packet(prefix) {
            Some(Self::OpenPgp)
        } else if has_magic_in_utf16(prefix) {
            Some(Self::ConvertedByPowerShell)
        } else if has_magic_in_utf8(prefix) {
            Some(Self::ConvertedAsText)
        } else if has_mail_header(prefix) == Some(true) {
            Some(Self::Mail)
        } else {
            infer::get(prefix).map(|kind| Self::Other(kind.extension()))
        }
    }
}

impl fmt::Display for ForeignFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let description = match self {
            Self::Empty => return f.write_str("it is empty"),
            Self::Age => "an age file",
            Self::OpenPgp => "an OpenPGP file",
            Self::OpenSsl => "the output of 'openssl enc'",
            Self::Scrypt => "a scrypt file",
            Self::ConvertedAsText => "a sealed file that a text-mode transfer has changed",
            Self::ConvertedByPowerShell => {
                "a sealed file that PowerShell's '>' has rewritten as UTF-16"
            }
            Self::ZeroedHeader => "a file whose header is lost, since it starts with zeros",
            Self::AppleDouble => "a file in which macOS stores the attributes of another file",
            Self::OutlookOrWord => "a mail that Outlook saved as .msg, or a Word file",
            Self::PdfOrRtf => "a PDF or RTF document",
            Self::Compressed => "a zip or gzip file, or a word processor's document",
            Self::Mail => {
                "a mail with no armor and no sealed attachment (zip files are not opened)"
            }
            Self::Other(extension) => return write!(f, "it looks like a .{extension} file"),
        };
        write!(f, "it looks like {description}")
    }
}

/// Returns whether `prefix` is a sealed file that was converted to UTF-16: the letters PIOTP of its
/// magic bytes come in UTF-16, after a BOM and a character or two.
fn has_magic_in_utf16(prefix: &[u8]) -> bool {
    const MAGIC_LETTERS_UTF16: &[u8] = b"P\0I\0O\0T\0P\0";
    prefix.windows(MAGIC_LETTERS_UTF16.len()).take(12).any(|window| window == MAGIC_LETTERS_UTF16)
}

/// Returns whether the magic's letters follow a few bytes that are not ASCII. That happens when the
/// magic's first byte is read as a character of some code page, and then written as UTF-8.
fn has_magic_in_utf8(prefix: &[u8]) -> bool {
    let has_letters_at = |position: usize| {
        prefix.split_at_checked(position).is_some_and(|(preceding_bytes, rest)| {
            rest.starts_with(b"PIOTP") && !preceding_bytes.iter().any(u8::is_ascii)
        })
    };
    (2..=6).any(has_letters_at)
}

/// Returns whether `prefix` begins with the tag, length and version of an OpenPGP session key
/// packet.
fn is_openpgp_packet(prefix: &[u8]) -> bool {
    matches!(
        prefix,
        [0x8c | 0xc3, _, 4..=6, ..] | [0x84 | 0xc1, _, 3 | 6, ..] | [0x85 | 0xc1, _, _, 3 | 6, ..]
    )
}
