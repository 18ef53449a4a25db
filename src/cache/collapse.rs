//! Collapsed forwarding: requests for one URL share one fetch.
//!
//! A request that the cache cannot answer calls [`Cache::collapse`], and gets a [`Role`]. The leader asks the
//! origin. Followers wait on its [`SharedFetch`], whose result is set once:
//!
//! | Result | Set when | Each follower then |
//! |---|---|---|
//! | `Response` | the leader has a head that may be stored | checks that it suits, and reads the fill buffer |
//! | `Nothing` | the origin failed, or the response is not for sharing | fetches for itself |
//! | `Retry` | the [`Leader`] is dropped without a result | looks in the cache again, and one of them leads |
//!
//! Setting the result wakes all followers. Nothing wakes them if the origin hangs, so a follower must stop
//! waiting at the fetch's `deadline`. It must also judge a shared response as it would a stored one, since the
//! table knows only the URL.
//!
//! Every fetch that may store is registered, whether or not others can follow it. The registration is the right
//! to store: a purge takes it away, and so does a later fetch that stores the same variant first. Dropping a
//! `Leader` takes the cache's lock, so never drop one while holding it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::time::Instant;

use super::fetches::{FetchResult, FetchTable, Registration, SharedFetch, SharedResponse};
use super::lookup::Lookup;
use super::shared::Cache;
use super::state::State;
use crate::engine::Key;
use crate::semantics::Variant;

pub enum Role {
    Lead(Leader),
    /// Wait for this fetch, which may have its response already.
    Follow(Arc<SharedFetch>),
    /// The cache has changed since the lookup.
    LookAgain,
}

/// The duty to fetch. Dropping it ends the registration, and lets waiting requests go on.
pub struct Leader {
    pub(super) cache: Arc<Cache>,
    pub(super) key: Key,
    /// The slot of the response that this one supersedes.
    pub(super) replaces: Option<Key>,
    pub(super) fetch: Arc<SharedFetch>,
    pub(super) registered: bool,
}

impl Cache {
    /// Decides who fetches what `lookup` did not find, or found stale. A request follows a response
    /// that it `can_use`, or a fetch that has none yet.
    pub fn collapse(
        self: &Arc<Self>,
        key: Key,
        lookup: &Lookup,
        worth_waiting_for: bool,
        can_use: impl Fn(&SharedResponse) -> bool,
    ) -> Role {
        let mut unusable = Vec::<Arc<SharedFetch>>::new();
        loop {
            let mut state = self.state.lock();
            let bucket = state.bucket(key);
            if bucket.version != lookup.version {
                return Role::LookAgain;
            }
            let hopeful = bucket.unshareable != Some(tag(key));
            let is_candidate = |Registration { fetch, overtaken }: &&Registration| {
                let promising = match fetch.result.get() {
                    None => hopeful && fetch.worth_waiting_for && Instant::now() < fetch.deadline,
                    Some(FetchResult::Response(_)) => {
                        unusable.len() < usize::from(Key::VARIANTS)
                            && !unusable.iter().any(|other| Arc::ptr_eq(other, fetch))
                    }
                    Some(_) => false,
                };
                promising && overtaken.is_empty()
            };
            let Some(candidate) = state.fetches.of(key).iter().rev().find(is_candidate) else {
                return Role::Lead(self.register(&mut state.fetches, key, Some(lookup), worth_waiting_for));
            };
            let fetch = candidate.fetch.clone();
            // The cost of `can_use` is up to the client and the origin, so the lock is not held for it.
            drop(state);
            if fetch.response().is_none_or(&can_use) {
                fetch.references.fetch_add(1, Ordering::Relaxed);
                return Role::Follow(fetch);
            }
            unusable.push(fetch);
        }
    }

    /// Registers a fetch whatever else is under way.
    pub fn lead(self: &Arc<Self>, key: Key, lookup: Option<&Lookup>) -> Leader {
        self.register(&mut self.state.lock().fetches, key, lookup, false)
    }

    /// Registers a fetch that no client waits for, unless one that others can join is under way.
    pub fn lead_in_background(self: &Arc<Self>, key: Key, lookup: &Lookup) -> Option<Leader> {
        let mut state = self.state.lock();
        let joinable =
            |other: &Registration| other.fetch.worth_waiting_for || other.fetch.response().is_some();
        let bucket = state.bucket(key);
        let needless = bucket.version != lookup.version
            || bucket.unshareable == Some(tag(key))
            || state.fetches.of(key).iter().any(joinable);
        (!needless).then(|| self.register(&mut state.fetches, key, Some(lookup), true))
    }

    fn register(
        self: &Arc<Self>,
        fetches: &mut FetchTable,
        key: Key,
        lookup: Option<&Lookup>,
        worth_waiting_for: bool,
    ) -> Leader {
        let fetch = fetches.register(key, worth_waiting_for);
        let replaces = lookup.and_then(|lookup| lookup.hit.as_ref()).map(|hit| hit.key);
        Leader { cache: self.clone(), key, replaces, fetch, registered: true }
    }
}

impl Leader {
    pub(super) fn is_registered(&self, state: &State) -> bool {
        state.fetches.includes(self.key, &self.fetch)
    }

    /// Ends the registration. True if this fetch may store the variant that it `brings`.
    pub(super) fn deregister(&mut self, state: &mut State, brings: Option<Variant>) -> bool {
        debug_assert!(self.registered || !self.is_registered(state), "a fetch is registered once");
        self.registered = false;
        state.fetches.deregister(self.key, &self.fetch, brings)
    }

    /// Tells the followers that the origin failed, or sent what only this request can use.
    pub fn share_nothing(self) {
        self.fetch.announce(FetchResult::Nothing);
    }

    /// The same, for a response that says the URL cannot be cached: its next requests do not wait.
    pub fn share_never(mut self) {
        let cache = self.cache.clone();
        let mut state = cache.state.lock();
        state.bucket(self.key).unshareable = Some(tag(self.key));
        self.deregister(&mut state, None);
        drop(state);
        self.share_nothing();
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        if self.registered {
            self.deregister(&mut self.cache.clone().state.lock(), None);
        }
        self.fetch.announce(FetchResult::Retry);
    }
}

pub(super) fn tag(key: Key) -> u32 {
    u32::from_le_bytes([key.0[2], key.0[3], key.0[4], key.0[5]])
}
