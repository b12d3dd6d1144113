//! Reads and writes a tar that is compressed with Zstandard.
//!
//! [`writer`] produces the [`layout`] of `pack -z`, in which each frame is independent and has a
//! header. [`source`] recognises that layout, or any other Zstandard stream, and gives the tar.

pub(crate) mod decoder;
mod frame_reader;
mod header_reader;
pub(super) mod layout;
mod replay;
pub(crate) mod source;
#[cfg(test)]
mod tests;
#[cfg(not(target_family = "wasm"))]
pub(crate) mod writer;
