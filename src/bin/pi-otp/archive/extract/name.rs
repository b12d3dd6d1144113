//! Checks the names that an archive gives its members.

use crate::os::name::explain_invalid_name;
use crate::report::{CliError, Result};
use crate::tree::transaction::mark_name_as_unusable;

/// Converts a member's `name` to a path relative to the output directory, with `/` between its
/// components. Empty and `.` components are dropped, so `.` gives the empty path.
///
/// Fails if the name is absolute, or contains a NUL byte or a `..` component. The name must also
/// pass [`check_name`] before a file is created with this path.
pub fn normalize_name(name: &[u8]) -> Result<Vec<u8>> {
    let components =
        name.split(|&byte| byte == b'/').filter(|component| !matches!(*component, b"" | b"."));
    let components: Vec<_> = components.collect();
    if name.starts_with(b"/") || name.contains(&0) || components.contains(&&b".."[..]) {
        return Err(CliError::from_unusable_member(
            "would be written outside the output directory",
        ));
    }
    Ok(components.join(&b'/'))
}

/// Fails if this system does not allow a member's `name`, or would treat it as a different name.
/// For example, Windows drops a dot at the end of a name.
pub fn check_name(name: &[u8]) -> Result<()> {
    explain_invalid_name(name)
        .map_or(Ok(()), |reason| Err(mark_name_as_unusable(CliError::from_request_message(reason))))
}
