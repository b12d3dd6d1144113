//! Parsing the text of public keys into a set of recipients.

use std::collections::HashSet;

use super::entries::{KeyEntry, find_key_entries};
use crate::file_type::sealed::has_sealed_magic;
use crate::format::header::v2::MAX_SLOTS;
use crate::parse_error::{ParseError, ParseErrorKind, UnusableKey, UnusableKind};
use crate::{Error, KeyKind, Recipient};

/// The recipients of a new file, collected from key files and from keys that were typed or pasted.
#[derive(Default)]
pub struct RecipientSet {
    /// Each recipient once, in the order given.
    pub recipients: Vec<Recipient>,
    /// The text of each key so far. Parsing a key is slow, and a file may repeat one 30,000 times.
    seen_texts: HashSet<String>,
}

impl RecipientSet {
    /// Adds all public keys in `text`, and passes any warning to `report_warning`.
    ///
    /// If `is_file` is true, messages give line numbers, and an SSH key of another type is skipped
    /// with a warning. Otherwise the text was typed or pasted, and such a key is an error.
    pub fn add_keys(
        &mut self,
        text: &[u8],
        is_file: bool,
        mut report_warning: impl FnMut(String),
    ) -> Result<(), ParseError> {
        if has_sealed_magic(text) {
            let reason = "is a locked secret key or another sealed file, not a public key";
            return Err(ParseError::new(ParseErrorKind::SecretKeyAsRecipient, reason));
        }
        let mut has_key = false;
        for (line, entry) in find_key_entries(text) {
            has_key |= matches!(entry, KeyEntry::Public { .. });
            self.add_entry(entry, line, is_file, &mut report_warning)
                .map_err(|error| ParseError { recipient_line: Some(line), ..error })?;
        }
        if !has_key {
            let reason = "contains no key of the kinds age1..., age1pq1... and ssh-ed25519";
            return Err(Error::invalid(reason).into());
        }
        Ok(())
    }

    /// Returns a warning if the set mixes post-quantum keys with keys that are not.
    pub fn get_mixed_kinds_warning(&self) -> Option<&'static str> {
        let has_kind = |kind| self.recipients.iter().any(|recipient| recipient.kind() == kind);
        (has_kind(KeyKind::X25519) && has_kind(KeyKind::MlKem768X25519))
            .then_some("not every recipient is age1pq1..., so the file is not post-quantum")
    }

    /// Adds the public key of `entry`, which starts in line number `line`, and fails for any other
    /// entry. `is_file` and `report_warning` are the arguments of [`Self::add_keys`].
    fn add_entry(
        &mut self,
        entry: KeyEntry,
        line: usize,
        is_file: bool,
        mut report_warning: impl FnMut(String),
    ) -> Result<(), ParseError> {
        let location = if is_file { format!("line {line}") } else { "it".to_owned() };
        match entry {
            KeyEntry::Public { key, has_options } => {
                self.add_key(key)
                    .map_err(|error| if is_file { error.with_line(line) } else { error })?;
                if has_options {
                    report_warning(format!(
                        "{location} is a full recipient and can decrypt, since its options apply \
                         only to SSH"
                    ));
                }
                Ok(())
            }
            KeyEntry::UnusablePublic(reason) if is_file => {
                report_warning(format!("{location} is skipped: {reason}"));
                Ok(())
            }
            KeyEntry::UnusablePublic(reason) => Err(Error::invalid(reason).into()),
            KeyEntry::OtherTool(
                kind @ (UnusableKind::AgeEncryptedFile | UnusableKind::OpenPgp),
            ) => {
                let key = UnusableKey { line, kind, name: String::new() };
                Err(ParseError::new(ParseErrorKind::UnusableKey(kind), key.to_string()))
            }
            KeyEntry::Secret(_) | KeyEntry::PemSecret { .. } | KeyEntry::OtherTool(_) => {
                let reason = format!("{location} is a secret key, not a public one");
                Err(ParseError::new(ParseErrorKind::SecretKeyAsRecipient, reason))
            }
            KeyEntry::InvalidLine(kind) => Err(ParseError::new(
                ParseErrorKind::InvalidLine(kind),
                format!("{location} {kind}"),
            )),
        }
    }

    /// Parses `key`, the text of a public key, and adds it unless the set has that key already.
    fn add_key(&mut self, key: String) -> Result<(), ParseError> {
        if self.seen_texts.contains(&key) {
            return Ok(());
        }
        let recipient = key.parse()?;
        self.seen_texts.insert(key);
        self.add_recipient(recipient)
    }

    /// Adds `recipient`, unless the set has it already.
    pub fn add_recipient(&mut self, recipient: Recipient) -> Result<(), ParseError> {
        if !self.recipients.contains(&recipient) {
            self.recipients.push(recipient);
        }
        if self.recipients.len() > MAX_SLOTS {
            let reason = format!("a file takes at most {MAX_SLOTS} recipients");
            return Err(ParseError::new(ParseErrorKind::TooManyRecipients, reason));
        }
        Ok(())
    }
}
