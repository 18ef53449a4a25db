//! A priority queue of slots whose worth can change.

use super::Column;
use crate::policy::Slot;

/// Four children of 16 bytes are one cache line's worth, and halve the depth.
const ARITY: usize = 4;

/// Gives up the least worth first, and among equals the one set longest ago. Worths are not negative.
#[derive(Default)]
pub struct Heap {
    /// Worth, turn and slot, packed so that one comparison orders them.
    nodes: Vec<u128>,
    positions: Column<u32>,
    turn: u32,
}

impl Heap {
    pub fn push(&mut self, slot: Slot, worth: f64) {
        let node = self.pack(slot, worth);
        self.positions.set(slot, 0);
        if self.nodes.len() == self.nodes.capacity() {
            // Growing copies every node in one go, so it is done early. Untouched room is not resident.
            self.nodes.reserve_exact((7 * self.nodes.len()).clamp(8, 1 << 22));
        }
        self.nodes.push(node);
        self.rise(self.nodes.len() - 1, node);
    }

    pub fn update(&mut self, slot: Slot, worth: f64) {
        let node = self.pack(slot, worth);
        self.replace(self.positions[slot] as usize, node);
    }

    /// Reads what `update` will read first.
    pub fn warm(&self, slots: &[Slot]) {
        for &slot in slots {
            let position = self.positions[slot] as usize;
            let near = [position, position * ARITY + 1, position * ARITY + ARITY];
            std::hint::black_box(near.map(|position| self.nodes[position.min(self.nodes.len() - 1)]));
        }
    }

    pub fn worth(&self, slot: Slot) -> f64 {
        worth(self.nodes[self.positions[slot] as usize])
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn peek(&self) -> Option<(Slot, f64)> {
        self.nodes.first().map(|&node| (node as Slot, worth(node)))
    }

    pub fn pop(&mut self) -> Option<(Slot, f64)> {
        let least = self.peek()?;
        self.remove_at(0);
        Some(least)
    }

    pub fn remove(&mut self, slot: Slot) {
        self.remove_at(self.positions[slot] as usize);
    }

    fn pack(&mut self, slot: Slot, worth: f64) -> u128 {
        // When the turn wraps round, only the order of ties is upset.
        self.turn = self.turn.wrapping_add(1);
        u128::from(worth.to_bits()) << 64 | u128::from(self.turn) << 32 | u128::from(slot)
    }

    fn remove_at(&mut self, position: usize) {
        if let Some(last) = self.nodes.pop()
            && position < self.nodes.len()
        {
            self.replace(position, last);
        }
    }

    fn replace(&mut self, position: usize, node: u128) {
        if node < self.nodes[position] { self.rise(position, node) } else { self.sink(position, node) }
    }

    fn rise(&mut self, mut position: usize, node: u128) {
        while position > 0 {
            let parent = (position - 1) / ARITY;
            if self.nodes[parent] <= node {
                break;
            }
            self.put(position, self.nodes[parent]);
            position = parent;
        }
        self.put(position, node);
    }

    fn sink(&mut self, mut position: usize, node: u128) {
        while let Some(child) = self.least_child(position)
            && self.nodes[child] < node
        {
            self.put(position, self.nodes[child]);
            position = child;
        }
        self.put(position, node);
    }

    fn least_child(&self, position: usize) -> Option<usize> {
        let first = position * ARITY + 1;
        match self.nodes.get(first..first + ARITY) {
            // Written without branches, which could not be predicted.
            Some(children) => {
                let left = usize::from(children[1] < children[0]);
                let right = 2 + usize::from(children[3] < children[2]);
                Some(first + std::hint::select_unpredictable(children[right] < children[left], right, left))
            }
            None => (first..self.nodes.len()).min_by_key(|&child| self.nodes[child]),
        }
    }

    fn put(&mut self, position: usize, node: u128) {
        self.nodes[position] = node;
        self.positions[node as Slot] = position as u32;
    }
}

fn worth(node: u128) -> f64 {
    f64::from_bits((node >> 64) as u64)
}
