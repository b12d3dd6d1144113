//! The error type for key files and mail.

mod line;
mod unusable_key;

use std::io;

use crate::Error;
pub use line::LineErrorKind;
pub use unusable_key::{UnusableKey, UnusableKind};

/// An error in a key file or a mail, with its cause as data if the caller may want to give a hint.
#[derive(Debug)]
pub struct ParseError {
    /// The error with its message.
    pub error: Error,
    /// The cause, or `None` if the error needs no special hint.
    pub kind: Option<ParseErrorKind>,
    /// The number, from 1, of the invalid line in a text of recipients. It is `None` for other
    /// errors.
    pub recipient_line: Option<usize>,
}

/// Why a key file or a mail was rejected.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ParseErrorKind {
    /// A line of a key file is not a key, or is a key of another tool.
    InvalidLine(LineErrorKind),
    /// A secret key in PEM is damaged.
    DamagedKey,
    /// An identity file is itself encrypted to public keys, not with a passphrase.
    IdentityEncryptedToRecipients,
    /// A sealed identity file contains a key that needs a second passphrase.
    IdentityLockedTwice,
    /// A mail is truncated, and its new message may be in the lost part.
    TruncatedMail,
    /// All secret keys are valid, but pi-otp cannot use them. This is the kind of the first one.
    NoUsableIdentity(UnusableKind),
    /// An identity file contains only public keys.
    PublicKeyAsIdentity,
    /// A mail's sealed attachment was changed so much that it has no header.
    AttachmentWithoutHeader,
    /// A secret key was given where a public key is needed.
    SecretKeyAsRecipient,
    /// A mail contains several different sealed files.
    SeveralFilesInMail,
    /// Other keys follow a binary sealed identity file in the same file.
    TextAfterSealedIdentity,
    /// There are more recipients than a header has slots for.
    TooManyRecipients,
    /// A mail is over the limits, or is in Outlook's format. A mail program can still open it.
    UnreadableMail,
    /// A text of recipients contains a key or an encrypted file of another tool.
    UnusableKey(UnusableKind),
}

impl ParseError {
    /// Creates an [`Error::Invalid`] with a cause.
    pub(crate) fn new(kind: ParseErrorKind, reason: impl Into<String>) -> Self {
        Self { kind: Some(kind), ..Error::invalid(reason).into() }
    }

    /// Creates an [`Error::Damaged`] of this `kind`, for a sealed file whose header is missing.
    pub(crate) fn damaged(kind: ParseErrorKind, reason: &str) -> Self {
        Self { kind: Some(kind), ..Error::damaged_header(reason).into() }
    }

    /// Prefixes the message with `line`, a line number in the key file.
    pub(crate) fn with_line(self, line: usize) -> Self {
        Self { error: Error::invalid(format!("line {line}: {}", self.error)), ..self }
    }
}

impl From<Error> for ParseError {
    fn from(error: Error) -> Self {
        Self { error, kind: None, recipient_line: None }
    }
}

impl From<io::Error> for ParseError {
    fn from(error: io::Error) -> Self {
        Error::from(error).into()
    }
}
