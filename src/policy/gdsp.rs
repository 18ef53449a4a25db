//! GDSP(1) (Jin and Bestavros): GreedyDual on popularity per byte. The engine keeps the popularity, so it
//! outlives eviction.
//!
//! Popularity gains 1 at each reference, and halves in two days.

use super::Item;
use super::parts::Value;

#[derive(Default)]
pub struct Gdsp;

impl Value for Gdsp {
    fn value(item: &Item, _: u32) -> f64 {
        f64::from(item.popularity) / item.size as f64
    }
}
