//! ANCR, analytical cache replacement (Vengerov and Swart): a segmented queue that estimates, for each
//! origin host, what a miss would cost, and inserts and removes objects with chances to match.
//!
//! Times are counted in the references that the tier has seen. Section numbers are the paper's.
//!
//! A host's latency is the mean of its recent fetch times. Where the paper leaves a choice:
//!
//! - Costs are per byte.
//! - The victim set is a hundredth of the objects, but from 8 to 64, so that an eviction takes constant time.
//! - A new object that has had a hit is valued as an old one.
//! - An object that is refused entry is not put on a shadow list.

mod containers;
mod victim;

use rand::{RngExt, SeedableRng};

use super::parts::{Ghosts, Lots, Queues};
use super::{Item, Policy, Slot};
use containers::Containers;

const PROBATION: usize = 0;
const PROTECTED: usize = 1;
const NEW_SHADOW: usize = 0;
const OLD_SHADOW: usize = 1;
/// The bar for returning from a shadow list is set anew after this many old objects are evicted.
const BAR_SAMPLES: usize = 100;

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    FirstPass,
    SecondPass,
    /// It has been to the top of the protected segment.
    Old,
}

/// What follows an object into a shadow list.
#[derive(Clone, Copy, Default)]
struct Life {
    container: Slot,
    references: u32,
    first_reference: u64,
}

impl Life {
    fn rate(&self, time: u64) -> f64 {
        f64::from(self.references) / (time + 1 - self.first_reference) as f64
    }
}

#[derive(Clone, Copy, Default)]
struct Node {
    id: u64,
    life: Life,
    stage: Stage,
    /// Since it was last recycled.
    hits: u32,
}

pub struct Ancr {
    queue: Queues<Node, 2>,
    shadows: [Ghosts<Life>; 2],
    containers: Containers,
    capacity: u64,
    time: u64,
    window_started: u64,
    /// Whether the protected segment has filled. Until then the policy is plain SLRU.
    warm: bool,
    evicted_old_costs: Vec<f64>,
    shadow_bar: f64,
    lots: Lots,
}

impl Ancr {
    pub fn new(seed: u64) -> Self {
        Self {
            queue: Queues::default(),
            shadows: Default::default(),
            containers: Containers::default(),
            capacity: 0,
            time: 0,
            window_started: 0,
            warm: false,
            evicted_old_costs: Vec::new(),
            shadow_bar: 0.0,
            lots: Lots::seed_from_u64(seed),
        }
    }

    /// T in the paper.
    fn window(&self) -> u64 {
        self.queue.len().max(self.containers.all.len()) as u64
    }

    fn tick(&mut self) {
        self.time += 1;
        if self.warm && self.time - self.window_started >= self.window() {
            self.window_started = self.time;
            self.containers.end_window();
        }
    }

    fn cost(&self, life: &Life, size: u64) -> f64 {
        self.containers.all[life.container].latency * life.rate(self.time) / size as f64
    }

    fn bottom(&self) -> Option<Slot> {
        self.queue.oldest(PROBATION).or(self.queue.oldest(PROTECTED))
    }

    fn protect(&mut self, slot: Slot) {
        self.queue[slot].stage = Stage::Old;
        self.queue.move_to(PROTECTED, slot);
        self.warm |= self.queue.bytes(PROTECTED) > self.capacity / 2;
        self.queue.spill(PROTECTED, PROBATION, self.capacity / 2);
    }

    fn count_pass(&mut self, node: &Node) {
        if self.warm && node.stage == Stage::FirstPass {
            self.containers.all[node.life.container].count_first_pass(node.hits);
        }
    }

    /// Sends an object that reached the bottom round again.
    fn recycle(&mut self, slot: Slot) {
        let node = self.queue[slot];
        self.count_pass(&node);
        self.queue[slot].hits = 0;
        if node.hits > 0 || node.stage == Stage::Old {
            return self.protect(slot);
        }
        if node.stage == Stage::FirstPass {
            self.containers.all[node.life.container].count_second_chance();
        }
        self.queue[slot].stage = Stage::SecondPass;
        self.queue.move_to(PROBATION, slot);
    }

