//! A GET or HEAD that the cache may answer: from what is stored, from another request's fetch, or
//! by a fetch of its own.

use std::sync::Arc;

use http::{Method, header};

use super::answer::ProxyResponse;
use super::error::ProxyError;
use super::context::{FetchPurpose, RequestContext};
use super::{background, deliver, fetch};
use crate::cache::{Arrival, Flight, Hit, Lookup, Shared, StoreOptions, Turn, now};
use crate::engine::{Key, host_id};
use crate::rules::{Plan, Refusal};
use crate::semantics::range::Selection;
use crate::semantics::{Fingerprint, Lifetimes, NotStored, Presented, Reuse, StoredResponse, Validators};
use crate::telemetry::{Disposition, Forward, Reason};
use crate::upstream::Upload;

/// How often a request goes back to the cache before it fetches for itself.
const ROUNDS: usize = 7;
/// A range further ahead of a download than this is fetched rather than waited for.
const NEAR: u64 = 4 << 20;

/// What a request asks of the cache.
pub struct CacheRequest<'a> {
    pub context: &'a Arc<RequestContext>,
    pub plan: Plan<'a>,
    pub presented: Presented<'a>,
}

impl<'a> CacheRequest<'a> {
    pub fn new(context: &'a Arc<RequestContext>) -> Self {
        let settings = &context.active.config.cache;
        let plan = settings.rules.plan(context.target.url());
        let lifetimes = Lifetimes { rule: plan.lifetime, max_heuristic: settings.max_heuristic };
        Self { context, plan, presented: Presented::new(&context.headers, lifetimes) }
    }

    pub fn key(&self) -> Key {
        Key::of(self.plan.key.as_bytes())
    }

    pub fn reason_to_bypass(&self, upload: &Upload) -> Option<Reason> {
        match self.plan.refusal {
            _ if !matches!(self.context.method, Method::GET | Method::HEAD) => Some(Reason::Method),
            _ if self.context.upgrade.is_some() => Some(Reason::Http(NotStored::Status)),
            Some(Refusal::Url) => Some(Reason::Url),
            Some(Refusal::Rule) => Some(Reason::Rule),
            None if matches!(upload, Upload::Streamed(_)) => Some(Reason::RequestBody),
            None => self.context.has_connection_login().then_some(Reason::ConnectionLogin),
        }
    }

    pub fn terms(&self, response: &StoredResponse) -> StoreOptions {
        StoreOptions {
            max_object: self.plan.max_object,
            admission: self.plan.admission,
            host: host_id(self.context.target.host()),
            charge_rate: self.context.active.config.cache.charge_rates.rate(&self.context.host),
            ttl_secs: response.lifetime(self.presented.lifetimes) as u32,
        }
    }

    /// Delivers `hit`, and counts the reference.
    pub fn use_hit(&self, hit: &Hit, disposition: Disposition, now: u64) -> ProxyResponse {
        self.context.cache().count_hit(hit, &self.terms(&hit.entry.meta.response), now);
        deliver::stored(self.context, &hit.entry, now, disposition, None)
    }

    async fn look_up(&self, key: Key) -> Lookup {
        let mut lookup = self.context.cache().lookup(key, &self.plan.key, &self.context.headers).await;
        if let Some(head) = lookup.hit.as_ref().map(|hit| &hit.entry.meta)
            && !(head.response.meets_preconditions(&self.context.headers) && self.context.may_use(head).await)
        {
            lookup.hit = None;
        }
        lookup
    }

    /// What followers must match to join the fetch of `response`. A fresh one needs no match.
    pub fn fingerprint_for(&self, response: &StoredResponse) -> Option<Fingerprint> {
        let stale = response.time_to_live(self.presented.lifetimes, response.timing.received) <= 0;
        stale.then(|| Fingerprint::of_request(&self.context.headers))?
    }

