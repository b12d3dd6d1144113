//! Gives the jobs of `decrypt` and `verify` their keys, from one keyring that all threads share,
//! and decides whether a run may use the default identity.

use std::sync::Mutex;

use pi_otp::{FileKeys, Header};

use crate::convert::{InputEntry, JobContext};
use crate::credentials::Keyring;
use crate::input::sealed;
use crate::protected::ProtectedFiles;
use crate::report::{Reporter, Result};

/// Removes the default identity from `keyring` if any of the inputs `entries` needs a passphrase,
/// so that a stranger's file cannot pass for one of those. Otherwise adds it to `protected_files`.
pub fn restrict_default_identity(
    keyring: &mut Keyring,
    entries: &[InputEntry],
    protected_files: &mut ProtectedFiles,
    reporter: &Reporter,
) {
    let mut cursor = None;
    let may_need_passphrase = |entry: &InputEntry| {
        // A stream can be read only once. If it is the only input, the keyring sees its header.
        if entry.is_stream() {
            return entries.len() > 1;
        }
        let input =
            entry.open_input(&mut cursor, reporter).ok().and_then(|input| input.into_input());
        input.is_some_and(|mut input| {
            sealed::open_sealed_file(&mut input).is_ok_and(|(header, _)| header.version() == 1)
        })
    };
    keyring.default_identity.take_if(|_| entries.iter().any(may_need_passphrase));
    if let Some(default_identity) = &keyring.default_identity {
        default_identity.protect_file(protected_files);
    }
}

/// Returns the keys of the file that has this `header` and `name`, from `keyring`. If that may
/// prompt, the job of `context` has to run alone. After the last job, the keyring is wiped.
pub fn get_shared_file_keys(
    keyring: &Mutex<Keyring>,
    header: &Header,
    name: &str,
    context: &JobContext,
) -> Result<FileKeys> {
    let mut keyring = context.lock_keys(keyring, |keyring| keyring.may_prompt(header))?;
    let keys = keyring.get_file_keys(header, name)?;
    if context.is_last {
        keyring.wipe_secrets();
    }
    Ok(keys)
}
