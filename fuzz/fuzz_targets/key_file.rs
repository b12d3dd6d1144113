//! Fuzzes the parser for files of recipients and identities. The input is first parsed as such a
//! file, and then used as a list of edits to a sample file.
#![no_main]

use std::sync::LazyLock;

use pi_otp::internal::{KeyEntry, find_key_entries, parse_identity_file};
use pi_otp::{Identity, Recipient};

/// The text of a key file with a comment, secret keys and public keys, in age's and SSH's forms.
static SAMPLE_KEY_FILE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let identity = Identity::from_ed25519_seed(&[1; 32]);
    let mut secret = Vec::new();
    identity.write_secret(&mut secret).unwrap();
    let secret = String::from_utf8(secret).unwrap();
    let age = secret.parse::<Identity>().unwrap().recipient();
    let ssh = identity.recipient();
    let pem = include_str!("../../fixtures/keys/ssh.key");
    format!("# {age}\n{secret}\nno-pty {ssh} a@b\nssh-rsa AAAA\n{age}\n{pem}").into()
});

/// Parses `bytes` as a key file. Asserts that each recipient or age secret key that parses is
/// written back as the same text, ignoring case. Parsing it as identities must not panic.
fn check_key_file(bytes: &[u8]) {
    let _ = parse_identity_file(bytes);
    for (_, entry) in find_key_entries(bytes) {
        match entry {
            KeyEntry::Public { key, .. } => {
                if let Ok(recipient) = key.parse::<Recipient>() {
                    assert!(recipient.to_string().eq_ignore_ascii_case(&key));
                }
            }
            KeyEntry::Secret(text) => {
                let mut written = Vec::new();
                if let Ok(identity) = text.parse::<Identity>() {
                    identity.write_secret(&mut written).unwrap();
                    assert!(written.eq_ignore_ascii_case(text.as_bytes()));
                }
            }
            _ => {}
        }
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    check_key_file(data);
    let mut edited = SAMPLE_KEY_FILE.clone();
    // Each edit has three bytes: two for an offset, and the byte to put there. The offset's top bit
    // also chooses between overwriting and inserting.
    for &[high, low, byte] in data.as_chunks().0.iter().take(4) {
        let offset = usize::from(u16::from_be_bytes([high, low])) % edited.len();
        if high < 128 { edited[offset] = byte } else { edited.insert(offset, byte) }
    }
    check_key_file(&edited);
});
