//! The library's error type. Its variants are sorted by what a caller can do about them.

use std::{fmt, io};

/// Why an operation failed. A `reason` never contains a secret, and its wording may change.
///
/// `Read`, `Write` and `Seek` return this error inside an [`io::Error`]. `Error::from` takes it
/// out.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The system could not read or write, or could not give memory or random bytes.
    Io(io::Error),
    /// The request is wrong, such as an unusable passphrase or a position past the pad's end.
    #[non_exhaustive]
    Invalid {
        /// What is wrong with the request.
        reason: String,
    },
    /// The passphrases, their number, the pool or the identities do not match the file.
    #[non_exhaustive]
    WrongKey {
        /// Which secret is wrong, as far as that is known.
        reason: String,
    },
    /// The file was changed or truncated.
    #[non_exhaustive]
    Damaged {
        /// What damage was found, and where.
        reason: String,
        /// The offset of the damaged header or chunk in the binary file. For armor, the offset
        /// counts the decoded bytes.
        file_offset: Option<u64>,
        /// The offset in the plaintext of the first piece that is lost.
        plaintext_offset: Option<u64>,
        /// The line number, from 1, if the text of armor is damaged. The offsets are then `None`.
        line: Option<u64>,
        /// The likely cause of damage to armor. Like `internal`, any release may change this field.
        #[doc(hidden)]
        armor_cause: Option<ArmorDamageCause>,
    },
    /// The input is not a sealed file.
    NotSealed,
    /// The file has a version or a setting that this release does not know.
    #[non_exhaustive]
    Unsupported {
        /// The version or setting that is unknown.
        reason: String,
    },
}

/// What has probably damaged the text of armor, based on the damage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ArmorDamageCause {
    /// The armor has backslash escapes, as in a JSON string or an RTF document.
    Backslashes,
    /// The armor has HTML tags or entities.
    Html,
    /// The armor has the `=` escapes of a mail's quoted-printable encoding.
    QuotedPrintable,
    /// Git could not merge two versions of the armor, and has put both into the file.
    MergeConflict,
}

impl Error {
    /// Creates an [`Error::Invalid`], for a request that cannot be carried out.
    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::Invalid { reason: reason.into() }
    }

    pub(crate) fn wrong_key(reason: impl Into<String>) -> Self {
        Self::WrongKey { reason: reason.into() }
    }

    /// Creates the error for damage to a file's header, which loses the whole plaintext.
    pub(crate) fn damaged_header(reason: impl Into<String>) -> Self {
        Self::Damaged {
            reason: reason.into(),
            file_offset: Some(0),
            plaintext_offset: Some(0),
            line: None,
            armor_cause: None,
        }
    }

    pub(crate) fn unsupported(reason: impl Into<String>) -> Self {
        Self::Unsupported { reason: reason.into() }
    }

    /// Creates the error for a writer that is used again after a write failed. Its sink may contain
    /// part of a chunk or a line, so the file cannot be completed.
    pub(crate) fn writer_poisoned() -> Self {
        Self::Io(io::Error::other("the file cannot be completed after an earlier error"))
    }

    /// Creates the error for a failed allocation. `purpose` ends the message, as in "for Argon2".
    pub(crate) fn no_memory(purpose: impl fmt::Display) -> Self {
        Self::Io(io::Error::new(io::ErrorKind::OutOfMemory, format!("not enough memory {purpose}")))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => error.fmt(f),
            Self::Invalid { reason } | Self::WrongKey { reason } => f.write_str(reason),
            Self::Damaged { reason, .. } => write!(f, "damaged: {reason}"),
            Self::NotSealed => f.write_str("not a pi-otp file"),
            Self::Unsupported { reason } => write!(f, "this release does not know {reason}"),
        }
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Io)
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(error) => error,
            Error::Invalid { .. } => Self::new(io::ErrorKind::InvalidInput, error),
            _ => Self::new(io::ErrorKind::InvalidData, error),
        }
    }
}
