//! Fetches in progress, so that requests for one URL share one download.
//!
//! Every fetch that may store is registered here. A purge takes the registration away, and with it
//! the right to store what was on its way.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use hashbrown::HashMap;
use smallvec::SmallVec;
use tokio::sync::SetOnce;
use tokio::time::Instant;

use super::{Cache, Entry, Lookup};
use crate::engine::Key;
use crate::semantics::{Fingerprint, Variant};

/// How long after its start a fetch without a response is still waited for. It may have hung.
const PATIENCE: Duration = Duration::from_millis(2500);

/// A response that other requests may check and use.
#[derive(Clone)]
pub struct Shared {
    pub entry: Arc<Entry>,
    /// Of the request that fetched it. Only taken for a response that is not fresh.
    pub request: Option<Fingerprint>,
}

#[derive(Clone)]
pub enum Arrival {
    Response(Shared),
    /// Nothing to share, and the next response will be no different: fetch in parallel.
    Nothing,
    /// The fetch was given up, or answered only its own conditions: another request may lead.
    Retry,
}

pub struct Flight {
    arrival: SetOnce<Arrival>,
    references: AtomicU32,
    /// Whether its response is likely to be of use to others.
    worth_waiting_for: bool,
    /// When its followers stop waiting for a response, and one of them tries.
    pub deadline: Instant,
}

pub enum Turn {
    Lead(Leader),
    /// Wait for this fetch, which may have its response already.
    Follow(Arc<Flight>),
    /// The cache has changed since the lookup.
    LookAgain,
}

/// The duty to fetch. Dropping it ends the registration, and lets waiting requests go on.
pub struct Leader {
    pub(super) cache: Arc<Cache>,
    pub(super) key: Key,
    /// The slot of the response that this one supersedes.
    pub(super) replaces: Option<Key>,
    pub(super) flight: Arc<Flight>,
    pub(super) registered: bool,
}

struct Registration {
    flight: Arc<Flight>,
    /// Variants that a later fetch has stored meanwhile, which this one must not overwrite.
    overtaken: Vec<Variant>,
}

/// By URL, oldest first.
#[derive(Default)]
pub struct Flights(HashMap<Key, SmallVec<[Registration; 1]>>);

impl Flight {
    pub async fn arrival(&self) -> &Arrival {
        self.arrival.wait().await
    }

    /// The leader and those who joined it.
    pub(super) fn references(&self) -> u32 {
        self.references.load(Ordering::Relaxed)
    }

    fn response(&self) -> Option<&Shared> {
        match self.arrival.get()? {
            Arrival::Response(shared) => Some(shared),
            _ => None,
        }
    }
}

impl Flights {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    fn of(&self, key: Key) -> &[Registration] {
        self.0.get(&key.family()).map_or(&[], |list| list)
    }

    pub(super) fn includes(&self, leader: &Leader) -> bool {
        self.of(leader.key).iter().any(|registration| Arc::ptr_eq(&registration.flight, &leader.flight))
    }

    /// Ends the registration of `leader`. True if it may store the variant that it `brings`.
    pub(super) fn land(&mut self, leader: &mut Leader, brings: Option<Variant>) -> bool {
        leader.registered = false;
        let family = leader.key.family();
        let Some(list) = self.0.get_mut(&family) else { return false };
        let Some(place) = list.iter().position(|other| Arc::ptr_eq(&other.flight, &leader.flight)) else {
            return false;
        };
        let own = list.remove(place);
        let stores = brings.filter(|variant| !own.overtaken.contains(variant));
        for older in &mut list[..place] {
            let room = older.overtaken.len() < usize::from(Key::VARIANTS);
            older.overtaken.extend(stores.filter(|variant| room && !older.overtaken.contains(variant)));
        }
        if list.is_empty() {
            self.0.remove(&family);
        }
        stores.is_some()
    }

    pub fn cancel(&mut self, key: Key) {
        self.0.remove(&key.family());
    }

    /// Cancels the fetches whose response is `doomed`, or is not known yet.
    pub fn cancel_where(&mut self, doomed: impl Fn(&Entry) -> bool) {
        self.0.retain(|_, list| {
            list.retain(|registration| {
                registration.flight.response().is_some_and(|shared| !doomed(&shared.entry))
            });
            !list.is_empty()
        });
    }
}

