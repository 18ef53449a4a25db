//! A large download's share of a cache folder and of the write budget.

use std::sync::Arc;

use super::handle::BRIEFLY;
use super::io::blocking;
use crate::cache::clock::now;
use crate::cache::shared::Cache;
use crate::cache::state::{Claim, State};

/// Bounds the evictions for one batch of a download. What is left falls to the next, or to the upkeep.
const MAX_STEPS: usize = 16;

/// Dropping it charges what was drafted to the write budget: the file is discarded, but the disk is worn.
pub struct Reservation {
    cache: Arc<Cache>,
    pub folder: usize,
    claim: Claim,
}

impl Reservation {
    pub fn new(cache: Arc<Cache>, folder: usize) -> Self {
        Self { cache, folder, claim: Claim::default() }
    }

    pub fn drafted(&self) -> u64 {
        self.claim.drafted
    }

    /// Raises the claim, and evicts nothing. False if the downloads in progress would not all fit on the disk or
    /// in the write budget.
    pub fn extend(&mut self, drafted: u64, promised: u64) -> bool {
        let claim =
            Claim { drafted: drafted.max(self.claim.drafted), promised: promised.max(self.claim.promised) };
        debug_assert!(claim.drafted <= claim.promised, "nothing is written that was not promised room");
        let cache = self.cache.clone();
        let mut state = cache.state.lock();
        let more = claim.promised - self.claim.promised;
        let fits =
            more == 0 || state.engine.can_afford_write(more, now()) && cache.evict_partials(&mut state, more);
        if fits {
            self.set(&mut state, claim);
        }
        fits
    }

    /// Raises the claim for bytes that are about to be written, and evicts for them. False if there is no room.
    pub async fn make_room(&mut self, drafted: u64) -> bool {
        if !self.extend(drafted, drafted) {
            return false;
        }
        let (cache, folder) = (self.cache.clone(), self.folder);
        for _ in 0..MAX_STEPS {
            if !cache.change(|state, out| {
                state.engine.trim_disk(out) || cache.trim_folder(state, folder, None, out)
            }) {
                break;
            }
        }
        // The room is not there until the evicted files are gone. If that is slow, one batch goes ahead without it.
        let free = cache.free_in(folder);
        if cache.disks[folder].removals.lock().largest_beyond(free).is_some() {
            let remove = move || {
                cache.disks[folder].hasten_removals(free);
                Ok(())
            };
            let _ = tokio::time::timeout(BRIEFLY, blocking(folder, remove)).await;
        }
        true
    }

    /// Gives up what was drafted, for the caller to count elsewhere in the same hold of the lock.
    pub fn hand_over(&mut self, state: &mut State) -> u64 {
        let Claim { drafted, promised } = self.claim;
        self.set(state, Claim { drafted: 0, promised: promised - drafted });
        drafted
    }

    /// Gives up the whole claim, and charges nothing.
    pub fn release(&mut self, state: &mut State) {
        self.set(state, Claim::default());
    }

    fn set(&mut self, state: &mut State, new: Claim) {
        let (old, folder) = (std::mem::replace(&mut self.claim, new), &mut state.folders[self.folder]);
        folder.used = folder.used + new.drafted - old.drafted;
        folder.pledged = folder.pledged + (new.promised - new.drafted) - (old.promised - old.drafted);
        state.claimed.drafted = state.claimed.drafted + new.drafted - old.drafted;
        state.claimed.promised = state.claimed.promised + new.promised - old.promised;
        self.cache.update_limits(state);
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.claim.promised > 0 {
            let cache = self.cache.clone();
            let mut state = cache.state.lock();
            state.engine.charge_write(self.claim.drafted, now());
            self.release(&mut state);
        }
    }
}
