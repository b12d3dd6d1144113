//! Generating a passphrase of random words.

use std::io;

use bip39::Language;

use crate::secret;

/// The entropy of one random word, in bits. The word list has 2048 words.
pub const BITS_PER_WORD: u16 = 11;
/// The smallest number of random words that gives 100 bits of entropy.
pub const DEFAULT_WORDS: u16 = 100u16.div_ceil(BITS_PER_WORD);

/// Returns `word_count` random words from the English list of BIP 39, with hyphens between them.
pub fn generate_passphrase(word_count: u16) -> io::Result<String> {
    let word_list: &[&str; 1 << BITS_PER_WORD] = Language::English.word_list();
    let mut words = Vec::new();
    for _ in 0..word_count {
        // The list's length is a power of two, so taking a remainder favours no word.
        words.push(
            word_list[usize::from(u16::from_le_bytes(secret::generate_random_bytes()?))
                % word_list.len()],
        );
    }
    Ok(words.join("-"))
}
