//! Recovers the plaintext of a sealed file that has damaged chunks.

pub(crate) mod reader;
pub(crate) mod scanner;
mod search;
