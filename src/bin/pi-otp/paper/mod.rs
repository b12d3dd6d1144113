//! Reproduces the methods and figures of the paper *One-Time Pads from the Digits of Pi*. Only
//! `digits`, `pad --original`, `--explain` and `stats` use this code. See `docs/paper.md`.

pub mod bbp;
pub mod figure1;
pub mod original;
pub mod xor;

/// Computes and draws what `stats` shows: a histogram of byte values, like the paper's Fig. 2, and
/// statistics that measure how random the bytes look.
pub mod figure2 {
    pub mod hex_input;
    pub mod statistics;
    pub mod svg;
    pub mod text;
}
