//! How a 304 or the response to a HEAD updates a stored response (RFC 9111 §3.2, §4.3.4).

use http::header::{self, HeaderMap, HeaderName};

use super::privacy::{Requester, has_credentials};
use super::{StoredResponse, Timing, fields};

/// A stored response after the origin has confirmed it.
#[expect(clippy::large_enum_variant, reason = "it is taken apart at once")]
pub enum Update {
    /// For the cache and the requester alike.
    ForAll(StoredResponse),
    /// The update was made for another user than the stored response, so the two stay apart.
    Split { for_requester: StoredResponse, for_cache: Option<StoredResponse> },
}

impl StoredResponse {
    /// Lays `update`, which the origin sent in answer to `request`, over this.
    pub fn updated(&self, update: &HeaderMap, request: &HeaderMap, timing: Timing) -> Update {
        let merged = |wanted: fn(&HeaderName) -> bool, requester| {
            let response = Self::new(self.status, &self.merge(update, wanted), request, timing);
            let open_to_authorized = response.open_to_authorized && self.open_to_authorized;
            Self { requester, open_to_authorized, ..response }
        };
        let anonymous = !has_credentials(request);
        match self.requester {
            Requester::Unknown if anonymous => Update::ForAll(merged(|_| true, Requester::of(request))),
            Requester::Anonymous(_) if anonymous => Update::ForAll(merged(|_| true, self.requester)),
            _ if self.is_for_same_requester(request) => Update::ForAll(merged(|_| true, self.requester)),
            _ => Update::Split {
                for_requester: merged(|_| true, Requester::of(request)),
                // Another user's 304 must not give a personal response its first lifetime.
                for_cache: (!self.may_be_personal() || self.has_stated_lifetime())
                    .then(|| merged(governs_reuse, self.requester)),
            },
        }
    }

    fn merge(&self, update: &HeaderMap, wanted: fn(&HeaderName) -> bool) -> HeaderMap {
        let mut headers = self.headers.clone();
        // The old date would make the update look as old as the original.
        headers.remove(header::DATE);
        for name in update.keys().filter(|name| wanted(name) && !describes_stored_bytes(name)) {
            // `Vary` only ever gains names: the body was chosen by the old ones.
            let keeps_old = name == header::VARY && !names_all_of(update, &self.headers);
            for (line, value) in update.get_all(name).iter().enumerate() {
                if line == 0 && !keeps_old {
                    headers.insert(name, value.clone());
                } else if !headers.get_all(name).iter().any(|old| keeps_old && old == value) {
                    headers.append(name, value.clone());
                }
            }
        }
        headers
    }
}

/// Whether the `Vary` of `new` has every name in that of `old`.
fn names_all_of(new: &HeaderMap, old: &HeaderMap) -> bool {
    let new: hashbrown::HashSet<_> =
        fields::list(new, header::VARY).map(<[u8]>::to_ascii_lowercase).collect();
    fields::list(old, header::VARY).all(|name| new.contains(&name.to_ascii_lowercase()))
}

fn governs_reuse(name: &HeaderName) -> bool {
    matches!(name.as_str(), "date" | "expires" | "cache-control" | "vary")
}

fn describes_stored_bytes(name: &HeaderName) -> bool {
    matches!(name.as_str(), "content-length" | "content-encoding" | "content-range" | "content-language")
}
