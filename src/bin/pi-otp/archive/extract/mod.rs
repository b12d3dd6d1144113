//! Restores or lists the members of an archive, with or without salvage.
//!
//! [`Members`] reads the members, a [`Selection`] picks those that the user has named, and an
//! [`Extractor`] adds them to a transaction. With salvage, [`LossTracker`] reports what is missing.

mod contents;
mod extractor;
mod list;
mod losses;
mod members;
mod name;
mod pending_links;
mod selection;
mod tar_error;

pub use contents::write_contents;
pub use extractor::Extractor;
pub use list::{list_members, list_salvaged_members};
pub use losses::LossTracker;
pub use members::Members;
pub use selection::Selection;
