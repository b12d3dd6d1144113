//! Constants for the tests of public keys.

/// An SSH public key of the type RSA, which pi-otp cannot use.
pub const RSA_PUBLIC_KEY: &str = "\
    ssh-rsa AAAAB3NzaC1yc2EAAAADAQABAAAAgQC7vbqajDw4o6gJy8UtmIbkcpnkO3Kwc4qsEnSZp/TR+fQi62F79RhWm\
    wKOtFmwteURgLbj7D/WGuNLGOfa/2vse3G2eHnHl5CB8ruRX9fBl/KgwCVr2JaEuUm66bBQeP5XeBotdR4cvX38uPYivC\
    DdPjJ1QWPdspTBKcxeFbccDw== old@laptop";

/// The offset at which the slot ends in a file that has one X25519 recipient. The header's checksum
/// (4 bytes) and the file salt (24 bytes) follow.
pub const X25519_SLOT_END: usize = 99;
