//! Lists the kinds of data that the program writes, and says which of them must be kept private.

use crate::os::ModePolicy;

/// The kind of data that an output contains. It decides who may read the file, whether the file is
/// synced to the disk, and whether the data may be sent to a terminal.
#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    /// A sealed file in binary form.
    Ciphertext,
    /// A sealed file in its text form, which is called armor.
    Armor,
    /// The result of `encrypt --raw`, which has no text form.
    RawCiphertext,
    /// Decrypted data, which may be text or binary.
    Plaintext,
    /// A passphrase from `pi-otp phrase`.
    Phrase,
    /// Key material as text: an identity (a private key), or a pad in hex.
    SecretText,
    /// The bytes of a pad, from `pi-otp pad --binary`.
    BinaryPad,
    /// A recipient (a public key) as text.
    PublicKey,
    /// Text that can be made again at any time: a report, a drawing, help or the manual page.
    Report,
}

impl Content {
    /// Returns the kind of content for a sealed file: `Armor` if `is_armor` is true, else
    /// `Ciphertext`.
    pub fn from_armor_flag(is_armor: bool) -> Self {
        if is_armor { Self::Armor } else { Self::Ciphertext }
    }

    /// Returns whether this content is a secret that can decrypt files: a passphrase, an identity
    /// or a pad.
    pub fn is_secret_key(self) -> bool {
        matches!(self, Self::Phrase | Self::SecretText | Self::BinaryPad)
    }

    /// Returns the rule for the permissions of a new file with this content. Plaintext and secret
    /// keys are readable only by their owner. Other files get what the umask allows.
    pub fn get_mode_policy(self) -> ModePolicy {
        if self == Self::Plaintext || self.is_secret_key() {
            ModePolicy::Private
        } else {
            ModePolicy::Umask
        }
    }
}
