//! The URL cache: a bounded memory of objects that were asked for and are not held.

use std::fmt;
use std::str::FromStr;

use super::adaptive::{Tick, Watch};
use super::index::Index;
use super::{History, Key};
use crate::policy::parts::{Links, List, Slab};
use crate::policy::{Slot, parse_choice};

/// Which record leaves a full URL cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum UrlCachePolicy {
    /// The oldest.
    #[default]
    Lru,
    /// The oldest of those with the fewest references.
    Lfu,
}

impl fmt::Display for UrlCachePolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Lru => "lru",
            Self::Lfu => "lfu",
        })
    }
}

impl FromStr for UrlCachePolicy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_choice(text, "a URL cache policy", [Self::Lru, Self::Lfu])
    }
}

/// All that is known of an object apart from its copies.
#[derive(Clone, Copy, Default)]
pub struct Past {
    pub history: History,
    /// It is counted in `Stats::writes_avoided`.
    pub spared: bool,
    pub watch: Watch,
}

/// A `Past` and its key in 28 bytes.
#[derive(Clone, Copy, Default)]
struct UrlRecord {
    key: Key,
    popularity: f32,
    last_reference_secs: u32,
    watched_since: Tick,
    references: u8,
    flags: u8,
}

const SPARED: u8 = 1;
const CANDIDATE: u8 = 2;
const EVICTED: u8 = 4;

impl UrlRecord {
    fn new(key: Key, Past { history, spared, watch }: Past) -> Self {
        let (watched, watched_since) = match watch {
            Watch::None => (0, 0),
            Watch::Candidate(since) => (CANDIDATE, since),
            Watch::Evicted(since) => (EVICTED, since),
        };
        Self {
            key,
            popularity: history.popularity,
            last_reference_secs: u32::try_from(history.last_reference / 1000).unwrap_or(u32::MAX),
            references: u8::try_from(history.references).unwrap_or(u8::MAX),
            watched_since,
            flags: watched | if spared { SPARED } else { 0 },
        }
    }

    fn past(&self) -> Past {
        let history = History {
            popularity: self.popularity,
            references: self.references.into(),
            last_reference: u64::from(self.last_reference_secs) * 1000,
        };
        let watch = match self.flags & !SPARED {
            CANDIDATE => Watch::Candidate(self.watched_since),
            EVICTED => Watch::Evicted(self.watched_since),
            _ => Watch::None,
        };
        Past { history, spared: self.flags & SPARED != 0, watch }
    }
}

/// LFU keeps one list for each count of references up to this; LRU uses the list for one alone.
const GROUPS: usize = 32;
/// The list of records that were filed under the previous policy.
const UNSORTED: usize = 0;

pub struct UrlCache {
    capacity: usize,
    policy: UrlCachePolicy,
    index: Index,
    records: Slab<UrlRecord>,
    links: Links,
    groups: [List; GROUPS + 1],
    /// Where a listing goes on: at this record, or else at the start of the group after this one.
    cursor: (usize, Option<Slot>),
}

impl UrlCache {
    pub fn new(capacity: usize, policy: UrlCachePolicy, seed: u64) -> Self {
        Self {
            capacity,
            policy,
            index: Index::new(seed),
            records: Slab::default(),
            links: Links::default(),
            groups: [List::default(); GROUPS + 1],
            cursor: (GROUPS, None),
        }
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn get(&self, key: Key) -> Option<Past> {
        self.find(key).map(|slot| self.records[slot].past())
    }

    pub fn warm(&self, keys: impl Iterator<Item = Key>) {
        for slot in keys.filter_map(|key| self.index.candidates(key).next()) {
            std::hint::black_box(self.records[slot]);
        }
    }

    pub fn take(&mut self, key: Key) -> Option<Past> {
        self.find(key).map(|slot| self.remove(slot).past())
    }

    /// `key` must be absent.
    pub fn insert(&mut self, key: Key, past: Past) {
        if self.len() >= self.capacity && (self.len() == 0 || !self.evict()) {
            return;
        }
        let record = UrlRecord::new(key, past);
        let slot = self.records.insert(record);
        self.groups[self.group(&record)].push(&mut self.links, slot);
        self.index.insert(key, slot, |slot| self.records[slot].key);
    }

    /// Next victim first.
    pub fn iter(&self) -> impl Iterator<Item = (Key, Past)> {
        let slots = self.groups.iter().flat_map(|group| group.iter(&self.links));
        slots.map(|slot| (self.records[slot].key, self.records[slot].past()))
    }

    /// Starts a listing in the order of [`Self::iter`], during which records may come and go.
    pub fn rewind(&mut self) {
        self.cursor = (0, self.groups[0].oldest());
    }

    pub fn next_listed(&mut self) -> Option<(Key, Past)> {
        loop {
            match self.cursor {
                (group, Some(slot)) => {
                    self.cursor = (group, self.links.newer(slot));
                    return Some((self.records[slot].key, self.records[slot].past()));
                }
                (group, None) => self.cursor = (group + 1, self.groups.get(group + 1)?.oldest()),
            }
        }
    }

    /// Leaves the work to [`Self::catch_up`].
    pub fn reconfigure(&mut self, capacity: usize, policy: UrlCachePolicy) {
        self.capacity = capacity;
        if std::mem::replace(&mut self.policy, policy) != policy {
            for group in 1..=GROUPS {
                let list = std::mem::take(&mut self.groups[group]);
                self.groups[UNSORTED].append(&mut self.links, list);
            }
        }
    }

    /// Evicts or files anew up to `steps` records. True if there may be more to do.
    pub fn catch_up(&mut self, steps: usize) -> bool {
        (0..steps).all(|_| if self.len() > self.capacity { self.evict() } else { self.sort_one() })
    }

    fn evict(&mut self) -> bool {
        self.groups.iter().find_map(List::oldest).map(|victim| self.remove(victim)).is_some()
    }

    fn sort_one(&mut self) -> bool {
        let Some(slot) = self.groups[UNSORTED].oldest() else { return false };
        self.unlink(slot);
        self.groups[self.group(&self.records[slot])].push(&mut self.links, slot);
        true
    }

    fn unlink(&mut self, slot: Slot) {
        if self.cursor.1 == Some(slot) {
            self.cursor.1 = self.links.newer(slot);
        }
        self.links.remove_from_any(&mut self.groups, slot);
    }

    fn find(&self, key: Key) -> Option<Slot> {
        if self.len() == 0 {
            return None;
        }
        self.index.find(key, |slot| self.records[slot].key)
    }

    fn remove(&mut self, slot: Slot) -> UrlRecord {
        let record = self.records.remove(slot);
        self.unlink(slot);
        self.index.remove(record.key, slot);
        record
    }

    fn group(&self, record: &UrlRecord) -> usize {
        match self.policy {
            UrlCachePolicy::Lru => 1,
            UrlCachePolicy::Lfu => usize::from(record.references).clamp(1, GROUPS),
        }
    }
}
