//! Whether an object may go to disk, and what the learner is told along the way.

use super::adaptive::{Learner, Situation, Watch};
use super::{Admission, Engine, Key, Object};
use crate::policy::Slot;

impl<M, D> Engine<M, D> {
    /// Whether admission lets an object onto the disk. `references` includes the request in hand.
    pub(super) fn admits(&self, key: Key, object: &Object, references: u32) -> bool {
        match (object.admission.unwrap_or(self.settings.admission), &self.learner) {
            (Admission::Always, _) => true,
            (Admission::Adaptive, Some(learner)) => learner.admits(key, references, object.disk_charge),
            _ => references > 1,
        }
    }

    pub(super) fn can_write(&self, object: &Object, now: u64) -> bool {
        self.disk.fits(object.disk_charge) && self.can_afford_write(object.disk_charge, now)
    }

    /// Whether the write budget has `bytes` left, beyond what is pledged.
    pub fn can_afford_write(&self, bytes: u64, now: u64) -> bool {
        let spent = || self.recent_writes.last_day(now).saturating_add(self.pledged_writes);
        self.settings.write_budget.is_none_or(|budget| spent().saturating_add(bytes) <= budget)
    }

    /// Sets how much of the write budget is kept for files that are still being written.
    pub fn pledge_writes(&mut self, bytes: u64) {
        self.pledged_writes = bytes;
    }

    /// Counts bytes that went to the disk. Those of a copy that is placed there are counted already.
    pub fn charge_write(&mut self, bytes: u64, now: u64) {
        self.totals.disk_bytes_written = self.totals.disk_bytes_written.saturating_add(bytes);
        self.recent_writes.add(bytes, now);
    }

    /// Counts references to an entry. Returns whether it lacks a disk copy and is admitted to one.
    pub(super) fn refer(&mut self, id: Slot, object: &Object, references: u32, now: u64) -> bool {
        let entry = &mut self.directory[id];
        let past = entry.past();
        entry.history.refer(references, now);
        entry.stay_references =
            entry.stay_references.saturating_add(references.try_into().unwrap_or(u16::MAX));
        entry.watch = Watch::None;
        let (key, references) = (entry.key, entry.history.references);
        let (in_memory, on_disk) = (entry.memory.is_some(), entry.disk.is_some());
        // Decided before the learner can change its plan, so that `wants_disk` gave the same answer.
        let admitted = !on_disk && self.admits(key, object, references);

        if self.learner.is_none()
            && object.admission.unwrap_or(self.settings.admission) == Admission::Adaptive
        {
            self.learner = Some(Box::new(Learner::new(now)));
        }
        if let Some(learner) = &mut self.learner
            && self.disk.fits(object.disk_charge)
        {
            learner.see_request(&past, object, in_memory, self.settings.objective);
            if !in_memory && !on_disk {
                learner.see_fetch(&past, object.disk_charge, self.settings.disk);
            }
            if !on_disk {
                let (disk_objects, disk_has_room) = (self.disk.len(), self.disk.has_room());
                let situation = Situation { settings: &self.settings, disk_objects, disk_has_room, now };
                self.directory[id].watch = learner.see_candidate(references, object.disk_charge, &situation);
            }
        }
        admitted
    }
}
