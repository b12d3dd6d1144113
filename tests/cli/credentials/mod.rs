//! Tests how all commands obtain and protect passphrases, recipients, identities and pools.

mod default_identity;
mod identity_commands;
mod identity_files;
mod key_flags;
mod locked_identities;
mod passphrase_checks;
mod passphrase_files;
mod passphrase_sources;
mod pool_files;
mod process_isolation;
mod recipient_files;
mod support;
mod zeroization;
