//! A large download's share of the disk and of the write budget.

use std::sync::Arc;

use crate::cache::clock::now;
use crate::cache::shared::Cache;
use crate::cache::state::{Claim, Evicted, State};
use crate::engine::Released;
use crate::store::Name;

/// Bounds the evictions for one batch of a download. What is left falls to the next, or to the upkeep.
const MAX_STEPS: usize = 16;

/// Dropping it charges what was drafted to the write budget: the file is discarded, but the disk is worn.
pub struct Reservation {
    cache: Arc<Cache>,
    claim: Claim,
}

impl Reservation {
    pub fn new(cache: Arc<Cache>) -> Self {
        Self { cache, claim: Claim::default() }
    }

    /// Raises the claim, and returns the files that were evicted for it. `None`, with nothing evicted, if
    /// the downloads in progress would not all fit on the disk or in the write budget.
    pub fn extend(&mut self, drafted: u64, promised: u64) -> Option<Vec<Name>> {
        let (drafted, promised) = (drafted.max(self.claim.drafted), promised.max(self.claim.promised));
        let mut state = self.cache.state.lock();
        let more = promised - self.claim.promised;
        let room = state.engine.settings().disk.saturating_sub(state.shortfall);
        if more > 0 && (state.claimed.promised + more > room || !state.engine.can_afford_write(more, now())) {
            return None;
        }
        state.claimed.drafted += drafted - self.claim.drafted;
        state.claimed.promised += more;
        debug_assert!(drafted <= promised, "nothing is written that was not promised room");
        self.claim = Claim { drafted, promised };
        self.cache.update_limits(&mut state);
        drop(state);

        let mut evicted = Vec::new();
        let mut evict = |state: &mut State, out: &mut Evicted| {
            let unfinished = state.engine.trim_disk(out);
            evicted.extend(out.iter().filter_map(|released| match *released {
                Released::Disk(key, location) => Some(Name { key: key.0, location }),
                Released::Memory(_) => None,
            }));
            unfinished
        };
        for _ in 0..if drafted == 0 { 0 } else { MAX_STEPS } {
            if !self.cache.change(&mut evict) {
                break;
            }
        }
        Some(evicted)
    }

    /// Passes the claim to a caller who will [`Cache::release`] it.
    pub fn into_claim(mut self) -> Claim {
        std::mem::take(&mut self.claim)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.claim.promised > 0 {
            let mut state = self.cache.state.lock();
            self.cache.release(&mut state, self.claim);
            state.engine.charge_write(self.claim.drafted, now());
        }
    }
}

impl Cache {
    pub(in crate::cache) fn release(&self, state: &mut State, claim: Claim) {
        state.claimed.drafted -= claim.drafted;
        state.claimed.promised -= claim.promised;
        self.update_limits(state);
    }
}
