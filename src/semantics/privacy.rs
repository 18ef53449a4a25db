//! The rule that keeps one user's response from another.
//!
//! RFC 9111 guards only `Authorization`, and trusts origins to mark everything else `private`. Many do
//! not, so every path that reuses a response also asks this module:
//!
//! 1. The response to a request with credentials reaches other requesters unvalidated only as far as
//!    the origin explicitly allows: within its stated lifetime, `stale-while-revalidate` and
//!    `stale-if-error`. No guess, rule, `max-stale` or outage adds to that.
//! 2. A response that never had a lifetime is reused unvalidated only for matching requests, and a
//!    stale one is not given to a request with other credentials.
//! 3. An update never widens the set of requests that a stored response answers.
//! 4. A rule's overrides hold only between requests without credentials. What is stored in spite of
//!    `no-store` answers only requests that the origin could not tell from the first.
//! 5. Under a rule that checks access, none of this is needed to share a body, because the origin confirms
//!    it to each request. Only the fields that describe the body are stored.

use http::header::{self, HeaderMap, HeaderName};
use ring::digest::{Context, SHA256};

use super::{Presented, StoredResponse};

/// Parts of a field's name that suggest that it says who is asking.
const CREDENTIAL_WORDS: [&str; 18] = [
    "cookie",
    "auth",
    "key",
    "token",
    "sess",
    "secret",
    "pass",
    "credential",
    "signature",
    "jwt",
    "bearer",
    "srf",
    "ticket",
    "login",
    "user",
    "account",
    "identity",
    "cert",
];

/// A digest of some of a request's fields. All zero if it had none of them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Fingerprint(pub [u8; 16]);

/// What is known of the request that a response was fetched for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Requester {
    Anonymous(Fingerprint),
    /// It had credentials. There is no fingerprint of `Authorization`: a password could be guessed from it.
    Personal(Option<Fingerprint>),
    /// Stored by a version that did not record this. It counts as personal until the origin has
    /// confirmed it to an anonymous request.
    Unknown,
}

/// Which of a stored response's validators may be sent for a request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Validators {
    All,
    /// A date says nothing about whose content it is.
    EntityTag,
    None,
}

impl Fingerprint {
    /// Of every field that could change the content of a response.
    pub fn of_request(request: &HeaderMap) -> Option<Self> {
        Self::of(request, |name| !is_for_caches(name))
    }

    /// Of the fields that could say who is asking: all but those known not to.
    fn of_requester(request: &HeaderMap) -> Option<Self> {
        Self::of(request, |name| !is_for_caches(name) && !describes_software(name))
    }

    fn of(request: &HeaderMap, counts: impl Fn(&HeaderName) -> bool) -> Option<Self> {
        if request.contains_key(header::AUTHORIZATION) {
            return None;
        }
        let mut fields: Vec<_> = request.iter().filter(|(name, _)| counts(name)).collect();
        if fields.is_empty() {
            return Some(Self::default());
        }
        fields.sort_by_key(|(name, _)| name.as_str());
        let mut digest = Context::new(&SHA256);
        for (name, value) in fields {
            [name.as_str().as_bytes(), b":", value.as_bytes(), b"\n"]
                .iter()
                .for_each(|part| digest.update(part));
        }
        digest.finish().as_ref().first_chunk().copied().map(Self)
    }
}

impl Requester {
    pub fn of(request: &HeaderMap) -> Self {
        match Fingerprint::of_requester(request) {
            Some(fingerprint) if !has_credentials(request) => Self::Anonymous(fingerprint),
            fingerprint => Self::Personal(fingerprint),
        }
    }
}

/// Whether a request says who is asking.
pub fn has_credentials(request: &HeaderMap) -> bool {
    request.keys().any(is_credential)
}

fn is_credential(name: &HeaderName) -> bool {
    !is_for_caches(name)
        && !describes_software(name)
        && CREDENTIAL_WORDS.iter().any(|word| name.as_str().contains(word))
}

/// Fields that steer caches and proxies, or select a part of a response.
fn is_for_caches(name: &HeaderName) -> bool {
    matches!(name.as_str(), "host" | "via" | "cache-control" | "pragma" | "range" | "priority")
        || name.as_str().starts_with("if-")
}

