//! ARC (Megiddo and Modha): one LRU list for objects seen once and one for objects seen again. Misses on
//! recently evicted objects move the boundary between them.
//!
//! The boundary moves by the returning object's size.

use super::parts::{Balance, FREQUENT, Queues, RECENT};
use super::{Item, Policy, Slot};

#[derive(Default)]
pub struct Arc {
    /// Holds each object's id.
    queues: Queues<u64, 2>,
    balance: Balance,
    /// The side that evicted the object now coming in.
    returning_from: Option<usize>,
}

impl Policy for Arc {
    fn admit(&mut self, item: &Item) -> bool {
        self.returning_from = self.balance.learn(item);
        true
    }

    fn insert(&mut self, slot: Slot, item: &Item) {
        let side = if self.returning_from.take().is_some() { FREQUENT } else { RECENT };
        self.queues.push(side, slot, item.size, item.id);
        self.balance.trim([self.queues.bytes(RECENT), self.queues.bytes(FREQUENT)]);
    }

    fn hit(&mut self, slot: Slot, _: &Item) {
        self.queues.move_to(FREQUENT, slot);
    }

    fn evict(&mut self) -> Option<Slot> {
        let (recent, target) = (self.queues.bytes(RECENT) as f64, self.balance.target);
        let over = recent > target || (recent == target && self.returning_from == Some(FREQUENT));
        let side = if over { RECENT } else { FREQUENT };
        let slot = self.queues.oldest(side).or(self.queues.oldest(1 - side))?;
        let side = self.queues.queue_of(slot);
        let (size, id) = self.queues.remove(slot);
        self.balance.ghosts[side].push(id, size, ());
        Some(slot)
    }

    fn remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn resize(&mut self, capacity: u64) {
        self.balance.capacity = capacity;
    }
}
