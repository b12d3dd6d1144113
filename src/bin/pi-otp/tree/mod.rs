//! Reads and writes directory trees. Every path below an operand or an output directory is opened
//! here, one component at a time through directory handles. So a renamed directory does not make a
//! run lose files, and a symbolic link does not redirect it.
//!
//! | item | what it does |
//! |---|---|
//! | [`Cursor`] | opens the directories below a root |
//! | [`Walker`] | finds all entries below a root |
//! | [`exclude`] | filters a walk by the patterns of `--exclude` |
//! | [`TreeWriter`] | creates directories, links and files; each file is committed by itself |
//! | [`Transaction`] | stages a tree with a [`TreeWriter`], and commits all of it or nothing |
//! | [`PrivateDirectory`] | holds plaintext, and is removed with all its contents |

mod cursor;
mod directory_log;
pub mod exclude;
mod permissions;
mod private;
#[cfg(test)]
pub mod test_support;
pub mod transaction;
mod walker;
mod writer;

pub use cursor::{Cursor, LinkPolicy};
pub use private::PrivateDirectory;
pub use transaction::Transaction;
pub use walker::{WalkEntry, WalkError, Walker};
pub use writer::{TreeWriter, run_in_output_directory};
