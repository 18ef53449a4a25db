//! The scheme of LRV and LEC: objects are sorted into LRU lists by grade, and only the oldest of each list
//! is valued when a victim is needed.

use super::{Ghosts, Queues};
use crate::policy::{Item, Policy, Slot};

pub const GRADES: usize = 64;

#[derive(Clone, Copy, Default)]
pub struct Usage {
    /// Including those of an earlier stay that is still in the shadow list.
    pub references: u32,
    /// Latency per byte.
    pub cost: f64,
    pub size: u64,
    id: u64,
    last_reference: u64,
}

pub trait Grading: Send {
    /// Learns from a reference.
    fn observe(&mut self, _usage: &Usage) {}

    /// Below `GRADES`.
    fn grade(&self, usage: &Usage) -> usize;

    /// `idle` is the number of references to the tier since the object's last, for each object held.
    fn value(&self, usage: &Usage, idle: f64) -> f64;
}

#[derive(Default)]
pub struct Graded<G> {
    grading: G,
    queues: Queues<Usage, GRADES>,
    shadow: Ghosts<Usage>,
    capacity: u64,
    time: u64,
}

impl<G: Grading> Graded<G> {
    fn push(&mut self, slot: Slot, item: &Item, before: Option<Usage>) {
        self.time += 1;
        let usage = Usage {
            references: before.map_or(1, |before| before.references.saturating_add(1)),
            cost: f64::from(item.latency_ms) / item.size as f64,
            size: item.size,
            id: item.id,
            last_reference: self.time,
        };
        self.grading.observe(&usage);
        self.queues.push(self.grading.grade(&usage), slot, item.size, usage);
    }
}

impl<G: Grading> Policy for Graded<G> {
    fn insert(&mut self, slot: Slot, item: &Item) {
        let before = self.shadow.take(item.id);
        self.shadow.trim(self.capacity);
        self.push(slot, item, before);
    }

    fn hit(&mut self, slot: Slot, item: &Item) {
        let (_, before) = self.queues.remove(slot);
        self.push(slot, item, Some(before));
    }

    fn evict(&mut self) -> Option<Slot> {
        let idle = |usage: &Usage| (self.time + 1 - usage.last_reference) as f64 / self.queues.len() as f64;
        let value = |usage: &Usage| self.grading.value(usage, idle(usage));
        let oldest = (0..GRADES).filter_map(|grade| self.queues.oldest(grade));
        let (slot, _) =
            oldest.map(|slot| (slot, value(&self.queues[slot]))).min_by(|a, b| a.1.total_cmp(&b.1))?;
        let (size, usage) = self.queues.remove(slot);
        self.shadow.push(usage.id, size, usage);
        Some(slot)
    }

    fn remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn resize(&mut self, capacity: u64) {
        self.capacity = capacity;
    }
}
