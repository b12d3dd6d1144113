//! Helpers that several modules in `terminal` share.

/// The key that ends the input.
pub const CTRL_D: &str = "\x04";
