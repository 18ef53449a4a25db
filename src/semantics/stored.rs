//! A response as the cache keeps it (RFC 9111 §3.1).

use http::StatusCode;
use http::header::{self, HeaderMap, HeaderName};

use super::conditional::weakly_equal;
use super::{Directives, Requester, Variant, date, directives, fields};

/// When a response arrived, and how old it was by then.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timing {
    pub received: u64,
    pub initial_age: u64,
}

impl Timing {
    /// RFC 9111 §4.2.3, for a request sent at `sent` whose response arrived at `received`.
    pub fn measure(response: &HeaderMap, sent: u64, received: u64) -> Self {
        // `Date` has whole seconds, so it is compared with whole seconds.
        let apparent =
            date::of(response, header::DATE).map_or(0, |date| (received / 1000).saturating_sub(date));
        let stated = fields::list(response, header::AGE).next().and_then(directives::seconds).unwrap_or(0);
        let corrected = u64::from(stated) * 1000 + received.saturating_sub(sent);
        Self { received, initial_age: corrected.max(apparent * 1000) }
    }
}

#[derive(Clone, Debug)]
pub struct StoredResponse {
    pub status: StatusCode,
    /// What may be replayed to anyone.
    pub headers: HeaderMap,
    pub timing: Timing,
    pub variant: Variant,
    pub requester: Requester,
    /// Whether it also answers requests with `Authorization`. Its first directives decide that.
    pub open_to_authorized: bool,
    pub directives: Directives,
    /// The lifetime in seconds that the origin gave, if it gave one.
    pub(super) explicit_lifetime: Option<u64>,
    /// Seconds from `Last-Modified` to `Date`, for the heuristic.
    pub(super) unchanged_for: u64,
}

impl StoredResponse {
    /// Keeps what may be kept of `response`, which has lost its hop-by-hop fields already.
    pub fn new(status: StatusCode, response: &HeaderMap, request: &HeaderMap, timing: Timing) -> Self {
        let directives = Directives::of_response(response);
        let mut headers = HeaderMap::with_capacity(response.keys_len() + 1);
        for (name, value) in response {
            if !is_per_delivery(name) && !is_for_one_user(name, &directives) {
                headers.append(name, value.clone());
            }
        }
        stamp_date(&mut headers, timing.received);
        Self::assemble(
            status,
            headers,
            timing,
            Variant::of(response, request),
            Requester::of(request),
            directives,
        )
    }

    /// Puts a response together again from the fields of an earlier one.
    pub fn restore(
        status: StatusCode,
        headers: HeaderMap,
        timing: Timing,
        variant: Variant,
        requester: Requester,
    ) -> Self {
        let directives = Directives::of_response(&headers);
        Self::assemble(status, headers, timing, variant, requester, directives)
    }

    fn assemble(
        status: StatusCode,
        headers: HeaderMap,
        timing: Timing,
        variant: Variant,
        requester: Requester,
        directives: Directives,
    ) -> Self {
        let date = || date::of(&headers, header::DATE).unwrap_or(timing.received / 1000);
        // An `Expires` that is no date means "already expired" (RFC 9111 §5.3).
        let expires = || date::of(&headers, header::EXPIRES).unwrap_or(0).saturating_sub(date());
        let explicit_lifetime = (directives.s_maxage.or(directives.max_age).map(u64::from))
            .or_else(|| headers.contains_key(header::EXPIRES).then(expires));
        let unchanged_for = match explicit_lifetime {
            Some(_) => 0,
            None => date::of(&headers, header::LAST_MODIFIED).map_or(0, |then| date().saturating_sub(then)),
        };
        Self {
            status,
            headers,
            timing,
            variant,
            requester,
            open_to_authorized: directives.shareable_when_authorized(),
            directives,
            explicit_lifetime,
            unchanged_for,
        }
    }

    /// Whether the field `name` is only for the user who caused the fetch.
    pub fn withholds(&self, name: &HeaderName) -> bool {
        is_for_one_user(name, &self.directives)
    }

    pub fn has_validator(&self) -> bool {
        self.headers.contains_key(header::ETAG) || self.headers.contains_key(header::LAST_MODIFIED)
    }

    /// Whether nothing in `response` says that it speaks of other content than this.
    pub fn agrees_with(&self, response: &HeaderMap) -> bool {
        if let (Some(ours), Some(theirs)) = (self.headers.get(header::ETAG), response.get(header::ETAG)) {
            return weakly_equal(ours.as_bytes(), theirs.as_bytes());
        }
        match (date::of(&self.headers, header::LAST_MODIFIED), date::of(response, header::LAST_MODIFIED)) {
            (Some(ours), Some(theirs)) => ours == theirs,
            _ => true,
        }
    }
}

/// A recipient with a clock adds a missing `Date` (RFC 9110 §6.6.1).
pub fn stamp_date(headers: &mut HeaderMap, now: u64) {
    if !headers.contains_key(header::DATE)
        && let Some(date) = date::format(now / 1000)
    {
        headers.insert(header::DATE, date);
    }
}

fn is_for_one_user(name: &HeaderName, directives: &Directives) -> bool {
    matches!(name.as_str(), "set-cookie" | "set-cookie2" | "authentication-info")
        || directives.withheld.contains(name)
}

/// The fields of `response` that say what its body is and how it may be cached. They are all that is kept of a
/// response which will answer for other URLs, or to users other than the one it was made for.
pub fn content_fields(response: &HeaderMap) -> HeaderMap {
    let is_kept = |name: &str| {
        matches!(name, "content-type" | "content-encoding" | "content-language" | "accept-ranges")
            || matches!(name, "etag" | "last-modified" | "date" | "cache-control" | "expires" | "vary")
            || matches!(name, "docker-content-digest" | "docker-distribution-api-version" | "x-repo-commit")
            || name == "x-content-type-options"
    };
    response
        .iter()
        .filter(|(name, _)| is_kept(name.as_str()))
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect()
}

fn is_per_delivery(name: &HeaderName) -> bool {
    matches!(name.as_str(), "age" | "content-length" | "trailer")
}
