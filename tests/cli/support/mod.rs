//! Helpers that the tests of several commands share. Each test runs shell lines in a [`Sandbox`].
//!
//! A *line* is a short bash script. It fails if any command in it fails, even inside a pipeline.
//! The failure message of the test then names that command.
//! A line inherits no terminal, file descriptor or signal setting from the process that runs the
//! tests, and no environment variable except `PATH`.
//!
//! A new sandbox contains the passphrase files `key` and `new`, and the plaintext file `msg`. A
//! line can use these variables:
//!
//! | variable | value |
//! |---|---|
//! | `$KEY` | the flag that reads the passphrase from `key` |
//! | `$MIN_COST` | the flags for the lowest Argon2 cost |
//! | `$ENCRYPT` | `pi-otp encrypt $KEY $MIN_COST` |
//! | `$DECRYPT` | `pi-otp decrypt $KEY` |

pub mod archive;
pub mod backup;
mod commands;
pub mod damage;
mod keys;
pub mod mail;
pub mod mounts;
pub mod old_output;
mod process;
pub mod pty;
mod sandbox;
mod strace;
pub mod tar_builder;
#[path = "../../common/test_directory.rs"]
mod test_directory;
mod wine;

pub use commands::*;
pub use keys::*;
pub use process::*;
pub use sandbox::*;
pub use strace::*;
pub use test_directory::*;
pub use wine::is_wine;
