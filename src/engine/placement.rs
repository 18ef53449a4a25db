//! How copies enter and leave the tiers.

use super::directory::DirectoryEntry;
use super::tier::Held;
use super::{Admission, Engine, Key, Object, Placed, Released};
use crate::policy::{Item, Slot};

impl<M, D> Engine<M, D> {
    /// Places a fetched object whose entry has no copies.
    pub(super) fn take_in(
        &mut self,
        id: Slot,
        object: &Object,
        references: u32,
        now: u64,
        (memory, disk): (Option<M>, Option<D>),
        out: &mut Vec<Released<M, D>>,
    ) -> Placed {
        let admitted = self.refer(id, object, references.max(1), now);
        if !admitted && self.directory[id].history.references == 1 {
            self.count_spared(id, object);
        }
        let placed = self.place(id, object, now, memory, disk.filter(|_| admitted), out);
        self.retire_if_bare(id);
        placed
    }

    /// As [`Self::insert`], for a disk copy whose bytes were admitted and charged as they were written. False if it
    /// does not fit.
    pub fn insert_written(
        &mut self,
        key: Key,
        object: &Object,
        references: u32,
        now: u64,
        copy: D,
        out: &mut Vec<Released<M, D>>,
    ) -> bool {
        let id = self
            .directory
            .find(key)
            .unwrap_or_else(|| self.directory.insert(key, self.url_cache.take(key).unwrap_or_default()));
        self.release_copies(id, out);
        self.refer(id, object, references.max(1), now);
        let (item, fits) =
            (item(&self.directory[id], object, object.disk_charge), self.disk.fits(object.disk_charge));
        if fits {
            // The write is paid for, so the policy's wish to leave the object out is overruled.
            self.disk.admit(&item);
            self.make_disk_room(item.size, out);
            self.directory[id].disk = Some(self.disk.insert(id, &item, copy));
            self.count_write(id, object);
        }
        self.retire_if_bare(id);
        fits
    }

    /// Tells each tier that holds the object of the reference, and puts the offers to the others. The disk
    /// goes first, because its evictions also free RAM.
    pub(super) fn place(
        &mut self,
        id: Slot,
        object: &Object,
        now: u64,
        memory: Option<M>,
        disk: Option<D>,
        out: &mut Vec<Released<M, D>>,
    ) -> Placed {
        let mut placed = Placed::default();
        let entry = &self.directory[id];
        let on_disk = Item { next_use: self.next_use, ..item(entry, object, object.disk_charge) };
        let in_memory = Item { size: object.memory_charge.max(1), ..on_disk };

        if let Some(place) = entry.disk {
            self.disk.hit(place, &on_disk);
        } else if let Some(copy) = disk {
            self.recent_writes.advance(now);
            if self.can_write(object, now) && self.disk.admit(&on_disk) {
                self.make_disk_room(on_disk.size, out);
                self.directory[id].disk = Some(self.disk.insert(id, &on_disk, copy));
                self.charge_write(object.disk_charge, now);
                self.count_write(id, object);
                placed.disk = true;
            }
        }

        if let Some(place) = self.directory[id].memory {
            self.memory.hit(place, &in_memory);
        } else if let Some(copy) = memory
            && object.size <= self.settings.max_memory_object
            && self.memory.fits(in_memory.size)
            && self.memory.admit(&in_memory)
        {
            self.make_memory_room(in_memory.size, out);
            self.directory[id].memory = Some(self.memory.insert(id, &in_memory, copy));
            placed.memory = true;
        }
        self.note_duplicate(id);
        placed
    }

    /// Tells RAM whether the disk has the object too.
    pub(super) fn note_duplicate(&mut self, id: Slot) {
        if let DirectoryEntry { memory: Some(place), disk, .. } = self.directory[id] {
            self.memory.set_duplicate(place, disk.is_some());
        }
    }

