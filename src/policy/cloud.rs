//! Cloud: among a window of the least recently used objects, evicts the one whose loss costs least, by
//! size x charge rate x latency x frequency x time to live.
//!
//! The window is a tenth of the objects, and at least 8.

use super::parts::{Column, Heap, Links, List};
use super::{Item, Policy, Slot};

/// The window is this share of the objects, but no fewer than `SMALLEST_WINDOW`.
const WINDOW_DIVISOR: usize = 10;
const SMALLEST_WINDOW: usize = 8;

#[derive(Clone, Copy, Default)]
struct Node {
    profit: f64,
    references: u32,
    in_window: bool,
}

#[derive(Default)]
pub struct Cloud {
    nodes: Column<Node>,
    links: Links,
    /// The objects outside the window.
    recent: List,
    window: Heap,
    len: usize,
}

impl Cloud {
    fn push(&mut self, slot: Slot, item: &Item, references: u32) {
        let price = item.size as f64 * f64::from(item.charge_rate) * f64::from(item.latency_ms);
        let profit = price * f64::from(references) * f64::from(item.ttl_secs.max(1));
        self.nodes.set(slot, Node { profit, references, in_window: false });
        self.recent.push(&mut self.links, slot);
        self.len += 1;
    }
}

impl Policy for Cloud {
    fn insert(&mut self, slot: Slot, item: &Item) {
        self.push(slot, item, 1);
    }

    fn hit(&mut self, slot: Slot, item: &Item) {
        self.remove(slot);
        self.push(slot, item, self.nodes[slot].references.saturating_add(1));
    }

    fn evict(&mut self) -> Option<Slot> {
        while self.window.len() < (self.len / WINDOW_DIVISOR).max(SMALLEST_WINDOW)
            && let Some(slot) = self.recent.pop(&mut self.links)
        {
            self.nodes[slot].in_window = true;
            self.window.push(slot, self.nodes[slot].profit);
        }
        let (slot, _) = self.window.peek()?;
        self.remove(slot);
        Some(slot)
    }

    fn remove(&mut self, slot: Slot) {
        if self.nodes[slot].in_window {
            self.window.remove(slot);
        } else {
            self.recent.remove(&mut self.links, slot);
        }
        self.len -= 1;
    }
}
