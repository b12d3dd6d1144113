//! The built-in table of the hex digits of pi after the point. Address 0 is the `2` of
//! `3.243f6a88…`.

/// The length in bytes of the table of pi: 2^20 digits that have an address, and 512 more digits so
/// that the last windows are complete.
pub(crate) const TABLE_BYTES: usize = (1 << 19) + 256;

/// The first hex digits of pi after the point, two in each byte. `examples/pi_table.rs` computes
/// them.
pub static PI: &[u8; TABLE_BYTES] = include_bytes!("table.bin");

/// The SHA-256 of [`PI`]. It is a constant so that the table need not be hashed at start-up.
pub(crate) const TABLE_SHA256: [u8; 32] = [
    0xdb, 0x8c, 0x9f, 0x2e, 0xc9, 0x5b, 0x6c, 0x3a, 0xc9, 0xdf, 0xfa, 0x84, 0x1b, 0xfe, 0x27, 0x57,
    0x88, 0xf5, 0xf4, 0x92, 0x3e, 0xe0, 0xee, 0xb6, 0x72, 0x6b, 0x7c, 0xc6, 0xa3, 0x4f, 0x3b, 0x33,
];

#[test]
fn the_table_matches_its_sha256_constant() {
    use sha2::{Digest, Sha256};
    let hash = Sha256::digest(PI);
    assert_eq!(hash[..], TABLE_SHA256);
    let hex_digest: String = hash.iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(hex_digest, "db8c9f2ec95b6c3ac9dffa841bfe275788f5f4923ee0eeb6726b7cc6a34f3b33");
}
