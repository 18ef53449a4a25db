//! What a finished fetch does to the cache.

use std::sync::Arc;

use crate::cache::clock::now;
use crate::cache::collapse::{Leader, tag};
use crate::cache::disk::handle::Change;
use crate::cache::disk::reservation::Reservation;
use crate::cache::entry::{Entry, Source, StoreOptions};
use crate::cache::fetches::{FetchResult, SharedResponse};
use crate::cache::lookup::Hit;
use crate::cache::meta::CacheMeta;
use crate::cache::shared::Cache;
use crate::cache::state::{Evicted, State};
use crate::engine::{Admission, Key, Object, Placed};
use crate::semantics::Variant;
use crate::store::Location;
use crate::telemetry::{Reason, Tier};

impl Leader {
    /// Where a body of `length` bytes would be kept if it were complete now.
    pub fn destination(&self, meta: &CacheMeta, length: u64, options: &StoreOptions) -> Result<Tier, Reason> {
        let settings = self.cache.settings.load();
        let for_disk = length <= settings.disk_limit() && !self.cache.disks.is_empty();
        if length > options.max_object || !(for_disk || length <= settings.memory_limit()) {
            return Err(Reason::TooLarge);
        }
        let object = settings.describe_body(meta, length, length, options);
        let mut state = self.cache.state.lock();
        // Partial objects may have grown past their share, and must not keep this one out.
        if state.partials.bytes > settings.engine.disk / 2 {
            self.cache.evict_partials(&mut state, 0);
        }
        let writable = self.cache.choose_folder(&state, length, length <= settings.whole_limit()).is_some();
        if writable
            && state.engine.wants_disk(self.slot(&state, meta), &object, self.fetch.references(), now())
        {
            Ok(Tier::Disk)
        } else if length <= settings.memory_limit() && object.memory_charge <= settings.engine.memory {
            Ok(Tier::Memory)
        } else {
            let affordable = writable && state.engine.can_afford_write(object.disk_charge, now());
            Err(if affordable { Reason::FirstSight } else { Reason::NoRoom })
        }
    }

    /// Counts a request for an object that is not kept this time, so that the next one finds it known.
    pub fn remember(&mut self, meta: &CacheMeta, length: u64, options: &StoreOptions) {
        let object = self.cache.settings.load().describe_body(meta, length, length, options);
        self.commit(meta, &object, Kept::None, None);
    }

    /// Stores nothing, and removes what the response has made out of date.
    pub(in crate::cache) fn give_up(&mut self) {
        self.cache.clone().change(|state, out| {
            if let Some(outdated) = self.replaces.filter(|_| self.is_registered(state)) {
                state.engine.remove(outdated, now(), out);
            }
            self.deregister(state, None);
        });
    }

    /// Stores a body that is in memory.
    pub(in crate::cache) fn store(&mut self, entry: &Arc<Entry>, options: &StoreOptions) -> Placed {
        let object = self.cache.settings.load().describe(entry, options);
        self.commit(&entry.meta, &object, Kept::InMemory(entry), None)
    }

    /// Stores a response that has no body.
    pub fn store_head(mut self, meta: Arc<CacheMeta>, options: &StoreOptions) {
        let body = Source::Memory { bytes: bytes::Bytes::new(), capacity: 0, own_pages: false };
        self.store(&Entry::new(meta, body), options);
    }

    /// The slot that a large body's file is to be named after.
    pub(in crate::cache) fn choose_slot(&mut self, meta: &CacheMeta) -> Key {
        let slot = self.slot(&self.cache.state.lock(), meta);
        *self.replaces.insert(slot)
    }

    /// Stores a body that is on disk already, under [`Leader::choose_slot`]. False if it is not wanted.
    pub(in crate::cache) fn store_file(
        &mut self,
        meta: &CacheMeta,
        location: Location,
        reservation: &mut Reservation,
        options: &StoreOptions,
    ) -> bool {
        let object = self.cache.settings.load().describe_body(meta, location.length(), 0, options);
        self.commit(meta, &object, Kept::OnDisk(location), Some(reservation)).disk
    }

    fn commit(
        &mut self,
        meta: &CacheMeta,
        object: &Object,
        kept: Kept<'_>,
        reservation: Option<&mut Reservation>,
    ) -> Placed {
        let (cache, now) = (self.cache.clone(), now());
        let inserted = cache.change(|state, out| {
            // In one hold, so that nothing else can take the room that was claimed for the file.
            if let Some(reservation) = reservation {
                reservation.release(state);
            }
            let may_store = self.deregister(state, Some(meta.response.variant));
            let inserted = may_store.then(|| self.insert(state, meta, object, kept, now, out));
            if matches!(kept, Kept::OnDisk(..)) && !inserted.is_some_and(|(_, placed)| placed.disk) {
                state.engine.charge_write(object.disk_charge, now);
            }
            inserted
        });
        let Some((key, placed)) = inserted else {
            tracing::debug!("not stored: the URL was purged, or a later fetch stored it first");
            return Placed::default();
        };
        tracing::debug!(
            length = object.size,
            memory = placed.memory,
            disk = placed.disk,
            "admission decided"
        );
        cache.sampling.observe(key, self.fetch.references(), now, || *object);
        placed
    }

