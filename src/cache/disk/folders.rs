//! Several cache folders under one engine.
//!
//! The engine has one budget, the sum of their sizes, and picks its victims without regard to folders. A new
//! file goes to the folder with the most room, which keeps them level. If one gets over its size all the same,
//! it gives up objects of its own, so that a full or failing disk never costs the others theirs.

use crate::cache::clock::now;
use crate::cache::shared::Cache;
use crate::cache::state::{Evicted, State};
use crate::engine::{Key, Released};
use crate::store::Location;

/// How many of the engine's slots are looked at to find one victim.
const SAMPLE: u32 = 128;
/// The most samples in one hold of the lock.
const SAMPLES_AT_ONCE: u32 = 8;

impl Cache {
    /// The folder for a new body of `length`. One that `is_queued` goes through the folder's writer.
    pub(in crate::cache) fn choose_folder(
        &self,
        state: &State,
        length: u64,
        is_queued: bool,
    ) -> Option<usize> {
        let settings = self.settings.load();
        let can_take = |&number: &usize| {
            length <= (settings.folders[number].1 / 2).min(Location::MAX_LENGTH)
                && (!is_queued || state.folders[number].can_queue())
                && !self.disks[number].is_paused()
        };
        let room = |&number: &usize| {
            let folder = &state.folders[number];
            let taken = folder.used + folder.pledged + folder.shortfall;
            (
                folder.spare_inodes.is_none_or(|spare| spare > 0),
                i128::from(settings.folders[number].1) - i128::from(taken),
            )
        };
        (0..self.disks.len()).filter(can_take).max_by_key(room)
    }

    pub(in crate::cache) fn count_file(&self, state: &mut State, location: Location) {
        state.folders[location.folder()].used += self.settings.load().disk_charge(location);
    }

    pub(in crate::cache) fn count_removal(&self, state: &mut State, location: Location) {
        let (used, charge) =
            (&mut state.folders[location.folder()].used, self.settings.load().disk_charge(location));
        debug_assert!(*used >= charge, "every file that leaves was counted in");
        *used = used.saturating_sub(charge);
    }

    /// Forgets the disk copy of `key`, whose file is lost or was never written.
    pub(in crate::cache) fn drop_file(&self, state: &mut State, key: Key) {
        if let Some(location) = state.engine.drop_disk(key, now()) {
            self.count_removal(state, location);
        }
    }

    /// Takes a step towards the size of `folder`, sparing the object `keep`. True if it is still over it.
    pub(in crate::cache) fn trim_folder(
        &self,
        state: &mut State,
        folder: usize,
        keep: Option<Key>,
        out: &mut Evicted,
    ) -> bool {
        if self.disks.len() == 1 {
            return false;
        }
        let settings = self.settings.load();
        let size = settings.folders[folder].1.saturating_sub(state.folders[folder].shortfall);
        for _ in 0..SAMPLES_AT_ONCE {
            let leaving = out.iter().map(|released| match *released {
                Released::Disk(_, location) if location.folder() == folder => settings.disk_charge(location),
                _ => 0,
            });
            if state.folders[folder].used.saturating_sub(leaving.sum()) <= size {
                return false;
            }
            let (first, slots) = (state.folders[folder].cursor, state.engine.disk_slots());
            let end = slots.min(first.saturating_add(SAMPLE));
            state.folders[folder].cursor = if end == slots { 0 } else { end };
            let sample = state.engine.disk_objects_in(first..end);
            let own = sample.filter(|(key, location, _)| location.folder() == folder && Some(*key) != keep);
            if let Some((victim, ..)) = own.min_by_key(|(.., history)| history.last_reference) {
                state.engine.remove(victim, now(), out);
            }
        }
        true
    }

    /// Goes on until `folder` is within its size, or has no object left.
    pub(in crate::cache) fn trim_folder_fully(&self, folder: usize) {
        let mut fruitless = 0;
        while self.step(|state, out| {
            let is_over = self.trim_folder(state, folder, None, out);
            fruitless = if out.is_empty() { fruitless + SAMPLE * SAMPLES_AT_ONCE } else { 0 };
            is_over && fruitless <= state.engine.disk_slots()
        }) {}
    }
}
