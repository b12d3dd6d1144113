//! Helpers that several modules in `output` share.

/// A `rekey` command that rewrites a file under the same passphrase. The file's name must follow.
pub const REKEY_TO_SAME_PASSPHRASE: &str = "pi-otp rekey $KEY --new-passphrase-file key";
