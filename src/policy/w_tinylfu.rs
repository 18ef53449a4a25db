//! W-TinyLFU (Einziger, Friedman and Manes): new objects pass through a small LRU window, and enter the main
//! segmented LRU only if a sketch says that they are asked for more often than its victim.
//!
//! The window is fixed at 1%. A large newcomer must beat each victim in turn, and a victim that wins goes to
//! the back.

use std::cmp::Ordering;

use super::parts::{Queues, Sketch};
use super::{Item, Policy, Slot};

const WINDOW: usize = 0;
const PROBATION: usize = 1;
const PROTECTED: usize = 2;

pub struct WTinyLfu {
    /// Holds each object's id.
    queues: Queues<u64, 3>,
    sketch: Sketch,
    main_bytes: u64,
}

impl WTinyLfu {
    pub fn new(seed: u64) -> Self {
        Self { queues: Queues::default(), sketch: Sketch::new(seed), main_bytes: 0 }
    }

    fn main_has_room_for(&self, slot: Slot) -> bool {
        self.queues.bytes(PROBATION) + self.queues.bytes(PROTECTED) + self.queues.size_of(slot)
            <= self.main_bytes
    }

    fn frequency(&self, slot: Slot) -> u8 {
        self.sketch.frequency(self.queues[slot])
    }
}

impl Policy for WTinyLfu {
    fn insert(&mut self, slot: Slot, item: &Item) {
        self.sketch.add(item.id, self.queues.len());
        self.queues.push(WINDOW, slot, item.size, item.id);
    }

    fn hit(&mut self, slot: Slot, item: &Item) {
        self.sketch.add(item.id, self.queues.len());
        let queue = if self.queues.queue_of(slot) == WINDOW { WINDOW } else { PROTECTED };
        self.queues.move_to(queue, slot);
        self.queues.spill(PROTECTED, PROBATION, self.main_bytes / 5 * 4);
    }

    fn evict(&mut self) -> Option<Slot> {
        while let Some(slot) = self.queues.oldest(WINDOW)
            && self.main_has_room_for(slot)
        {
            self.queues.move_to(PROBATION, slot);
        }
        // A candidate that wins stays at the window's end, and meets victims until there is room for it.
        let candidate = self.queues.oldest(WINDOW);
        let victim = self.queues.oldest(PROBATION).or(self.queues.oldest(PROTECTED));
        let loser = match candidate.zip(victim) {
            Some((candidate, victim)) => match self.frequency(candidate).cmp(&self.frequency(victim)) {
                Ordering::Greater => victim,
                Ordering::Equal => candidate,
                Ordering::Less => {
                    // Left in place, one object that once was popular would turn every newcomer away.
                    self.queues.move_to(PROBATION, victim);
                    candidate
                }
            },
            None => candidate.or(victim)?,
        };
        self.queues.remove(loser);
        Some(loser)
    }

    fn remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn resize(&mut self, capacity: u64) {
        self.main_bytes = capacity - capacity.div_ceil(100);
    }
}