    /// How this request could use the response to another.
    fn use_of(&self, shared: &Shared) -> Use {
        let (entry, request) = (&shared.entry, &self.context.headers);
        let response = &entry.meta.response;
        let within_reach = match entry.length().map(|length| response.select(request, length)) {
            Some(Selection::One(range)) => entry.distance_to(range.start) <= NEAR,
            Some(Selection::Several(_)) => !entry.is_arriving(),
            Some(_) => true,
            None => !request.contains_key(header::RANGE),
        };
        let suits = within_reach
            && entry.meta.is_for(&self.plan.key)
            && response.answers(request)
            && response.meets_preconditions(request);
        if !suits {
            Use::Never
        } else if response.may_be_joined(shared.request, &self.presented, now()) {
            Use::AsItIs
        } else if response.validators_for(request) != Validators::None {
            Use::OnceValidated
        } else {
            Use::Never
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Use {
    AsItIs,
    OnceValidated,
    Never,
}

pub async fn serve(ask: &CacheRequest<'_>) -> Result<ProxyResponse, ProxyError> {
    let (context, key) = (ask.context, ask.key());
    let (mut rounds_left, mut overdue) = (ROUNDS, None);
    loop {
        let (lookup, now) = (ask.look_up(key).await, now());
        let mut why = if lookup.any_variant { Forward::VaryMiss } else { Forward::UriMiss };
        if let Some(hit) = &lookup.hit {
            let response = &hit.entry.meta.response;
            let reuse = response.reuse(&ask.presented, now);
            if reuse == Reuse::StaleWhileRevalidate {
                background::fetch(context, key, &lookup, Forward::Stale);
            }
            if !matches!(reuse, Reuse::Validate | Reuse::Refetch) {
                let ttl = response.time_to_live_for(&ask.presented, now).div_euclid(1000);
                return Ok(ask.use_hit(hit, Disposition::Hit { tier: hit.tier, ttl }, now));
            }
            why = if reuse == Reuse::Refetch { Forward::Request } else { Forward::Stale };
        }
        if ask.presented.directives.only_if_cached {
            return Err(ProxyError::OnlyIfCached);
        }
        rounds_left -= 1;
        if let Some(answer) = Box::pin(forward(ask, key, &lookup, why, rounds_left > 0, &mut overdue)).await {
            return answer;
        }
    }
}

/// Fetches, or follows another request's fetch. `None` means that the cache is worth another look.
async fn forward(
    ask: &CacheRequest<'_>,
    key: Key,
    lookup: &Lookup,
    why: Forward,
    may_follow: bool,
    overdue: &mut Option<Arc<Flight>>,
) -> Option<Result<ProxyResponse, ProxyError>> {
    let (context, cache, directives) = (ask.context, ask.context.cache(), &ask.presented.directives);
    if context.method == Method::HEAD {
        return Some(Box::pin(fetch::head(ask, key, lookup, why)).await);
    }
    let promising = !directives.no_store
        && !context.headers.contains_key(header::AUTHORIZATION)
        && (why == Forward::Stale || !context.headers.contains_key(header::RANGE));
    let turn = match may_follow && !directives.no_cache {
        true => cache.take_turn(key, lookup, promising, |shared| ask.use_of(shared) != Use::Never),
        false => Turn::Lead(cache.lead(key, Some(lookup))),
    };
    let flight = match turn {
        Turn::LookAgain => return None,
        Turn::Lead(leader) => return Some(fetch::get(ask, FetchPurpose::Client, leader, lookup, why).await),
        Turn::Follow(flight) => flight,
    };
    match await_arrival(flight, overdue).await {
        Arrival::Retry => return None,
        Arrival::Response(shared) if context.may_use(&shared.entry.meta).await => match ask.use_of(&shared) {
            Use::AsItIs => {
                if let Some(response) = deliver::arriving(context, &shared.entry, now()) {
                    return Some(Ok(ProxyResponse::new(response, Disposition::Shared, None)));
                }
            }
            Use::OnceValidated => {
                let leader = cache.lead(key, Some(lookup));
                if let Some(answer) =
                    Box::pin(fetch::validate_shared(ask, leader, lookup, &shared, why)).await
                {
                    return Some(answer);
                }
            }
            Use::Never => {}
        },
        _ => {}
    }
    Some(fetch::get(ask, FetchPurpose::Client, cache.lead(key, Some(lookup)), lookup, why).await)
}

/// Waits until the deadline of `flight`. The first fetch that was given up on is kept in `overdue`, and
/// is still listened to: with an origin that is merely slow, it is the next to finish.
async fn await_arrival(flight: Arc<Flight>, overdue: &mut Option<Arc<Flight>>) -> Arrival {
    let first = overdue.take().unwrap_or_else(|| flight.clone());
    tokio::select! {
        biased;
        arrival = flight.arrival() => return arrival.clone(),
        arrival = first.arrival() => return arrival.clone(),
        () = tokio::time::sleep_until(flight.deadline) => {}
    }
    *overdue = Some(first);
    Arrival::Retry
}
