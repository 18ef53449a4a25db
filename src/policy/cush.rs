//! CUSH, CLOCK-Pro Using Switching Hash-tables (Ooka et al.): evicted objects are remembered as single bits
//! in two tables that are filled and cleared by turns.
//!
//! The comments name the paper's algorithms. Its cold hand passes over hot objects without touching them,
//! so here it has a queue of the cold ones alone.
//!
//! Our choices:
//!
//! - The paper's listing tests for a hot object the other way round. We follow its text.
//! - A step of the hot target is the mean object size.
//! - A table takes up to as many entries as the tier has objects, at 32 bits each.
//! - An object that was demoted from hot leaves no mark in the tables, as in CLOCK-Pro. Without this, one false
//!   match in a loop sets off a chain of demotions that ends all hits.

use super::parts::{Links, List, Queues, scramble};
use super::{Item, Policy, Slot};

#[derive(Default)]
struct Node {
    id: u64,
    hot: bool,
    /// It has been hot, so its eviction is not remembered.
    demoted: bool,
    referenced: bool,
}

/// One bit for each hash, with no way to tell collisions apart.
#[derive(Default)]
struct Table {
    words: Vec<u64>,
    entries: usize,
}

impl Table {
    /// 32 bits for each entry keep false matches near 3% when the table is full.
    const ENTRIES_PER_WORD: usize = 2;

    fn with_room_for(entries: usize) -> Self {
        Self { words: vec![0; entries / Self::ENTRIES_PER_WORD + 1], entries: 0 }
    }

    fn bit(&self, hash: u64) -> (usize, u64) {
        ((hash / 64) as usize % self.words.len(), 1 << (hash % 64))
    }

    fn contains(&self, hash: u64) -> bool {
        let (word, mask) = self.bit(hash);
        self.words[word] & mask != 0
    }

    fn add(&mut self, hash: u64) {
        let (word, mask) = self.bit(hash);
        self.words[word] |= mask;
        self.entries += 1;
    }

    fn is_full(&self) -> bool {
        self.entries >= self.words.len() * Self::ENTRIES_PER_WORD
    }
}

pub struct Cush {
    /// Every object, from the hot hand onwards.
    clock: Queues<Node, 1>,
    cold: List,
    cold_links: Links,
    hot_bytes: u64,
    hot_objects: usize,
    capacity: f64,
    hot_target: f64,
    /// The one being filled comes first.
    tables: [Table; 2],
    hits_since_switch: usize,
    returning: bool,
    /// Whether the object now coming in needed an eviction.
    full: bool,
    seed: u64,
}

impl Cush {
    pub fn new(seed: u64) -> Self {
        Self {
            clock: Queues::default(),
            cold: List::default(),
            cold_links: Links::default(),
            hot_bytes: 0,
            hot_objects: 0,
            capacity: 0.0,
            hot_target: f64::INFINITY,
            tables: [Table::with_room_for(0), Table::with_room_for(0)],
            hits_since_switch: 0,
            returning: false,
            full: false,
            seed,
        }
    }

    /// What the paper's step of one chunk is in bytes.
    fn mean_size(&self) -> f64 {
        (self.clock.bytes(0) as f64 / self.clock.len().max(1) as f64).max(1.0)
    }

    /// Algorithm 2.
    fn adapt_to_large_distances(&mut self) {
        let (unit, cold_target) = (self.mean_size(), self.capacity - self.hot_target);
        let step = (self.hot_target / cold_target.max(unit)).max(1.0) * unit;
        self.hot_target = (self.capacity - (cold_target - step).max(unit)).max(0.0);
    }

    /// Algorithm 2.
    fn adapt_to_small_distances(&mut self) {
        let (unit, cold_target) = (self.mean_size(), self.capacity - self.hot_target);
        self.hot_target =
            (self.hot_target - (cold_target / (self.hot_target + unit)).max(1.0) * unit).max(0.0);
    }

