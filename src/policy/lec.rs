//! LEC, least expected cost (Bahn), as Vengerov and Swart describe it: an object is worth its latency
//! times its references, over the time since the last one. Here that is per byte.
//!
//! There is one list for each power of two, in place of the paper's ten. Time is counted in references, and the
//! shadow list is as large as the tier.

use super::parts::{GRADES, Grading, Usage};

#[derive(Default)]
pub struct Lec;

impl Grading for Lec {
    /// One list for each power of two, since latency per byte has no natural scale.
    fn grade(&self, usage: &Usage) -> usize {
        let power = (usage.cost * f64::from(usage.references)).log2() + (GRADES / 2) as f64;
        (power as usize).min(GRADES - 1)
    }

    fn value(&self, usage: &Usage, idle: f64) -> f64 {
        usage.cost * f64::from(usage.references) / idle
    }
}
