//! A bounded store for versions that no alias names.

use std::sync::{Mutex, PoisonError};

use indexmap::IndexMap;

const MOST_ENTRIES: usize = 64;
const MOST_STORED_BYTES: usize = 16 << 20;

/// By digest, least recently used first, each with the size of its stored form.
pub struct Cache<T>(Mutex<IndexMap<String, (T, usize)>>);

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Clone> Cache<T> {
    pub fn get(&self, digest: &str) -> Option<T> {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let position = entries.get_index_of(digest)?;
        let last = entries.len() - 1;
        entries.move_index(position, last);
        Some(entries[last].0.clone())
    }

    pub fn insert(&self, digest: &str, value: T, stored_bytes: usize) {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        entries.shift_remove(digest);
        entries.insert(digest.to_owned(), (value, stored_bytes));
        while entries.len() > MOST_ENTRIES || entries.values().map(|entry| entry.1).sum::<usize>() > MOST_STORED_BYTES {
            entries.shift_remove_index(0);
        }
    }

    pub fn len(&self) -> usize {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_used_goes_first_by_count_and_by_size() {
        let cache = Cache::default();
        for number in 0..100 {
            cache.insert(&number.to_string(), number, 1);
            assert_eq!(cache.get("0"), Some(0));
        }
        assert_eq!((cache.len(), cache.get("1"), cache.get("99")), (MOST_ENTRIES, None, Some(99)));
        cache.insert("large", -1, MOST_STORED_BYTES - 1);
        assert_eq!((cache.len(), cache.get("99")), (2, Some(99)));
    }
}
