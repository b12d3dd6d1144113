//! The kinds of error in one line of a key file.

use std::fmt;

/// What is wrong with a line of a key file. `Display` gives the words that follow "line 3".
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LineErrorKind {
    /// The line is a whole key file in base64, as CI systems often store one.
    Base64File,
    /// The line is git's marker for a merge conflict.
    ConflictMarker,
    /// The line is a whole key file, with the two characters `\n` instead of each line end.
    EscapedLineEnds,
    /// The line has a host name before an SSH key, as `ssh-keyscan` prints it.
    HostName,
    /// The line starts a key in PEM, whose END line continues with another key.
    KeyAfterEndLine,
    /// The line is a whole key file whose line ends were removed or became spaces.
    LostLineEnds,
    /// The line names a type of SSH key, but no key of that type follows.
    MistypedSshKey,
    /// The line is text, but not a key or a comment.
    NotAKey,
    /// The line has a NUL, or bytes that do not decode.
    NotText,
    /// The line starts a public key or a certificate in PEM.
    PemPublicKey,
    /// The line starts a public key in the format of RFC 4716, which PuTTY writes.
    PuttyPublicKey,
    /// The line has several keys, joined by commas, by spaces or by nothing.
    SecondKey,
    /// The line starts like a key, but text that is not a comment is left over. Either a character
    /// in the key is mistyped, or other text follows the key.
    TextAfterKey,
    /// The line has a key after other text, such as a quotation mark or the name of a variable.
    TextBeforeKey {
        /// Whether it is a secret key.
        is_secret: bool,
    },
}

impl fmt::Display for LineErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Base64File => "is a whole key file that was encoded in base64",
            Self::ConflictMarker => "is git's conflict marker from an unfinished merge",
            Self::EscapedLineEnds => "has the two characters \\n instead of line ends",
            Self::HostName => {
                "has a host name before the key, as ssh-keyscan prints it, or an unknown option"
            }
            Self::KeyAfterEndLine => {
                "starts a key that has no line end between its END line and the next key"
            }
            Self::LostLineEnds => "looks like several lines that have lost their line ends",
            Self::MistypedSshKey => "has a mistyped SSH key",
            Self::NotAKey => "is neither a key nor a # comment",
            Self::NotText => "is not text in UTF-8, or in UTF-16 with a byte-order mark (BOM)",
            Self::PemPublicKey => {
                "starts a public key or a certificate in PEM, not in SSH's format"
            }
            Self::PuttyPublicKey => "starts a public key in PuTTY's format",
            Self::SecondKey => {
                "has a second key; put each key on a line of its own, not after a comma or a space"
            }
            Self::TextAfterKey => "has a mistyped key, or text after it that is not a # comment",
            Self::TextBeforeKey { .. } => {
                "has other text before the key, such as a quotation mark or a name"
            }
        })
    }
}
