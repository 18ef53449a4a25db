//! A bounded table of what has been noticed about objects that are not stored.

use hashbrown::HashMap;

use crate::engine::Key;

/// Kept for each of two generations, so the latest are never the ones that are forgotten.
const CAPACITY: usize = 4096;

#[derive(Default)]
pub struct Notes<T> {
    recent: HashMap<Key, T>,
    earlier: HashMap<Key, T>,
}

impl<T> Notes<T> {
    pub fn get(&self, key: Key) -> Option<&T> {
        self.recent.get(&key).or_else(|| self.earlier.get(&key))
    }

    pub fn take(&mut self, key: Key) -> Option<T> {
        let earlier = self.earlier.remove(&key);
        self.recent.remove(&key).or(earlier)
    }

    pub fn set(&mut self, key: Key, note: T) {
        if self.recent.len() >= CAPACITY {
            self.earlier = std::mem::take(&mut self.recent);
        }
        self.recent.insert(key, note);
    }
}
