//! The cache's decisions: the directory, the two tiers, the URL cache and admission.
//!
//! The engine does no I/O and reads no clock: `now` is in milliseconds, and may jump either way. The proxy
//! and the simulator drive this same code.

mod adaptive;
mod admission;
mod advisor;
mod directory;
mod index;
mod key;
mod look_ahead;
mod placement;
mod resize;
mod snapshot;
mod tier;
mod types;
mod url_cache;
mod write_budget;

#[cfg(test)]
mod tests;

pub use advisor::{Advice, Advisor, Estimate, Totals, is_sampled};
pub use key::{Key, host_id};
pub use look_ahead::LOOK_AHEAD;
pub use types::{Found, Histogram, History, Object, Placed, Released, Settings, Stats};
pub use url_cache::UrlCachePolicy;

pub use crate::policy::{Admission, Objective, PolicyName};

use adaptive::Learner;
use directory::{Directory, DirectoryEntry};
use tier::{Held, Tier};
use url_cache::UrlCache;
use write_budget::RecentWrites;

/// A two-tier cache whose RAM copies are `M` and whose disk copies are `D`.
///
/// A call that evicts pushes the copies onto `out`, and the caller frees or unlinks them. A call that can
/// place an object takes an offer for each tier; `None` means that the tier cannot take it now.
pub struct Engine<M, D> {
    settings: Settings,
    directory: Directory,
    memory: Tier<M>,
    disk: Tier<D>,
    url_cache: UrlCache,
    recent_writes: RecentWrites,
    pledged_writes: u64,
    /// Made when adaptive admission is first asked for, by the settings or by a rule.
    learner: Option<Box<Learner>>,
    /// The running totals; `stats` fills in the rest.
    totals: Stats,
    evicted: Histogram,
    next_use: u64,
}

