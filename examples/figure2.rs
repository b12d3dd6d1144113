//! Writes the data for the paper's Fig. 2: 500,000 bytes, made of the first block of the pad of
//! each of many passphrases.
//!
//! `cargo run --release --example figure2 | pi-otp stats --svg figure2.svg`
//!
//! As in the paper, a passphrase is a timestamp and a random number. Here the timestamp starts at
//! the paper's example and advances by one second for each pad. A hash of the timestamp replaces
//! the random number, so every run gives the same figure.

use std::io::{self, Write};

use pi_otp::{Error, Pad, Passphrase, Pool};
use sha2::{Digest, Sha256};

/// The number of bytes to write.
const OUTPUT_LEN: usize = 500_000;
/// The length of one block of the pad in bytes.
const BLOCK_LEN: usize = 256;
/// The time of the first passphrase, 23:47:11 on 14 March 2021, in seconds since that month began.
const START_SECOND: u32 = ((13 * 24 + 23) * 60 + 47) * 60 + 11;

/// Returns the passphrase for the time `second`, in seconds since March 2021 began: the timestamp
/// as `YYYYMMDDhhmmss`, followed by a number below 1000.
fn build_passphrase(second: u32) -> String {
    let day = second / 86_400 + 1;
    let hour = second / 3600 % 24;
    let minute = second / 60 % 60;
    let timestamp = format!("202103{day:02}{hour:02}{minute:02}{:02}", second % 60);
    let hash = Sha256::digest(&timestamp);
    format!("{timestamp}{}", u16::from_be_bytes([hash[0], hash[1]]) % 1000)
}

fn main() -> Result<(), Error> {
    let mut bytes = vec![0; OUTPUT_LEN];
    for (second, block) in (START_SECOND..).zip(bytes.chunks_mut(BLOCK_LEN)) {
        Pad::new(&[Passphrase::new(&build_passphrase(second))?], &Pool::pi())?.apply(0, block)?;
    }
    let mut stdout = io::stdout();
    stdout.write_all(&bytes)?;
    Ok(stdout.flush()?)
}
