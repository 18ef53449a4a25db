//! SIZE (Williams et al.): evicts the largest object.
//!
//! Ties go by LRU.

use super::Item;
use super::parts::Rank;

#[derive(Default)]
pub struct Size;

impl Rank for Size {
    fn rank(item: &Item, _: f64) -> f64 {
        1.0 / item.size as f64
    }
}
