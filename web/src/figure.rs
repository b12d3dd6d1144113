//! Computes the numbers that the page shows in its version of Fig. 1 of the paper "One-Time Pads
//! from the Digits of Pi".

use pi_otp::internal::explain_block;
use pi_otp::{Pad, Passphrase, Pool};
use wasm_bindgen::prelude::*;

use crate::error::{Field, Result, WithField};

/// The intermediate values from which the first block of a phrase's raw pad is computed.
#[wasm_bindgen(getter_with_clone)]
pub struct Figure {
    /// The SHA-256 of the phrase.
    pub hash: Vec<u8>,
    /// The ten addresses that are read from `hash`. Each is an index into the hex digits of pi.
    pub addresses: Vec<u32>,
    /// The window at each of the ten addresses, concatenated. A window has 256 bytes.
    pub windows: Vec<u8>,
    /// The first 256 bytes of the pad, which are the XOR of the ten windows.
    pub block: Vec<u8>,
}

#[wasm_bindgen]
impl Figure {
    /// Computes the figure's values for `phrase`. Fails if `phrase` is not a valid passphrase.
    #[wasm_bindgen(constructor)]
    pub fn new(phrase: &str) -> Result<Self> {
        let pad = Passphrase::new(phrase).and_then(|phrase| Pad::new(&[phrase], &Pool::pi()));
        let round = explain_block(&pad.with_field(Field::Passphrase)?, 0).remove(0);
        Ok(Self {
            hash: round.digest.into(),
            addresses: round.windows.iter().map(|&(address, _)| address).collect(),
            windows: round.windows.iter().flat_map(|&(_, window)| window).collect(),
            block: round.block.into(),
        })
    }
}
