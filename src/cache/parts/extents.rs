//! A set of byte offsets.

use std::ops::Range;

/// Ranges in order, with a gap between any two.
#[derive(Clone, Debug, Default)]
pub struct Extents(Vec<Range<u64>>);

impl Extents {
    pub fn insert(&mut self, mut range: Range<u64>) {
        if range.is_empty() {
            return;
        }
        let first = self.0.partition_point(|run| run.end < range.start);
        let end = self.0.partition_point(|run| run.start <= range.end);
        if first < end {
            range = range.start.min(self.0[first].start)..range.end.max(self.0[end - 1].end);
        }
        self.0.splice(first..end, [range]);
    }

    pub fn remove(&mut self, range: Range<u64>) {
        let first = self.0.partition_point(|run| run.end <= range.start);
        let end = self.0.partition_point(|run| run.start < range.end);
        if first < end {
            let left = [self.0[first].start..range.start, range.end..self.0[end - 1].end];
            self.0.splice(first..end, left.into_iter().filter(|run| !run.is_empty()));
        }
    }

    /// The first offset from `offset` on that is not in the set.
    pub fn next_missing(&self, offset: u64) -> u64 {
        self.run_after(offset).filter(|run| run.start <= offset).map_or(offset, |run| run.end)
    }

    /// The first offset from `offset` on that is in the set; `u64::MAX` if there is none.
    pub fn next_present(&self, offset: u64) -> u64 {
        self.run_after(offset).map_or(u64::MAX, |run| run.start.max(offset))
    }

    /// Where the gap that `offset` lies in begins.
    pub fn gap_start(&self, offset: u64) -> u64 {
        self.0[..self.0.partition_point(|run| run.end <= offset)].last().map_or(0, |run| run.end)
    }

    pub fn covers(&self, range: &Range<u64>) -> bool {
        self.next_missing(range.start) >= range.end
    }

    pub fn total(&self) -> u64 {
        self.0.iter().map(|run| run.end - run.start).sum()
    }

    pub fn runs(&self) -> usize {
        self.0.len()
    }

    fn run_after(&self, offset: u64) -> Option<&Range<u64>> {
        self.0.get(self.0.partition_point(|run| run.end <= offset))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn agrees_with_a_flag_for_each_offset() {
        let check = |changes: Vec<(bool, u64, u64)>| {
            let (mut extents, mut flags) = (Extents::default(), [false; 40]);
            for (insert, start, length) in changes {
                if insert {
                    extents.insert(start..start + length)
                } else {
                    extents.remove(start..start + length)
                }
                flags[start as usize..][..length as usize].fill(insert);
                prop_assert!(extents.0.windows(2).all(|pair| pair[0].end < pair[1].start));
                for at in 0..39 {
                    let next = |wanted| (at..40).find(|&it| flags[it as usize] == wanted).unwrap_or(u64::MAX);
                    prop_assert_eq!(
                        (extents.next_missing(at), extents.next_present(at)),
                        (next(false), next(true))
                    );
                }
            }
            Ok(())
        };
        let changes = prop::collection::vec((any::<bool>(), 0..30_u64, 1..9_u64), 0..12);
        proptest::test_runner::TestRunner::deterministic().run(&changes, check).unwrap();
    }
}
