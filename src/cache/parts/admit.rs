//! Whether a response begins a partial object, or adds to one.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::extents::Extents;
use super::fill::Fill;
use super::object::Partial;
use super::upkeep::MAX_PARTIALS;
use crate::cache::clock::now;
use crate::cache::collapse::Leader;
use crate::cache::entry::StoreOptions;
use crate::cache::meta::CacheMeta;
use crate::semantics::Fingerprint;
use crate::store::{Location, Name};
use crate::sys;
use crate::telemetry::{Reason, Tier};

/// A client that asks for more separate ranges than this is taken to have come back.
const MAX_RANGES_SEEN: usize = 64;
/// For one URL.
const MAX_VARIANTS: usize = 4;

impl Leader {
    /// Where the body that `range` is a part of would be kept. The ranges of one download are one reference
    /// together, so an object counts as asked for again only when one of its bytes is.
    pub fn destination_of_range(
        &mut self,
        meta: &CacheMeta,
        length: u64,
        range: Range<u64>,
        options: &StoreOptions,
    ) -> Result<Tier, Reason> {
        self.fetch.references.store(1, Ordering::Relaxed);
        let destination = self.destination(meta, length, options);
        if !matches!(destination, Ok(Tier::Disk) | Err(Reason::FirstSight))
            || self.cache.settings.load().is_small(length)
        {
            return destination;
        }
        let mut state = self.cache.state.lock();
        let seen = state.ranges_seen.take(self.key);
        let is_new =
            |seen: &Extents| seen.next_present(range.start) >= range.end && seen.runs() < MAX_RANGES_SEEN;
        let (mut seen, is_first) = match seen {
            Some(seen) if is_new(&seen) => (seen, false),
            _ if destination.is_ok() => return destination,
            _ => (Extents::default(), true),
        };
        seen.insert(range);
        state.ranges_seen.set(self.key, seen);
        drop(state);
        if is_first {
            self.remember(meta, length, options);
        }
        Err(Reason::FirstSight)
    }

    /// Whether a body of `length` is better stored in parts. One that comes whole is, unless RAM could take it.
    pub fn suits_parts(&self, length: u64, comes_whole: bool) -> bool {
        let settings = self.cache.settings.load();
        sys::FILES_HAVE_HOLES
            && !settings.is_small(length)
            && !(comes_whole && length <= settings.whole_limit())
    }

    /// Finds the partial object that `meta` describes, or begins one, and registers a fill of `range` for it. One
    /// of another version is removed, and with `afresh` one of the same. `None` if there is no room, or the URL
    /// was purged meanwhile.
    pub fn fill_part(
        &mut self,
        meta: Arc<CacheMeta>,
        (range, length): (Range<u64>, u64),
        options: &StoreOptions,
        request: Option<Fingerprint>,
        afresh: bool,
    ) -> Option<Fill> {
        let cache = self.cache.clone();
        let url = meta.urls().next().unwrap_or("");
        let source = meta.urls().last().unwrap_or("");
        // The parts of a body are not verified, so one site must not add to those of another.
        let is_rival = |other: &Partial| {
            other.meta.response.variant == meta.response.variant
                && (options.digest.is_none() || other.meta.is_from_origin_of(source))
        };
        let is_same = |other: &Partial| {
            let same_version =
                other.meta.response.is_same_version(&meta.response.headers, options.digest.is_some());
            // A date does not show that two requesters are sent the same bytes.
            let same_content = options.digest.is_some()
                || meta.response.headers.contains_key(http::header::ETAG)
                || meta.response.requester == other.meta.response.requester;
            !afresh && same_content && same_version && other.length() == length && other.meta.is_for(url)
        };
        let mut state = cache.state.lock();
        if !self.is_registered(&state) {
            return None;
        }
        cache.detach_partials(&mut state, self.key, |other| is_rival(other) && !is_same(other));
        let partial = match state.partials.of(self.key).iter().find(|other| is_rival(other)) {
            Some(partial) => partial.clone(),
            None => {
                cache.evict_partials(&mut state, 0);
                let has_place =
                    state.partials.len() < MAX_PARTIALS && state.partials.of(self.key).len() < MAX_VARIANTS;
                let folder = cache.choose_folder(&state, length, false).filter(|_| has_place)?;
                let location =
                    Location::new(cache.disks[folder].store.new_generation(), length, meta.metadata.len());
                let name = Name {
                    key: self.slot(&state, &meta).0,
                    location: location.in_folder(folder).partial(true),
                };
                let partial = Partial::new(meta.clone(), name, request, Extents::default(), now());
                partial.state.lock().hashed = options.digest.map(|digest| (digest.verifier(), 0));
                state.partials.insert(partial.clone());
                partial
            }
        };
        let id = partial.state.lock().add_fill(range.clone());
        self.note_shareable(&mut state);
        drop(state);
        // If there is no room, what was just begun is empty and idle, and the upkeep removes it.
        Fill::reserve(&cache, &partial, id, range)
    }
}
