//! The secret keys of an identity file. A key is *locked* if it needs a passphrase.

use ssh_key::PrivateKey;

use crate::parse_error::UnusableKey;
use crate::{Header, Identity, KeyKind, Pool};

/// The secret keys of an identity file.
#[derive(Default)]
pub struct SecretKeys {
    /// The keys that are ready to use.
    pub unlocked: Vec<Identity>,
    /// The keys that need a passphrase.
    pub locked: Vec<LockedIdentity>,
    /// The keys that are valid, but that pi-otp cannot use. They must not block the other keys.
    pub unusable: Vec<UnusableKey>,
}

/// One secret key as an identity file stores it. Each variant goes into a list of [`SecretKeys`].
pub(super) enum StoredIdentity {
    Unlocked(Identity),
    Locked(LockedIdentity),
    Unusable(UnusableKey),
}

/// One or more secret keys that can be used only after a passphrase has unlocked them.
pub enum LockedIdentity {
    /// An OpenSSH private key with a passphrase.
    Ssh(Box<PrivateKey>),
    /// A whole identity file that pi-otp has sealed with a passphrase.
    Sealed {
        /// The header of the sealed file.
        header: Header,
        /// All bytes after the header.
        chunks: Vec<u8>,
    },
}

impl LockedIdentity {
    /// Returns whether this identity could open one of the header's slots. If it could not, there
    /// is no need to ask for its passphrase.
    pub fn may_open(&self, header: &Header) -> bool {
        self.sealed_header().is_some() || header.slots().contains(&Some(KeyKind::X25519))
    }

    /// Returns the header of the identity file if pi-otp sealed it, and `None` for an SSH key.
    pub fn sealed_header(&self) -> Option<&Header> {
        match self {
            Self::Sealed { header, .. } => Some(header),
            Self::Ssh(_) => None,
        }
    }

    /// Returns how many passphrases are needed to unlock this identity.
    pub fn rounds(&self) -> usize {
        self.sealed_header().map_or(1, Header::rounds)
    }

    /// Returns whether this identity was sealed with a pool file instead of pi.
    pub fn needs_pool_file(&self) -> bool {
        self.sealed_header().is_some_and(Header::needs_pool_file)
    }

    /// Returns the pool with which to unlock this identity: `user_pool` if the identity needs a
    /// pool file, and otherwise pi.
    pub fn select_pool(&self, user_pool: &Pool) -> Pool {
        if self.needs_pool_file() { user_pool.clone() } else { Pool::pi() }
    }
}
