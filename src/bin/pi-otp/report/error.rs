//! The program's error type: a message, an exit code and a hint. A [`super::Reporter`] prints it.

use std::fmt::{self, Display};
use std::io;

use pi_otp::Error;
use pi_otp::internal::{ParseError, ParseErrorKind};

use crate::report::hints;

/// The exit code of an error. Scripts rely on these numbers, so they never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExitStatus {
    /// The operating system refused something, as for a missing file or a full disk.
    System = 1,
    /// The command line or an input asks for something that cannot be done.
    Request = 2,
    /// The passphrase, pool or identity does not open the file.
    WrongKey = 3,
    /// A sealed file was changed or truncated.
    Damaged = 4,
    /// The input is not a pi-otp file, or has a format that this release does not know.
    Foreign = 5,
}

/// The result of any step of the program that can fail.
pub type Result<T> = std::result::Result<T, CliError>;

/// An error as the user sees it. It can pass through the library inside an `io::Error`.
#[derive(Clone, Debug)]
pub struct CliError {
    /// The exit code that the program gives for this error.
    pub status: ExitStatus,
    /// The cause as data, so that a caller can react to it without reading the message.
    pub cause: ErrorCause,
    /// Whether the error ends the whole run.
    pub handling: ErrorHandling,
    /// The error number of the operating system, if the error is from there.
    pub os_code: Option<i32>,
    /// What the user can do next. It is printed on a line of its own.
    pub hint: Option<String>,
    /// The name of the file that the error is about. It is printed before the message.
    subject: Option<String>,
    /// What went wrong, in words for the user.
    message: String,
    /// Whether [`Self::with_part_name`] has put the name of a part of the file into the message.
    has_part_name: bool,
}

/// The causes of an error that some caller needs to tell apart, for example to choose a hint.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ErrorCause {
    /// The output file exists, and may not be replaced.
    OutputExists,
    /// The output's path names a directory.
    OutputIsDirectory,
    /// The output is an input or a key file of the run.
    OutputIsProtected,
    /// The input is not a sealed file, and no other program's encrypted file either.
    NotEncrypted,
    /// Rewriting a sealed file in place would lose the text around its armor.
    OtherText,
    /// The plaintext of a sealed file is an identity, which `rekey` does not change.
    LockedIdentity,
    /// The header or a chunk of a sealed file is damaged. Salvage may save the rest.
    DamagedData,
    /// A Zstandard frame was invalid before it was sealed, so none of its output can be trusted.
    InvalidFrame,
    /// One member of an archive cannot be restored, but the other members can.
    UnusableMember,
    /// Another program has changed an input file while it was read.
    InputChanged,
    /// The operating system returned an error of this kind.
    Io(io::ErrorKind),
    /// Any other cause. Only the message describes it.
    Other,
}

/// What the program does about an error.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ErrorHandling {
    /// The error is printed, and the run continues with its other files.
    Continue,
    /// The error is printed and the run ends, because every other file would fail in the same
    /// way.
    Fatal,
    /// The job needs the terminal or a stream, so the runner has to start it again, with no other
    /// job running. This is never printed.
    Deferred,
    /// The reader of the output pipe has closed it. The program ends silently, as if killed by
    /// SIGPIPE.
    ClosedPipe,
}

impl CliError {
    /// Creates an error with the exit `status` and `message`, and with no hint yet.
    pub fn new(status: ExitStatus, message: impl Display) -> Self {
        Self {
            status,
            cause: ErrorCause::Other,
            handling: ErrorHandling::Continue,
            os_code: None,
            hint: None,
            subject: None,
            message: message.to_string(),
            has_part_name: false,
        }
    }

    /// Creates an error with `message` and exit code 1, for something that the operating system
    /// refused.
    pub fn from_system_message(message: impl Display) -> Self {
        Self::new(ExitStatus::System, message)
    }

    /// Creates an error with `message` and exit code 2, for a wrong command line or an unusable
    /// input.
    pub fn from_request_message(message: impl Display) -> Self {
        Self::new(ExitStatus::Request, message)
    }

