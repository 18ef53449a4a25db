//! `[[header.rule]]`: changes to the fields of requests and responses.

use std::net::IpAddr;
use std::sync::Arc;

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use ring::digest::{Context, SHA256};

use crate::semantics::RULES_FIELD;

/// Marks a request that has passed through us, where `Via` may not (RFC 8586).
pub const LOOP_FIELD: HeaderName = HeaderName::from_static("cdn-loop");
pub const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

#[derive(Clone, Debug, Default)]
pub struct HeaderRule {
    pub request: Edits,
    /// Whether to add the client's address to `X-Forwarded-For`.
    pub forwarded_for: bool,
    pub response: Edits,
}

/// Applied in the order of these fields.
#[derive(Clone, Debug, Default)]
pub struct Edits {
    /// If set, every other field is removed.
    pub keep: Option<Vec<HeaderName>>,
    pub remove: Vec<HeaderName>,
    pub set: Vec<(HeaderName, HeaderValue)>,
    pub add: Vec<(HeaderName, HeaderValue)>,
}

/// The rules that match one request, in order.
#[derive(Clone, Default)]
pub struct HeaderRules(pub Vec<Arc<HeaderRule>>);

impl Edits {
    /// Whether the field says how a message is framed, routed or told from its variants.
    pub fn is_protected(name: &HeaderName) -> bool {
        matches!(
            name.as_str(),
            "host"
                | "connection"
                | "keep-alive"
                | "proxy-connection"
                | "upgrade"
                | "te"
                | "trailer"
                | "transfer-encoding"
                | "expect"
                | "content-length"
                | "content-encoding"
                | "content-range"
                | "vary"
                | "proxy-authenticate"
                | "proxy-authorization"
        ) || name == LOOP_FIELD
            || name == RULES_FIELD
    }

    /// Whether a value of ours would make the response a part of, or an answer to, another request.
    pub fn may_only_be_removed(name: &HeaderName) -> bool {
        name == header::RANGE || name == header::MAX_FORWARDS || name.as_str().starts_with("if-")
    }

    pub fn is_empty(&self) -> bool {
        self.keep.is_none() && self.remove.is_empty() && self.set.is_empty() && self.add.is_empty()
    }

    fn removes(&self, name: &HeaderName) -> bool {
        self.remove.contains(name)
            || self.keep.as_ref().is_some_and(|kept| !kept.contains(name) && !Self::is_protected(name))
    }

    fn apply(&self, headers: &mut HeaderMap) {
        // `HeaderMap::remove` would move the last field into the gap.
        if headers.keys().any(|name| self.removes(name)) {
            let kept = headers.iter().filter(|(name, _)| !self.removes(name));
            *headers = kept.map(|(name, value)| (name.clone(), value.clone())).collect();
        }
        for (name, value) in &self.set {
            headers.insert(name, value.clone());
        }
        headers.extend(self.add.iter().cloned());
    }

    /// All that could make an origin answer differently. Removing a field that only traces the way does not.
    fn describe(&self, text: &mut Vec<u8>) {
        let matters = |name: &HeaderName| name != header::VIA && name != FORWARDED_FOR;
        text.extend(self.keep.is_some().then_some(b'!'));
        let kept = self.keep.iter().flatten().map(|name| (name, &b"+"[..], &b""[..]));
        let removed = self.remove.iter().map(|name| (name, &b"-"[..], &b""[..]));
        let set = self.set.iter().map(|(name, value)| (name, &b"="[..], value.as_bytes()));
        let added = self.add.iter().map(|(name, value)| (name, &b">"[..], value.as_bytes()));
        for (name, sign, value) in
            kept.chain(removed).filter(|(name, ..)| matters(name)).chain(set).chain(added)
        {
            [name.as_str().as_bytes(), b":", sign, value, b"\n"]
                .iter()
                .for_each(|part| text.extend_from_slice(part));
        }
    }
}

impl HeaderRules {
    /// The cache sees the request as the origin will. An origin need not declare in `Vary` that it heeds
    /// a field such as `YouTube-Restrict`, so the edits themselves become part of the variant.
    pub fn edit_request(&self, headers: &mut HeaderMap, client: IpAddr) {
        let mut edits = Vec::new();
        for rule in &self.0 {
            rule.request.apply(headers);
            rule.request.describe(&mut edits);
            if rule.forwarded_for {
                let mut list: Vec<u8> = Vec::new();
                headers
                    .get_all(FORWARDED_FOR)
                    .iter()
                    .for_each(|line| list.extend([line.as_bytes(), b", "].concat()));
                list.extend_from_slice(client.to_canonical().to_string().as_bytes());
                if let Ok(list) = HeaderValue::try_from(list) {
                    headers.insert(FORWARDED_FOR, list);
                }
            }
        }
        if !edits.is_empty() {
            let mut digest = Context::new(&SHA256);
            digest.update(&edits);
            let letters: Vec<u8> = digest.finish().as_ref().iter().map(|byte| b'a' + byte % 16).collect();
            headers.extend(HeaderValue::try_from(letters).map(|tag| (RULES_FIELD, tag)));
        }
    }

    /// Whether our own `Via` is left out of the request.
    pub fn hide_via(&self) -> bool {
        let sets_via = |edits: &Edits| edits.set.iter().any(|(name, _)| name == header::VIA);
        self.0.iter().any(|rule| rule.request.removes(&header::VIA) || sets_via(&rule.request))
    }

    pub fn change_responses(&self) -> bool {
        self.0.iter().any(|rule| !rule.response.is_empty())
    }

    /// For one client's copy, never for the stored one.
    pub fn edit_response(&self, headers: &mut HeaderMap) {
        self.0.iter().for_each(|rule| rule.response.apply(headers));
    }
}
