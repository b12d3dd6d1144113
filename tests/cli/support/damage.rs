//! Writes damaged copies of a sealed file.

use super::*;
use crate::common::*;

/// Returns the offset at which chunk number `chunk`, counted from 0, starts in a version 1 file.
pub fn get_chunk_offset(chunk: usize) -> usize {
    HEADER_LEN + chunk * CHUNK_LEN
}

/// Writes the file `bad`, which is a copy of `big.piotp` after `corrupt_bytes` has edited it. Also
/// removes the file `out`, because salvage never replaces a file.
pub fn write_damaged_copy(sandbox: &Sandbox, corrupt_bytes: impl FnOnce(&mut Vec<u8>)) {
    let mut file = sandbox.read("big.piotp");
    corrupt_bytes(&mut file);
    sandbox.write("bad", file);
    sandbox.assert_success("rm -f out");
}
