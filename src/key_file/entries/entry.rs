//! The entries of a key file.

use zeroize::Zeroizing;

use crate::parse_error::{LineErrorKind, UnusableKind};

/// One key, or one bad line, in a key file. A key's text is not yet checked.
#[derive(Debug, PartialEq)]
pub enum KeyEntry {
    /// A public key.
    Public {
        /// The text `age1…` or `ssh-ed25519 …`, without a comment.
        key: String,
        /// Whether options of `authorized_keys`, such as `no-pty`, are before the key.
        has_options: bool,
    },
    /// An SSH public key that cannot be a recipient. The text says why not.
    UnusablePublic(&'static str),
    /// A secret key in age's form, `AGE-SECRET-KEY-…`.
    Secret(Zeroizing<String>),
    /// A secret key in PEM.
    PemSecret {
        /// The words before `PRIVATE KEY` in the BEGIN line, such as `OPENSSH`. PKCS#8 has none.
        format: String,
        /// The text between the BEGIN line and the END line, without white space.
        base64: Zeroizing<String>,
    },
    /// A key or a file of another tool.
    OtherTool(UnusableKind),
    /// A line that is not a key. Its text is not kept, since it may be a secret.
    InvalidLine(LineErrorKind),
}
