//! The table of fetches in progress, and what each has to share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use hashbrown::HashMap;
use smallvec::SmallVec;
use tokio::sync::SetOnce;
use tokio::time::Instant;

use super::entry::Entry;
use crate::engine::Key;
use crate::semantics::{Fingerprint, Variant};

/// How long after its start a fetch without a response is still waited for. It may have hung.
const FOLLOW_TIMEOUT: Duration = Duration::from_millis(2500);

/// A response that other requests may check and use.
#[derive(Clone)]
pub struct SharedResponse {
    pub entry: Arc<Entry>,
    /// Of the request that fetched it. Only taken for a response that is not fresh.
    pub request: Option<Fingerprint>,
}

#[derive(Clone)]
pub enum FetchResult {
    Response(SharedResponse),
    /// Nothing to share, and the next response will be no different: fetch in parallel.
    Nothing,
    /// The fetch was given up, or answered only its own conditions: another request may lead.
    Retry,
}

pub struct SharedFetch {
    pub(super) result: SetOnce<FetchResult>,
    pub(super) references: AtomicU32,
    /// Whether its response is likely to be of use to others.
    pub(super) worth_waiting_for: bool,
    /// When its followers stop waiting for a response, and one of them tries.
    pub deadline: Instant,
}

pub(super) struct Registration {
    pub fetch: Arc<SharedFetch>,
    /// Variants that a later fetch has stored meanwhile, which this one must not overwrite.
    pub overtaken: Vec<Variant>,
}

/// By URL, oldest first.
#[derive(Default)]
pub struct FetchTable(HashMap<Key, SmallVec<[Registration; 1]>>);

impl SharedFetch {
    pub async fn result(&self) -> &FetchResult {
        self.result.wait().await
    }

    /// The leader and those who joined it.
    pub(super) fn references(&self) -> u32 {
        self.references.load(Ordering::Relaxed)
    }

    pub(super) fn announce(&self, result: FetchResult) {
        let _ = self.result.set(result);
    }

    pub(super) fn response(&self) -> Option<&SharedResponse> {
        match self.result.get()? {
            FetchResult::Response(shared) => Some(shared),
            _ => None,
        }
    }
}

impl FetchTable {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn of(&self, key: Key) -> &[Registration] {
        self.0.get(&key.family()).map_or(&[], |list| list)
    }

    pub(super) fn register(&mut self, key: Key, worth_waiting_for: bool) -> Arc<SharedFetch> {
        let fetch = Arc::new(SharedFetch {
            result: SetOnce::new(),
            references: AtomicU32::new(1),
            worth_waiting_for,
            deadline: Instant::now() + FOLLOW_TIMEOUT,
        });
        let registration = Registration { fetch: fetch.clone(), overtaken: Vec::new() };
        self.0.entry(key.family()).or_default().push(registration);
        fetch
    }

    pub(super) fn includes(&self, key: Key, fetch: &Arc<SharedFetch>) -> bool {
        self.of(key).iter().any(|registration| Arc::ptr_eq(&registration.fetch, fetch))
    }

    /// Ends the registration of `fetch`. True if it may store the variant that it `brings`.
    pub(super) fn deregister(&mut self, key: Key, fetch: &Arc<SharedFetch>, brings: Option<Variant>) -> bool {
        let family = key.family();
        let Some(list) = self.0.get_mut(&family) else { return false };
        let Some(place) = list.iter().position(|other| Arc::ptr_eq(&other.fetch, fetch)) else {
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
                registration.fetch.response().is_some_and(|shared| !doomed(&shared.entry))
            });
            !list.is_empty()
        });
    }
}
