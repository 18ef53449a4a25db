//! What the cache's lock guards.

use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;

use super::entry::Entry;
use super::fetches::FetchTable;
use super::fill::lengths::Lengths;
use crate::engine::{self, Engine, Key, Released};
use crate::store::{Location, Name};

const BUCKETS: usize = 4096;
/// How many objects a walk over the cache looks at in one hold of the lock.
pub const PART: usize = 256;

/// Copies that left the engine, to be freed or unlinked once the lock is released.
pub type Evicted = Vec<Released<Arc<Entry>, Location>>;

pub struct State {
    pub engine: Engine<Arc<Entry>, Location>,
    pub fetches: FetchTable,
    /// By generation, the disk copies whose files the writer has yet to create or update.
    pub unwritten: HashMap<NonZeroU64, Arc<Entry>>,
    pub unwritten_bytes: u64,
    pub unwritten_jobs: usize,
    /// The sum of the large downloads' claims.
    pub claimed: Claim,
    /// The part of the disk budget that the file system has no room for.
    pub shortfall: u64,
    /// How many objects the file system has inodes for.
    pub max_files: u64,
    pub lengths: Lengths,
    buckets: Box<[KeyBucket]>,
}

/// A large download's share of the disk.
#[derive(Clone, Copy, Default)]
pub struct Claim {
    /// What has been written. Objects are evicted only for this.
    pub drafted: u64,
    /// What it will come to, as far as is known.
    pub promised: u64,
}

/// Small facts about URLs, in a table of fixed size that many URLs share.
#[derive(Clone, Default)]
pub struct KeyBucket {
    /// Counts stores, updates and purges, so that a lookup can tell that it is out of date.
    pub version: u32,
    /// A URL whose last response could not be shared, so that waiting for the next is no use.
    pub unshareable: Option<u32>,
}

impl State {
    pub fn new(settings: engine::Settings) -> Self {
        Self {
            engine: Engine::new(settings),
            fetches: FetchTable::default(),
            unwritten: HashMap::new(),
            unwritten_bytes: 0,
            unwritten_jobs: 0,
            claimed: Claim::default(),
            shortfall: 0,
            max_files: u64::MAX,
            lengths: Lengths::default(),
            buckets: vec![KeyBucket::default(); BUCKETS].into(),
        }
    }

    pub fn bucket(&mut self, key: Key) -> &mut KeyBucket {
        &mut self.buckets[usize::from(u16::from_le_bytes([key.0[0], key.0[1]])) % BUCKETS]
    }

    pub fn note_change(&mut self, key: Key) {
        let bucket = self.bucket(key);
        bucket.version = bucket.version.wrapping_add(1);
    }

    /// The file that holds the disk copy of `key`.
    pub fn file_of(&self, key: Key) -> Option<Name> {
        self.engine.get(key)?.1.map(|&location| Name { key: key.0, location })
    }

    /// The file of `key`, if that is still the copy with this generation.
    pub fn same_file(&self, key: Key, generation: NonZeroU64) -> Option<Name> {
        self.file_of(key).filter(|name| name.location.generation == generation)
    }
}

/// The slots of a tier that has `count`, in parts that are short enough for one hold of the lock.
pub fn in_parts(count: u32) -> impl Iterator<Item = Range<u32>> {
    (0..count).step_by(PART).map(move |first| first..count.min(first.saturating_add(PART as u32)))
}
