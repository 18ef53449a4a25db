//! Opening the cache, changing its settings, and reporting on it.

use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use arc_swap::ArcSwap;

use super::advice::Sampling;
use super::clock::now;
use super::disk::handle::Disk;
use super::lock::Lock;
use super::memory_budget::MemoryBudget;
use super::settings::Settings;
use super::shared::Cache;
use super::state::State;
use crate::engine;
use crate::store::{OpenError, Store};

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
        let (disk, jobs) = store.map(Disk::new).unzip();
        let cache = Arc::new(Self {
            state: Lock::new(State::new(settings.engine.clone())),
            memory_budget: MemoryBudget::new(settings.body_memory()),
            fill_budget: MemoryBudget::new(settings.fill_memory()),
            snapshot_lock: parking_lot::Mutex::new(()),
            settings: ArcSwap::from_pointee(settings),
            disk,
            sampling: Sampling::default(),
        });
        cache.sampling.configure(&cache.settings.load(), 0);
        if let Some(jobs) = jobs {
            cache.update_limits(&mut cache.state.lock());
            let (writing, indexing) = (cache.clone(), cache.clone());
            std::thread::Builder::new().name("disk-writer".into()).spawn(move || writing.run_writer(jobs))?;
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
        self.memory_budget.set_limit(settings.body_memory());
        self.fill_budget.set_limit(settings.fill_memory());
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
            fetches_in_progress: state.fetches.len() as u64,
            indexed: self.is_indexed(),
            disk_failing: self.disk.as_ref().is_some_and(Disk::is_paused),
            disk_errors: self.disk.as_ref().map_or(0, Disk::errors),
        }
    }
}
