//! CLOCK-Pro (Jiang, Chen and Zhang): only cold objects are evicted, and a cold object turns hot if it is
//! asked for during its test period, which can outlast its eviction.
//!
//! The paper keeps every object on one clock, where the cold hand may pass all the hot objects at each
//! eviction. Here each kind has its own queue, and a stamp gives an object's place on that one clock.
//!
//! Hot and cold each keep at least 1% of the tier.

use super::parts::{Ghosts, Queues};
use super::{Item, Policy, Slot};

const COLD: usize = 0;
const HOT: usize = 1;

#[derive(Default)]
struct Node {
    id: u64,
    /// When it last went to the head of the clock; 0 for a cold object that is not on test.
    stamp: u64,
    referenced: bool,
}

#[derive(Default)]
pub struct ClockPro {
    queues: Queues<Node, 2>,
    /// Evicted objects that are still on test, with their stamps.
    ghosts: Ghosts<u64>,
    last_stamp: u64,
    /// The hot hand has passed every stamp up to this, and so ended those tests.
    hot_hand: u64,
    capacity: u64,
    cold_target: u64,
    returning: bool,
}

impl ClockPro {
    fn move_to_head(&mut self, queue: usize, slot: Slot) {
        self.last_stamp += 1;
        self.queues[slot].stamp = self.last_stamp;
        self.queues.move_to(queue, slot);
    }

    fn set_cold_target(&mut self, bytes: u64) {
        let least = self.capacity / 100;
        self.cold_target = bytes.clamp(least, self.capacity - least);
    }

    fn pass_test(&mut self, size: u64) {
        self.set_cold_target(self.cold_target.saturating_add(size));
    }

    fn fail_test(&mut self, size: u64) {
        self.set_cold_target(self.cold_target.saturating_sub(size));
    }

    fn hot_target(&self) -> u64 {
        self.capacity - self.cold_target
    }

    /// Turns hot objects cold until they have no more than `bytes`.
    fn run_hot_hand(&mut self, bytes: u64) {
        while self.queues.bytes(HOT) > bytes
            && let Some(slot) = self.queues.oldest(HOT)
        {
            self.hot_hand = self.queues[slot].stamp;
            if std::mem::take(&mut self.queues[slot].referenced) {
                self.move_to_head(HOT, slot);
            } else {
                self.queues[slot].stamp = 0;
                self.queues.move_to(COLD, slot);
            }
        }
    }

    fn run_test_hand(&mut self) {
        loop {
            let ended = self.ghosts.oldest().is_some_and(|&stamp| stamp <= self.hot_hand);
            let Some((size, _)) = self.ghosts.pop_over(if ended { 0 } else { self.capacity }) else { return };
            self.fail_test(size);
        }
    }
}

impl Policy for ClockPro {
    fn admit(&mut self, item: &Item) -> bool {
        self.returning = self.ghosts.take(item.id).is_some();
        if self.returning {
            self.pass_test(item.size);
        }
        true
    }

    fn insert(&mut self, slot: Slot, item: &Item) {
        let filling = self.queues.bytes(COLD) + self.queues.bytes(HOT) + item.size <= self.hot_target()
            && self.ghosts.bytes() == 0;
        let queue = if self.returning || filling { HOT } else { COLD };
        self.last_stamp += 1;
        self.queues.push(
            queue,
            slot,
            item.size,
            Node { id: item.id, stamp: self.last_stamp, referenced: false },
        );
        self.run_hot_hand(self.hot_target());
        self.run_test_hand();
    }

    fn hit(&mut self, slot: Slot, _: &Item) {
        self.queues[slot].referenced = true;
    }

    fn evict(&mut self) -> Option<Slot> {
        loop {
            if self.queues.bytes(COLD) == 0 {
                self.run_hot_hand(self.queues.bytes(HOT).saturating_sub(1));
            }
            let slot = self.queues.oldest(COLD)?;
            let on_test = self.queues[slot].stamp > self.hot_hand;
            if !std::mem::take(&mut self.queues[slot].referenced) {
                let (size, node) = self.queues.remove(slot);
                if on_test {
                    self.ghosts.push(node.id, size, node.stamp);
                } else if node.stamp > 0 {
                    self.fail_test(size);
                }
                return Some(slot);
            }
            if on_test {
                self.pass_test(self.queues.size_of(slot));
            }
            self.move_to_head(if on_test { HOT } else { COLD }, slot);
            self.run_hot_hand(self.hot_target());
        }
    }

    fn remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn resize(&mut self, capacity: u64) {
        self.capacity = capacity;
        self.set_cold_target(self.cold_target);
    }
}