impl<M, D> Engine<M, D> {
    pub fn new(settings: Settings) -> Self {
        let mut memory = Tier::new(settings.memory, settings.memory_policy, settings.seed);
        memory.limit_duplicates(settings.duplicate_limit());
        Self {
            directory: Directory::new(settings.seed),
            memory,
            disk: Tier::new(settings.disk, settings.disk_policy, !settings.seed),
            url_cache: UrlCache::new(settings.url_cache, settings.url_cache_policy, settings.seed),
            recent_writes: RecentWrites::default(),
            pledged_writes: 0,
            learner: None,
            totals: Stats::default(),
            evicted: Histogram::default(),
            next_use: u64::MAX,
            settings,
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The copies of an object. Counts no reference.
    pub fn get(&self, key: Key) -> Option<(Option<&M>, Option<&D>)> {
        self.directory.find(key).map(|id| self.copies(&self.directory[id]))
    }

    /// The copies of every variant of a URL, found in one probe. Counts no reference.
    pub fn variants(&self, key: Key) -> impl Iterator<Item = (Key, Option<&M>, Option<&D>)> {
        self.directory.family(key).map(|entry| {
            let (memory, disk) = self.copies(entry);
            (entry.key, memory, disk)
        })
    }

    /// Counts a reference to a resident object. An offer is used only by a tier that lacks it.
    pub fn hit(
        &mut self,
        key: Key,
        object: &Object,
        now: u64,
        memory: Option<M>,
        disk: Option<D>,
        out: &mut Vec<Released<M, D>>,
    ) -> Placed {
        let Some(id) = self.directory.find(key) else { return Placed::default() };
        let admitted = self.refer(id, object, 1, now);
        self.place(id, object, now, memory, disk.filter(|_| admitted), out)
    }

    /// Takes in a fetched miss. `references` is 1 plus the requests that joined the download. Older copies
    /// under the same key are released.
    #[expect(clippy::too_many_arguments, reason = "the arguments of `hit`, and a count")]
    pub fn insert(
        &mut self,
        key: Key,
        object: &Object,
        references: u32,
        now: u64,
        memory: Option<M>,
        disk: Option<D>,
        out: &mut Vec<Released<M, D>>,
    ) -> Placed {
        let id = match self.directory.find(key) {
            Some(id) => {
                self.release_copies(id, out);
                id
            }
            None => self.directory.insert(key, self.url_cache.take(key).unwrap_or_default()),
        };
        self.take_in(id, object, references, now, (memory, disk), out)
    }

    /// Whether `insert` would offer the object to the disk's policy. Only `ancr` ever declines.
    pub fn wants_disk(&self, key: Key, object: &Object, references: u32, now: u64) -> bool {
        let resident = self.directory.find(key).map(|id| self.directory[id].past());
        let past = resident.or_else(|| self.url_cache.get(key)).unwrap_or_default();
        self.can_write(object, now)
            && self.admits(key, object, past.history.references.saturating_add(references.max(1)))
    }

    /// Swaps a held RAM copy, and releases the old one. Counts no reference.
    pub fn replace_memory(
        &mut self,
        key: Key,
        copy: M,
        charge: u64,
        _now: u64,
        out: &mut Vec<Released<M, D>>,
    ) {
        if let Some(place) = self.directory.find(key).and_then(|id| self.directory[id].memory) {
            out.extend(self.memory.replace(place, copy, charge).map(Released::Memory));
            self.make_memory_room(0, out);
        }
    }

    /// Swaps a held disk copy, and returns the old one without releasing it. Counts no reference.
    pub fn replace_disk(
        &mut self,
        key: Key,
        copy: D,
        charge: u64,
        _now: u64,
        out: &mut Vec<Released<M, D>>,
    ) -> Option<D> {
        let place = self.directory[self.directory.find(key)?].disk?;
        let old = self.disk.replace(place, copy, charge);
        self.make_disk_room(0, out);
        old
    }

    /// Takes an object out of both tiers. Its key goes to the URL cache.
    pub fn remove(&mut self, key: Key, _now: u64, out: &mut Vec<Released<M, D>>) -> bool {
        let Some(id) = self.directory.find(key) else { return false };
        self.release_copies(id, out);
        self.retire_if_bare(id);
        true
    }

    /// Forgets a disk copy whose file is lost. A RAM copy stays.
    pub fn drop_disk(&mut self, key: Key, _now: u64) -> Option<D> {
        let id = self.directory.find(key)?;
        let copy = self.disk.remove(self.directory[id].disk.take()?);
        self.note_duplicate(id);
        self.retire_if_bare(id);
        copy
    }

    /// Forgets all about the keys that `keep` refuses. Visits every key.
    fn retain(&mut self, keep: impl Fn(Key) -> bool, out: &mut Vec<Released<M, D>>) {
        let resident =
            self.memory_objects().map(|(key, _)| key).chain(self.disk_objects().map(|(key, ..)| key));
        let known = self.remembered().map(|(key, _)| key).chain(resident);
        for key in known.filter(|&key| !keep(key)).collect::<Vec<_>>() {
            self.remove(key, 0, out);
            self.url_cache.take(key);
        }
    }

    /// Tells an offline policy when the object of the coming call is next asked for.
    pub fn foresee(&mut self, next_use: u64) {
        self.next_use = next_use;
    }

    pub fn stats(&self) -> Stats {
        Stats {
            memory_used: self.memory.used(),
            memory_objects: self.memory.len(),
            disk_used: self.disk.used(),
            disk_objects: self.disk.len(),
            remembered: self.url_cache.len() as u64,
            ..self.totals
        }
    }

    /// The objects evicted from the disk since the last call; from RAM if there is no disk.
    pub fn take_evicted_histogram(&mut self) -> Histogram {
        std::mem::take(&mut self.evicted)
    }

    /// The objects on disk; in RAM if there is no disk. Visits every one.
    pub fn resident_histogram(&self) -> Histogram {
        let mut histogram = Histogram::default();
        let mut add = |owner, charge| histogram.add(self.directory[owner].stay_references, charge);
        match self.settings.disk {
            0 => self.memory.iter().for_each(|held: &Held<M>| add(held.owner(), held.charge)),
            _ => self.disk.iter().for_each(|held: &Held<D>| add(held.owner(), held.charge)),
        }
        histogram
    }

    fn copies(&self, entry: &DirectoryEntry) -> (Option<&M>, Option<&D>) {
        (
            entry.memory.and_then(|place| self.memory.get(place)),
            entry.disk.and_then(|place| self.disk.get(place)),
        )
    }
}

impl Engine<(), ()> {
    /// Serves a request in a simulation, where both tiers can always take a copy.
    pub fn request(
        &mut self,
        key: Key,
        object: &Object,
        now: u64,
        out: &mut Vec<Released<(), ()>>,
    ) -> (Found, Placed) {
        let Some(id) = self.directory.find(key) else {
            let id = self.directory.insert(key, self.url_cache.take(key).unwrap_or_default());
            return (Found::Nowhere, self.take_in(id, object, 1, now, (Some(()), Some(())), out));
        };
        let found = if self.directory[id].memory.is_some() { Found::InMemory } else { Found::OnDisk };
        let admitted = self.refer(id, object, 1, now);
        (found, self.place(id, object, now, Some(()), admitted.then_some(()), out))
    }
}
