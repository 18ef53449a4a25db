//! Changes of the settings, and of the room that the tiers have.
//!
//! One change can touch every object, and the proxy calls the engine under a lock. So a change only sets
//! the new limits, and [`Engine::catch_up`] does the work in short steps. Between two steps the engine
//! answers every call as usual, and a tier that is over its limits does not grow.

use super::placement::resting_item;
use super::{Engine, Object, Released, Settings};

/// The most objects that one step evicts from a tier, or moves.
const STEP: usize = if cfg!(test) { 2 } else { 128 };

impl<M, D> Engine<M, D> {
    /// Changes the settings in one go, and keeps every object that still fits.
    pub fn reconfigure(&mut self, settings: Settings, now: u64, out: &mut Vec<Released<M, D>>) {
        self.begin_reconfigure(settings, now, out);
        while self.catch_up(now, out) {}
    }

    /// Changes the settings, and leaves the work to [`Self::catch_up`].
    pub fn begin_reconfigure(&mut self, settings: Settings, now: u64, out: &mut Vec<Released<M, D>>) {
        // A tier can be between two policies, but not three.
        while self.is_changing_policy() {
            self.catch_up(now, out);
        }
        self.restrict_memory(0);
        self.memory.resize(settings.memory);
        self.memory.limit_duplicates(settings.duplicate_limit());
        self.disk.resize(settings.disk);
        self.url_cache.reconfigure(settings.url_cache, settings.url_cache_policy);
        if settings.memory_policy != self.settings.memory_policy {
            self.memory.change_policy(settings.memory_policy, settings.seed);
        }
        if settings.disk_policy != self.settings.disk_policy {
            self.disk.change_policy(settings.disk_policy, !settings.seed);
        }
        self.settings = settings;
    }

    /// Sets how much of the disk budget cannot be used now, and how many files there is room for.
    pub fn restrict_disk(&mut self, reserved: u64, max_objects: u64) {
        self.disk.restrict(reserved, max_objects);
    }

    /// Sets how much of the RAM budget cannot be used now, until the settings change.
    pub fn restrict_memory(&mut self, reserved: u64) {
        self.memory.restrict(reserved, u64::MAX);
    }

    /// Takes one step towards the settings. True if there is more to do.
    pub fn catch_up(&mut self, now: u64, out: &mut Vec<Released<M, D>>) -> bool {
        if self.trim_disk(out) || self.trim_memory(out) || self.url_cache.catch_up(STEP) {
            return true;
        }
        let describe = |owner, charge| {
            let entry = &self.directory[owner];
            (entry.history.last_reference, resting_item(entry, &Object::default(), charge, now))
        };
        self.memory.hand_over(STEP, |held| describe(held.owner(), held.charge));
        self.disk.hand_over(STEP, |held| describe(held.owner(), held.charge));
        self.is_changing_policy()
    }

    /// The part of [`Self::catch_up`] that evicts from the disk.
    pub fn trim_disk(&mut self, out: &mut Vec<Released<M, D>>) -> bool {
        for _ in 0..STEP {
            let Some(victim) = self.disk.evict_excess() else { return false };
            self.evicted_from_disk(victim, out);
        }
        true
    }

    /// Evicts about `bytes` from RAM ahead of time, for a body that is on its way there. It evicts nothing
    /// if that would leave the tier less than half full.
    pub fn yield_memory(&mut self, bytes: u64, out: &mut Vec<Released<M, D>>) {
        let target = self.memory.used().saturating_sub(bytes);
        for _ in 0..4 * STEP {
            let wanted = target >= self.settings.memory / 2 && self.memory.used() > target;
            let Some(victim) = wanted.then(|| self.memory.evict()).flatten() else { return };
            self.evicted_from_memory(victim, out);
        }
    }

    /// The part of [`Self::catch_up`] that evicts from RAM.
    pub fn trim_memory(&mut self, out: &mut Vec<Released<M, D>>) -> bool {
        for _ in 0..STEP {
            let Some(victim) = self.memory.evict_excess() else { return false };
            self.evicted_from_memory(victim, out);
        }
        true
    }

    fn is_changing_policy(&self) -> bool {
        self.memory.is_changing_policy() || self.disk.is_changing_policy()
    }
}
