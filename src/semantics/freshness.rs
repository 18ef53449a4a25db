//! Whether a stored response may answer a request now (RFC 9111 §4.2, RFC 5861).

use std::time::Duration;

use http::{HeaderMap, StatusCode, header};

use super::directives::LONGEST;
use super::storable::is_heuristically_cacheable;
use super::{Directives, Fingerprint, Overrides, Requester, StoredResponse, has_credentials};

/// A response dated further ahead than this was stored before the clock was set back.
const CLOCK_TOLERANCE: u64 = 2000;
/// A response counts as just validated for this many milliseconds, while it is being fetched.
const JUST_FETCHED: u64 = 5000;

/// The administrator's say in how long responses stay fresh.
#[derive(Clone, Copy, Debug)]
pub struct Lifetimes {
    /// Replaces the origin's lifetime for a 200.
    pub rule: Option<Duration>,
    /// The guess, as a share of the time since `Last-Modified`.
    pub heuristic_percent: u32,
    /// The guess for a response with no `Last-Modified`. As in Squid, it is no floor for the others.
    pub min_heuristic: Duration,
    pub max_heuristic: Duration,
    /// Replaces the guess for an error that may be cached, such as a 404.
    pub error: Option<Duration>,
    /// For an error, which a rule never gives a longer life: a missing package may be published at any time.
    pub max_error_heuristic: Duration,
}

impl Lifetimes {
    /// With the tenth that §4.2.2 suggests.
    pub const fn guessed_up_to(max_heuristic: Duration) -> Self {
        Self {
            rule: None,
            heuristic_percent: 10,
            min_heuristic: Duration::ZERO,
            max_heuristic,
            max_error_heuristic: max_heuristic,
            error: None,
        }
    }
}

/// The request that a stored response is to answer (RFC 9111 §4), and the settings that apply to it.
pub struct Presented<'a> {
    pub fields: &'a HeaderMap,
    pub directives: Directives,
    pub lifetimes: Lifetimes,
    /// None for a request with credentials.
    pub overrides: Overrides,
    /// Whether the origin is asked before every reuse, with the credentials of the request in hand.
    pub is_checked: bool,
}

impl<'a> Presented<'a> {
    pub fn new(fields: &'a HeaderMap, lifetimes: Lifetimes) -> Self {
        let directives = Directives::of_request(fields);
        Self { fields, directives, lifetimes, overrides: Overrides::default(), is_checked: false }
    }

    pub fn with_overrides(mut self, overrides: Overrides) -> Self {
        if overrides != Overrides::default() && !has_credentials(self.fields) {
            self.overrides = overrides;
            self.directives.no_store &= !overrides.ignore_no_store;
        }
        self
    }

    /// Whether no response but one to its own fetch will do.
    pub fn needs_own_fetch(&self) -> bool {
        let Overrides { ignore_no_cache, revalidate_no_cache, .. } = self.overrides;
        self.directives.no_cache && !(ignore_no_cache || revalidate_no_cache || self.is_checked)
    }

    pub(super) fn overrides_for(&self, response: &StoredResponse) -> Overrides {
        if response.may_be_personal() { Overrides::default() } else { self.overrides }
    }
}

