//! The live cache: it gives the engine's decisions bodies, files and shared downloads.
//!
//! One lock guards the engine and the table of fetches in progress. No I/O happens under it.

mod advice;
mod allowance;
mod commit;
mod disk;
mod download;
mod draft;
mod entry;
mod fill;
mod flight;
mod index;
mod lengths;
mod lock;
mod lookup;
mod meta;
mod pages;
mod purge;
mod reader;
mod reservation;
mod spool;
mod state;
mod upkeep;
mod writer;

use std::path::Path;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Context;
use arc_swap::ArcSwap;

pub use entry::{Entry, StoreOptions};
pub use fill::{Audience, BodySource};
pub use flight::{Arrival, Flight, Leader, Shared, Turn};
pub use lookup::{Hit, Lookup};
pub use meta::{CacheMeta, Provenance};
pub use purge::{StoredVariant, UnfinishedPurge};
pub use reader::{Broken, Reader};

use crate::engine;
use crate::store::{OpenError, Store};
use crate::telemetry::Tier;

#[derive(Clone, Debug)]
pub struct Settings {
    pub engine: engine::Settings,
    /// Free space to leave on the disk.
    pub min_free: u64,
    /// What bodies in flight may take beyond the RAM tier's budget.
    pub download_memory: u64,
    /// Whether budgets count more than bodies.
    pub overhead: bool,
    pub advice: bool,
}

pub struct Cache {
    settings: ArcSwap<Settings>,
    state: lock::Lock<state::State>,
    allowance: Arc<allowance::Allowance>,
    /// Room that is promised to arriving bodies, even if slow clients have used up the allowance.
    promises: Arc<allowance::Allowance>,
    disk: Option<disk::Disk>,
    snapshot_turn: parking_lot::Mutex<()>,
    sampling: advice::Sampling,
}

#[derive(Clone, Copy, Debug)]
pub struct Stats {
    pub engine: engine::Stats,
    pub memory_budget: u64,
    /// Zero if there is no disk tier.
    pub disk_budget: u64,
    pub fetches_in_progress: u64,
    /// Whether the scan of the cache folder is over.
    pub indexed: bool,
    /// Whether storing on disk is suspended after an error.
    pub disk_failing: bool,
    pub disk_errors: u64,
}

impl Cache {
    /// Opens the cache in `dir`, and starts to index it in the background.
    pub fn open(dir: &Path, mut settings: Settings) -> anyhow::Result<Arc<Self>> {
        let store = match (settings.engine.disk > 0).then(|| Store::open(dir)).transpose() {
            Ok(store) => store,
            Err(OpenError::Io(error)) => {
                let dir = dir.display();
                tracing::error!(
                    "cannot use the cache folder {dir}: {error}; caching in RAM alone until a restart"
                );
                settings.engine.disk = 0;
                None
            }
            Err(locked) => {
                return Err(locked).context(format!("cannot use the cache folder {}", dir.display()));
            }
        };
        settings.engine.seed = rand::random();
        let (disk, jobs) = store.map(disk::Disk::new).unzip();
        let cache = Arc::new(Self {
            state: lock::Lock::new(state::State::new(settings.engine.clone())),
            allowance: allowance::Allowance::new(settings.body_memory()),
            promises: allowance::Allowance::new(settings.promised_memory()),
            snapshot_turn: parking_lot::Mutex::new(()),
            settings: ArcSwap::from_pointee(settings),
            disk,
            sampling: advice::Sampling::default(),
        });
        cache.sampling.configure(&cache.settings.load(), 0);
        if let Some(jobs) = jobs {
            cache.update_limits(&mut cache.state.lock());
            let (writing, indexing) = (cache.clone(), cache.clone());
            std::thread::Builder::new().name("disk-writer".into()).spawn(move || writing.work_off(jobs))?;
            std::thread::Builder::new().name("disk-index".into()).spawn(move || indexing.index_folder())?;
        }
        Ok(cache)
    }

    /// Applies new settings, and keeps the objects that still fit. Whether there is a disk tier stays.
    /// It returns when the objects that do not fit are evicted, which can take seconds.
    pub fn reconfigure(&self, mut settings: Settings) {
        let old = self.settings.load();
        settings.engine.seed = old.engine.seed;
        settings.overhead = old.overhead;
        if settings.engine.disk == 0 || old.engine.disk == 0 {
            settings.engine.disk = old.engine.disk;
        }
        self.allowance.set_limit(settings.body_memory());
        self.promises.set_limit(settings.promised_memory());
        self.sampling.configure(&settings, self.stats().engine.disk_bytes_written);
        let engine = settings.engine.clone();
        self.settings.store(Arc::new(settings));
        self.change(|state, out| {
            state.engine.begin_reconfigure(engine, now(), out);
            self.update_limits(state);
        });
        self.catch_up();
        // The snapshot's share of the disk depends on what is left.
        self.update_limits(&mut self.state.lock());
        self.catch_up();
    }

    pub fn stats(&self) -> Stats {
        let state = self.state.lock();
        Stats {
            engine: state.engine.stats(),
            memory_budget: state.engine.settings().memory,
            disk_budget: state.engine.settings().disk,
            fetches_in_progress: state.flights.len() as u64,
            indexed: self.is_indexed(),
            disk_failing: self.disk.as_ref().is_some_and(disk::Disk::is_paused),
            disk_errors: self.disk.as_ref().map_or(0, disk::Disk::errors),
        }
    }
}

impl Settings {
    /// A body this small is handled in one piece, even on its way to or from the disk alone.
    const SMALL: u64 = 256 * 1024;

    fn body_memory(&self) -> u64 {
        self.engine.memory.saturating_add(self.download_memory)
    }

    fn promised_memory(&self) -> u64 {
        self.download_memory / 2
    }

    /// The largest body for the disk. One object may take half of the cache, so it never flushes it.
    fn disk_limit(&self) -> u64 {
        self.engine.disk / 2
    }

    /// The largest body for RAM, by the same rule if RAM is all there is.
    fn memory_limit(&self) -> u64 {
        let share = if self.engine.disk == 0 { 2 } else { 1 };
        self.engine.max_memory_object.min(self.engine.memory / share)
    }

    /// Whether a body that has arrived in memory is sure to be kept, if it was bound for `tier` at its start.
    fn is_sure_of(&self, tier: Tier, length: u64) -> bool {
        match tier {
            Tier::Memory => !self.engine.memory_policy.may_decline(),
            // Others may spend the write budget meanwhile, which leaves it RAM at best.
            Tier::Disk => {
                !self.engine.disk_policy.may_decline()
                    && (self.engine.write_budget.is_none() || length <= self.memory_limit())
            }
        }
    }

    /// The largest body that is held in one piece.
    fn whole_limit(&self) -> u64 {
        self.memory_limit().max(Self::SMALL)
    }
}

/// The time as the pure modules are told it: Unix milliseconds.
pub fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}