    /// Section 3.2.
    fn remember(&mut self, node: Node, size: u64) {
        let (shadow, bytes) = if node.stage == Stage::Old || node.hits > 0 {
            self.adjust_bar(self.cost(&node.life, size));
            (OLD_SHADOW, self.capacity / 4)
        } else if node.stage == Stage::FirstPass && self.warm {
            (NEW_SHADOW, self.capacity / 4 * 3)
        } else {
            return self.containers.leave(node.life.container);
        };
        if let Some(life) = self.shadows[shadow].push(node.id, size, node.life) {
            self.containers.leave(life.container);
        }
        while let Some((_, life)) = self.shadows[shadow].pop_over(bytes) {
            self.containers.leave(life.container);
        }
    }

    /// The bar is the highest cost among recent old victims, plus one standard deviation.
    fn adjust_bar(&mut self, cost: f64) {
        let costs = &mut self.evicted_old_costs;
        costs.push(cost);
        if costs.len() == BAR_SAMPLES {
            let mean = costs.iter().sum::<f64>() / BAR_SAMPLES as f64;
            let variance = costs.iter().map(|cost| (cost - mean).powi(2)).sum::<f64>() / BAR_SAMPLES as f64;
            self.shadow_bar = costs.drain(..).fold(0.0, f64::max) + variance.sqrt();
        }
    }
}

impl Policy for Ancr {
    fn admit(&mut self, item: &Item) -> bool {
        self.tick();
        let Some(container) = self.containers.find(item.host) else { return true };
        container.access(item.latency_ms, self.time);
        for (shadow, references_needed) in [(OLD_SHADOW, 2), (NEW_SHADOW, 3)] {
            if let Some(life) = self.shadows[shadow].get_mut(item.id) {
                life.references = life.references.saturating_add(1);
                let life = *life;
                return life.references >= references_needed && self.cost(&life, item.size) > self.shadow_bar;
            }
        }
        container.count_arrival();
        container.insertion_chance.is_none_or(|chance| self.lots.random::<f64>() < chance)
    }

    fn insert(&mut self, slot: Slot, item: &Item) {
        let returning = self.shadows.iter_mut().find_map(|shadow| shadow.take(item.id));
        let life = returning.unwrap_or_else(|| Life {
            container: self.containers.join(item.host),
            references: 1,
            first_reference: self.time,
        });
        self.containers.all[life.container].access(item.latency_ms, self.time);
        self.queue.push(PROBATION, slot, item.size, Node { id: item.id, life, ..Node::default() });
        if returning.is_some() {
            self.protect(slot);
        }
    }

    fn hit(&mut self, slot: Slot, item: &Item) {
        self.tick();
        let node = &mut self.queue[slot];
        let container = &mut self.containers.all[node.life.container];
        container.access(item.latency_ms, self.time);
        if node.stage == Stage::SecondPass && node.hits == 0 {
            container.count_good_object(self.time - node.life.first_reference);
        }
        node.hits = node.hits.saturating_add(1);
        node.life.references = node.life.references.saturating_add(1);
    }

    fn evict(&mut self) -> Option<Slot> {
        while !self.warm
            && let Some(slot) = self.bottom().filter(|&slot| self.queue[slot].hits > 0)
        {
            self.recycle(slot);
        }
        let victim = if self.warm { self.choose_victim() } else { self.bottom() }?;
        while let Some(slot) = self.queue.oldest(PROBATION)
            && slot != victim
            && self.queue.queue_of(victim) == PROBATION
        {
            self.recycle(slot);
        }
        let (size, node) = self.queue.remove(victim);
        self.count_pass(&node);
        self.remember(node, size);
        Some(victim)
    }

    fn remove(&mut self, slot: Slot) {
        let (_, node) = self.queue.remove(slot);
        self.containers.leave(node.life.container);
    }

    fn resize(&mut self, capacity: u64) {
        self.capacity = capacity;
    }
}
