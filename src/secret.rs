//! Generates and compares secrets, and wipes them from the heap and the stack after use.

use std::io;

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

/// 32 secret bytes, wiped when dropped. They are boxed so that a move leaves no copy behind.
pub(crate) struct Secret(Box<Zeroizing<[u8; 32]>>);

impl Secret {
    /// Creates a secret whose bytes `fill_bytes` writes in place. They are all zero before the
    /// call.
    pub(crate) fn from_fn(fill_bytes: impl FnOnce(&mut [u8; 32])) -> Self {
        let mut bytes = Box::new(Zeroizing::new([0; 32]));
        fill_bytes(&mut bytes);
        Self(bytes)
    }

    /// Creates a secret from a copy of `bytes`. Panics unless there are exactly 32 bytes.
    pub(crate) fn from_slice(bytes: &[u8]) -> Self {
        Self::from_fn(|secret| secret.copy_from_slice(bytes))
    }

    /// Creates a secret from the operating system's random number generator.
    pub(crate) fn generate() -> io::Result<Self> {
        let mut secret = Self::from_fn(|_| {});
        fill_with_random_bytes(&mut secret.0[..])?;
        Ok(secret)
    }

    pub(crate) fn bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

/// Returns `N` bytes from the operating system's random number generator.
pub(crate) fn generate_random_bytes<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    fill_with_random_bytes(&mut bytes)?;
    Ok(bytes)
}

/// Fills `bytes` from the operating system's random number generator.
fn fill_with_random_bytes(bytes: &mut [u8]) -> io::Result<()> {
    getrandom::fill(bytes)
        .map_err(|error| io::Error::other(format!("cannot get random bytes: {error}")))
}

/// Returns whether `a` and `b` are equal. The time that this takes reveals only their lengths.
pub(crate) fn is_equal_in_constant_time(a: &[u8], b: &[u8]) -> bool {
    a.ct_eq(b).into()
}

/// Overwrites 64 KiB of the stack below the caller's frame with zeros. Hash functions, the pad's
/// kernels and Unicode normalisation leave copies of their secret input there.
pub(crate) fn wipe_stack() {
    zeroize::zeroize_stack::<{ 64 << 10 }>();
}

/// Runs `operation`, overwrites 64 KiB of the stack where it ran, and returns the result of
/// `operation`.
pub fn run_and_wipe_stack<T>(operation: impl FnOnce() -> T) -> T {
    // If `operation` were inlined, its variables would be in this frame, which is not wiped.
    #[inline(never)]
    fn call_in_own_frame<T>(operation: impl FnOnce() -> T) -> T {
        operation()
    }
    let result = call_in_own_frame(operation);
    wipe_stack();
    result
}
