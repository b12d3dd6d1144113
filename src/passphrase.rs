//! Passphrases, which are validated and normalised when created, wiped when dropped, and never
//! printed.

use std::fmt;

use unicode_normalization::{UnicodeNormalization, char::is_public_assigned};
use zeroize::Zeroizing;

use crate::Error;
use crate::secret::{is_equal_in_constant_time, run_and_wipe_stack};

/// The maximum length of a passphrase, in bytes of UTF-8 after normalisation.
const MAX_PASSPHRASE_BYTES: usize = 4096;
/// The largest factor by which normalising to NFC can lengthen UTF-8 text.
const NFC_GROWTH: usize = 3;

/// A validated passphrase, which is the secret of one round of the pad. It is wiped when dropped,
/// and `Debug` does not show it.
#[derive(Clone)]
pub struct Passphrase(Zeroizing<String>);

impl Passphrase {
    /// Creates a passphrase from `text`, normalised to Unicode NFC. Spaces are kept, also at the
    /// start and the end.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless the normalised text has 1 to 4096 bytes, no control character and
    /// no unassigned code point. A later Unicode version might normalise such a code point
    /// differently.
    pub fn new(text: &str) -> Result<Self, Error> {
        run_and_wipe_stack(|| {
            // The string gets its full capacity at once, because growing would leave an unwiped
            // copy behind.
            let mut normalised_text =
                Zeroizing::new(String::with_capacity(NFC_GROWTH * text.len()));
            normalised_text.extend(text.nfc());
            let reason = if normalised_text.is_empty() {
                "is empty"
            } else if normalised_text.len() > MAX_PASSPHRASE_BYTES {
                "is longer than 4096 bytes"
            } else if normalised_text.chars().any(char::is_control) {
                "contains a control character, such as a tab"
            } else if !normalised_text.chars().all(|c| is_public_assigned(c) || is_private_use(c)) {
                "contains a code point that Unicode has not assigned"
            } else {
                return Ok(Self(normalised_text));
            };
            Err(Error::invalid(format!("the passphrase {reason}")))
        })
    }

    /// Returns the normalised passphrase as UTF-8.
    pub(crate) fn bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

/// Returns whether `c` is in one of Unicode's private use areas.
fn is_private_use(c: char) -> bool {
    matches!(c, '\u{e000}'..='\u{f8ff}' | '\u{f0000}'..='\u{ffffd}' | '\u{100000}'..='\u{10fffd}')
}

/// Two passphrases are equal if they give the same keys. The time that a comparison takes reveals
/// only their lengths.
impl PartialEq for Passphrase {
    fn eq(&self, other: &Self) -> bool {
        is_equal_in_constant_time(self.bytes(), other.bytes())
    }
}

impl Eq for Passphrase {}

impl fmt::Debug for Passphrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Passphrase(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_apply_after_normalising() {
        assert_eq!(Passphrase::new(&"e\u{301}".repeat(2048)).unwrap().bytes().len(), 4096);
        assert!(Passphrase::new(&"a".repeat(4097)).is_err());
        assert!(Passphrase::new(&"\u{958}".repeat(1000)).is_err());
    }

    #[test]
    fn empty_text_control_characters_and_unassigned_code_points_are_rejected() {
        for valid_text in [" ", " a ", "\u{e000}", "\u{10fffd}", "🥧", "\u{fffd}"] {
            assert_eq!(Passphrase::new(valid_text).unwrap().bytes(), valid_text.as_bytes());
        }
        for invalid_text in
            ["", "a\tb", "a\0", "\u{7f}", "\u{85}", "\u{378}", "\u{ffff}", "\u{10ffff}"]
        {
            std::assert_matches!(
                Passphrase::new(invalid_text),
                Err(Error::Invalid { .. }),
                "{invalid_text:?}"
            );
        }
    }

    #[test]
    fn debug_does_not_show_the_passphrase() {
        assert_eq!(format!("{:?}", Passphrase::new("hush").unwrap()), "Passphrase(..)");
    }
}
