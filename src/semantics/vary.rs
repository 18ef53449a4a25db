//! `Vary`: which requests a stored response may answer (RFC 9111 §4.1).

use http::header::{self, HeaderMap, HeaderName};
use ring::digest::{Context, SHA256};
use smallvec::SmallVec;

use super::{StoredResponse, fields};

/// A response that varies on more fields is treated as one that varies on `*`.
const MAX_NAMES: usize = 64;

/// Stands, in a request, for what header rules have changed in it. Every response varies on it, and it is
/// neither taken from clients nor sent on.
pub const RULES_FIELD: HeaderName = HeaderName::from_static("reprise-rules");
/// Ends the variant of a response to such a request.
const RULES_MARK: &[u8; 8] = b"by-rules";

/// A digest of the request fields that a response varies on, so that no cookie reaches the disk.
/// All zero for a response that does not vary.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Variant(pub [u8; 32]);

impl Variant {
    /// Of a response that answers no other request.
    const UNMATCHED: Self = Self([0xff; 32]);

    pub fn of(response: &HeaderMap, request: &HeaderMap) -> Self {
        let rules = request.get(RULES_FIELD);
        if rules.is_none() && fields::list(response, header::VARY).next().is_none() {
            return Self::default();
        }
        let Some(names) = varying_names(response) else { return Self::UNMATCHED };
        let mut text = Vec::with_capacity(128);
        for name in names {
            text.extend_from_slice(name.as_str().as_bytes());
            // An absent field differs from an empty one. No field can hold a line break.
            if request.contains_key(&name) {
                text.push(b':');
                normalise(&name, request, &mut text);
            }
            text.push(b'\n');
        }
        let mut digest = Context::new(&SHA256);
        digest.update(&text);
        digest.update(rules.map_or(&[], |rules| rules.as_bytes()));
        let mut variant = Self::default();
        variant.0.copy_from_slice(digest.finish().as_ref());
        if rules.is_some() {
            variant.0[24..].copy_from_slice(RULES_MARK);
        }
        variant
    }
}

fn normalise(name: &HeaderName, request: &HeaderMap, text: &mut Vec<u8>) {
    match *name {
        // Weighted lists of tokens, in which case, blanks and order mean nothing.
        header::ACCEPT_ENCODING | header::ACCEPT_LANGUAGE | header::ACCEPT_CHARSET => {
            let mut members: Vec<Vec<u8>> = fields::list(request, name).map(squeeze).collect();
            members.sort_unstable();
            text.extend(members.join(&b','));
        }
        // Not lists: a comma in them is data.
        header::COOKIE | header::AUTHORIZATION | header::USER_AGENT | header::REFERER => {
            for line in request.get_all(name) {
                text.extend_from_slice(line.as_bytes());
                text.push(b'\r');
            }
        }
        _ => {
            for member in fields::list(request, name) {
                text.extend_from_slice(member);
                text.push(b',');
            }
        }
    }
}

fn squeeze(member: &[u8]) -> Vec<u8> {
    member.iter().filter(|c| !c.is_ascii_whitespace()).map(u8::to_ascii_lowercase).collect()
}

/// The names in `Vary`. `None` for `*`, a member that is no field name, or too many.
///
/// Servers often list a name twice, and stored digests cover both. Further repeats are dropped, since
/// each would copy and hash the request's field again.
fn varying_names(response: &HeaderMap) -> Option<SmallVec<[HeaderName; 4]>> {
    let mut names = SmallVec::<[HeaderName; 4]>::new();
    for member in fields::list(response, header::VARY) {
        let mut earlier = names.iter().filter(|name| member.eq_ignore_ascii_case(name.as_ref()));
        if earlier.nth(1).is_none() {
            names.push(HeaderName::from_bytes(member).ok().filter(|_| member != b"*")?);
        }
        if names.len() > MAX_NAMES {
            return None;
        }
    }
    Some(names)
}

pub(super) fn matches_nothing(response: &HeaderMap) -> bool {
    varying_names(response).is_none()
}

impl StoredResponse {
    /// Whether this is a response to a request such as `request`, fresh or not.
    pub fn answers(&self, request: &HeaderMap) -> bool {
        // What an anonymous user was sent is no answer to one who logs in, unless it says so.
        if self.variant == Variant::UNMATCHED
            || request.contains_key(header::AUTHORIZATION) && !self.open_to_authorized
        {
            return false;
        }
        if self.variant.0.ends_with(RULES_MARK) || request.contains_key(RULES_FIELD) {
            return self.variant == Variant::of(&self.headers, request);
        }
        self.variant == Variant::default()
            || self.variant == Variant::of(&self.headers, request)
            || self.is_in_favourite_language(request)
    }

    /// Whether language is all that this varies on, and the request prefers this one to every other.
    fn is_in_favourite_language(&self, request: &HeaderMap) -> bool {
        let by_language = |name: &[u8]| name.eq_ignore_ascii_case(b"accept-language");
        let Some(language) = fields::single(&self.headers, header::CONTENT_LANGUAGE) else { return false };
        if !fields::list(&self.headers, header::VARY).all(by_language) {
            return false;
        }
        let (mut ours, mut best_other) = (0.0_f32, 0.0_f32);
        for member in fields::list(request, header::ACCEPT_LANGUAGE) {
            let member = String::from_utf8_lossy(&squeeze(member)).into_owned();
            let (tag, weight) = member.split_once(";q=").unwrap_or((&member, "1"));
            let Ok(weight) = weight.parse::<f32>() else { return false };
            let is_ours = tag.as_bytes().eq_ignore_ascii_case(language.as_bytes());
            let best = if is_ours { &mut ours } else { &mut best_other };
            *best = best.max(weight);
        }
        ours > best_other
    }
}
