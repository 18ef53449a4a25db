//! What the cache's lock guards.

use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;

use super::clock::now;
use super::entry::Entry;
use super::fetches::FetchTable;
use super::meta::CacheMeta;
use super::notes::{Checked, Notes};
use super::parts::extents::Extents;
use super::parts::table::PartialTable;
use crate::engine::{self, Engine, Key, Released};
use crate::semantics::Variant;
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
    /// In the order of `Cache::disks`.
    pub folders: Vec<FolderState>,
    /// How many objects the file systems have inodes for.
    pub max_files: u64,
    /// The sum of the large downloads' claims.
    pub claimed: Claim,
    pub partials: PartialTable,
    /// Of objects that are not admitted to the disk yet, the ranges that have been asked for.
    pub ranges_seen: Notes<Extents>,
    /// The least that bodies of unannounced length had, when they proved too large to keep. Without this, every
    /// request for one would write it, and evict for it, up to the limit again.
    pub lengths: Notes<u64>,
    pub checked: Notes<Checked>,
    buckets: Box<[KeyBucket]>,
}

/// The accounts of one cache folder.
#[derive(Clone, Default)]
pub struct FolderState {
    /// By objects, drafts and partial objects.
    pub used: u64,
    /// Promised to downloads, and not yet used.
    pub pledged: u64,
    /// What the writer has yet to do.
    pub queued_jobs: usize,
    pub queued_bytes: u64,
    /// The part of its size that the file system has no room for.
    pub shortfall: u64,
    /// How many more files the file system has inodes for, or how many too many it has. `None` if it has no limit.
    pub spare_inodes: Option<i64>,
    /// The engine's slot at which the search for its next victim starts.
    pub cursor: u32,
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
    pub fn new(settings: engine::Settings, folders: usize) -> Self {
        Self {
            engine: Engine::new(settings),
            fetches: FetchTable::default(),
            unwritten: HashMap::new(),
            folders: vec![FolderState::default(); folders],
            max_files: u64::MAX,
            claimed: Claim::default(),
            partials: PartialTable::default(),
            ranges_seen: Notes::default(),
            lengths: Notes::default(),
            checked: Notes::default(),
            buckets: vec![KeyBucket::default(); BUCKETS].into(),
        }
    }

    /// The part of the disk budget that the file systems have no room for.
    pub fn shortfall(&self) -> u64 {
        self.folders.iter().map(|folder| folder.shortfall).sum()
    }

    pub fn bucket(&mut self, key: Key) -> &mut KeyBucket {
        &mut self.buckets[usize::from(u16::from_le_bytes([key.0[0], key.0[1]])) % BUCKETS]
    }

    pub fn note_change(&mut self, key: Key) {
        let bucket = self.bucket(key);
        bucket.version = bucket.version.wrapping_add(1);
    }

    /// A response that does not vary answers every request, so under `key` it outdates every other variant.
    pub fn remove_outdated_variants(&mut self, key: Key, meta: &CacheMeta, out: &mut Evicted) {
        if meta.response.variant == Variant::default() {
            let others =
                Vec::from_iter(self.engine.variants(key).map(|(other, ..)| other).filter(|&it| it != key));
            for other in others {
                self.engine.remove(other, now(), out);
            }
        }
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
