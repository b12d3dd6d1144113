//! Reading the user's secret keys into an [`IdentitySet`], and unlocking them with the form's
//! passphrases.

use pi_otp::internal::{
    IdentitySet, KeySearchError, LockedEntry, LockedIdentity, SecretKeys, parse_identity_file,
};
use pi_otp::{Header, Key, Pool};

use crate::THREADS;
use crate::cost::check_argon2_cost;
use crate::error::{Field, PageError, PageErrorKind, Result, WithField};
use crate::key_file::KeyFile;

/// Reads the secret keys in all of `key_files`, for the sealed file that has `header`. Fails if
/// there are keys, but none of them can be used.
///
/// The result has only the locked identities that might open the file, and none if an unlocked
/// identity opens it.
pub fn read_identities(key_files: &[KeyFile], header: &Header) -> Result<IdentitySet<PageError>> {
    let mut identities = IdentitySet::default();
    for key_file in key_files {
        let parse_file = |bytes: &[u8]| parse_identity_file(bytes).with_field(Field::Identity);
        identities.add_keys(key_file.parse(Field::Identity, parse_file)?, key_file.name());
    }
    identities.require_usable_key().with_field(Field::Identity)?;
    let has_key = Key::for_identities(header, identities.unlocked()).is_ok();
    identities.remove_locked(|identity| has_key || !identity.may_open(header));
    remove_high_cost_identities(&mut identities)?;
    Ok(identities)
}

/// Returns the key from a slot of `header` that one of `identities` opens. A locked identity gets
/// as many of `passphrases` as it needs, and `pool` if it needs a pool file.
pub fn find_key(
    identities: &mut IdentitySet<PageError>,
    header: &Header,
    passphrases: &[String],
    pool: &Pool,
) -> Result<Key> {
    let unlock_entry = |entry: &_| unlock_identity(entry, passphrases, pool);
    let error = match identities.find_key(header, unlock_entry, |_| false) {
        Ok(key) => return Ok(key),
        Err(KeySearchError::UnlockFailed(error) | KeySearchError::Aborted(error)) => error,
        Err(KeySearchError::NoMatch(error)) => {
            identities.require_usable_key().with_field(Field::Identity)?;
            PageError::new(Field::Identity, error)
        }
    };
    Err(identities.describe_unusable_keys().iter().fold(error, PageError::append_details))
}

/// Marks each of `identities` as unusable whose Argon2 cost is too high for a browser. Fails if
/// that leaves no locked identity to try.
fn remove_high_cost_identities(identities: &mut IdentitySet<PageError>) -> Result<()> {
    let check_cost = |identity: &LockedIdentity| {
        identity.sealed_header().map_or(Ok(()), |header| check_argon2_cost(header, Field::Identity))
    };
    let removed_entries = identities.remove_locked(|identity| check_cost(identity).is_err());
    for entry in &removed_entries {
        let description = "a locked key needs more memory than any browser can give";
        identities.add_unusable_key(description, entry.file_name.as_deref());
    }
    match removed_entries.back() {
        Some(LockedEntry { file_name, identity }) if identities.locked().next().is_none() => {
            check_cost(identity)
                .map_err(|error| PageError { file_name: file_name.clone(), ..error })
        }
        _ => Ok(()),
    }
}

/// Decrypts the identity in `entry`, and returns its keys. If `passphrases` or `pool` are wrong,
/// the error names the field that the user should correct.
fn unlock_identity(entry: &LockedEntry, passphrases: &[String], pool: &Pool) -> Result<SecretKeys> {
    let LockedEntry { file_name, identity } = entry;
    let wrong_key_field = if identity.needs_pool_file() { Field::Pool } else { Field::Passphrase };
    let passphrases = passphrases.get(..identity.rounds()).unwrap_or(passphrases);
    let result = identity.unlock(passphrases, &identity.select_pool(pool), THREADS);
    result.with_field(Field::Identity).map_err(|error| {
        let is_wrong_key = error.kind == PageErrorKind::WrongKey;
        let field = if is_wrong_key { wrong_key_field } else { error.field };
        PageError { field, file_name: file_name.clone(), ..error }
    })
}
