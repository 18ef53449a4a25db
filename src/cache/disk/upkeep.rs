//! Keeps the cache folder within its budget and the disk from filling up, and saves the snapshot.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;

use super::handle::{BRIEFLY, Job};
use super::io::blocking;
use crate::cache::clock::now;
use crate::cache::shared::Cache;
use crate::cache::state::{PART, State, in_parts};
use crate::engine::{History, Key};
use crate::store::snapshot::{RECORD, Snapshot, SnapshotRecord};
use crate::store::{DISK_BLOCK, SHARDS};

const SPACE_CHECK: Duration = Duration::from_secs(2);
const SNAPSHOT_INTERVAL: Duration = Duration::from_secs(600);
const DAY: Duration = Duration::from_secs(86_400);
/// Left free for drafts, folders and other programs; at most a tenth of the file system's.
const SPARE_INODES: u64 = 4096;
/// The folders themselves, and the snapshot's last block.
const FOLDERS: u64 = (SHARDS as u64 + 4) * DISK_BLOCK;

/// The snapshot gives the URL cache at most a sixty-fourth of the budget.
fn remembered_records(state: &State) -> u64 {
    let stats = state.engine.stats();
    (stats.remembered + stats.memory_objects).min(state.engine.settings().disk / 64 / RECORD as u64)
}

/// Snapshots are spaced out so that they take at most a tenth of a write budget.
fn snapshot_is_due(state: &State, since_last: Duration) -> bool {
    let size = (state.engine.stats().disk_objects + remembered_records(state)) * RECORD as u64;
    let earned = |budget: u64| budget as f64 / 10.0 * since_last.div_duration_f64(DAY);
    since_last >= SNAPSHOT_INTERVAL
        && state.engine.settings().write_budget.is_none_or(|budget| size as f64 <= earned(budget))
        && state.engine.can_afford_write(size, now())
}

impl Cache {
    /// Runs for as long as the proxy does.
    pub async fn keep_up(self: Arc<Self>) {
        if self.disks.is_empty() {
            return;
        }
        let mut saved = tokio::time::Instant::now();
        let mut checks = Vec::from_iter(self.disks.iter().map(|_| None::<oneshot::Receiver<()>>));
        loop {
            for (disk, checking) in self.disks.iter().zip(&mut checks) {
                // One check at a time, so that they do not pile up behind a busy or hung disk.
                let check = checking.get_or_insert_with(|| {
                    disk.queue(Job::CheckSpace);
                    disk.barrier()
                });
                if tokio::time::timeout(BRIEFLY / 2, check).await.is_ok() {
                    *checking = None;
                }
            }
            let is_over = self.change(|state, out| {
                self.evict_partials(state, 0);
                state.engine.trim_disk(out)
                    || (0..self.disks.len()).any(|it| self.trim_folder(state, it, None, out))
            });
            if is_over {
                let cache = self.clone();
                let _ = tokio::task::spawn_blocking(move || cache.catch_up()).await;
            }
            tokio::time::sleep(SPACE_CHECK).await;
            self.state.report();
            if snapshot_is_due(&self.state.lock(), saved.elapsed()) {
                self.save_snapshot().await;
                saved = tokio::time::Instant::now();
            }
        }
    }

    /// Finishes the queued writes and saves the snapshot.
    pub async fn close(self: &Arc<Self>) {
        let _ = tokio::join!(self.flush(), self.save_snapshot());
        self.state.report();
    }

    /// Waits until every writer has done what is queued. One that hangs does not cut short the wait for the others.
    pub(in crate::cache) async fn flush(&self) -> std::io::Result<()> {
        let mut result = Ok(());
        for disk in &self.disks {
            result = disk.flush().await.and(result);
        }
        result
    }

    /// What the folders themselves and the snapshot take.
    fn own_files(&self, state: &State) -> u64 {
        if !self.settings.load().overhead {
            return 0;
        }
        (FOLDERS * self.disks.len() as u64).min(state.engine.settings().disk / 16)
            + remembered_records(state) * RECORD as u64
    }

    /// The part of the size of `folder` that nothing is counted for.
    pub(super) fn free_in(&self, folder: usize) -> u64 {
        let (size, state) = (self.settings.load().folders[folder].1, self.state.lock());
        size.saturating_sub(
            state.folders[folder].used + state.folders[folder].shortfall + self.own_files(&state),
        )
    }

