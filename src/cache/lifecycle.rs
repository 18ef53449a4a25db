//! Opening the cache, changing its settings, and reporting on it.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use arc_swap::ArcSwap;

use super::advice::Sampling;
use super::clock::now;
use super::disk::handle::Disk;
use super::disk::listing::Index;
use super::lock::Lock;
use super::memory_budget::MemoryBudget;
use super::settings::Settings;
use super::shared::Cache;
use super::state::{FolderState, State};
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
    pub disk_errors: u64,
    pub partial_objects: u64,
    pub partial_bytes: u64,
}

pub struct FolderStats {
    pub path: PathBuf,
    pub size: u64,
    pub used: u64,
    /// Whether storing in it is suspended after an error.
    pub failing: bool,
}

impl Cache {
    /// Opens the cache, and starts to index its folders in the background.
    pub fn open(mut settings: Settings) -> anyhow::Result<Arc<Self>> {
        let (mut disks, mut queues, wanted) = (Vec::new(), Vec::new(), std::mem::take(&mut settings.folders));
        let otherwise = if wanted.len() == 1 { "caching in RAM alone" } else { "caching without it" };
        for (dir, size) in wanted {
            match Store::open(&dir, disks.len()) {
                Ok(store) => {
                    let (disk, jobs) = Disk::new(store, dir.clone());
                    disks.push(disk);
                    queues.push(jobs);
                    settings.folders.push((dir, size));
                }
                Err(OpenError::Io(error)) => {
                    tracing::error!(
                        "cannot use the cache folder {}: {error}; {otherwise} until a restart",
                        dir.display()
                    );
                }
                Err(locked) => {
                    return Err(locked).context(format!("cannot use the cache folder {}", dir.display()));
                }
            }
        }
        settings.engine.disk = settings.folders.iter().map(|(_, size)| size).sum();
        settings.engine.seed = rand::random();
        let cache = Arc::new(Self {
            state: Lock::new(State::new(settings.engine.clone(), disks.len())),
            memory_budget: MemoryBudget::new(settings.body_memory()),
            fill_budget: MemoryBudget::new(settings.fill_memory()),
            snapshot_lock: parking_lot::Mutex::new(()),
            settings: ArcSwap::from_pointee(settings),
            disks,
            index: Index::default(),
            sampling: Sampling::default(),
        });
        cache.sampling.configure(&cache.settings.load(), 0);
        for (folder, jobs) in queues.into_iter().enumerate() {
            let writing = cache.clone();
            std::thread::Builder::new()
                .name("disk-writer".into())
                .spawn(move || writing.run_writer(folder, jobs))?;
        }
        if !cache.disks.is_empty() {
            cache.update_limits(&mut cache.state.lock());
            let indexing = cache.clone();
            std::thread::Builder::new().name("disk-index".into()).spawn(move || indexing.index_folder())?;
        }
        Ok(cache)
    }

    /// Applies new settings, and keeps the objects that still fit. The folders stay, and take their new sizes.
    /// It returns when the objects that do not fit are evicted, which can take seconds.
    pub fn reconfigure(&self, mut settings: Settings) {
        let old = self.settings.load();
        settings.engine.seed = old.engine.seed;
        settings.overhead = old.overhead;
        let resized = |folder: &(PathBuf, u64)| {
            settings.folders.iter().find(|new| new.0 == folder.0).unwrap_or(folder).clone()
        };
        settings.folders = old.folders.iter().map(resized).collect();
        settings.engine.disk = settings.folders.iter().map(|(_, size)| size).sum();
        self.memory_budget.set_limit(settings.body_memory());
        self.fill_budget.set_limit(settings.fill_memory());
        self.sampling.configure(&settings, self.stats().engine.disk_bytes_written);
        let engine = settings.engine.clone();
        self.settings.store(Arc::new(settings));
        self.change(|state, out| {
            state.engine.begin_reconfigure(engine, now(), out);
            self.evict_partials(state, 0);
            self.update_limits(state);
        });
        self.catch_up();
        // The snapshot's share of the disk depends on what is left.
        self.update_limits(&mut self.state.lock());
        self.catch_up();
    }

    /// Those that are in use.
    pub fn folders(&self) -> Vec<FolderStats> {
        let (settings, accounts) = (self.settings.load(), self.state.lock().folders.clone());
        let describe = |(((path, size), account), disk): ((&(PathBuf, u64), FolderState), &Disk)| {
            FolderStats { path: path.clone(), size: *size, used: account.used, failing: disk.is_paused() }
        };
        settings.folders.iter().zip(accounts).zip(&self.disks).map(describe).collect()
    }

    pub fn stats(&self) -> Stats {
        let state = self.state.lock();
        Stats {
            engine: state.engine.stats(),
            memory_budget: state.engine.settings().memory,
            disk_budget: state.engine.settings().disk,
            fetches_in_progress: state.fetches.len() as u64,
            indexed: self.is_indexed(),
            disk_errors: self.disks.iter().map(Disk::errors).sum(),
            partial_objects: state.partials.len() as u64,
            partial_bytes: state.partials.bytes,
        }
    }
}
