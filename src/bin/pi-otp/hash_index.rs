//! An index that finds the items of a long list by a key, and uses little memory.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

/// Maps keys to indices in a list that the caller owns.
///
/// It stores only a 64-bit hash of each key, because a run may have millions of files. So a lookup
/// returns candidates, and the caller has to compare their real keys.
#[derive(Clone, Default)]
pub struct HashIndex {
    /// For each hash, the first index that was inserted with it.
    first_indices: HashMap<u64, usize>,
    /// For each hash that has several indices, all but the first of them. Few hashes have any.
    additional_indices: HashMap<u64, Vec<usize>>,
}

impl HashIndex {
    /// Records that the item at `index` has `key`. Returns whether another index was inserted
    /// before with the same key or, in rare cases, with another key that has the same hash.
    pub fn insert_key(&mut self, key: impl Hash, index: usize) -> bool {
        let hash = hash_key(key);
        let is_known = *self.first_indices.entry(hash).or_insert(index) != index;
        if is_known {
            self.additional_indices.entry(hash).or_default().push(index);
        }
        is_known
    }

    /// Returns all indices that were inserted with `key`. In rare cases it also returns indices
    /// of other keys that have the same hash.
    pub fn find_candidates<K: Hash>(&self, key: K) -> impl Iterator<Item = usize> + use<'_, K> {
        let hash = hash_key(key);
        let first_indices = self.first_indices.get(&hash);
        let additional_indices = self.additional_indices.get(&hash).map_or_default(Vec::as_slice);
        first_indices.into_iter().chain(additional_indices).copied()
    }
}

/// Returns a 64-bit hash of `key`, which is not cryptographic. Equal keys give equal hashes.
fn hash_key(key: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    key.hash(&mut hasher);
    hasher.finish()
}
