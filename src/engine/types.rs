//! What the engine is told, and what it answers.

use super::{Admission, Key, Objective, PolicyName, UrlCachePolicy};

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub memory: u64,
    pub disk: u64,
    /// Larger bodies live on disk alone.
    pub max_memory_object: u64,
    pub admission: Admission,
    pub objective: Objective,
    /// The most bytes written to disk in any 24 hours.
    pub write_budget: Option<u64>,
    pub memory_policy: PolicyName,
    pub disk_policy: PolicyName,
    /// In entries.
    pub url_cache: usize,
    pub url_cache_policy: UrlCachePolicy,
    /// For the hash tables and for policies that draw lots. A proxy picks it at random.
    pub seed: u64,
}

impl Settings {
    /// RAM's copies of disk objects bring speed but no hits. Adaptive admission gives them at most this share
    /// of the whole cache, which is all of RAM wherever the disk is over 33 times as large.
    const DUPLICATES_PERCENT: u64 = 3;

    pub(super) fn duplicate_limit(&self) -> Option<u64> {
        let limit = self.memory.saturating_add(self.disk) / 100 * Self::DUPLICATES_PERCENT;
        (self.admission == Admission::Adaptive && limit < self.memory).then_some(limit)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            memory: 128 << 20,
            disk: 10 << 30,
            max_memory_object: 4 << 20,
            admission: Admission::Delayed,
            objective: Objective::Requests,
            write_budget: None,
            memory_policy: PolicyName::GDSP,
            disk_policy: PolicyName::GDSP,
            url_cache: 400_000,
            url_cache_policy: UrlCachePolicy::Lru,
            seed: 0,
        }
    }
}

/// A cacheable response.
#[derive(Clone, Copy, Debug, Default)]
pub struct Object {
    /// The length of the body.
    pub size: u64,
    /// What a copy costs each budget. Zero counts as one, so that a budget also bounds the directory.
    pub memory_charge: u64,
    pub disk_charge: u64,
    /// From [`super::host_id`].
    pub host: u32,
    /// How long the fetch took.
    pub latency_ms: f32,
    /// The price of fetching a byte, in any unit.
    pub charge_rate: f32,
    pub ttl_secs: u32,
    /// A rule's override of [`Settings::admission`].
    pub admission: Option<Admission>,
}

/// A copy that left the cache. The caller frees or unlinks it.
#[derive(Clone, Debug, PartialEq)]
pub enum Released<M, D> {
    Memory(M),
    Disk(Key, D),
}

/// Where a simulated request found its object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found {
    InMemory,
    OnDisk,
    Nowhere,
}

/// Which offered copies were taken. The others were dropped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Placed {
    pub memory: bool,
    pub disk: bool,
}

/// How often and how lately an object was asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct History {
    pub popularity: f32,
    pub references: u32,
    /// In milliseconds.
    pub last_reference: u64,
}

impl History {
    const HALF_LIFE_MS: f32 = 2.0 * 86_400_000.0;

    pub(super) fn popularity_at(&self, now: u64) -> f32 {
        self.popularity * (-(now.saturating_sub(self.last_reference) as f32) / Self::HALF_LIFE_MS).exp2()
    }

    pub(super) fn refer(&mut self, references: u32, now: u64) {
        self.popularity = self.popularity_at(now) + references as f32;
        self.references = self.references.saturating_add(references);
        self.last_reference = now;
    }

    /// Makes a history that was read from a file safe to order by.
    pub(super) fn checked(self) -> Self {
        let sound = self.popularity.is_finite() && self.popularity > 0.0;
        Self {
            popularity: if sound { self.popularity } else { 1.0 },
            references: self.references.max(1),
            ..self
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    pub memory_used: u64,
    pub memory_objects: u64,
    pub disk_used: u64,
    pub disk_objects: u64,
    /// Entries in the URL cache.
    pub remembered: u64,
    pub disk_writes: u64,
    pub disk_bytes_written: u64,
    /// Objects that `always` would have written at first sight and that have not been written since.
    /// It falls when one of them is.
    pub writes_avoided: u64,
    pub write_bytes_avoided: u64,
    pub memory_evictions: u64,
    pub disk_evictions: u64,
}

/// Objects by the number of references they had during one stay in the cache.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Histogram {
    /// Index 0 is one reference; the last is that many or more.
    pub objects: [u64; Self::BINS],
    pub bytes: [u64; Self::BINS],
    pub references: u64,
    pub byte_references: u128,
}

impl Histogram {
    pub const BINS: usize = 10;

    pub(super) fn add(&mut self, references: u16, bytes: u64) {
        let bin = usize::from(references).clamp(1, Self::BINS) - 1;
        self.objects[bin] += 1;
        self.bytes[bin] = self.bytes[bin].saturating_add(bytes);
        self.references += u64::from(references);
        self.byte_references += u128::from(references) * u128::from(bytes);
    }
}
