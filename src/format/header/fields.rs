//! The magic that all header versions share, and access to a field of a fixed length.

/// The bytes that every binary sealed file starts with.
pub(crate) const MAGIC: [u8; 8] = *b"\x89PIOTP\r\n";

/// Returns a copy of the `N` bytes at offset `offset`. Panics if `bytes` is too short.
pub(super) fn read_field<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|i| bytes[offset + i])
}
