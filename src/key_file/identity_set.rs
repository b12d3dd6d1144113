//! The identities from all of a user's key files, and the search for one that opens a sealed file.

use std::collections::VecDeque;
use std::fmt::Display;

use super::secret_keys::{LockedIdentity, SecretKeys};
use crate::parse_error::{ParseError, ParseErrorKind, UnusableKind};
use crate::{Error, Header, Identity, Key, Recipient};

/// The maximum number of unusable keys that [`IdentitySet::describe_unusable_keys`] describes.
const MAX_DESCRIBED_KEYS: usize = 5;

/// The secret keys from any number of identity files.
///
/// A locked identity is unlocked only when no unlocked one is sufficient, and at most once. The
/// caller does that in a callback, `unlock`, which gets the passphrases and returns the decrypted
/// keys or an error of the type `E`.
pub struct IdentitySet<E> {
    /// The identities that are ready to use.
    unlocked: Vec<Identity>,
    /// The identities that still need a passphrase, in the order in which they were added.
    locked: VecDeque<LockedEntry>,
    /// A description of each key that cannot be used. Such a key does not block the others.
    unusable: Vec<String>,
    /// The kind of the first key that pi-otp cannot use, if there is one.
    first_unusable_kind: Option<UnusableKind>,
    /// The first error from `unlock` after which [`Self::find_key`] has continued.
    first_unlock_error: Option<E>,
}

/// A locked identity in an [`IdentitySet`].
pub struct LockedEntry {
    /// The name of the identity's file, or `None` if its text was pasted.
    pub file_name: Option<String>,
    /// The encrypted secret keys.
    pub identity: LockedIdentity,
}

/// Why [`IdentitySet::find_key`] has found no key. `E` is the error type of its callback `unlock`.
#[derive(Debug)]
pub enum KeySearchError<E> {
    /// No identity opens the file, and every attempt to unlock an identity has succeeded.
    NoMatch(Error),
    /// No identity opens the file. This is the first error from `unlock`, possibly in an earlier
    /// search.
    UnlockFailed(E),
    /// `unlock` has returned this fatal error, so the remaining identities were not tried.
    Aborted(E),
}

impl<E> Default for IdentitySet<E> {
    fn default() -> Self {
        Self {
            unlocked: Vec::new(),
            locked: VecDeque::new(),
            unusable: Vec::new(),
            first_unusable_kind: None,
            first_unlock_error: None,
        }
    }
}

impl<E: Clone> IdentitySet<E> {
    /// Adds `keys`, which are from the file `file_name`, or were pasted if that is `None`.
    pub fn add_keys(&mut self, keys: SecretKeys, file_name: Option<&str>) {
        self.unlocked.extend(keys.unlocked);
        for identity in keys.locked {
            self.locked.push_back(LockedEntry { file_name: file_name.map(Into::into), identity });
        }
        for key in keys.unusable {
            self.first_unusable_kind.get_or_insert(key.kind);
            self.add_unusable_key(key, file_name);
        }
    }

    /// Records that a key in the file `file_name` cannot be used. `description` says why.
    pub fn add_unusable_key(&mut self, description: impl Display, file_name: Option<&str>) {
        self.unusable.push(prefix_file_name(file_name, description));
    }

    /// Returns the identities that are ready to use.
    pub fn unlocked(&self) -> &[Identity] {
        &self.unlocked
    }

    /// Returns the identities that still need a passphrase.
    pub fn locked(&self) -> impl Iterator<Item = &LockedIdentity> {
        self.locked.iter().map(|entry| &entry.identity)
    }

    /// Returns a description of every key that cannot be used, with the name of its file.
    pub fn unusable(&self) -> &[String] {
        &self.unusable
    }

    /// Returns the kind of the first key that pi-otp cannot use, if there is one.
    pub fn first_unusable_kind(&self) -> Option<UnusableKind> {
        self.first_unusable_kind
    }

