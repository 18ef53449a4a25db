//! What the cache's lock guards.

use std::cell::Cell;
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::flight::Flights;
use super::lengths::Lengths;
use super::reservation::Claim;
use super::{Cache, Entry, now};
use crate::engine::{self, Engine, Key, Released};
use crate::store::{Location, Name};

const STRIPES: usize = 4096;
/// How many objects a walk over the cache looks at in one hold of the lock.
pub const PART: usize = 256;
const TIME_SLICE: Duration = Duration::from_micros(500);

/// Copies that left the engine, to be freed or unlinked once the lock is released.
pub type Out = Vec<Released<Arc<Entry>, Location>>;

pub struct State {
    pub engine: Engine<Arc<Entry>, Location>,
    pub flights: Flights,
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
    stripes: Box<[Stripe]>,
}

/// Small facts about URLs, in a table of fixed size that many URLs share.
#[derive(Clone, Default)]
pub struct Stripe {
    /// Counts stores, updates and purges, so that a lookup can tell that it is out of date.
    pub version: u32,
    /// A URL whose last response could not be shared, so that waiting for the next is no use.
    pub unshareable: Option<u32>,
}

impl State {
    pub fn new(settings: engine::Settings) -> Self {
        Self {
            engine: Engine::new(settings),
            flights: Flights::default(),
            unwritten: HashMap::new(),
            unwritten_bytes: 0,
            unwritten_jobs: 0,
            claimed: Claim::default(),
            shortfall: 0,
            max_files: u64::MAX,
            lengths: Lengths::default(),
            stripes: vec![Stripe::default(); STRIPES].into(),
        }
    }

    pub fn stripe(&mut self, key: Key) -> &mut Stripe {
        &mut self.stripes[usize::from(u16::from_le_bytes([key.0[0], key.0[1]])) % STRIPES]
    }

    pub fn note_change(&mut self, key: Key) {
        let stripe = self.stripe(key);
        stripe.version = stripe.version.wrapping_add(1);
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

impl Cache {
    /// Runs `change` under the lock, and then disposes of what it evicted.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut State, &mut Out) -> T) -> T {
        let mut out = Out::new();
        let result = change(&mut self.state.lock(), &mut out);
        self.remove_files(&mut out);
        result
    }

    /// As [`Self::change`], for one of many steps in a row. It gives up the processor between them now and
    /// then, or the kernel would take it away in the middle of one, with the lock held.
    pub(super) fn step<T>(&self, step: impl FnOnce(&mut State, &mut Out) -> T) -> T {
        thread_local!(static YIELDED: Cell<Instant> = Cell::new(Instant::now()));
        if YIELDED.get().elapsed() >= TIME_SLICE {
            std::thread::yield_now();
            YIELDED.set(Instant::now());
        }
        self.change(step)
    }

    /// Brings the engine within its limits, however long that takes.
    pub(super) fn catch_up(&self) {
        while self.step(|state, out| state.engine.catch_up(now(), out)) {}
    }

    /// Queues the removal of the disk copies in `out`, and leaves the RAM copies there.
    pub(super) fn remove_files(&self, out: &mut Out) {
        out.retain(|released| {
            let (&Released::Disk(key, location), Some(disk)) = (released, &self.disk) else { return true };
            disk.remove(Name { key: key.0, location });
            false
        });
    }
}
