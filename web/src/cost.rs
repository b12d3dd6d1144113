//! The limit on the Argon2 cost that a browser can handle.

use pi_otp::Header;

use crate::error::{Field, PageError, PageErrorKind, Result};

/// The most memory that Argon2 can have in any browser, in MiB. In WebAssembly, Rust allows no
/// allocation of 2 GiB, and the library adds 2 MiB for alignment.
const MAX_ARGON2_MIB: u32 = 2045;

/// Fails if `header`, of a file that is sealed with passphrases, asks for more Argon2 memory than
/// any browser can give. The error names `field` as its cause.
pub fn check_argon2_cost(header: &Header, field: Field) -> Result<()> {
    let memory_mib = header.cost().memory_kib().div_ceil(1024);
    if memory_mib > MAX_ARGON2_MIB {
        let details = format!("its Argon2 cost is {memory_mib} MiB of memory");
        return Err(PageError::from_kind(PageErrorKind::CostTooHigh, field, details));
    }
    Ok(())
}
