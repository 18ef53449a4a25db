//! What bodies of unannounced length have turned out to be too large to keep.
//!
//! Without this, every request for such a body would write it, and evict for it, up to the limit again.

use hashbrown::HashMap;

use crate::engine::Key;

/// Kept for each of two generations, so the latest are never the ones that are forgotten.
const CAPACITY: usize = 4096;

#[derive(Default)]
pub struct Lengths {
    recent: HashMap<Key, u64>,
    earlier: HashMap<Key, u64>,
}

impl Lengths {
    /// The least that the body had when it was last seen.
    pub fn get(&self, key: Key) -> Option<u64> {
        self.recent.get(&key).or_else(|| self.earlier.get(&key)).copied()
    }

    pub fn set(&mut self, key: Key, length: u64) {
        if self.recent.len() >= CAPACITY {
            self.earlier = std::mem::take(&mut self.recent);
        }
        self.recent.insert(key, length);
    }
}