    /// Returns a description of the first few keys that cannot be used, for an error message.
    pub fn describe_unusable_keys(&self) -> &[String] {
        &self.unusable[..self.unusable.len().min(MAX_DESCRIBED_KEYS)]
    }

    /// Fails if the set has keys, and all of them are of kinds that pi-otp cannot use.
    pub fn require_usable_key(&self) -> Result<(), ParseError> {
        match self.first_unusable_kind {
            Some(kind) if self.unlocked.is_empty() && self.locked.is_empty() => {
                let reason = self.describe_unusable_keys().join("; ");
                Err(ParseError::new(ParseErrorKind::NoUsableIdentity(kind), reason))
            }
            _ => Ok(()),
        }
    }

    /// Removes the locked identities for which `predicate` is true, and returns them.
    pub fn remove_locked(
        &mut self,
        predicate: impl Fn(&LockedIdentity) -> bool,
    ) -> VecDeque<LockedEntry> {
        let removed_entries;
        (removed_entries, self.locked) =
            self.locked.drain(..).partition(|entry| predicate(&entry.identity));
        removed_entries
    }

    /// Returns the master key from a slot of `header` that one of the identities opens.
    ///
    /// It tries the unlocked identities first, and then passes the locked ones that may open the
    /// file to `unlock_entry`, one at a time. The search continues after an error from
    /// `unlock_entry`, unless `is_fatal` is true for that error.
    pub fn find_key(
        &mut self,
        header: &Header,
        mut unlock_entry: impl FnMut(&LockedEntry) -> Result<SecretKeys, E>,
        is_fatal: impl Fn(&E) -> bool,
    ) -> Result<Key, KeySearchError<E>> {
        let mut tried_count = 0;
        loop {
            let no_match = match Key::for_identities(header, &self.unlocked[tried_count..]) {
                Ok(key) => return Ok(key),
                Err(error) => KeySearchError::NoMatch(error),
            };
            tried_count = self.unlocked.len();
            match self.unlock_next(|identity| identity.may_open(header), &mut unlock_entry) {
                Ok(true) => {}
                Ok(false) => {
                    let unlock_error = self.first_unlock_error.clone();
                    return Err(unlock_error.map_or(no_match, KeySearchError::UnlockFailed));
                }
                Err(error) if is_fatal(&error) => return Err(KeySearchError::Aborted(error)),
                Err(error) => {
                    self.first_unlock_error.get_or_insert(error);
                }
            }
        }
    }

