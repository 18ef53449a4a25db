//! The files that have left the cache and are still on the disk.
//!
//! The budget counts a file's room as free from the moment that it is evicted. The writer removes it before it
//! writes anything that was queued later. Large downloads write for themselves, and must not wait for a writer
//! that is busy or stuck, so they remove such files too. Removing one twice does no harm.

use std::collections::BTreeMap;
use std::num::NonZeroU64;

use crate::store::Name;

#[derive(Default)]
pub struct Removals {
    by_size: BTreeMap<(u64, NonZeroU64), Name>,
    bytes: u64,
}

/// A partial object counts as if it had no holes.
fn place(name: &Name) -> (u64, NonZeroU64) {
    (name.location.disk_usage(), name.location.generation)
}

impl Removals {
    pub fn add(&mut self, name: Name) {
        if self.by_size.insert(place(&name), name).is_none() {
            self.bytes += name.location.disk_usage();
        }
    }

    pub fn forget(&mut self, name: &Name) {
        if self.by_size.remove(&place(name)).is_some() {
            self.bytes -= name.location.disk_usage();
        }
    }

    pub fn count(&self) -> u64 {
        self.by_size.len() as u64
    }

    /// The largest, if together they take more than `room`.
    pub fn largest_beyond(&self, room: u64) -> Option<Name> {
        self.by_size.values().next_back().copied().filter(|_| self.bytes > room)
    }
}
