//! Helpers that several modules in `docs` share.

/// Every subcommand. The empty string stands for `pi-otp` without a subcommand.
pub const SUBCOMMANDS: [&str; 19] = [
    "",
    "encrypt",
    "decrypt",
    "pack",
    "unpack",
    "edit",
    "pad",
    "verify",
    "inspect",
    "rekey",
    "keygen",
    "phrase",
    "phrase random",
    "phrase book",
    "phrase bytes",
    "digits",
    "stats",
    "completions",
    "man",
];