    /// Returns whether the public key of any identity is among `recipients`. It passes the locked
    /// identities to `unlock_entry` until it finds one, and fails at the first error from
    /// `unlock_entry`.
    pub fn matches_any_recipient(
        &mut self,
        recipients: &[Recipient],
        mut unlock_entry: impl FnMut(&LockedEntry) -> Result<SecretKeys, E>,
    ) -> Result<bool, E> {
        while !self.unlocked.iter().any(|identity| recipients.contains(&identity.recipient())) {
            if !self.unlock_next(|_| true, &mut unlock_entry)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Passes every locked identity to `unlock_entry`, and fails at the first error from
    /// `unlock_entry`.
    pub fn unlock_all(
        &mut self,
        mut unlock_entry: impl FnMut(&LockedEntry) -> Result<SecretKeys, E>,
    ) -> Result<(), E> {
        while self.unlock_next(|_| true, &mut unlock_entry)? {}
        Ok(())
    }

    /// Wipes the unlocked identities from memory.
    pub fn wipe_unlocked(&mut self) {
        self.unlocked.clear();
    }

    /// Removes the first locked identity for which `predicate` is true, and adds the keys that
    /// `unlock_entry` returns for it. Returns false if there is no such identity.
    fn unlock_next(
        &mut self,
        predicate: impl Fn(&LockedIdentity) -> bool,
        unlock_entry: impl FnOnce(&LockedEntry) -> Result<SecretKeys, E>,
    ) -> Result<bool, E> {
        let index = self.locked().position(predicate);
        let Some(entry) = index.and_then(|index| self.locked.remove(index)) else {
            return Ok(false);
        };
        self.add_keys(unlock_entry(&entry)?, entry.file_name.as_deref());
        Ok(true)
    }
}

/// Returns `message`, preceded by `file_name` and a colon unless that is `None`.
pub fn prefix_file_name(file_name: Option<&str>, message: impl Display) -> String {
    match file_name {
        Some(name) => format!("{name}: {message}"),
        None => message.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use std::assert_matches;

    use super::*;
    use crate::key_file::identity_file::parse_identity_file;

    /// Returns keys with one unlocked identity, whose Ed25519 seed is 32 copies of `seed`.
    fn create_unlocked_keys(seed: u8) -> SecretKeys {
        let unlocked_identities = vec![Identity::from_ed25519_seed(&[seed; 32])];
        SecretKeys { unlocked: unlocked_identities, ..SecretKeys::default() }
    }

    /// Returns a set with one locked identity for each of `file_names`.
    fn create_locked_set(file_names: &[&str]) -> IdentitySet<String> {
        let mut identities = IdentitySet::default();
        for name in file_names {
            let keys = parse_identity_file(include_bytes!("../../fixtures/keys/locked.key"));
            identities.add_keys(keys.unwrap(), Some(name));
        }
        identities
    }

    /// Returns the header of a file that the identity of `create_unlocked_keys(seed)` opens.
    fn create_header(seed: u8) -> Header {
        let recipient = create_unlocked_keys(seed).unlocked[0].recipient();
        Key::for_recipients(&[recipient]).unwrap().derive_file_keys([0; 24]).0
    }

    /// Unlocks an entry whose file name is a number, as the identity with that seed. Any other file
    /// name is returned as the error.
    fn unlock_by_file_name(entry: &LockedEntry) -> Result<SecretKeys, String> {
        let name = entry.file_name.clone().unwrap();
        name.parse().map(create_unlocked_keys).map_err(|_| name)
    }

    #[test]
    fn identities_are_unlocked_only_until_one_opens_the_file() {
        let mut identities = create_locked_set(&["2", "3", "4"]);
        identities.add_keys(create_unlocked_keys(1), None);
        for (seed, expected_locked_count) in [(1, 3), (3, 1), (2, 1)] {
            identities.find_key(&create_header(seed), unlock_by_file_name, |_| true).unwrap();
            assert_eq!(identities.locked().count(), expected_locked_count);
        }
    }

    #[test]
    fn the_first_unlock_error_is_returned_for_each_file_that_no_identity_opens() {
        let mut identities = create_locked_set(&["first", "second", "1"]);
        identities.find_key(&create_header(1), unlock_by_file_name, |_| false).unwrap();
        let result = identities.find_key(&create_header(2), unlock_by_file_name, |_| false);
        assert_matches!(result, Err(KeySearchError::UnlockFailed(name)) if name == "first");
    }

    #[test]
    fn a_fatal_unlock_error_aborts_the_search() {
        let mut identities = create_locked_set(&["first", "1"]);
        let result = identities.find_key(&create_header(1), unlock_by_file_name, |_| true);
        assert_matches!(result, Err(KeySearchError::Aborted(_)));
        assert_eq!(identities.locked().count(), 1);
    }

    #[test]
    fn unusable_keys_are_an_error_only_without_a_usable_key() {
        let mut identities = create_locked_set(&[]);
        identities.add_keys(parse_identity_file(b"AGE-PLUGIN-X-1").unwrap(), Some("keys"));
        let ParseError { error, kind, .. } = identities.require_usable_key().unwrap_err();
        assert_eq!(kind, Some(ParseErrorKind::NoUsableIdentity(UnusableKind::AgePlugin)));
        assert!(error.to_string().starts_with("keys: line 1 "), "{error}");

        identities.add_keys(create_unlocked_keys(1), None);
        identities.require_usable_key().unwrap();
    }
}
