//! LFU: evicts the object with the fewest references during its stay.
//!
//! Ties go by LRU, and counts never fade.

use super::Item;
use super::parts::Rank;

#[derive(Default)]
pub struct Lfu;

impl Rank for Lfu {
    fn rank(_: &Item, before: f64) -> f64 {
        before + 1.0
    }
}
