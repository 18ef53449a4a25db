//! Conditional requests, from clients and to origins (RFC 9110 §13, RFC 9111 §4.3).

use http::header::{self, HeaderMap, HeaderName, HeaderValue};

use super::{StoredResponse, Validators, date, fields};

/// The request fields that can turn a whole response into a part, a 304 or a 412.
const NARROWING: [HeaderName; 6] = [
    header::IF_NONE_MATCH,
    header::IF_MODIFIED_SINCE,
    header::IF_MATCH,
    header::IF_UNMODIFIED_SINCE,
    header::IF_RANGE,
    header::RANGE,
];

pub fn is_narrowed(request: &HeaderMap) -> bool {
    request.keys().any(|name| name == header::RANGE || name.as_str().starts_with("if-"))
}

/// Makes `request` ask for the whole response, unconditionally.
pub fn widen(request: &mut HeaderMap) {
    for name in NARROWING {
        request.remove(name);
    }
}

/// Whether a 304 carries the field `name` of the response that it stands for (RFC 9110 §15.4.5).
pub fn belongs_in_not_modified(name: &HeaderName) -> bool {
    !name.as_str().starts_with("content-") || name == header::CONTENT_LOCATION
}

/// Gives a response that is about to be sent the fields of the 304 that has confirmed it.
pub fn lay_over(response: &mut HeaderMap, not_modified: &HeaderMap) {
    for name in not_modified.keys().filter(|name| belongs_in_not_modified(name)) {
        response.remove(name);
        for value in not_modified.get_all(name) {
            response.append(name, value.clone());
        }
    }
}

pub(super) fn weakly_equal(a: &[u8], b: &[u8]) -> bool {
    a.strip_prefix(b"W/").unwrap_or(a) == b.strip_prefix(b"W/").unwrap_or(b)
}

impl StoredResponse {
    /// Replaces the client's validators with ours, so that a 304 speaks of this response.
    pub fn ask_if_modified(&self, request: &mut HeaderMap, validators: Validators) {
        for (validator, condition, allowed) in [
            (header::ETAG, header::IF_NONE_MATCH, validators != Validators::None),
            (header::LAST_MODIFIED, header::IF_MODIFIED_SINCE, validators == Validators::All),
        ] {
            match self.headers.get(validator).filter(|_| allowed) {
                Some(value) => request.insert(condition, value.clone()),
                None => request.remove(condition),
            };
        }
    }

    /// Whether the client holds this response already, and gets a 304.
    pub fn is_known_to(&self, request: &HeaderMap) -> bool {
        if !self.status.is_success() {
            return false;
        }
        if request.contains_key(header::IF_NONE_MATCH) {
            let ours = self.headers.get(header::ETAG);
            return fields::list(request, header::IF_NONE_MATCH)
                .any(|tag| tag == b"*" || ours.is_some_and(|ours| weakly_equal(ours.as_bytes(), tag)));
        }
        date::of(request, header::IF_MODIFIED_SINCE).is_some_and(|since| {
            let modified = self.last_modified().or_else(|| date::of(&self.headers, header::DATE));
            modified.is_some_and(|modified| modified <= since)
        })
    }

    /// Whether `If-Match` and `If-Unmodified-Since` are absent or plainly hold. Only the origin may
    /// say that they fail (RFC 9111 §4.3.2).
    pub fn meets_preconditions(&self, request: &HeaderMap) -> bool {
        if request.contains_key(header::IF_MATCH) {
            return self.status.is_success()
                && fields::list(request, header::IF_MATCH)
                    .any(|tag| tag == b"*" || self.has_strong_tag(tag));
        }
        date::of(request, header::IF_UNMODIFIED_SINCE)
            .is_none_or(|since| self.last_modified().is_some_and(|modified| modified <= since))
    }

    /// Whether `If-Range` is absent or names exactly this response (RFC 9110 §13.1.5).
    pub(super) fn meets_if_range(&self, request: &HeaderMap) -> bool {
        request.get_all(header::IF_RANGE).iter().all(|value| match date::parse(value.as_bytes()) {
            Some(date) => self.last_modified() == Some(date),
            None => self.has_strong_tag(value.as_bytes()),
        })
    }

    /// The validator under which parts of this may be combined, and which `If-Range` takes (RFC 9110 §8.8.2.2, §13.1.5).
    pub fn strong_validator(&self) -> Option<&HeaderValue> {
        match self.headers.get(header::ETAG) {
            Some(tag) => tag.as_bytes().starts_with(b"\"").then_some(tag),
            None => {
                let is_settled = self.last_modified()? < date::of(&self.headers, header::DATE)?;
                self.headers.get(header::LAST_MODIFIED).filter(|_| is_settled)
            }
        }
    }

    /// Whether `response` has bytes of the same body as this. If neither has a strong validator, only a body that
    /// `is_verified` in the end may be taken for that.
    pub fn is_same_version(&self, response: &HeaderMap, is_verified: bool) -> bool {
        let same = |name| self.headers.get(name) == response.get(name);
        // Under `If-Range` a 206 may leave out fields that describe the whole (RFC 9110 §15.3.7).
        let same_coding = same(&header::CONTENT_ENCODING) || !response.contains_key(header::CONTENT_ENCODING);
        same_coding
            && match self.strong_validator() {
                Some(_) => {
                    same(&header::ETAG)
                        && (response.contains_key(header::ETAG) || same(&header::LAST_MODIFIED))
                }
                None => is_verified && self.agrees_with(response),
            }
    }

    fn has_strong_tag(&self, tag: &[u8]) -> bool {
        !tag.starts_with(b"W/") && self.headers.get(header::ETAG).is_some_and(|ours| ours == tag)
    }

    fn last_modified(&self) -> Option<u64> {
        date::of(&self.headers, header::LAST_MODIFIED)
    }
}
