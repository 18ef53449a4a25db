//! One cap on all the bodies in memory: in the RAM tier, arriving, waiting for the disk, or evicted
//! but still being sent to a slow client.
//!
//! Slow clients can use it up, and must not stop the cache from taking new objects. So the window of a
//! body that only passes through is left out, small arrivals have room of their own (`Cache::promise`),
//! and the RAM tier gives way to large ones (`Cache::make_room`).

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;

use super::Cache;

/// What any transfer may hold in buffers, whether or not its body is cached.
pub const TRANSFER_BUFFER: u64 = 1 << 20;

impl Cache {
    /// Room in which a body of `length` can arrive, whatever becomes of the allowance meanwhile.
    pub(super) fn promise(&self, length: u64) -> Option<Grant> {
        let bearable = length <= TRANSFER_BUFFER || self.allowance.grant(length).fits();
        bearable.then(|| self.promises.grant(length)).filter(Grant::fits)
    }

    /// Ends an overdraft by evicting from RAM now, as storing a body would do later. False if it remains.
    pub(super) fn make_room(&self) -> bool {
        let overdraft = self.allowance.overdraft();
        if overdraft > 0 {
            // Some of the tier's charge is bookkeeping, which the allowance does not count.
            self.change(|state, out| state.engine.yield_memory(overdraft + overdraft / 2, out));
        }
        self.allowance.overdraft() == 0
    }
}

pub struct Allowance {
    used: AtomicU64,
    limit: AtomicU64,
}

/// A share of the allowance, returned when dropped.
pub struct Grant {
    allowance: Arc<Allowance>,
    bytes: u64,
}

impl Allowance {
    pub fn new(limit: u64) -> Arc<Self> {
        Arc::new(Self { used: AtomicU64::new(0), limit: AtomicU64::new(limit) })
    }

    pub fn set_limit(&self, limit: u64) {
        self.limit.store(limit, Relaxed);
    }

    fn overdraft(&self) -> u64 {
        self.used.load(Relaxed).saturating_sub(self.limit.load(Relaxed))
    }

    /// Counts `bytes` whether or not they fit; ask [`Grant::fits`] before taking them.
    pub fn grant(self: &Arc<Self>, bytes: u64) -> Grant {
        self.used.fetch_add(bytes, Relaxed);
        Grant { allowance: self.clone(), bytes }
    }
}

impl Grant {
    pub fn fits(&self) -> bool {
        self.allowance.overdraft() == 0
    }

    pub fn resize(&mut self, bytes: u64) {
        self.allowance.used.fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
        self.bytes = bytes;
    }

    /// Ties the grant to `body`, until the last reference to that is gone.
    pub fn cover(self, body: impl AsRef<[u8]> + Send + 'static) -> Bytes {
        Bytes::from_owner(Covered { body, _grant: self })
    }
}

impl Drop for Grant {
    fn drop(&mut self) {
        self.resize(0);
    }
}

struct Covered<B> {
    body: B,
    _grant: Grant,
}

impl<B: AsRef<[u8]>> AsRef<[u8]> for Covered<B> {
    fn as_ref(&self) -> &[u8] {
        self.body.as_ref()
    }
}