    pub(super) fn make_disk_room(&mut self, charge: u64, out: &mut Vec<Released<M, D>>) {
        while let Some(victim) = self.disk.evict_for(charge) {
            self.evicted_from_disk(victim, out);
        }
    }

    pub(super) fn make_memory_room(&mut self, charge: u64, out: &mut Vec<Released<M, D>>) {
        while let Some(victim) = self.memory.evict_for(charge) {
            self.evicted_from_memory(victim, out);
        }
    }

    pub(super) fn evicted_from_disk(&mut self, victim: Held<D>, out: &mut Vec<Released<M, D>>) {
        let id = victim.owner();
        let entry = &mut self.directory[id];
        entry.disk = None;
        if let Some(learner) = &mut self.learner {
            entry.watch = learner.see_eviction(&entry.past(), victim.charge);
        }
        self.totals.disk_evictions += 1;
        self.evicted.add(entry.stay_references, victim.charge);
        out.push(Released::Disk(entry.key, victim.payload));
        match self.settings.admission {
            Admission::Adaptive => self.note_duplicate(id),
            Admission::Delayed | Admission::Always => self.release_copies(id, out),
        }
        self.retire_if_bare(id);
    }

    pub(super) fn evicted_from_memory(&mut self, victim: Held<M>, out: &mut Vec<Released<M, D>>) {
        let id = victim.owner();
        self.directory[id].memory = None;
        self.totals.memory_evictions += 1;
        if self.settings.disk == 0 {
            self.evicted.add(self.directory[id].stay_references, victim.charge);
        }
        out.push(Released::Memory(victim.payload));
        self.retire_if_bare(id);
    }

    pub(super) fn release_copies(&mut self, id: Slot, out: &mut Vec<Released<M, D>>) {
        let entry = &mut self.directory[id];
        if let Some(copy) = entry.memory.take().and_then(|place| self.memory.remove(place)) {
            out.push(Released::Memory(copy));
        }
        if let Some(copy) = entry.disk.take().and_then(|place| self.disk.remove(place)) {
            out.push(Released::Disk(entry.key, copy));
        }
    }

    /// Moves an object that has no copy left from the directory to the URL cache.
    pub(super) fn retire_if_bare(&mut self, id: Slot) {
        if let DirectoryEntry { memory: None, disk: None, .. } = self.directory[id] {
            let entry = self.directory.remove(id);
            self.url_cache.insert(entry.key, entry.past());
        }
    }

    fn count_spared(&mut self, id: Slot, object: &Object) {
        if self.disk.fits(object.disk_charge) {
            self.directory[id].spared = true;
            self.totals.writes_avoided += 1;
            self.totals.write_bytes_avoided =
                self.totals.write_bytes_avoided.saturating_add(object.disk_charge);
        }
    }

    fn count_write(&mut self, id: Slot, object: &Object) {
        let totals = &mut self.totals;
        totals.disk_writes += 1;
        if std::mem::take(&mut self.directory[id].spared) {
            totals.writes_avoided -= 1;
            totals.write_bytes_avoided = totals.write_bytes_avoided.saturating_sub(object.disk_charge);
        }
    }
}

/// Describes an object that is being asked for.
fn item(entry: &DirectoryEntry, object: &Object, charge: u64) -> Item {
    // Unknown and free both become small, not zero, so that products still tell objects apart.
    let positive = |value: f32| if value.is_nan() { 1.0 } else { value.clamp(1e-12, 1e12) };
    Item {
        id: entry.key.short(),
        size: charge.max(1),
        popularity: entry.history.popularity,
        host: object.host,
        latency_ms: positive(object.latency_ms),
        charge_rate: positive(object.charge_rate),
        ttl_secs: object.ttl_secs,
        next_use: u64::MAX,
    }
}

/// Describes an object that was last asked for some time ago.
pub(super) fn resting_item(entry: &DirectoryEntry, object: &Object, charge: u64, now: u64) -> Item {
    Item { popularity: entry.history.popularity_at(now), ..item(entry, object, charge) }
}