    fn insert(
        &self,
        state: &mut State,
        meta: &CacheMeta,
        object: &Object,
        kept: Kept<'_>,
        now: u64,
        out: &mut Evicted,
    ) -> (Key, Placed) {
        let key = self.slot(state, meta);
        state.remove_outdated_variants(key, meta, out);
        self.note_shareable(state);
        let (object, memory, disk) = match kept {
            Kept::None => (*object, None, None),
            Kept::InMemory(entry) => {
                let fits = object.size <= self.cache.settings.load().memory_limit();
                (*object, fits.then(|| entry.clone()), self.cache.offer_file(state, entry))
            }
            // Admission was asked before the file was begun.
            Kept::OnDisk(location) => {
                (Object { admission: Some(Admission::Always), ..*object }, None, Some(location))
            }
        };
        let placed = state.engine.insert(key, &object, self.fetch.references(), now, memory, disk, out);
        match kept {
            Kept::InMemory(entry) if placed.disk => self.cache.create(state, key, entry, out),
            Kept::OnDisk(location) if placed.disk => self.cache.count_file(state, location),
            _ => {}
        }
        if placed.disk || placed.memory {
            self.cache.detach_partials(state, key, |partial| {
                partial.meta.response.variant == meta.response.variant
            });
        }
        (key, placed)
    }

    /// The slot of the same variant, else a free one, else one picked by the variant's digest.
    pub(in crate::cache) fn slot(&self, state: &State, meta: &CacheMeta) -> Key {
        let variant = meta.response.variant;
        if self.replaces.is_some() || variant == Variant::default() {
            return self.replaces.unwrap_or(self.key);
        }
        let is_same = |entry: &Arc<Entry>| entry.meta.response.variant == variant;
        let same = state.engine.variants(self.key).find(|(_, memory, _)| memory.is_some_and(is_same));
        let mut slots = (0..Key::VARIANTS).map(|slot| self.key.variant(slot));
        (same.map(|(key, ..)| key))
            .or_else(|| slots.find(|&slot| state.engine.get(slot).is_none()))
            .unwrap_or(self.key.variant(variant.0[0] % Key::VARIANTS))
    }

    pub(in crate::cache) fn note_shareable(&self, state: &mut State) {
        state.note_change(self.key);
        state.bucket(self.key).unshareable.take_if(|unshareable| *unshareable == tag(self.key));
    }

    /// Gives `hit` the `meta` that a 304 has made, in both tiers, and shares the result.
    pub fn refresh(
        mut self,
        hit: &Hit,
        meta: Arc<CacheMeta>,
        options: &StoreOptions,
        request: Option<crate::semantics::Fingerprint>,
    ) -> Arc<Entry> {
        let entry = hit.with_meta(meta);
        let (cache, now) = (self.cache.clone(), now());
        cache.change(|state, out| {
            if self.deregister(state, Some(entry.meta.response.variant)) && state.still_holds(hit) {
                self.note_shareable(state);
                if entry.bytes().is_some() {
                    let charge = cache.settings.load().describe(&entry, options).memory_charge;
                    state.engine.replace_memory(hit.key, entry.clone(), charge, now, out);
                }
                cache.save(state, hit.key, &entry, Change::Metadata);
                for _ in 0..self.fetch.references() {
                    cache.refer(state, hit.key, &entry, true, options, now, out);
                }
            }
        });
        cache.sampling.observe(hit.key, self.fetch.references(), now, || {
            cache.settings.load().describe(&entry, options)
        });
        self.fetch.announce(FetchResult::Response(SharedResponse { entry: entry.clone(), request }));
        entry
    }
}

/// What a fetch has of the body.
#[derive(Clone, Copy)]
enum Kept<'a> {
    None,
    InMemory(&'a Arc<Entry>),
    OnDisk(Location),
}

impl Hit {
    /// The same body under another head.
    pub fn with_meta(&self, meta: Arc<CacheMeta>) -> Arc<Entry> {
        Entry::new(meta, self.entry.body.clone())
    }
}

impl Cache {
    /// Removes `hit`, which the origin has shown to be out of date.
    pub fn discard(&self, hit: &Hit) {
        self.change(|state, out| {
            if state.still_holds(hit) {
                state.engine.remove(hit.key, now(), out);
            }
        });
    }
}
