//! Partial objects come back at a start, and leave when they are purged, outdated or unused.
//!
//! The engine does not know them, because it counts hits on whole objects. Their bytes come off its budget, and
//! the one that was used longest ago gives way first.

use std::io;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use super::extents::Extents;
use super::object::{BLOCK_SIZE, Partial, Phase};
use crate::cache::clock::now;
use crate::cache::disk::handle::Disk;
use crate::cache::disk::io::is_damage;
use crate::cache::entry::{Entry, Source};
use crate::cache::meta::CacheMeta;
use crate::cache::shared::Cache;
use crate::cache::state::State;
use crate::engine::Key;
use crate::store::{Location, Name};

pub const MAX_PARTIALS: usize = 1024;
/// In milliseconds: a week.
const KEPT_UNUSED: u64 = 7 * 86_400_000;

impl Cache {
    pub(in crate::cache) fn restore_partials(&self, disk: &Disk, shard: usize) {
        let listed = disk
            .store
            .list_partial(shard)
            .inspect_err(|error| disk.report("list the partial objects", error));
        for name in listed.unwrap_or_default() {
            match self.read_partial(name) {
                Ok(partial) => {
                    let mut state = self.state.lock();
                    self.count_parts(
                        &mut state,
                        &partial,
                        self.parts_charge(&partial, partial.arrived(), true),
                    );
                    state.partials.insert(partial);
                }
                Err(error) if is_damage(&error) => disk.remove(name),
                Err(error) => disk.report("read a partial object", &error),
            }
        }
    }

    fn read_partial(&self, name: Name) -> io::Result<Arc<Partial>> {
        let mut file = self.disk_of(name.location).store.read_partial(&name)?;
        let meta = CacheMeta::decode(file.metadata).ok_or(io::ErrorKind::InvalidData)?;
        // A kill came before it was verified. Only a fill finishes an object, so one has to be needed.
        if !file.map.contains(&0) {
            file.map.pop();
        }
        let mut arrived = Extents::default();
        for (number, _) in (0..).zip(&file.map).filter(|(_, written)| **written != 0) {
            arrived.insert(number * BLOCK_SIZE..name.location.length().min((number + 1) * BLOCK_SIZE));
        }
        let used = file.modified.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64);
        let partial = Partial::new(meta, name, None, arrived, used.min(now()));
        partial.state.lock().has_file = true;
        Ok(partial)
    }

    /// What `bytes` of blocks count for, and with the `first` of them the trailer and the map.
    pub(super) fn parts_charge(&self, partial: &Partial, bytes: u64, first: bool) -> u64 {
        let (settings, location) = (self.settings.load(), partial.name.location);
        let extra = settings.disk_charge(location) - location.length();
        bytes + if first { extra } else { 0 }
    }

    pub(super) fn count_parts(&self, state: &mut State, partial: &Partial, bytes: u64) {
        partial.state.lock().charge += bytes;
        state.partials.bytes += bytes;
        state.folders[partial.name.location.folder()].used += bytes;
        self.update_limits(state);
    }

    /// Takes `partial` out of the table and the budget, and leaves its file. False if it was out already.
    pub(super) fn close_partial(&self, state: &mut State, partial: &Arc<Partial>, phase: Phase) -> bool {
        if !state.partials.remove(partial) {
            return false;
        }
        let mut progress = partial.state.lock();
        progress.phase = phase;
        let charge = std::mem::take(&mut progress.charge);
        drop(progress);
        state.partials.bytes -= charge;
        state.folders[partial.name.location.folder()].used -= charge;
        state.note_change(Key(partial.name.key));
        self.update_limits(state);
        partial.changed.notify_waiters();
        true
    }

    /// Removes `partial`. Its fills go on for those who are reading it. False if it was gone already.
    pub(in crate::cache) fn detach(&self, state: &mut State, partial: &Arc<Partial>) -> bool {
        let was_open = self.close_partial(state, partial, Phase::Detached);
        if was_open {
            self.disk_of(partial.name.location).remove(partial.name);
        }
        was_open
    }

    /// The same for those under `key` that are `doomed`. Returns where they were.
    pub(in crate::cache) fn detach_partials(
        &self,
        state: &mut State,
        key: Key,
        doomed: impl Fn(&Partial) -> bool,
    ) -> Vec<Location> {
        let found = Vec::from_iter(state.partials.of(key).iter().filter(|partial| doomed(partial)).cloned());
        found
            .iter()
            .filter(|partial| self.detach(state, partial))
            .map(|partial| partial.name.location)
            .collect()
    }

    /// Removes the parts behind `entry`, which the origin has shown to be of another version.
    pub fn discard_parts(&self, entry: &Entry) {
        if let Source::Partial(partial) = &entry.body {
            self.detach(&mut self.state.lock(), partial);
        }
    }

    /// Keeps partial objects within their number, their age and half the disk, and makes room for a download to
    /// be promised `more`. False if the transfers in progress leave no such room.
    pub(in crate::cache) fn evict_partials(&self, state: &mut State, more: u64) -> bool {
        let room = state.engine.settings().disk.saturating_sub(state.shortfall());
        let idle = state.partials.iter().filter_map(|partial| {
            let progress = partial.state.lock();
            progress.is_idle().then(|| (progress.last_used, progress.charge, partial.clone()))
        });
        let mut idle = Vec::from_iter(idle);
        let wanted = state.claimed.promised + more;
        let fits =
            wanted + state.partials.bytes - idle.iter().map(|(_, charge, _)| charge).sum::<u64>() <= room;
        idle.sort_unstable_by_key(|(last_used, ..)| *last_used);
        let (mut count, now) = (state.partials.len(), now());
        for (last_used, charge, partial) in idle {
            let is_crowded = state.partials.bytes > room / 2 || fits && wanted + state.partials.bytes > room;
            if is_crowded
                || count >= MAX_PARTIALS
                || now.saturating_sub(last_used) > KEPT_UNUSED
                || charge == 0
            {
                count -= usize::from(self.detach(state, &partial));
            }
        }
        fits
    }
}
