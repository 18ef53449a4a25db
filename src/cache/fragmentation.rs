//! Counts the allocator's fragmentation against the RAM budget.
//!
//! When small objects make way for large ones, the pages that they leave half empty stay with the process. The
//! RAM tier shrinks by as much, and grows again as those pages fill up or empty.
//!
//! Evicting a small object frees nothing: it only leaves one more gap, which the next small object could have had
//! for free. So the tier never gives up more than its large bodies take, nor more than half of itself.

use super::shared::Cache;
use super::state::{Evicted, State};

/// What is put down to the rest of the process.
const TOLERATED: u64 = 2 << 20;
/// The least that a RAM object is charged beside its body.
const LEAST_BOOKKEEPING: u64 = 1024;
/// Bounds the evictions that one request waits for.
const MAX_STEPS: usize = 8;

impl Cache {
    /// For each request to call. It seldom does anything.
    pub(super) fn allow_for_fragmentation(&self) {
        let Some(gaps) = crate::allocator::fragmentation() else { return };
        for _ in 0..MAX_STEPS {
            if !self.change(|state, out| self.shrink_memory(state, gaps, out)) {
                break;
            }
        }
    }

    /// True if there is more to evict.
    fn shrink_memory(&self, state: &mut State, gaps: u64, out: &mut Evicted) -> bool {
        let settings = self.settings.load();
        if !settings.overhead {
            return false;
        }
        // The largest object has to fit in any case.
        let spare = settings.engine.memory - settings.memory_limit();
        let reserved =
            gaps.saturating_sub(TOLERATED).min(self.memory_budget.in_large_bodies()).min(spare / 2);
        // Bodies in flight may use what the tier leaves free, but not what it spends on other things than bodies.
        let bookkeeping = state.engine.stats().memory_objects * LEAST_BOOKKEEPING;
        self.memory_budget.set_limit(settings.body_memory().saturating_sub(reserved + bookkeeping));
        state.engine.restrict_memory(reserved);
        state.engine.trim_memory(out)
    }
}
