//! Large, popular bodies move to memory pages of their own, which a socket can send without a copy.
//!
//! The kernel reads such pages until the client has acknowledged them, long after the write returned.
//! Memory from the allocator could be reused by then; these pages are read-only and only ever unmapped.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use memmap2::{Mmap, MmapOptions};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::entry::{Entry, Source, StoreOptions};
use super::lookup::Hit;
use super::shared::Cache;
use crate::sys;

/// Below this a copy is as cheap.
const SMALLEST: usize = 128 * 1024;
/// Mapping costs about as much as this many copies.
const HITS_BEFORE_MOVING: u32 = 3;

/// A quarter of the mappings that Linux allows a process.
static MAPPINGS: Semaphore = Semaphore::const_new(16_384);

struct Pages {
    map: Mmap,
    _permit: SemaphorePermit<'static>,
}

impl AsRef<[u8]> for Pages {
    fn as_ref(&self) -> &[u8] {
        &self.map
    }
}

fn map(body: &[u8]) -> Option<Pages> {
    let permit = MAPPINGS.try_acquire().ok()?;
    let mut map = MmapOptions::new().len(body.len()).populate().map_anon().ok()?;
    map.copy_from_slice(body);
    Some(Pages { map: map.make_read_only().ok()?, _permit: permit })
}

impl Entry {
    /// The body, if its memory stays as it is even after it has been dropped.
    pub fn pages(&self) -> Option<&Bytes> {
        self.bytes().filter(|_| matches!(self.body, Source::Memory { own_pages: true, .. }))
    }
}

impl Cache {
    /// Counts a RAM hit, and moves the body when it has had enough of them.
    pub(super) fn consider_pages(&self, hit: &Hit, options: &StoreOptions, now: u64) {
        let movable =
            |body: &&Bytes| sys::CAN_SPLICE && body.len() >= SMALLEST && hit.entry.pages().is_none();
        let due = hit
            .entry
            .bytes()
            .filter(movable)
            .filter(|_| hit.entry.hits.fetch_add(1, Relaxed) == HITS_BEFORE_MOVING);
        let Some(pages) = due.and_then(|body| map(body)) else { return };
        let capacity = pages.map.len() as u64;
        let body = Source::Memory {
            bytes: self.memory_budget.acquire(capacity).attach_to(pages),
            capacity,
            own_pages: true,
        };
        let entry = Entry::new(hit.entry.meta.clone(), body);
        let charge = self.settings.load().describe(&entry, options).memory_charge;
        self.change(|state, out| {
            if matches!(state.engine.get(hit.key), Some((Some(held), _)) if Arc::ptr_eq(held, &hit.entry)) {
                state.engine.replace_memory(hit.key, entry, charge, now, out);
            }
        });
    }
}
