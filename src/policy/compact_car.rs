//! Compact CAR (Ooka et al.): CAR, the CLOCK form of ARC, with each clock packed in an array. An object
//! joins at the array's end, and the one at the end fills any gap, so no links are kept and the order is
//! only roughly that of arrival.
//!
//! The lists of evicted objects are FIFO.

use super::parts::{Bag, Balance, Column, FREQUENT, RECENT};
use super::{Item, Policy, Slot};

#[derive(Clone, Copy, Default)]
struct Node {
    id: u64,
    size: u64,
    referenced: bool,
}

#[derive(Default)]
pub struct CompactCar {
    clocks: Bag<2>,
    hands: [usize; 2],
    bytes: [u64; 2],
    nodes: Column<Node>,
    balance: Balance,
    returning: bool,
}

impl CompactCar {
    fn join(&mut self, side: usize, slot: Slot) {
        self.clocks.insert(side, slot);
        self.bytes[side] += self.nodes[slot].size;
    }

    /// Returns the object under the hand, and moves the hand on.
    fn tick(&mut self, side: usize) -> Option<Slot> {
        let members = self.clocks.members(side);
        let position = if self.hands[side] < members.len() { self.hands[side] } else { 0 };
        self.hands[side] = position + 1;
        members.get(position).copied()
    }
}

impl Policy for CompactCar {
    fn admit(&mut self, item: &Item) -> bool {
        self.returning = self.balance.learn(item).is_some();
        true
    }

    fn insert(&mut self, slot: Slot, item: &Item) {
        self.nodes.set(slot, Node { id: item.id, size: item.size, referenced: false });
        self.join(if self.returning { FREQUENT } else { RECENT }, slot);
        self.balance.trim(self.bytes);
    }

    fn hit(&mut self, slot: Slot, _: &Item) {
        self.nodes[slot].referenced = true;
    }

    fn evict(&mut self) -> Option<Slot> {
        loop {
            let over = self.bytes[RECENT] as f64 >= self.balance.target.max(1.0);
            let side = if over || self.bytes[FREQUENT] == 0 { RECENT } else { FREQUENT };
            let slot = self.tick(side)?;
            if !std::mem::take(&mut self.nodes[slot].referenced) {
                self.remove(slot);
                self.balance.ghosts[side].push(self.nodes[slot].id, self.nodes[slot].size, ());
                return Some(slot);
            }
            if side == RECENT {
                self.remove(slot);
                self.join(FREQUENT, slot);
            }
        }
    }

    fn remove(&mut self, slot: Slot) {
        self.bytes[self.clocks.remove(slot)] -= self.nodes[slot].size;
    }

    fn resize(&mut self, capacity: u64) {
        self.balance.capacity = capacity;
    }
}
