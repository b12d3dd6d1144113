//! Decides which sealed files `rekey` leaves under their old keys, and whether that is a warning or
//! an error.

use std::io::Read;

use pi_otp::internal::{find_leading_identities, peek_piece};
use pi_otp::{Identity, Reader, Recipient};

use crate::convert::InputEntry;
use crate::report::{CliError, ErrorCause, ErrorHandling, ExitStatus, Result};
use crate::{os, path};

/// Decides whether a *locked identity*, an identity file sealed with passphrases, may be rekeyed.
/// Encrypted to its own public key, it could never be opened again.
pub struct IdentityGuard {
    /// The new recipients of the run. The list is empty if files get new passphrases.
    pub new_recipients: Vec<Recipient>,
    /// Whether the run has `-f`.
    pub is_forced: bool,
}

impl IdentityGuard {
    /// Fails if the file `entry`, which has passphrases, is a locked identity that must stay as it
    /// is. `reader` has its plaintext, and stays unused.
    pub fn check_entry(&self, entry: &InputEntry, reader: &mut Reader<impl Read>) -> Result<()> {
        let is_named = entry.root.is_none();
        if is_named && (self.is_forced || self.new_recipients.is_empty()) {
            return Ok(());
        }
        let identities = find_leading_identities(&peek_piece(reader)?);
        if identities.is_empty() {
            return Ok(());
        }
        // A backup may have a copy of a secret key, and all its outputs need the same kind of key.
        let is_recipient =
            |identity: &Identity| self.new_recipients.contains(&identity.recipient());
        if !is_named && is_backup_output(entry) && !identities.iter().any(is_recipient) {
            return Ok(());
        }
        let message = if self.new_recipients.is_empty() {
            "is a locked identity, which is rekeyed only if you name it"
        } else {
            "is a locked identity, which could be lost by encrypting it to its own key; \
             to give it recipients, name it and add -f"
        };
        Err(CliError::from_request_message(message).with_cause(ErrorCause::LockedIdentity))
    }
}

/// Returns whether `entry` is named like an output of `encrypt -u`, and lies in a backup.
fn is_backup_output(entry: &InputEntry) -> bool {
    let canonical_path = os::file::canonicalize_path(&entry.path).unwrap_or_default();
    !entry.lacks_sealed_extension()
        && canonical_path.ancestors().any(|directory| directory.join(path::BACKUP_ID_FILE).exists())
}

/// Returns whether `entry` is an object of Git LFS or git-annex. It must not be rewritten whatever
/// its keys, because it is named after the hash of its bytes.
pub fn is_git_object(entry: &InputEntry) -> bool {
    entry.lacks_sealed_extension() && entry.relative_path().iter().any(|name| name == ".git")
}

/// Returns whether `error` to rekey `entry` is only a warning. A damaged file is always an error,
/// because its old keys may still open most of it.
pub fn is_warning(entry: &InputEntry, error: &CliError) -> bool {
    if entry.root.is_none() || error.handling != ErrorHandling::Continue {
        return false;
    }
    match (error.cause, error.status) {
        (ErrorCause::OutputIsProtected | ErrorCause::LockedIdentity, _) => true,
        (ErrorCause::OtherText, _) => entry.lacks_sealed_extension(),
        (_, ExitStatus::WrongKey | ExitStatus::Foreign) => {
            entry.lacks_sealed_extension() || entry.is_in_trash()
        }
        _ => false,
    }
}
