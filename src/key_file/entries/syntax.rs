//! The syntax of each kind of key.

use base64::prelude::{BASE64_STANDARD, Engine};

/// The base64 with which every `ssh-ed25519` public key begins.
pub const ED25519_PREFIX: &str = "AAAAC3NzaC1lZDI1NTE5";
/// The length of an `age1…` public key, which is the shortest of age's keys.
const SHORTEST_KEY_CHARS: usize = 62;
/// Each kind of age key: how it begins, in lower case, and its whole length.
const AGE_KEY_FORMATS: [(&str, usize); 4] = [
    ("age1pq1", 1959),
    ("age1", SHORTEST_KEY_CHARS),
    ("age-secret-key-pq-1", 77),
    ("age-secret-key-", 74),
];
/// How keys begin, in the case in which programs write them. The last three are the base64 of SSH
/// public keys: Ed25519, RSA or DSA, and ECDSA.
const KEY_PREFIXES: [&str; 6] =
    ["age1", "AGE-SECRET-KEY-", "AGE-PLUGIN-", ED25519_PREFIX, "AAAAB3NzaC1", "AAAAE2VjZHNh"];
/// The start of the first line of a key in PEM.
pub const PEM_BEGIN: &str = "-----BEGIN ";

/// If `text` starts like one of age's keys, returns the length that such a key has.
pub fn get_age_key_len(text: &str) -> Option<usize> {
    let has_prefix = |prefix: &str| {
        text.get(..prefix.len()).is_some_and(|text_prefix| text_prefix.eq_ignore_ascii_case(prefix))
    };
    AGE_KEY_FORMATS.iter().find(|(prefix, _)| has_prefix(prefix)).map(|&(_, len)| len)
}

/// Returns whether `text` starts with the first word of an SSH public key, such as `ssh-rsa`.
pub fn starts_with_ssh_key_type(text: &str) -> bool {
    ["ssh-", "ecdsa-sha2-", "sk-"].iter().any(|prefix| text.starts_with(prefix))
}

/// Returns whether `word` starts like the base64 of an SSH public key or certificate of any type.
/// That base64 encodes four bytes of length, and then the name of the type.
pub fn is_ssh_public_key_base64(word: &str) -> bool {
    const CHECKED_CHARS: usize = 20;
    let prefix = word.get(..CHECKED_CHARS).and_then(|prefix| BASE64_STANDARD.decode(prefix).ok());
    matches!(prefix.as_deref(), Some([0, 0, 0, _, key_type @ ..])
        if starts_with_ssh_key_type(&String::from_utf8_lossy(key_type)))
}

pub fn is_base64(c: char) -> bool {
    c.is_ascii_alphanumeric() || "+/=".contains(c)
}

/// Returns the offsets at which keys start in `text`, whatever is between them.
fn find_key_offsets(text: &str) -> impl Iterator<Item = usize> {
    let is_long_enough = |&offset: &usize| {
        let prefix = text[offset..].get(..SHORTEST_KEY_CHARS);
        prefix.is_some_and(|prefix| prefix.chars().all(|c| is_base64(c) || c == '-'))
    };
    let find_offsets = |prefix: &'static str| text.match_indices(prefix).map(|(offset, _)| offset);
    KEY_PREFIXES
        .into_iter()
        .flat_map(find_offsets)
        .filter(is_long_enough)
        .chain(find_offsets(PEM_BEGIN))
}

/// Returns how many keys start anywhere in `text`.
pub fn count_keys(text: &str) -> usize {
    find_key_offsets(text).count()
}

/// Returns whether a key in `text` directly follows a letter or a digit, as in `Bobage1…`.
pub fn has_key_inside_a_word(text: &str) -> bool {
    let ssh_types = text.match_indices("ssh-ed25519 ").map(|(offset, _)| offset);
    find_key_offsets(text)
        .chain(ssh_types)
        .any(|offset| text[..offset].ends_with(char::is_alphanumeric))
}

/// Returns whether a secret key starts anywhere in `text`.
pub fn has_secret_key(text: &str) -> bool {
    text.contains("AGE-SECRET-KEY-") || (text.contains(PEM_BEGIN) && text.contains("PRIVATE KEY"))
}
