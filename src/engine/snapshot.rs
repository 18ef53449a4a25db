//! Listing what the engine knows, and taking it back after a restart.

use std::ops::Range;

use super::placement::resting_item;
use super::url_cache::Past;
use super::{Engine, History, Key, Object, Released};
use crate::policy::Slot;

impl<M, D> Engine<M, D> {
    pub fn memory_objects(&self) -> impl Iterator<Item = (Key, &M)> {
        self.memory_objects_in(0..self.memory_slots())
    }

    /// As [`Self::disk_slots`].
    pub fn memory_slots(&self) -> Slot {
        self.memory.slot_count()
    }

    pub fn memory_objects_in(&self, slots: Range<Slot>) -> impl Iterator<Item = (Key, &M)> {
        let held = slots.filter_map(|slot| self.memory.held_in(slot));
        held.map(|held| (self.directory[held.owner()].key, &held.payload))
    }

    /// In no particular order.
    pub fn disk_objects(&self) -> impl Iterator<Item = (Key, &D, History)> {
        self.disk_objects_in(0..self.disk_slots())
    }

    /// A disk copy keeps its slot for as long as it is held. The number of slots never falls.
    pub fn disk_slots(&self) -> Slot {
        self.disk.slot_count()
    }

    pub fn disk_objects_in(&self, slots: Range<Slot>) -> impl Iterator<Item = (Key, &D, History)> {
        slots.filter_map(|slot| self.disk.held_in(slot)).map(|held| {
            let entry = &self.directory[held.owner()];
            (entry.key, &held.payload, entry.history)
        })
    }

    /// Takes in a copy that is on disk already; call it for the oldest first. The copy is released if it
    /// cannot fit, or if the key is resident, since what is resident is newer.
    pub fn restore(
        &mut self,
        key: Key,
        object: &Object,
        history: Option<History>,
        copy: D,
        now: u64,
        out: &mut Vec<Released<M, D>>,
    ) {
        if !self.disk.fits(object.disk_charge) || self.directory.find(key).is_some() {
            out.push(Released::Disk(key, copy));
            return;
        }
        let remembered = self.url_cache.take(key).map(|past| past.history);
        let history = history.or(remembered).unwrap_or(History { last_reference: now, ..History::default() });
        let id = self.directory.insert(key, Past { history: history.checked(), ..Past::default() });
        self.directory[id].stay_references = 1;
        let item = resting_item(&self.directory[id], object, object.disk_charge, now);
        // The write is paid for, so the policy's wish to leave the object out is overruled.
        self.disk.admit(&item);
        self.make_disk_room(item.size, out);
        self.directory[id].disk = Some(self.disk.insert(id, &item, copy));
    }

    /// The URL cache, next victim first. Times are kept to the second, and references up to 255.
    pub fn remembered(&self) -> impl Iterator<Item = (Key, History)> {
        self.url_cache.iter().map(|(key, past)| (key, past.history))
    }

    /// Starts to list the same in parts, between which the engine may be used. One listing runs at a time.
    pub fn rewind_remembered(&mut self) {
        self.url_cache.rewind();
    }

    pub fn more_remembered(&mut self) -> impl Iterator<Item = (Key, History)> {
        std::iter::from_fn(|| self.url_cache.next_listed()).map(|(key, past)| (key, past.history))
    }

    /// Puts back what `remembered` listed, in the same order. A key that is known already is left alone.
    pub fn restore_remembered(&mut self, key: Key, history: History) {
        if self.directory.find(key).is_none() && !self.is_remembered(key) {
            self.url_cache.insert(key, Past { history: history.checked(), ..Past::default() });
        }
    }

    pub fn is_remembered(&self, key: Key) -> bool {
        self.url_cache.get(key).is_some()
    }
}
