//! The format of a sealed file: its header, its stream of chunks and its armor, and the salvage of
//! damaged chunks. `docs/format.md` is the specification.
//!
//! These modules take a file's keys as arguments. [`crate::key`] derives them.

pub(crate) mod armor;
pub(crate) mod header;
pub(crate) mod salvage;
pub(crate) mod stream;
