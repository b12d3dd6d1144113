//! AES-256-GCM. This is the only module that uses the crates which implement it.
//!
//! Every implementation is a type `Cipher` with the methods `new`, `seal` and `open`. A `Cipher`
//! wipes its key when it is dropped.

#[cfg(not(target_family = "wasm"))]
mod native;
#[cfg(any(target_family = "wasm", test))]
mod portable;
#[cfg(target_arch = "x86_64")]
mod ring;

cfg_select! {
    target_family = "wasm" => { pub(crate) use portable::Cipher; }
    _ => { pub(crate) use native::Cipher; }
}

/// The length in bytes of an AES-GCM authentication tag.
pub(crate) const TAG_LEN: usize = 16;

/// The test vectors exercise only the library that is chosen for this processor, so this test
/// compares all the libraries with each other.
#[test]
fn all_libraries_give_the_same_ciphertext_and_reject_a_changed_bit() {
    let key = [7; 32];
    let nonce = [9; 12];
    let portable_cipher = portable::Cipher::new(&key);
    let native_ciphers = [
        Cipher::aws_lc(&key),
        #[cfg(target_arch = "x86_64")]
        Cipher::Ring(ring::Cipher::new(&key)),
    ];
    for len in (0..=257).chain([16_383, 16_384]) {
        let plaintext: Vec<u8> = (0..len).map(|i| (i % 251) as u8).collect();
        let mut sealed_bytes = vec![0; len + TAG_LEN];
        portable_cipher.seal(nonce, &plaintext, &mut sealed_bytes);
        let assert_opens = |open_chunk: &dyn Fn(&[u8], &mut [u8]) -> bool| {
            let mut opened_bytes = vec![0; len];
            assert!(
                open_chunk(&sealed_bytes, &mut opened_bytes) && opened_bytes == plaintext,
                "{len} bytes"
            );
            for offset in [0, len / 2, len + TAG_LEN - 1] {
                let mut tampered_bytes = sealed_bytes.clone();
                tampered_bytes[offset] ^= 1;
                assert!(!open_chunk(&tampered_bytes, &mut opened_bytes), "byte {offset} of {len}");
            }
        };
        assert_opens(&|sealed_bytes, plaintext| {
            portable_cipher.open(nonce, sealed_bytes, plaintext)
        });
        for cipher in &native_ciphers {
            let mut actual_bytes = vec![0; len + TAG_LEN];
            cipher.seal(nonce, &plaintext, &mut actual_bytes);
            assert!(actual_bytes == sealed_bytes, "{len} bytes");
            assert_opens(&|sealed_bytes, plaintext| cipher.open(nonce, sealed_bytes, plaintext));
        }
    }
}
