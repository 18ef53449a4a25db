//! Where a rule departs from RFC 9111. It never does for a request with credentials, or for a response that
//! may be personal.

use std::time::Duration;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Overrides {
    /// In the request and in the response.
    pub ignore_no_store: bool,
    /// A client's `no-cache` and `max-age`.
    pub ignore_no_cache: bool,
    /// `Set-Cookie` is dropped from a successful response, so that it can be stored.
    pub ignore_set_cookie: bool,
    /// A client's `no-cache` validates what is stored, where it would fetch it anew.
    pub revalidate_no_cache: bool,
    /// A conditional request is never answered without asking the origin.
    pub revalidate_conditional: bool,
    /// How stale a response may be to stand in for a failing origin, whatever the directives say.
    pub stale_if_error: Option<Duration>,
}