/// Whether `status` says that the origin is in trouble, and nothing about the resource.
pub fn is_outage(status: StatusCode) -> bool {
    status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reuse {
    Fresh,
    /// Stale, and the request's `max-stale` accepts that.
    Stale,
    /// Serve it, and validate it in the background.
    StaleWhileRevalidate,
    Validate,
    /// The client wants the origin's copy, whatever the validators say.
    Refetch,
}

impl StoredResponse {
    /// The age in milliseconds. After the clock was set back it is unknown, and so as large as can be.
    pub fn age(&self, now: u64) -> u64 {
        let longest = u64::from(LONGEST) * 1000;
        if now.saturating_add(CLOCK_TOLERANCE) < self.timing.received {
            return longest;
        }
        now.saturating_sub(self.timing.received).saturating_add(self.timing.initial_age).min(longest)
    }

    /// The freshness lifetime in seconds, for any request that this answers.
    pub fn lifetime(&self, lifetimes: Lifetimes) -> u64 {
        let own = self.own_lifetime(lifetimes);
        if self.may_be_personal() { own.min(self.explicit_lifetime.unwrap_or(0)) } else { own }
    }

    /// The lifetime for the requester that this was fetched for.
    pub(super) fn own_lifetime(&self, lifetimes: Lifetimes) -> u64 {
        let seconds = match (lifetimes.rule, self.explicit_lifetime) {
            _ if self.directives.no_cache => 0,
            (Some(rule), _) if self.status == StatusCode::OK => rule.as_secs(),
            (_, Some(explicit)) => explicit,
            _ if let Some(error) = lifetimes.error
                && self.status.as_u16() >= 400
                && is_heuristically_cacheable(self.status) =>
            {
                error.as_secs()
            }
            _ if is_heuristically_cacheable(self.status) || self.directives.public => {
                let guess = match self.unchanged_for {
                    unchanged if self.status.as_u16() >= 400 => {
                        (unchanged / 10).min(lifetimes.max_error_heuristic.as_secs())
                    }
                    0 => lifetimes.min_heuristic.as_secs(),
                    unchanged => unchanged.saturating_mul(lifetimes.heuristic_percent.into()) / 100,
                };
                // A guess about a 404 must not hide an index that a rule has validated every time.
                guess.min(lifetimes.max_heuristic.min(lifetimes.rule.unwrap_or(Duration::MAX)).as_secs())
            }
            _ => 0,
        };
        seconds.min(u64::from(LONGEST))
    }

    /// Milliseconds of freshness left; zero or less when stale.
    pub fn time_to_live(&self, lifetimes: Lifetimes, now: u64) -> i64 {
        (self.lifetime(lifetimes) * 1000) as i64 - self.age(now) as i64
    }

    /// The same for one request, which may be the one that a personal response was made for.
    pub fn time_to_live_for(&self, request: &Presented<'_>, now: u64) -> i64 {
        let left = self.time_to_live(request.lifetimes, now);
        let personal = matches!(self.requester, Requester::Personal(_));
        if left <= 0 && personal && self.is_for_same_requester(request.fields) {
            return (self.own_lifetime(request.lifetimes) * 1000) as i64 - self.age(now) as i64;
        }
        left
    }

    pub fn reuse(&self, presented: &Presented<'_>, now: u64) -> Reuse {
        let (request, overrides) = (&presented.directives, presented.overrides_for(self));
        if request.no_cache && !overrides.ignore_no_cache {
            return if overrides.revalidate_no_cache { Reuse::Validate } else { Reuse::Refetch };
        }
        let is_conditional = || {
            [header::IF_MODIFIED_SINCE, header::IF_NONE_MATCH]
                .iter()
                .any(|name| presented.fields.contains_key(name))
        };
        if overrides.revalidate_conditional && is_conditional() {
            return Reuse::Validate;
        }
        let left = self.time_to_live_for(presented, now);
        let too_old = request.max_age.is_some_and(|limit| self.age(now) as i64 >= millis(limit));
        // RFC 8246: a reload does not revalidate a fresh, immutable response.
        let immune = (self.directives.immutable || overrides.ignore_no_cache) && left > 0;
        if (too_old && !immune) || request.min_fresh.is_some_and(|least| left < millis(least)) {
            return Reuse::Validate;
        }
        if left > 0 {
            Reuse::Fresh
        } else if self.directives.forbids_stale() {
            Reuse::Validate
        } else if request.max_age.is_none() && within(self.directives.stale_while_revalidate, left) {
            Reuse::StaleWhileRevalidate
        } else if within(request.max_stale, left) && self.tolerates_staleness(presented) {
            Reuse::Stale
        } else {
            Reuse::Validate
        }
    }

    /// Whether this may stand in for an origin that answered `status`, or not at all (§4.2.4).
    pub fn survives_error(&self, status: Option<StatusCode>, presented: &Presented<'_>, now: u64) -> bool {
        if status.is_none_or(is_outage) && self.survives_outage(presented, now) {
            return true;
        }
        let (request, left) = (&presented.directives, self.time_to_live_for(presented, now));
        if request.no_cache || (left <= 0 && self.directives.forbids_stale()) {
            return false;
        }
        let allowance = self.directives.stale_if_error.max(request.stale_if_error);
        let covers_error = match status.map(|status| status.as_u16()) {
            None => allowance.is_none() || within(allowance, left),
            Some(500 | 502 | 503 | 504) => within(allowance, left),
            Some(_) => false,
        };
        let origin_allows = left > 0 || within(self.directives.stale_if_error, left);
        covers_error && (origin_allows || self.tolerates_staleness(presented))
    }

    /// Whether a rule lets this stand in for a failing origin.
    pub fn survives_outage(&self, presented: &Presented<'_>, now: u64) -> bool {
        presented.overrides_for(self).stale_if_error.is_some_and(|allowed| {
            -i128::from(self.time_to_live(presented.lifetimes, now)) < allowed.as_millis() as i128
                && self.tolerates_staleness(presented)
        })
    }

    /// Whether a request may join the fetch that is bringing this, without asking the origin itself.
    /// `fetched_for` is the [`Fingerprint::of_request`] of the request that was sent.
    pub fn may_be_joined(&self, fetched_for: Option<Fingerprint>, request: &Presented<'_>, now: u64) -> bool {
        if request.directives.no_cache && !request.overrides_for(self).ignore_no_cache {
            return false;
        }
        if now.abs_diff(self.timing.received) >= JUST_FETCHED {
            return self.reuse(request, now) == Reuse::Fresh;
        }
        self.time_to_live_for(request, now) > 0
            || !(self.directives.must_revalidate
                || self.directives.proxy_revalidate
                || self.directives.no_cache)
                && fetched_for.is_some_and(|theirs| Fingerprint::of_request(request.fields) == Some(theirs))
    }

    fn tolerates_staleness(&self, request: &Presented<'_>) -> bool {
        self.may_be_stale_for(request.fields, self.lifetime(request.lifetimes) > 0)
    }
}

fn millis(seconds: u32) -> i64 {
    i64::from(seconds) * 1000
}

fn within(staleness_allowed: Option<u32>, time_to_live: i64) -> bool {
    staleness_allowed.is_some_and(|allowed| -time_to_live < millis(allowed))
}
