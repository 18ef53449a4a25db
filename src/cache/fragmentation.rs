//! Counts the allocator's fragmentation against the RAM budget.
//!
//! When small objects make way for large ones, the pages that they leave half empty stay with the process. The
//! RAM tier shrinks by as much, and grows again as those pages fill up or empty.

use super::shared::Cache;

/// What the rest of the process is taken to leave in any case.
const USUAL: u64 = 2 << 20;
/// The least that a RAM object is charged beside its body.
const BESIDE_BODY: u64 = 1024;
/// Bounds the evictions that one request waits for.
const MAX_STEPS: usize = 8;

impl Cache {
    /// For each request to call. It seldom does anything.
    pub(super) fn allow_for_fragmentation(&self) {
        let Some(bytes) = crate::allocator::fragmentation() else { return };
        let settings = self.settings.load();
        if !settings.overhead {
            return;
        }
        // Evicting a small object only turns it into a gap, so the tier must not chase these to the end.
        let most = (settings.engine.memory - settings.memory_limit()) / 2;
        let reserved = bytes.saturating_sub(USUAL).min(most);
        let step = || {
            self.change(|state, out| {
                let beside_bodies = state.engine.stats().memory_objects * BESIDE_BODY;
                self.memory_budget.set_limit(settings.body_memory().saturating_sub(reserved + beside_bodies));
                state.engine.restrict_memory(reserved);
                state.engine.trim_memory(out)
            })
        };
        (0..MAX_STEPS).take_while(|_| step()).for_each(drop);
    }
}
