//! LRV, lowest relative value (Rizzo and Vicisano), as Vengerov and Swart describe it: an object is worth
//! its latency per byte times the chance of another reference, `P(references) * (1 - D(idle))`.
//!
//! Objects seen once have a list for each power of two of size. The chance falls with idleness as `1 / (1 +
//! ln(1 + t / 10N))`, for `t` references and `N` objects. The shadow list is as large as the tier.

use super::parts::{GRADES, Grading, Usage};

const LISTS: usize = 10;
/// In references for each object held.
const TIME_SCALE: f64 = 10.0;
/// The counts are halved after this many new objects, so that they follow the traffic.
const MEMORY: u64 = 1 << 22;

#[derive(Default)]
pub struct Lrv {
    /// How many objects got as far as 1, 2, ... references.
    reached: [u64; LISTS + 1],
}

impl Grading for Lrv {
    fn observe(&mut self, usage: &Usage) {
        if let Some(count) = self.reached.get_mut(usage.references as usize - 1) {
            *count += 1;
        }
        if self.reached[0] >= MEMORY {
            self.reached.iter_mut().for_each(|count| *count /= 2);
        }
    }

    /// Objects seen once have a list for each power of two of their size. In one list, a tiny object at its
    /// end would shield all the large ones behind it.
    fn grade(&self, usage: &Usage) -> usize {
        match usage.references as usize {
            1 => (LISTS + usage.size.ilog2() as usize).min(GRADES - 1),
            references => references.min(LISTS) - 1,
        }
    }

    fn value(&self, usage: &Usage, idle: f64) -> f64 {
        let references = (usage.references as usize).min(LISTS);
        let again = (self.reached[references] + 1) as f64 / (self.reached[references - 1] + 1) as f64;
        // D grows with the logarithm of time. Measuring it would count only the gaps that the cache
        // outlasts, and so teach the policy to be LRU.
        usage.cost * again.min(1.0) / (1.0 + (idle / TIME_SCALE).ln_1p())
    }
}
