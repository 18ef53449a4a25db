//! The disk writer: a thread for each cache folder that creates and updates small files, and removes files of any size.
//!
//! The engine counts a disk copy from the moment that it decides on it. The copy then goes through these states:
//!
//! | State | Served from | Next |
//! |---|---|---|
//! | Queued | `State::unwritten` | Written; dropped if the write fails; skipped if it was evicted meanwhile |
//! | Written | its file | Queued again by a 304, or evicted |
//! | Evicted | readers that have it open | unlinked; kept in `Disk::undeleted` if that fails |
//!
//! A job in the channel wakes the writer. The writer wakes nobody but the sender of a `Job::Notify`, which is how
//! a purge learns that its files are gone. Jobs run in order, so a removal never overtakes the write that it undoes.
//!
//! The channel has no bound. A caller must ask `can_queue` and queue its write in one hold of the cache's lock,
//! and queue the removal of its victims first, so that the folder stays within its budget. The writer takes that
//! lock before and after a write, never during it.

use std::num::NonZeroU64;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use super::handle::{Change, Disk, Job};
use crate::cache::clock::now;
use crate::cache::entry::Entry;
use crate::cache::shared::Cache;
use crate::cache::state::{Evicted, FolderState, State};
use crate::engine::Key;
use crate::store::{Location, Name};

/// Past these the disk is not keeping up, and objects are left to a later reference.
const MAX_QUEUED_JOBS: usize = 4096;
const MAX_QUEUED_BYTES: u64 = 16 << 20;

fn weight(entry: &Entry) -> u64 {
    entry.bytes().map_or(0, |bytes| bytes.len() as u64)
}

impl FolderState {
    pub(in crate::cache) fn can_queue(&self) -> bool {
        self.queued_jobs < MAX_QUEUED_JOBS && self.queued_bytes < MAX_QUEUED_BYTES
    }
}

impl Cache {
    /// A place on disk for `entry`, if the disk can take it now.
    pub(in crate::cache) fn offer_file(&self, state: &State, entry: &Entry) -> Option<Location> {
        let length = entry.bytes()?.len() as u64;
        let folder = self.choose_folder(state, length, true)?;
        let generation = self.disks[folder].store.new_generation();
        Some(Location::new(generation, length, entry.meta.metadata.len()).in_folder(folder))
    }

    /// Has the writer make the file of `key`, once it has removed those that were evicted for it.
    pub(in crate::cache) fn create(
        &self,
        state: &mut State,
        key: Key,
        entry: &Arc<Entry>,
        out: &mut Evicted,
    ) {
        debug_assert!(entry.bytes().is_some(), "the writer only takes bodies that are in memory");
        let Some(name) = state.file_of(key) else { return };
        self.count_file(state, name.location);
        self.trim_folder(state, name.location.folder(), Some(key), out);
        self.remove_files(state, out);
        self.save(state, key, entry, Change::Create);
    }

    /// Has the writer bring the file of `key` in line with `entry`, which stands in for it until then.
    pub(in crate::cache) fn save(&self, state: &mut State, key: Key, entry: &Arc<Entry>, change: Change) {
        let Some(name) = state.file_of(key) else { return };
        let (generation, folder) = (name.location.generation, name.location.folder());
        // Without the update the file is still right, and only needs validating sooner.
        if change == Change::Create || state.folders[folder].can_queue() && self.pay_for_rewrite(state, entry)
        {
            state.unwritten.insert(generation, entry.clone());
            state.folders[folder].queued_jobs += 1;
            state.folders[folder].queued_bytes += weight(entry);
            self.disks[folder].queue(Job::Save { key, generation, entry: entry.clone(), change });
        }
    }

    /// False if the write budget has no room for the metadata of `entry`.
    fn pay_for_rewrite(&self, state: &mut State, entry: &Entry) -> bool {
        let metadata_alone = Location::new(NonZeroU64::MIN, 0, entry.meta.metadata.len());
        let (charge, now) = (self.settings.load().disk_charge(metadata_alone), now());
        state.engine.can_afford_write(charge, now).then(|| state.engine.charge_write(charge, now)).is_some()
    }

    pub(in crate::cache) fn run_writer(&self, folder: usize, jobs: mpsc::Receiver<Job>) {
        let disk = &self.disks[folder];
        for job in jobs {
            *disk.busy_since.lock() = Some(Instant::now());
            match job {
                Job::Save { key, generation, entry, change } => {
                    self.write(folder, key, generation, &entry, change)
                }
                Job::Remove(name) => {
                    unlink(disk, &name);
                    disk.removals.lock().forget(&name);
                }
                Job::CheckSpace => self.check_space(folder),
                Job::Notify(done) => drop(done.send(())),
            }
            *disk.busy_since.lock() = None;
        }
    }

    fn write(&self, folder: usize, key: Key, generation: NonZeroU64, entry: &Arc<Entry>, change: Change) {
        let (disk, metadata) = (&self.disks[folder], &entry.meta.metadata);
        let wanted = self.state.lock().same_file(key, generation);
        let written = wanted.map(|old| {
            let new = Name { location: old.location.with_room_for(metadata.len()), ..old };
            let result = match (change, entry.bytes()) {
                (Change::Create, Some(body)) => disk.store.write(&new, metadata, body.clone()),
                _ => disk.store.rewrite(&old, &new, metadata),
            };
            (new, result.inspect_err(|error| report(disk, change, error)))
        });
        let orphan = self.change(|state, out| {
            state.folders[folder].queued_jobs -= 1;
            state.folders[folder].queued_bytes -= weight(entry);
            debug_assert!(
                state.folders[folder].queued_jobs > 0 || state.folders[folder].queued_bytes == 0,
                "every byte belongs to a job"
            );
            if state.unwritten.get(&generation).is_some_and(|latest| Arc::ptr_eq(latest, entry)) {
                state.unwritten.remove(&generation);
            }
            let (new, result) = written?;
            match (state.same_file(key, generation), result) {
                (None, _) => return Some(new),
                (Some(old), Ok(())) if old != new => {
                    let charge = self.settings.load().disk_charge(new.location);
                    self.count_removal(state, old.location);
                    self.count_file(state, new.location);
                    state.engine.replace_disk(key, new.location, charge, now(), out);
                }
                // On a read-only disk the old metadata still serves; if it is torn, a read will tell.
                (Some(_), Err(_)) if change == Change::Create => self.drop_file(state, key),
                _ => {}
            }
            None
        });
        if let Some(name) = orphan {
            unlink(disk, &name);
        }
    }
}

fn report(disk: &Disk, change: Change, error: &std::io::Error) {
    match change {
        Change::Create => disk.pause_writing(error),
        Change::Metadata => disk.report("update an object", error),
    }
}

fn unlink(disk: &Disk, name: &Name) {
    if let Err(error) = disk.store.remove(name) {
        disk.report("remove an object", &error);
        disk.undeleted.lock().push(*name);
    }
}
