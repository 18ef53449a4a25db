//! The cache's settings, and the limits that follow from them.

use std::path::PathBuf;

use crate::engine;
use crate::store::Location;
use crate::telemetry::Tier;

#[derive(Clone, Debug)]
pub struct Settings {
    pub engine: engine::Settings,
    /// Each cache folder and its size. The sizes add up to the engine's `disk`.
    pub folders: Vec<(PathBuf, u64)>,
    /// Free space to leave on each disk.
    pub min_free: u64,
    /// What bodies in flight may take beyond the RAM tier's budget.
    pub download_memory: u64,
    /// Whether budgets count more than bodies.
    pub overhead: bool,
    pub advice: bool,
}

impl Settings {
    /// A body this small is handled in one piece, even on its way to or from the disk alone.
    pub(super) const SMALL: u64 = 256 * 1024;

    pub(super) fn body_memory(&self) -> u64 {
        self.engine.memory.saturating_add(self.download_memory)
    }

    pub(super) fn fill_memory(&self) -> u64 {
        self.download_memory / 2
    }

    /// The largest body for the disk. One object may take half of a folder, so it never flushes it.
    pub(super) fn disk_limit(&self) -> u64 {
        self.folders.iter().map(|(_, size)| size / 2).max().unwrap_or(0).min(Location::MAX_LENGTH)
    }

    /// The largest body for RAM, by the same rule if RAM is all there is.
    pub(super) fn memory_limit(&self) -> u64 {
        let share = if self.engine.disk == 0 { 2 } else { 1 };
        self.engine.max_memory_object.min(self.engine.memory / share)
    }

    /// Whether a body that has arrived in memory is sure to be kept, if it was bound for `tier` at its start.
    pub(super) fn is_sure_of(&self, tier: Tier, length: u64) -> bool {
        match tier {
            Tier::Memory => !self.engine.memory_policy.may_decline(),
            // Others may spend the write budget meanwhile, which leaves it RAM at best.
            Tier::Disk => {
                !self.engine.disk_policy.may_decline()
                    && (self.engine.write_budget.is_none() || length <= self.memory_limit())
            }
        }
    }

    pub(super) fn is_small(&self, length: u64) -> bool {
        length <= Self::SMALL
    }

    /// The largest body that is held in one piece.
    pub(super) fn whole_limit(&self) -> u64 {
        self.memory_limit().max(Self::SMALL)
    }
}
