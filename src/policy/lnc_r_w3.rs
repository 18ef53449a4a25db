//! LNC-R-W3 (Scheuermann, Shim and Vingralek), as Vengerov and Swart describe it: of the objects with the
//! fewest references, evicts the one with the lowest rate of reference times latency per byte.
//!
//! Ten references are kept, and a sample of 32 stands in for a full search. Time is counted in references, and
//! the shadow list is as large as the tier.

use rand::{RngExt, SeedableRng};

use super::parts::{Bag, Column, Ghosts, Lots};
use super::{Item, Policy, Slot};

/// The rate is taken over this many references: K in the paper.
const KEPT: usize = 10;
/// The paper searches a whole group for its lowest value. A sample bounds the work.
const SAMPLE: usize = 32;

/// The times of the latest references, newest first, counted in the references that the tier has seen.
#[derive(Clone, Copy, Default)]
struct Times {
    latest: [u32; KEPT],
    len: u8,
}

#[derive(Clone, Copy, Default)]
struct Node {
    id: u64,
    size: u64,
    latency_ms: f32,
    times: Times,
}

pub struct LncRW3 {
    /// By number of references.
    groups: Bag<KEPT>,
    nodes: Column<Node>,
    shadow: Ghosts<Times>,
    capacity: u64,
    time: u32,
    lots: Lots,
}

impl LncRW3 {
    pub fn new(seed: u64) -> Self {
        Self {
            groups: Bag::default(),
            nodes: Column::default(),
            shadow: Ghosts::default(),
            capacity: 0,
            time: 0,
            lots: Lots::seed_from_u64(seed),
        }
    }

    fn push(&mut self, slot: Slot, item: &Item, mut times: Times) {
        self.time = self.time.wrapping_add(1);
        times.latest.rotate_right(1);
        times.latest[0] = self.time;
        times.len = (times.len + 1).min(KEPT as u8);
        self.nodes.set(slot, Node { id: item.id, size: item.size, latency_ms: item.latency_ms, times });
        self.groups.insert(usize::from(times.len) - 1, slot);
    }
}

impl Node {
    fn value(&self, time: u32) -> f64 {
        let span = f64::from(time.wrapping_sub(self.times.latest[usize::from(self.times.len) - 1])) + 1.0;
        f64::from(self.latency_ms) * f64::from(self.times.len) / (span * self.size as f64)
    }
}

impl Policy for LncRW3 {
    fn insert(&mut self, slot: Slot, item: &Item) {
        let times = self.shadow.take(item.id).unwrap_or_default();
        self.shadow.trim(self.capacity);
        self.push(slot, item, times);
    }

    fn hit(&mut self, slot: Slot, item: &Item) {
        self.groups.remove(slot);
        self.push(slot, item, self.nodes[slot].times);
    }

    fn evict(&mut self) -> Option<Slot> {
        let group = (0..KEPT).map(|group| self.groups.members(group)).find(|group| !group.is_empty())?;
        let pick = |n| if group.len() <= SAMPLE { n } else { self.lots.random_range(0..group.len()) };
        let sample = (0..group.len().min(SAMPLE)).map(pick).map(|position| group[position]);
        let valued = sample.map(|slot| (slot, self.nodes[slot].value(self.time)));
        let (slot, _) = valued.min_by(|a, b| a.1.total_cmp(&b.1))?;
        self.groups.remove(slot);
        let node = &self.nodes[slot];
        self.shadow.push(node.id, node.size, node.times);
        Some(slot)
    }

    fn remove(&mut self, slot: Slot) {
        self.groups.remove(slot);
    }

    fn resize(&mut self, capacity: u64) {
        self.capacity = capacity;
    }
}
