//! The error type that this module throws to JavaScript: what went wrong, and in which field of the
//! page's form. `page/error.ts` chooses the title and the hint that the user sees.

use std::io;

use pi_otp::Error;
use pi_otp::internal::{ForeignFile, ParseError, ParseErrorKind};
use wasm_bindgen::prelude::*;

pub type Result<T> = std::result::Result<T, PageError>;

/// The category of a [`PageError`]. JavaScript sees each variant as a string.
#[wasm_bindgen]
#[derive(Clone, Copy, PartialEq)]
pub enum PageErrorKind {
    /// The passphrase, pool or identity does not open the file.
    WrongKey = "wrong key",
    /// A sealed file was changed or truncated.
    Damaged = "damaged",
    /// The input is not a pi-otp file.
    Foreign = "foreign",
    /// The sealed file has a format that this release does not know.
    Unsupported = "unsupported",
    /// The contents of a field cannot be used, such as a pool file that is too short.
    Invalid = "invalid",
    /// A new passphrase is known to others, as a public key is.
    PublicPassphrase = "public passphrase",
    /// A secret key was given where a public key is needed.
    SecretKeyAsRecipient = "secret key as recipient",
    /// A public key was given where a secret key is needed.
    PublicKeyAsIdentity = "public key as identity",
    /// The secret keys are valid, but are all of kinds that pi-otp cannot use.
    UnusableKey = "unusable key",
    /// There are more public keys than one file can be encrypted for.
    TooManyRecipients = "too many recipients",
    /// A saved mail is over the limits, or is in Outlook's format.
    UnreadableMail = "unreadable mail",
    /// The input has a longer range without data than the worker reads ahead.
    ReadAheadExceeded = "read-ahead exceeded",
    /// Argon2 would need more memory than any browser can give.
    CostTooHigh = "cost too high",
    /// There is not enough memory on this device.
    Memory = "memory",
    /// The browser failed, for example because it has no random numbers.
    System = "system",
}

/// A field of the page's forms. Each string is the value of a `data-field` attribute in the HTML.
#[wasm_bindgen]
#[derive(Clone, Copy)]
pub enum Field {
    /// The message or file to encrypt or decrypt.
    Source = "source",
    /// The passphrases.
    Passphrase = "passphrase",
    /// The pool file.
    Pool = "pool",
    /// The secret key with which to decrypt.
    Identity = "identity",
    /// The public keys for which to encrypt.
    Recipients = "recipients",
}

/// An error for the page to show. JavaScript receives it as an exception.
#[wasm_bindgen(getter_with_clone)]
#[derive(Clone)]
pub struct PageError {
    pub kind: PageErrorKind,
    /// The field of the form that caused the error.
    pub field: Field,
    /// The error message, in the words that the command-line program would use.
    pub details: String,
    /// The name of the key file that caused the error, if a key file did.
    #[wasm_bindgen(js_name = fileName)]
    pub file_name: Option<String>,
    /// The number, from 1, of the line with the public key that caused the error, if one did.
    pub line: Option<usize>,
}

impl PageError {
    /// Converts `error`, from the library, to a [`PageError`] that was caused by `field`.
    pub fn new(field: Field, error: impl Into<ParseError>) -> Self {
        let ParseError { error, kind: parse_kind, recipient_line } = error.into();
        let kind = match &error {
            Error::WrongKey { .. } => PageErrorKind::WrongKey,
            Error::Damaged { .. } => PageErrorKind::Damaged,
            Error::NotSealed => PageErrorKind::Foreign,
            Error::Unsupported { .. } => PageErrorKind::Unsupported,
            Error::Io(error) if error.kind() == io::ErrorKind::OutOfMemory => PageErrorKind::Memory,
            Error::Io(error) if error.kind() == io::ErrorKind::WouldBlock => {
                PageErrorKind::ReadAheadExceeded
            }
            Error::Io(_) => PageErrorKind::System,
            _ => PageErrorKind::Invalid,
        };
        let kind = match parse_kind {
            Some(ParseErrorKind::DamagedKey) => PageErrorKind::Damaged,
            Some(ParseErrorKind::PublicKeyAsIdentity) => PageErrorKind::PublicKeyAsIdentity,
            Some(ParseErrorKind::SecretKeyAsRecipient) => PageErrorKind::SecretKeyAsRecipient,
            Some(ParseErrorKind::NoUsableIdentity(_)) => PageErrorKind::UnusableKey,
            Some(ParseErrorKind::TooManyRecipients) => PageErrorKind::TooManyRecipients,
            Some(ParseErrorKind::UnreadableMail) => PageErrorKind::UnreadableMail,
            _ => kind,
        };
        Self { line: recipient_line, ..Self::from_kind(kind, field, error.to_string()) }
    }

    /// Creates an error of this `kind` that was caused by `field`.
    pub fn from_kind(kind: PageErrorKind, field: Field, details: impl Into<String>) -> Self {
        Self { kind, field, details: details.into(), file_name: None, line: None }
    }

    /// Creates the error for an input that is not a pi-otp file. `file_type` says what the input is
    /// instead, and is `None` if that is unknown.
    pub fn not_sealed(file_type: Option<ForeignFile>) -> Self {
        let error = Self::new(Field::Source, Error::NotSealed);
        let Some(file_type) = file_type else {
            return error.append_details("a message needs its BEGIN line, unchanged");
        };
        let error = error.append_details(file_type.to_string());
        match file_type {
            ForeignFile::OutlookOrWord | ForeignFile::PdfOrRtf | ForeignFile::Mail => error
                .append_details("open it, and copy the message or save the attachment from there"),
            ForeignFile::Compressed => error.append_details("take the sealed file out of it first"),
            ForeignFile::AppleDouble => {
                error.append_details("choose the file without the ._ in front")
            }
            ForeignFile::ConvertedAsText
            | ForeignFile::ConvertedByPowerShell
            | ForeignFile::ZeroedHeader => error.append_details("ask for another copy"),
            ForeignFile::Other(_) => error.append_details("it may be decrypted already"),
            _ => error,
        }
    }

    /// Appends a semicolon and `extra_details` to the error message.
    pub fn append_details(self, extra_details: impl AsRef<str>) -> Self {
        Self { details: format!("{}; {}", self.details, extra_details.as_ref()), ..self }
    }
}

/// Adds the method `with_field` to every result whose error comes from the library or from I/O.
pub trait WithField<T> {
    /// Converts an error to a [`PageError`] that was caused by `field`.
    fn with_field(self, field: Field) -> Result<T>;
}

impl<T, E: Into<ParseError>> WithField<T> for std::result::Result<T, E> {
    fn with_field(self, field: Field) -> Result<T> {
        self.map_err(|error| PageError::new(field, error))
    }
}
