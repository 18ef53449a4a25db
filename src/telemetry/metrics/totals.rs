//! Counters that only ever rise.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::telemetry::{Disposition, Outcome, Storage, Tier};

/// How a request ended, coarsely enough to be a label.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    MemoryHit,
    DiskHit,
    Shared,
    Revalidated,
    StaleOnError,
    Miss,
    NotStored,
    Failed,
    Tunnel,
    Denied,
    Local,
}

/// Where the body of an HTTP response came from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    Cache,
    Origin,
}

impl Class {
    pub const ALL: [Self; 11] = [
        Self::MemoryHit,
        Self::DiskHit,
        Self::Shared,
        Self::Revalidated,
        Self::StaleOnError,
        Self::Miss,
        Self::NotStored,
        Self::Failed,
        Self::Tunnel,
        Self::Denied,
        Self::Local,
    ];

    pub(super) fn of(disposition: &Disposition) -> Self {
        match disposition {
            Disposition::Hit { tier: Tier::Memory, .. } => Self::MemoryHit,
            Disposition::Hit { tier: Tier::Disk, .. } => Self::DiskHit,
            Disposition::Shared => Self::Shared,
            Disposition::Revalidated(_) => Self::Revalidated,
            Disposition::StaleOnError(_) => Self::StaleOnError,
            Disposition::Forwarded(_, Storage::NotStored(_)) => Self::NotStored,
            Disposition::Forwarded(..) => Self::Miss,
            Disposition::Failed(..) => Self::Failed,
            Disposition::Tunnel => Self::Tunnel,
            Disposition::Denied(_) => Self::Denied,
            Disposition::Intercepted | Disposition::Local(_) => Self::Local,
        }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::MemoryHit => "memory-hit",
            Self::DiskHit => "disk-hit",
            Self::Shared => "shared",
            Self::Revalidated => "revalidated",
            Self::StaleOnError => "stale-on-error",
            Self::Miss => "miss",
            Self::NotStored => "not-stored",
            Self::Failed => "failed",
            Self::Tunnel => "tunnel",
            Self::Denied => "denied",
            Self::Local => "local",
        }
    }

    pub fn source(self) -> Option<Source> {
        match self {
            Self::MemoryHit | Self::DiskHit | Self::Shared | Self::Revalidated | Self::StaleOnError => {
                Some(Source::Cache)
            }
            Self::Miss | Self::NotStored => Some(Source::Origin),
            Self::Failed | Self::Tunnel | Self::Denied | Self::Local => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Count {
    pub requests: u64,
    /// Of bodies, as delivered.
    pub bytes: u64,
}

impl Count {
    fn add(&mut self, other: Self) {
        self.requests += other.requests;
        self.bytes += other.bytes;
    }
}

/// The upper bounds of the histogram's buckets, in microseconds. One more bucket takes the rest.
pub const DURATION_BOUNDS: [u64; 12] =
    [250, 1000, 2500, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 2_500_000, 10_000_000, 60_000_000];

#[derive(Clone, Copy, Debug, Default)]
pub struct Durations {
    pub buckets: [u64; DURATION_BOUNDS.len() + 1],
    pub microseconds: u64,
}

impl Durations {
    fn count(&mut self, elapsed: Duration) {
        let microseconds = elapsed.as_secs() * 1_000_000 + u64::from(elapsed.subsec_micros());
        self.buckets[DURATION_BOUNDS.iter().take_while(|&&bound| bound < microseconds).count()] += 1;
        self.microseconds += microseconds;
    }
}

/// Counts by one of the program's own words, of which there are few.
#[derive(Clone, Debug, Default)]
pub struct ByWord(pub Vec<(&'static str, Count)>);

impl ByWord {
    fn add(&mut self, word: &'static str, count: Count) {
        match self.0.iter_mut().find(|(other, _)| *other == word) {
            Some((_, sum)) => sum.add(count),
            None => self.0.push((word, count)),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Totals {
    classes: [Count; Class::ALL.len()],
    durations: [Durations; 2],
    /// 1xx to 5xx.
    pub statuses: [u64; 5],
    pub aborted: u64,
    pub not_stored: ByWord,
    pub failures: ByWord,
    /// By preset: what came from the cache or an origin, and the part of it from the cache.
    pub presets: ByWord,
    pub preset_hits: ByWord,
}

impl Totals {
    pub fn of(&self, class: Class) -> Count {
        self.classes[class as usize]
    }

    /// With `None`, all that came from neither: tunnels, failures and the proxy's own answers.
    pub fn from(&self, source: Option<Source>) -> Count {
        let mut sum = Count::default();
        Class::ALL
            .into_iter()
            .filter(|class| class.source() == source)
            .for_each(|class| sum.add(self.of(class)));
        sum
    }

    pub fn durations(&self, source: Source) -> &Durations {
        &self.durations[source as usize]
    }

    /// Counts `requests`, and the bytes of `outcome` that have not been counted yet.
    pub(super) fn count_flow(&mut self, class: Class, outcome: &Outcome, requests: u64) {
        let count = Count { requests, bytes: outcome.body_bytes.saturating_sub(outcome.counted_bytes) };
        self.classes[class as usize].add(count);
        if let (Some(preset), Some(source)) = (outcome.preset, class.source()) {
            self.presets.add(preset, count);
            self.preset_hits.add(preset, if source == Source::Cache { count } else { Count::default() });
        }
    }

    pub(super) fn count(&mut self, class: Class, outcome: &Outcome) {
        let one = Count { requests: 1, bytes: outcome.body_bytes };
        self.count_flow(class, outcome, 1);
        self.aborted += u64::from(outcome.aborted);
        if let Some(source) = class.source() {
            self.durations[source as usize].count(outcome.elapsed);
        }
        if let Some(status) = outcome.status {
            // RFC 9110 §15: an invalid status is treated as a 5xx.
            self.statuses[usize::from(status.as_u16() / 100).min(5) - 1] += 1;
        }
        match outcome.disposition {
            Disposition::Forwarded(_, Storage::NotStored(reason)) => {
                self.not_stored.add(reason.as_str(), one)
            }
            Disposition::Failed(_, cause) => self.failures.add(cause, one),
            _ => {}
        }
    }

    pub(super) fn add(&mut self, other: &Self) {
        let add_each = |sums: &mut [u64], parts: &[u64]| {
            sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
        };
        self.classes.iter_mut().zip(other.classes).for_each(|(sum, part)| sum.add(part));
        for (sum, part) in self.durations.iter_mut().zip(&other.durations) {
            add_each(&mut sum.buckets, &part.buckets);
            sum.microseconds += part.microseconds;
        }
        add_each(&mut self.statuses, &other.statuses);
        self.aborted += other.aborted;
        other.not_stored.0.iter().for_each(|&(word, count)| self.not_stored.add(word, count));
        other.presets.0.iter().for_each(|&(word, count)| self.presets.add(word, count));
        other.preset_hits.0.iter().for_each(|&(word, count)| self.preset_hits.add(word, count));
        other.failures.0.iter().for_each(|&(word, count)| self.failures.add(word, count));
    }
}