impl Cache {
    /// Decides who fetches what `lookup` did not find, or found stale. A request follows a response
    /// that it `can_use`, or a fetch that has none yet.
    pub fn take_turn(
        self: &Arc<Self>,
        key: Key,
        lookup: &Lookup,
        worth_waiting_for: bool,
        can_use: impl Fn(&Shared) -> bool,
    ) -> Turn {
        let mut unusable = Vec::<Arc<Flight>>::new();
        loop {
            let mut state = self.state.lock();
            let stripe = state.stripe(key);
            if stripe.version != lookup.version {
                return Turn::LookAgain;
            }
            let hopeful = stripe.unshareable != Some(tag(key));
            let is_candidate = |Registration { flight, overtaken }: &&Registration| {
                let promising = match flight.arrival.get() {
                    None => hopeful && flight.worth_waiting_for && Instant::now() < flight.deadline,
                    Some(Arrival::Response(_)) => {
                        unusable.len() < usize::from(Key::VARIANTS)
                            && !unusable.iter().any(|other| Arc::ptr_eq(other, flight))
                    }
                    Some(_) => false,
                };
                promising && overtaken.is_empty()
            };
            let Some(candidate) = state.flights.of(key).iter().rev().find(is_candidate) else {
                return Turn::Lead(self.register(&mut state.flights, key, Some(lookup), worth_waiting_for));
            };
            let flight = candidate.flight.clone();
            // The cost of `can_use` is up to the client and the origin, so the lock is not held for it.
            drop(state);
            if flight.response().is_none_or(&can_use) {
                flight.references.fetch_add(1, Ordering::Relaxed);
                return Turn::Follow(flight);
            }
            unusable.push(flight);
        }
    }

    /// Registers a fetch whatever else is under way.
    pub fn lead(self: &Arc<Self>, key: Key, lookup: Option<&Lookup>) -> Leader {
        self.register(&mut self.state.lock().flights, key, lookup, false)
    }

    /// Registers a fetch that no client waits for, unless one that others can join is under way.
    pub fn lead_in_background(self: &Arc<Self>, key: Key, lookup: &Lookup) -> Option<Leader> {
        let mut state = self.state.lock();
        let joinable =
            |other: &Registration| other.flight.worth_waiting_for || other.flight.response().is_some();
        let stripe = state.stripe(key);
        let needless = stripe.version != lookup.version
            || stripe.unshareable == Some(tag(key))
            || state.flights.of(key).iter().any(joinable);
        (!needless).then(|| self.register(&mut state.flights, key, Some(lookup), true))
    }

    fn register(
        self: &Arc<Self>,
        flights: &mut Flights,
        key: Key,
        lookup: Option<&Lookup>,
        worth_waiting_for: bool,
    ) -> Leader {
        let flight = Arc::new(Flight {
            arrival: SetOnce::new(),
            references: AtomicU32::new(1),
            worth_waiting_for,
            deadline: Instant::now() + PATIENCE,
        });
        let registration = Registration { flight: flight.clone(), overtaken: Vec::new() };
        flights.0.entry(key.family()).or_default().push(registration);
        let replaces = lookup.and_then(|lookup| lookup.hit.as_ref()).map(|hit| hit.key);
        Leader { cache: self.clone(), key, replaces, flight, registered: true }
    }
}

impl Leader {
    /// Tells the followers that the origin failed, or sent what only this request can use.
    pub fn share_nothing(self) {
        self.flight.announce(Arrival::Nothing);
    }

    /// The same, for a response that says the URL cannot be cached: its next requests do not wait.
    pub fn share_never(mut self) {
        let cache = self.cache.clone();
        let mut state = cache.state.lock();
        state.stripe(self.key).unshareable = Some(tag(self.key));
        state.flights.land(&mut self, None);
        drop(state);
        self.share_nothing();
    }
}

impl Flight {
    pub(super) fn announce(&self, arrival: Arrival) {
        let _ = self.arrival.set(arrival);
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        if self.registered {
            self.cache.clone().state.lock().flights.land(self, None);
        }
        self.flight.announce(Arrival::Retry);
    }
}

pub(super) fn tag(key: Key) -> u32 {
    u32::from_le_bytes([key.0[2], key.0[3], key.0[4], key.0[5]])
}
