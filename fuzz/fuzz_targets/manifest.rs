//! Fuzzes the readers of a backup's manifest and journal. The input gets a valid checksum, so that
//! it reaches the checks behind that. An accepted manifest must have only paths that stay in its
//! directory, and must encode to a manifest that is equal.
#![no_main]

use std::path::{Component, Path};

use pi_otp::internal::{Authenticator, UnverifiedManifest, split_key};
use sha2::{Digest, Sha256};

/// Asserts that the output `name`, and the path that it is restored to, have only normal
/// components.
fn assert_stays_inside(name: &[u8]) {
    for path in [name, split_key(name).0].map(String::from_utf8_lossy) {
        let mut components = Path::new(&*path).components();
        assert!(
            !path.is_empty()
                && components.all(|component| matches!(component, Component::Normal(_))),
            "{path}"
        );
    }
}

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let authenticator = Authenticator::default();
    let decode_manifest =
        |bytes: &[u8]| UnverifiedManifest::from_bytes(bytes)?.verify_tag(&authenticator);
    let contents = [b"pi-otp manifest 1\n", body].concat();
    if let Some((manifest, _)) =
        decode_manifest(&[&contents[..], &Sha256::digest(&contents)].concat())
    {
        for (key, entry) in &manifest.entries {
            assert_stays_inside(key);
            assert_stays_inside(entry.get_output_name(key));
            entry.modified.to_system_time();
        }
        let (bytes, tag) = authenticator.encode_manifest(&manifest);
        assert_eq!(decode_manifest(&bytes), Some((manifest, tag)));
    }
    let journal = [body, &Sha256::new_with_prefix([0; 32]).chain_update(body).finalize()].concat();
    for batch in authenticator.decode_journal(&journal, [0; 32]) {
        assert_stays_inside(format!("{}/", batch.run.directory_name).as_bytes());
        for change in batch.changes {
            change
                .new_entry
                .inspect(|entry| assert_stays_inside(entry.get_output_name(&change.key)));
            change
                .moved_output
                .inspect(|(_, name)| assert_stays_inside(&[name, &b"/"[..]].concat()));
        }
    }
});
