//! Detecting the type of a file from its contents.

use infer::MatcherType;
use pi_otp::internal::{
    KeyEntry, LineErrorKind, MAX_KEY_FILE_BYTES, UnusableKind, find_key_entries,
};
use wasm_bindgen::prelude::*;

use crate::decrypt::SealedFile;
use crate::error::{Field, PageErrorKind, Result, WithField};
use crate::stream::{Input, Source};

/// The formats that can consist of text alone.
const TEXT_FORMATS: [&str; 2] = ["pdf", "rtf"];
/// The formats in infer's group "archive" that only contain data. The group also has installers.
const DATA_ARCHIVES: [&str; 12] =
    ["7z", "bz2", "dcm", "epub", "gz", "pdf", "rar", "rtf", "sqlite", "xz", "zip", "zst"];

/// Returns the usual extension, without a dot, of a file whose first bytes are `prefix`. Returns
/// `None` if the format is unknown, or is that of a program or a web page.
#[wasm_bindgen(js_name = detectExtension)]
pub fn detect_extension(prefix: &[u8]) -> Option<String> {
    let format = infer::get(prefix)?;
    let extension = format.extension();
    let is_data = match format.matcher_type() {
        MatcherType::Audio | MatcherType::Book | MatcherType::Font => true,
        MatcherType::Image | MatcherType::Video => true,
        // infer says "doc" for all old formats of Microsoft Office, and for Windows installers.
        MatcherType::Doc => extension != "doc",
        MatcherType::Archive => DATA_ARCHIVES.contains(&extension),
        MatcherType::App | MatcherType::Custom | MatcherType::Text => false,
    };
    // Some signatures are only a few letters, so a text about a BMW would look like a BMP image.
    let may_be_text = prefix.first().is_some_and(u8::is_ascii) && !prefix.contains(&0);
    (is_data && (!may_be_text || TEXT_FORMATS.contains(&extension))).then(|| extension.into())
}

/// What a dropped file contains. JavaScript sees each variant as a string.
#[wasm_bindgen]
#[derive(Clone, Copy)]
pub enum FileKind {
    /// The file has public keys, and no secret key.
    PublicKey = "public key",
    /// The file has a secret key, which may be a locked OpenSSH key.
    SecretKey = "secret key",
    /// The file is sealed, or is a mail with a sealed file, and cannot be a key.
    Sealed = "sealed",
    /// The file is sealed with a passphrase or has a damaged header. It is small enough to be a
    /// locked identity file.
    SealedOrLockedKey = "sealed or locked key",
    /// The file is neither a key nor a sealed file.
    Other = "other",
}

/// Returns what the file in `source` contains.
#[wasm_bindgen(js_name = detectFileKind)]
pub fn detect_file_kind(source: Source) -> Result<FileKind> {
    let mut input = Input::new(source);
    let is_small = input.len <= MAX_KEY_FILE_BYTES as u64;
    if is_small
        && let Some(key_kind) =
            detect_key_kind(input.peek(MAX_KEY_FILE_BYTES).with_field(Field::Source)?)
    {
        return Ok(key_kind);
    }
    Ok(match SealedFile::from_input(input) {
        Ok(sealed_file) if is_small && sealed_file.may_be_identity_file() => {
            FileKind::SealedOrLockedKey
        }
        Ok(_) => FileKind::Sealed,
        Err(error) => match error.kind {
            PageErrorKind::Foreign | PageErrorKind::UnreadableMail => FileKind::Other,
            PageErrorKind::Damaged | PageErrorKind::CostTooHigh | PageErrorKind::Unsupported
                if is_small =>
            {
                FileKind::SealedOrLockedKey
            }
            _ => FileKind::Sealed,
        },
    })
}

/// Returns the kind of key in `text`, or `None` if it is not a key file. A key that pi-otp cannot
/// use counts too, so that the field for keys can say what is wrong with it.
fn detect_key_kind(text: &[u8]) -> Option<FileKind> {
    use LineErrorKind::*;
    let mut kind = None;
    for (_, entry) in find_key_entries(text) {
        match entry {
            KeyEntry::Public { .. }
            | KeyEntry::UnusablePublic(_)
            | KeyEntry::InvalidLine(HostName | MistypedSshKey) => kind = Some(FileKind::PublicKey),
            KeyEntry::InvalidLine(PuttyPublicKey) => return Some(FileKind::PublicKey),
            // These lines may have either kind of key, and it is safer to assume a secret one.
            KeyEntry::InvalidLine(Base64File | LostLineEnds | SecondKey | TextAfterKey)
            | KeyEntry::OtherTool(
                UnusableKind::AgePlugin | UnusableKind::Putty | UnusableKind::Ssh2,
            )
            | KeyEntry::PemSecret { .. }
            | KeyEntry::Secret(_) => return Some(FileKind::SecretKey),
            KeyEntry::InvalidLine(_) | KeyEntry::OtherTool(_) => return None,
        }
    }
    kind
}
