//! One cap on all the bodies in memory: in the RAM tier, arriving, waiting for the disk, or evicted
//! but still being sent to a slow client.
//!
//! Slow clients can use it up, and must not stop the cache from taking new objects. So the window of a
//! body that only passes through is left out, small arrivals have room of their own (`Cache::reserve_memory`),
//! and the RAM tier gives way to large ones (`Cache::make_room`).

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;

use crate::allocator::LARGEST_IN_SHARED_PAGES;

/// What any transfer may hold in buffers, whether or not its body is cached.
pub const TRANSFER_BUFFER: u64 = 1 << 20;

pub struct MemoryBudget {
    used: AtomicU64,
    limit: AtomicU64,
    in_large_bodies: AtomicU64,
}

/// A share of the memory budget, returned when dropped.
pub struct MemoryPermit {
    memory_budget: Arc<MemoryBudget>,
    bytes: u64,
}

impl MemoryBudget {
    pub fn new(limit: u64) -> Arc<Self> {
        Arc::new(Self {
            used: AtomicU64::new(0),
            limit: AtomicU64::new(limit),
            in_large_bodies: AtomicU64::new(0),
        })
    }

    pub fn set_limit(&self, limit: u64) {
        self.limit.store(limit, Relaxed);
    }

    /// What the whole bodies take that share no page with others.
    pub fn in_large_bodies(&self) -> u64 {
        self.in_large_bodies.load(Relaxed)
    }

    pub fn overdraft(&self) -> u64 {
        self.used.load(Relaxed).saturating_sub(self.limit.load(Relaxed))
    }

    /// Counts `bytes` whether or not they fit; ask [`MemoryPermit::fits`] before taking them.
    pub fn acquire(self: &Arc<Self>, bytes: u64) -> MemoryPermit {
        self.used.fetch_add(bytes, Relaxed);
        MemoryPermit { memory_budget: self.clone(), bytes }
    }
}

impl MemoryPermit {
    pub fn fits(&self) -> bool {
        self.memory_budget.overdraft() == 0
    }

    pub fn resize(&mut self, bytes: u64) {
        self.memory_budget.used.fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
        self.bytes = bytes;
    }

    /// Ties the permit to `body`, until the last reference to that is gone.
    pub fn attach_to(self, body: impl AsRef<[u8]> + Send + 'static) -> Bytes {
        self.memory_budget.in_large_bodies.fetch_add(self.if_large(), Relaxed);
        Bytes::from_owner(Permitted { body, permit: self })
    }

    fn if_large(&self) -> u64 {
        if self.bytes > LARGEST_IN_SHARED_PAGES { self.bytes } else { 0 }
    }
}

impl Drop for MemoryPermit {
    fn drop(&mut self) {
        self.resize(0);
    }
}

struct Permitted<B> {
    body: B,
    permit: MemoryPermit,
}

impl<B> Drop for Permitted<B> {
    fn drop(&mut self) {
        self.permit.memory_budget.in_large_bodies.fetch_sub(self.permit.if_large(), Relaxed);
    }
}

impl<B: AsRef<[u8]>> AsRef<[u8]> for Permitted<B> {
    fn as_ref(&self) -> &[u8] {
        self.body.as_ref()
    }
}
