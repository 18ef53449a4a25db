//! S3-FIFO (Yang et al.): a small queue weeds out objects that are not asked for again, a main queue keeps
//! the rest, and a ghost queue sends those weeded out too soon straight to the main one.
//!
//! The small queue has a tenth of the tier.

use super::parts::{Ghosts, Queues};
use super::{Item, Policy, Slot};

const SMALL: usize = 0;
const MAIN: usize = 1;
const MOST_HITS: u8 = 3;
const HITS_TO_PROMOTE: u8 = 2;

#[derive(Default)]
struct Node {
    id: u64,
    hits: u8,
}

#[derive(Default)]
pub struct S3Fifo {
    queues: Queues<Node, 2>,
    ghosts: Ghosts,
    small_bytes: u64,
    main_bytes: u64,
    has_evicted: bool,
    returning: bool,
}

impl Policy for S3Fifo {
    fn admit(&mut self, item: &Item) -> bool {
        self.returning = self.ghosts.take(item.id).is_some();
        true
    }

    fn insert(&mut self, slot: Slot, item: &Item) {
        // While the cache first fills, the small queue would otherwise take all of it.
        let filling = !self.has_evicted && self.queues.bytes(SMALL) >= self.small_bytes;
        let queue = if self.returning || filling { MAIN } else { SMALL };
        self.queues.push(queue, slot, item.size, Node { id: item.id, hits: 0 });
    }

    fn hit(&mut self, slot: Slot, _: &Item) {
        self.queues[slot].hits = (self.queues[slot].hits + 1).min(MOST_HITS);
    }

    fn evict(&mut self) -> Option<Slot> {
        self.has_evicted = true;
        while self.queues.bytes(MAIN) <= self.main_bytes
            && let Some(slot) = self.queues.oldest(SMALL)
        {
            if std::mem::take(&mut self.queues[slot].hits) < HITS_TO_PROMOTE {
                let (size, node) = self.queues.remove(slot);
                self.ghosts.push(node.id, size, ());
                self.ghosts.trim(self.main_bytes);
                return Some(slot);
            }
            self.queues.move_to(MAIN, slot);
        }
        loop {
            let slot = self.queues.oldest(MAIN)?;
            if self.queues[slot].hits == 0 {
                self.queues.remove(slot);
                return Some(slot);
            }
            self.queues[slot].hits -= 1;
            self.queues.move_to(MAIN, slot);
        }
    }

    fn remove(&mut self, slot: Slot) {
        self.queues.remove(slot);
    }

    fn resize(&mut self, capacity: u64) {
        self.small_bytes = capacity / 10;
        self.main_bytes = capacity - self.small_bytes;
    }
}
