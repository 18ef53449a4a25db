//! A bounded table of what has been noticed about objects, beside what the directory knows.

use hashbrown::HashMap;

use crate::engine::Key;

/// Kept for each of two generations, so the latest are never the ones that are forgotten.
const CAPACITY: usize = 4096;

/// How much of a file, from its start, has passed its checksums. `zero_copy` says when that still counts.
#[derive(Clone, Copy, Default)]
pub struct Checked {
    pub generation: u64,
    /// The file's change time, and the time at which the check began.
    pub changed: u128,
    pub since: u64,
    pub length: u64,
}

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
