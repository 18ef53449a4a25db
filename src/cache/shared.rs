//! The `Cache` that all requests share, and the ways to change it under its lock.

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;

use super::advice::Sampling;
use super::clock::now;
use super::disk::handle::Disk;
use super::disk::listing::Index;
use super::lock::Lock;
use super::memory_budget::{MemoryBudget, MemoryPermit, TRANSFER_BUFFER};
use super::settings::Settings;
use super::state::{Evicted, State};
use crate::engine::Released;
use crate::store::{Location, Name};

const TIME_SLICE: Duration = Duration::from_micros(500);

pub struct Cache {
    pub(super) settings: ArcSwap<Settings>,
    pub(super) state: Lock<State>,
    pub(super) memory_budget: Arc<MemoryBudget>,
    /// Room that is promised to arriving bodies, even if slow clients have used up the memory budget.
    pub(super) fill_budget: Arc<MemoryBudget>,
    /// One for each cache folder; none without a disk tier.
    pub(super) disks: Vec<Disk>,
    pub(super) index: Index,
    pub(super) snapshot_lock: parking_lot::Mutex<()>,
    pub(super) sampling: Sampling,
}

impl Cache {
    /// Runs `change` under the lock, and then disposes of what it evicted.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut State, &mut Evicted) -> T) -> T {
        let mut out = Evicted::new();
        let mut state = self.state.lock();
        let result = change(&mut state, &mut out);
        self.count_out(&mut state, &out);
        drop(state);
        self.queue_removals(&mut out);
        result
    }

    /// As [`Self::change`], for one of many steps in a row. It gives up the processor between them now and
    /// then, or the kernel would take it away in the middle of one, with the lock held.
    pub(super) fn step<T>(&self, step: impl FnOnce(&mut State, &mut Evicted) -> T) -> T {
        thread_local!(static YIELDED: Cell<Instant> = Cell::new(Instant::now()));
        if YIELDED.get().elapsed() >= TIME_SLICE {
            std::thread::yield_now();
            YIELDED.set(Instant::now());
        }
        self.change(step)
    }

    /// Brings the engine within its limits, however long that takes.
    pub(super) fn catch_up(&self) {
        while self.step(|state, out| state.engine.catch_up(now(), out)) {}
        (0..self.disks.len()).for_each(|folder| self.trim_folder_fully(folder));
    }

    pub(super) fn disk_of(&self, location: Location) -> &Disk {
        &self.disks[location.folder()]
    }

    /// Disposes of the disk copies in `out` without waiting for the end of a [`Self::change`].
    pub(super) fn remove_files(&self, state: &mut State, out: &mut Evicted) {
        self.count_out(state, out);
        self.queue_removals(out);
    }

    fn count_out(&self, state: &mut State, out: &Evicted) {
        for released in out {
            if let Released::Disk(_, location) = *released {
                self.count_removal(state, location);
            }
        }
    }

    /// Queues the removal of the disk copies in `out`, and leaves the RAM copies there.
    fn queue_removals(&self, out: &mut Evicted) {
        out.retain(|released| {
            let &Released::Disk(key, location) = released else { return true };
            self.disk_of(location).remove(Name { key: key.0, location });
            false
        });
    }

    /// Room in which a body of `length` can arrive, whatever becomes of the memory budget meanwhile.
    pub(super) fn reserve_memory(&self, length: u64) -> Option<MemoryPermit> {
        let bearable = length <= TRANSFER_BUFFER || self.memory_budget.acquire(length).fits();
        bearable.then(|| self.fill_budget.acquire(length)).filter(MemoryPermit::fits)
    }

    /// Ends an overdraft by evicting from RAM now, as storing a body would do later. False if it remains.
    pub(super) fn make_room(&self) -> bool {
        let overdraft = self.memory_budget.overdraft();
        if overdraft > 0 {
            // Some of the tier's charge is bookkeeping, which the memory budget does not count.
            self.change(|state, out| state.engine.yield_memory(overdraft + overdraft / 2, out));
        }
        self.memory_budget.overdraft() == 0
    }
}