    /// Creates an error with `message` and exit code 4, for a damaged header or chunk, with a hint
    /// about salvage.
    pub fn from_damage_message(message: impl Display) -> Self {
        Self::new(ExitStatus::Damaged, message)
            .with_cause(ErrorCause::DamagedData)
            .with_hint(hints::get_damaged_data_hint("decrypt", false))
    }

    /// Creates the error for an output file that exists, and may not be replaced without `-f`.
    pub fn from_existing_output() -> Self {
        Self::from_system_message("already exists")
            .with_cause(ErrorCause::OutputExists)
            .with_hint("use -f to replace it")
    }

    /// Creates the error for an output path that names a file which the run uses for something
    /// else. `role` says what the file is used for, such as "an input".
    pub fn from_protected_output(role: &str) -> Self {
        Self::from_request_message(format!("this is {role}, so it cannot be the output"))
            .with_cause(ErrorCause::OutputIsProtected)
            .with_hint("write to another name")
    }

    /// Creates the error, with `message`, for a member that cannot be unpacked, although the other
    /// members can.
    pub fn from_unusable_member(message: impl Display) -> Self {
        Self::from_request_message(message).with_cause(ErrorCause::UnusableMember)
    }

    /// Creates an error with [`ErrorHandling::Deferred`].
    pub fn from_deferred_job() -> Self {
        Self {
            handling: ErrorHandling::Deferred,
            ..Self::from_system_message("the job was deferred")
        }
    }

    /// Marks the error as one that ends the whole run, not only the work on one file.
    pub fn into_fatal(self) -> Self {
        Self { handling: ErrorHandling::Fatal, ..self }
    }

    /// Records `cause` as data, for callers that choose a hint by it.
    pub fn with_cause(self, cause: ErrorCause) -> Self {
        Self { cause, ..self }
    }

    /// Sets `subject` as the name of the file that the error is about, unless it has such a name
    /// already.
    pub fn with_path(mut self, subject: impl Display) -> Self {
        self.subject.get_or_insert_with(|| subject.to_string());
        self
    }

    /// Sets `hint` as the hint, unless the error has one already.
    pub fn with_hint(mut self, hint: impl Display) -> Self {
        self.hint.get_or_insert_with(|| hint.to_string());
        self
    }

    /// Sets the hint if `hint` is `Some`, unless the error has one already.
    pub fn with_optional_hint(self, hint: Option<impl Display>) -> Self {
        match hint {
            Some(hint) => self.with_hint(hint),
            None => self,
        }
    }

    /// Sets `hint` as the hint, and drops any earlier one.
    pub fn replace_hint(self, hint: impl Display) -> Self {
        Self { hint: Some(hint.to_string()), ..self }
    }

    /// Replaces the hint if the error has this `cause`. Any other error is returned unchanged.
    pub fn replace_hint_if(self, cause: ErrorCause, hint: impl Display) -> Self {
        if self.cause == cause { self.replace_hint(hint) } else { self }
    }

    /// If a chunk is damaged and `is_armor` is true, changes the hint to suggest copying the text
    /// again. In armor, such damage usually means that a line was lost.
    pub fn with_armor_hint_if(self, is_armor: bool) -> Self {
        let hint = hints::get_damaged_data_hint("decrypt", true);
        if is_armor { self.replace_hint_if(ErrorCause::DamagedData, hint) } else { self }
    }

    /// Puts `part_name`, the name of a part of the file, such as an archive's member, before the
    /// message. It does nothing if the error names a file or a part already.
    pub fn with_part_name(mut self, part_name: impl Display) -> Self {
        if self.subject.is_none() && !self.has_part_name {
            self.has_part_name = true;
            self.message = format!("{part_name}: {}", self.message);
        }
        self
    }

    /// Appends a semicolon and the detail `detail` to the message.
    pub fn with_detail(self, detail: impl Display) -> Self {
        Self { message: format!("{}; {detail}", self.message), ..self }
    }

