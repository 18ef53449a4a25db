//! A GET or HEAD that the cache may answer: from what is stored, from another request's fetch, or
//! by a fetch of its own.

use std::sync::Arc;

use http::{Method, header};

use super::answer::Answer;
use super::problem::Problem;
use super::visit::{Errand, Visit};
use super::{background, deliver, fetch};
use crate::cache::{Arrival, Flight, Hit, Lookup, Shared, Terms, Turn, now};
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
pub struct Ask<'a> {
    pub visit: &'a Arc<Visit>,
    pub plan: Plan<'a>,
    pub presented: Presented<'a>,
}

impl<'a> Ask<'a> {
    pub fn new(visit: &'a Arc<Visit>) -> Self {
        let settings = &visit.live.config.cache;
        let plan = settings.rules.plan(visit.target.url());
        let lifetimes = Lifetimes { rule: plan.lifetime, max_heuristic: settings.max_heuristic };
        Self { visit, plan, presented: Presented::new(&visit.headers, lifetimes) }
    }

    pub fn key(&self) -> Key {
        Key::of(self.plan.key.as_bytes())
    }

    pub fn reason_to_bypass(&self, upload: &Upload) -> Option<Reason> {
        match self.plan.refusal {
            _ if !matches!(self.visit.method, Method::GET | Method::HEAD) => Some(Reason::Method),
            _ if self.visit.upgrade.is_some() => Some(Reason::Http(NotStored::Status)),
            Some(Refusal::Url) => Some(Reason::Url),
            Some(Refusal::Rule) => Some(Reason::Rule),
            None if matches!(upload, Upload::Streamed(_)) => Some(Reason::RequestBody),
            None => self.visit.has_connection_login().then_some(Reason::ConnectionLogin),
        }
    }

    pub fn terms(&self, response: &StoredResponse) -> Terms {
        Terms {
            max_object: self.plan.max_object,
            admission: self.plan.admission,
            host: host_id(self.visit.target.host()),
            charge_rate: self.visit.live.config.cache.charge_rates.rate(&self.visit.host),
            ttl_secs: response.lifetime(self.presented.lifetimes) as u32,
        }
    }

    /// Delivers `hit`, and counts the reference.
    pub fn use_hit(&self, hit: &Hit, disposition: Disposition, now: u64) -> Answer {
        self.visit.cache().count_hit(hit, &self.terms(&hit.entry.head.response), now);
        deliver::stored(self.visit, &hit.entry, now, disposition, None)
    }

    async fn look_up(&self, key: Key) -> Lookup {
        let mut lookup = self.visit.cache().lookup(key, &self.plan.key, &self.visit.headers).await;
        if let Some(head) = lookup.hit.as_ref().map(|hit| &hit.entry.head)
            && !(head.response.meets_preconditions(&self.visit.headers) && self.visit.may_use(head).await)
        {
            lookup.hit = None;
        }
        lookup
    }

    /// What followers must match to join the fetch of `response`. A fresh one needs no match.
    pub fn fingerprint_for(&self, response: &StoredResponse) -> Option<Fingerprint> {
        let stale = response.time_to_live(self.presented.lifetimes, response.timing.received) <= 0;
        stale.then(|| Fingerprint::of_request(&self.visit.headers))?
    }

    /// How this request could use the response to another.
    fn use_of(&self, shared: &Shared) -> Use {
        let (entry, request) = (&shared.entry, &self.visit.headers);
        let response = &entry.head.response;
        let within_reach = match entry.length().map(|length| response.select(request, length)) {
            Some(Selection::One(range)) => entry.distance_to(range.start) <= NEAR,
            Some(Selection::Several(_)) => !entry.is_arriving(),
            Some(_) => true,
            None => !request.contains_key(header::RANGE),
        };
        let suits = within_reach
            && entry.head.is_for(&self.plan.key)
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

pub async fn serve(ask: &Ask<'_>) -> Result<Answer, Problem> {
    let (visit, key) = (ask.visit, ask.key());
    let (mut rounds_left, mut overdue) = (ROUNDS, None);
    loop {
        let (lookup, now) = (ask.look_up(key).await, now());
        let mut why = if lookup.any_variant { Forward::VaryMiss } else { Forward::UriMiss };
        if let Some(hit) = &lookup.hit {
            let response = &hit.entry.head.response;
            let reuse = response.reuse(&ask.presented, now);
            if reuse == Reuse::StaleWhileRevalidate {
                background::fetch(visit, key, &lookup, Forward::Stale);
            }
            if !matches!(reuse, Reuse::Validate | Reuse::Refetch) {
                let ttl = response.time_to_live_for(&ask.presented, now).div_euclid(1000);
                return Ok(ask.use_hit(hit, Disposition::Hit { tier: hit.tier, ttl }, now));
            }
            why = if reuse == Reuse::Refetch { Forward::Request } else { Forward::Stale };
        }
        if ask.presented.directives.only_if_cached {
            return Err(Problem::OnlyIfCached);
        }
        rounds_left -= 1;
        if let Some(answer) = Box::pin(forward(ask, key, &lookup, why, rounds_left > 0, &mut overdue)).await {
            return answer;
        }
    }
}

/// Fetches, or follows another request's fetch. `None` means that the cache is worth another look.
async fn forward(
    ask: &Ask<'_>,
    key: Key,
    lookup: &Lookup,
    why: Forward,
    may_follow: bool,
    overdue: &mut Option<Arc<Flight>>,
) -> Option<Result<Answer, Problem>> {
    let (visit, cache, directives) = (ask.visit, ask.visit.cache(), &ask.presented.directives);
    if visit.method == Method::HEAD {
        return Some(Box::pin(fetch::head(ask, key, lookup, why)).await);
    }
    let promising = !directives.no_store
        && !visit.headers.contains_key(header::AUTHORIZATION)
        && (why == Forward::Stale || !visit.headers.contains_key(header::RANGE));
    let turn = match may_follow && !directives.no_cache {
        true => cache.take_turn(key, lookup, promising, |shared| ask.use_of(shared) != Use::Never),
        false => Turn::Lead(cache.lead(key, Some(lookup))),
    };
    let flight = match turn {
        Turn::LookAgain => return None,
        Turn::Lead(leader) => return Some(fetch::get(ask, Errand::Client, leader, lookup, why).await),
        Turn::Follow(flight) => flight,
    };
    match await_arrival(flight, overdue).await {
        Arrival::Retry => return None,
        Arrival::Response(shared) if visit.may_use(&shared.entry.head).await => match ask.use_of(&shared) {
            Use::AsItIs => {
                if let Some(response) = deliver::arriving(visit, &shared.entry, now()) {
                    return Some(Ok(Answer::new(response, Disposition::Shared, None)));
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
    Some(fetch::get(ask, Errand::Client, cache.lead(key, Some(lookup)), lookup, why).await)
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
