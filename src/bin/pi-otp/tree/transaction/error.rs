//! The errors about single members of an archive.

use std::io::ErrorKind;
use std::path::{Path, is_separator};

use pi_otp::internal::PathConflict;

use crate::os::name;
use crate::report::{CliError, ErrorCause, format_name_bytes};

/// The maximum number of bytes of a member's name that a message shows.
const MAX_SHOWN_NAME_LEN: usize = 1000;

/// Formats a member's `name` for a message. A name that would fill the screen is truncated, and
/// then ends in `...`.
pub fn format_member_name(name: &[u8]) -> String {
    let ellipsis = if name.len() > MAX_SHOWN_NAME_LEN { "..." } else { "" };
    format_name_bytes(&name[..name.len().min(MAX_SHOWN_NAME_LEN)], !is_separator('\\')) + ellipsis
}

/// Formats a member's `path` for a message, as [`format_member_name`] does.
pub fn format_member_path(path: &Path) -> String {
    format_member_name(path.as_os_str().as_encoded_bytes())
}

/// Puts `member NAME: ` before the message of `error`, unless it names a file or a member already.
pub fn add_member_name(error: CliError, name: &[u8]) -> CliError {
    error.with_part_name(format!("member {}", format_member_name(name)))
}

/// Marks `error` as one about a name that this system or file system cannot hold, and adds the hint
/// that says how to get the other members.
pub fn mark_name_as_unusable(error: CliError) -> CliError {
    error.with_cause(ErrorCause::UnusableMember).with_hint(
        "'pi-otp unpack --salvage' restores all other members; to get this one too, unpack on \
         Linux, onto a file system such as ext4",
    )
}

/// Converts an `error` from creating a member. If the name is at fault, the result says why.
pub(super) fn explain_creation_error(error: CliError) -> CliError {
    let ErrorCause::Io(kind) = error.cause else { return error };
    mark_name_as_unusable(match kind {
        ErrorKind::AlreadyExists => CliError::from_request_message(
            "appears twice, as the file system treats this name and an earlier one as the same",
        ),
        ErrorKind::InvalidFilename => error,
        _ if error.os_code.is_some_and(name::is_invalid_name_error) => {
            CliError::from_system_message(
                "the file system does not allow this name; exFAT and FAT, for example, allow none \
                 of \"*:<>?\\|",
            )
        }
        _ => return error,
    })
}

impl From<PathConflict> for CliError {
    fn from(conflict: PathConflict) -> Self {
        Self::from_unusable_member(match conflict {
            PathConflict::SymlinkAsParent => "would be written through a link".to_owned(),
            PathConflict::FileAsParent(path) => {
                format!("{} appears twice, as a file and as a directory", format_member_name(&path))
            }
            PathConflict::NonEmptyDirectory => {
                "appears twice, first as a directory that is not empty".to_owned()
            }
        })
    }
}