    /// Returns whether the disk, or the user's quota on it, has no space left.
    pub fn is_storage_full(&self) -> bool {
        matches!(
            self.cause,
            ErrorCause::Io(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
        )
    }

    /// Returns whether the operating system has returned an error of this `kind`.
    pub fn has_io_kind(&self, kind: io::ErrorKind) -> bool {
        self.cause == ErrorCause::Io(kind)
    }

    /// Returns the message, without the name of the file and without the hint.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Converts an `error` of the operating system, and leaves its number out of the message.
    fn from_system_error(error: &io::Error) -> Self {
        let text = error.to_string();
        // The number is also there if our own error quotes one of the system's.
        let message = text.split(" (os error").next().unwrap_or_default();
        // Windows ends its messages with a full stop, and more text may be appended.
        let base_error = Self::from_system_message(message.trim_end_matches('.'));
        let is_closed_pipe = error.kind() == io::ErrorKind::BrokenPipe;
        let handling =
            if is_closed_pipe { ErrorHandling::ClosedPipe } else { ErrorHandling::Continue };
        Self {
            cause: ErrorCause::Io(error.kind()),
            os_code: error.raw_os_error(),
            handling,
            ..base_error
        }
    }
}

impl Display for CliError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(subject) = &self.subject {
            write!(f, "{subject}: ")?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for CliError {}

impl From<Error> for CliError {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(error) => error.into(),
            Error::WrongKey { .. } => Self::new(ExitStatus::WrongKey, error),
            Error::Damaged { line: Some(_), armor_cause, .. } => {
                Self::new(ExitStatus::Damaged, error)
                    .with_hint(hints::get_damaged_armor_hint(armor_cause))
            }
            Error::Damaged { .. } => Self::from_damage_message(error),
            Error::NotSealed => Self::new(ExitStatus::Foreign, error),
            Error::Unsupported { .. } => {
                Self::new(ExitStatus::Foreign, error).with_hint("try a later pi-otp")
            }
            _ => Self::from_request_message(error),
        }
    }
}

impl From<ParseError> for CliError {
    fn from(ParseError { error, kind: cause, .. }: ParseError) -> Self {
        let error = Self::from(error);
        let Some(cause) = cause else { return error };
        let status = if cause == ParseErrorKind::UnreadableMail {
            ExitStatus::Foreign
        } else {
            error.status
        };
        let hint = hints::get_parse_error_hint(cause).map(str::to_owned);
        Self { status, cause: ErrorCause::Other, hint, ..error }
    }
}

impl From<io::Error> for CliError {
    /// Extracts a [`CliError`] or a library error that the `io::Error` only carries.
    fn from(error: io::Error) -> Self {
        match error.downcast::<Self>().map_err(Error::from) {
            Ok(error) => error,
            Err(Error::Io(error)) => Self::from_system_error(&error),
            Err(error) => error.into(),
        }
    }
}

impl From<CliError> for io::Error {
    fn from(error: CliError) -> Self {
        Self::other(error)
    }
}

/// Adds the method `with_path` to every result whose error converts to a [`CliError`].
pub trait WithPath<T> {
    /// Converts an error to a [`CliError`], and sets `subject` as the name of the file that it is
    /// about.
    fn with_path(self, subject: impl Display) -> Result<T>;
}

impl<T, E: Into<CliError>> WithPath<T> for std::result::Result<T, E> {
    fn with_path(self, subject: impl Display) -> Result<T> {
        self.map_err(|error| error.into().with_path(subject))
    }
}

#[test]
fn the_os_error_code_is_omitted_also_from_a_nested_message() {
    let system_error = io::Error::from_raw_os_error(2);
    let outer_error = io::Error::other(format!("it cannot be kept: {system_error}"));
    let system_message = CliError::from(system_error).to_string();
    assert!(!system_message.is_empty() && !system_message.contains("os error"), "{system_message}");
    assert_eq!(
        CliError::from(outer_error).to_string(),
        format!("it cannot be kept: {system_message}")
    );
}