/// Fields in which any number of users agree. An origin that heeds one has to say so in `Vary`.
fn describes_software(name: &HeaderName) -> bool {
    let name = name.as_str();
    matches!(
        name,
        "user-agent" | "referer" | "dnt" | "sec-gpc" | "upgrade-insecure-requests" | "npm-auth-type"
    ) || matches!(name, "accept" | "accept-encoding" | "accept-language" | "accept-charset")
        || name.starts_with("sec-fetch-")
        || name.starts_with("sec-ch-")
        || is_from_package_manager(name)
}

/// What package managers say about themselves. Their "sessions" are random numbers for one run.
fn is_from_package_manager(name: &str) -> bool {
    matches!(
        name,
        "npm-command" | "npm-session" | "npm-scope" | "npm-in-ci" | "cargo-protocol" | "cache-store"
    ) || matches!(name, "expires" | "docker-distribution-api-version" | "x-amzn-trace-id")
        || matches!(name, "x-nuget-session-id" | "x-nuget-client-version" | "traceparent" | "tracestate")
        || name.starts_with("pacote-")
}

impl StoredResponse {
    /// Whether this may have been made for one user.
    pub fn may_be_personal(&self) -> bool {
        !matches!(self.requester, Requester::Anonymous(_))
    }

    /// Whether the origin could not tell `request` from the one that this was fetched for.
    pub(super) fn is_for_same_requester(&self, request: &HeaderMap) -> bool {
        match self.requester {
            Requester::Anonymous(ours) | Requester::Personal(Some(ours)) => {
                Fingerprint::of_requester(request) == Some(ours)
            }
            Requester::Personal(None) | Requester::Unknown => false,
        }
    }

    /// Whether this says `no-store`, and no rule lets `request` have it all the same.
    pub fn is_barred_for(&self, request: &Presented<'_>) -> bool {
        self.directives.forbids_storing()
            && !(request.overrides_for(self).ignore_no_store && self.is_for_same_requester(request.fields))
    }

    /// Whether the origin has said that others may use this for a while.
    pub fn has_stated_lifetime(&self) -> bool {
        !self.directives.no_cache && self.explicit_lifetime.is_some_and(|seconds| seconds > 0)
    }

    /// Whether `request` may have this stale where the origin has neither allowed nor forbidden that.
    pub(super) fn may_be_stale_for(&self, request: &HeaderMap, had_lifetime: bool) -> bool {
        let was_shared = had_lifetime || self.has_stated_lifetime();
        (was_shared && !self.may_be_personal() && !has_credentials(request))
            || self.is_for_same_requester(request)
    }

    pub fn validators_for(&self, presented: &Presented<'_>) -> Validators {
        let request = presented.fields;
        // A whole response replaces such a copy with one for everybody, where a 304 would leave it personal.
        let better_replaced = matches!(self.requester, Requester::Personal(_))
            && !self.has_stated_lifetime()
            && !has_credentials(request);
        if self.is_known_to_suit(presented) && self.has_validator() {
            Validators::All
        } else if self.headers.contains_key(header::ETAG) && !better_replaced {
            Validators::EntityTag
        } else {
            Validators::None
        }
    }

    /// Whether a 304 or HEAD response with the fields `update` shows that `request` may have this.
    pub fn is_confirmed_by(&self, update: &HeaderMap, request: &Presented<'_>) -> bool {
        let has_tags = self.headers.contains_key(header::ETAG) && update.contains_key(header::ETAG);
        (has_tags || self.is_known_to_suit(request)) && self.agrees_with(update)
    }

    /// Whether the only doubt is if this is up to date, and not whose it is.
    fn is_known_to_suit(&self, request: &Presented<'_>) -> bool {
        let was_for_all = match self.requester {
            Requester::Anonymous(_) => self.has_stated_lifetime() || self.lifetime(request.lifetimes) > 0,
            // A rule's lifetime is the administrator's word that these are packages and the like.
            Requester::Unknown => request.lifetimes.rule.is_some(),
            Requester::Personal(_) => false,
        };
        was_for_all || self.is_for_same_requester(request.fields)
    }
}