    /// Tells the engine what part of the disk and of the write budget it cannot use. It evicts nothing yet.
    pub(in crate::cache) fn update_limits(&self, state: &mut State) {
        let own_files = self.own_files(state);
        // With a little room to spare in each folder, it is nearly always the engine's policy that picks victims.
        let slack = if self.disks.len() > 1 { state.engine.settings().disk / 128 } else { 0 };
        let unfinished = state.claimed.drafted + state.partials.bytes;
        state.engine.restrict_disk(own_files + slack + unfinished + state.shortfall(), state.max_files);
        state.engine.pledge_writes(state.claimed.promised);
    }

    /// Limits the cache to the blocks and inodes that the file system has, or lets it grow again.
    pub(in crate::cache) fn check_space(&self, number: usize) {
        let disk = &self.disks[number];
        if let Err(error) = disk.store.keep_locked() {
            disk.report("keep the lock", &error);
        }
        let removals = disk.removals.lock().count();
        let space = disk.store.space().ok().filter(|_| self.is_indexed());
        self.change(|state, out| {
            let (settings, folder) = (self.settings.load(), &mut state.folders[number]);
            // Until files and directory agree, free space says little about what the cache could have.
            if let Some(space) = space.as_ref().filter(|space| space.total > 0 && removals == 0) {
                let floor = settings.min_free.min(space.total / 10);
                let ours = folder.used.saturating_sub(folder.queued_bytes);
                let possible = ours.saturating_add(space.free).saturating_sub(floor);
                folder.shortfall = settings.folders[number].1.saturating_sub(possible);
            }
            if let Some(space) = space.filter(|space| space.total_inodes > 0) {
                let free = space.free_inodes.saturating_add(removals).min(u32::MAX.into()) as i64;
                folder.spare_inodes = Some(free - SPARE_INODES.min(space.total_inodes / 10) as i64);
                let written = state.engine.stats().disk_objects.saturating_sub(state.unwritten.len() as u64);
                let spare: Option<i64> = state.folders.iter().map(|folder| folder.spare_inodes).sum();
                state.max_files = spare.map_or(u64::MAX, |spare| written.saturating_add_signed(spare));
            }
            self.update_limits(state);
            state.engine.trim_disk(out);
        });
    }

    async fn save_snapshot(self: &Arc<Self>) {
        // One taken before the old one has been read would lose what that knows.
        if self.disks.is_empty() || !self.is_indexed() {
            return;
        }
        let (cache, folder) =
            (self.clone(), self.disks.iter().position(|disk| !disk.is_paused()).unwrap_or(0));
        let save = move || {
            let saved = cache.disks[folder].store.save_snapshot(&cache.snapshot());
            crate::allocator::release_freed();
            saved
        };
        if let Err(error) = blocking(folder, save).await {
            self.disks[folder].report("save the snapshot", &error);
        }
    }

    fn snapshot(&self) -> Snapshot {
        let record = |(key, history): (Key, History)| SnapshotRecord {
            key: key.0,
            popularity: history.popularity,
            references: history.references,
            last_reference: history.last_reference,
        };
        let _turn = self.snapshot_lock.lock();
        let (disk_slots, memory_slots, known, room) = self.change(|state, _| {
            state.engine.rewind_remembered();
            let known = state.engine.stats().remembered as usize;
            (state.engine.disk_slots(), state.engine.memory_slots(), known, remembered_records(state))
        });
        // Each part is collected apart, so that the long lists never grow under the lock.
        let mut remembered = Vec::with_capacity(known + memory_slots as usize + PART);
        for _ in 0..=known / PART {
            remembered.extend(
                self.step(|state, _| Vec::from_iter(state.engine.more_remembered().take(PART).map(record))),
            );
        }
        // A restart empties RAM, so what is only there is remembered as if it had been evicted.
        for slots in in_parts(memory_slots) {
            remembered.extend(self.step(|state, _| {
                let alone =
                    state.engine.memory_objects_in(slots).filter(|(key, _)| state.file_of(*key).is_none());
                Vec::from_iter(alone.map(|(key, entry)| {
                    let last_reference = entry.meta.response.timing.received;
                    record((key, History { popularity: 1.0, references: 1, last_reference }))
                }))
            }));
        }
        remembered.drain(..remembered.len().saturating_sub(room as usize));
        let mut objects = Vec::with_capacity(disk_slots as usize);
        for slots in in_parts(disk_slots) {
            objects.extend(self.step(|state, _| {
                Vec::from_iter(
                    state.engine.disk_objects_in(slots).map(|(key, _, history)| record((key, history))),
                )
            }));
        }
        let size = (objects.len() + remembered.len()) * RECORD;
        self.state.lock().engine.charge_write(size as u64, now());
        Snapshot { objects, remembered }
    }
}