    /// Algorithm 4, and then the adaptation that follows it on both kinds of hit in algorithm 1.
    fn count_hit(&mut self) {
        self.hits_since_switch += 1;
        if self.hits_since_switch > (self.hot_objects / 2).max(1) {
            self.switch_tables();
        }
        self.adapt_to_small_distances();
    }

    /// Algorithm 4.
    fn switch_tables(&mut self) {
        self.adapt_to_large_distances();
        self.tables.swap(0, 1);
        // With few hot objects a switch can come every other hit, and clearing must stay as cheap.
        let used = self.tables[1].entries + self.hits_since_switch;
        self.tables[0] = Table::with_room_for(self.clock.len().min(64 * used));
        self.hits_since_switch = 0;
    }

    fn warm(&mut self, slot: Slot) {
        self.clock[slot].hot = true;
        self.hot_bytes += self.clock.size_of(slot);
        self.hot_objects += 1;
    }

    fn cool(&mut self, slot: Slot) {
        self.clock[slot].hot = false;
        self.hot_bytes -= self.clock.size_of(slot);
        self.hot_objects -= 1;
    }

    /// Algorithm 3: turns one hot object cold.
    fn run_hot_hand(&mut self) {
        while self.hot_objects > 0
            && let Some(slot) = self.clock.oldest(0)
        {
            self.clock.move_to(0, slot);
            if !self.clock[slot].hot {
                self.adapt_to_large_distances();
            } else if !std::mem::take(&mut self.clock[slot].referenced) {
                self.cool(slot);
                self.clock[slot].demoted = true;
                self.cold.push(&mut self.cold_links, slot);
                return;
            }
        }
    }
}

impl Policy for Cush {
    fn admit(&mut self, item: &Item) -> bool {
        self.full = false;
        self.returning = self.tables.iter().any(|table| table.contains(scramble(item.id ^ self.seed)));
        if self.returning {
            self.count_hit();
        }
        true
    }

    /// The rest of algorithm 1.
    fn insert(&mut self, slot: Slot, item: &Item) {
        let hot_bytes = self.hot_bytes as f64;
        let cold_bytes = self.clock.bytes(0) as f64 - hot_bytes;
        let hot = self.returning
            || (hot_bytes < self.hot_target && (!self.full || 2.0 * cold_bytes > self.hot_target));
        if self.returning && self.full && hot_bytes > self.hot_target {
            self.run_hot_hand();
        }
        self.clock.push(0, slot, item.size, Node { id: item.id, ..Node::default() });
        if hot { self.warm(slot) } else { self.cold.push(&mut self.cold_links, slot) }
    }

    fn hit(&mut self, slot: Slot, _: &Item) {
        self.clock[slot].referenced = true;
        self.count_hit();
    }

    /// The cold hand of algorithm 3.
    fn evict(&mut self) -> Option<Slot> {
        self.full = true;
        loop {
            if self.cold.oldest().is_none() {
                self.run_hot_hand();
            }
            let slot = self.cold.pop(&mut self.cold_links)?;
            if std::mem::take(&mut self.clock[slot].referenced) {
                self.warm(slot);
                continue;
            }
            let (_, node) = self.clock.remove(slot);
            // As in CLOCK-Pro, and unlike the paper. Otherwise, in a loop, one false match demotes the next
            // object, which returns as a true match and demotes the next, and no hit is ever had again.
            if !node.demoted {
                self.tables[0].add(scramble(node.id ^ self.seed));
            }
            if self.tables[0].is_full() {
                self.switch_tables();
            }
            return Some(slot);
        }
    }

    fn remove(&mut self, slot: Slot) {
        if self.clock[slot].hot {
            self.cool(slot)
        } else {
            self.cold.remove(&mut self.cold_links, slot)
        }
        self.clock.remove(slot);
    }

    fn resize(&mut self, capacity: u64) {
        self.capacity = capacity as f64;
        self.hot_target = self.hot_target.min((self.capacity - 1.0).max(0.0));
    }
}
