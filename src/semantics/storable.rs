//! Whether a shared cache may store a response, and whether that is of any use (RFC 9111 §3).

use http::StatusCode;
use http::header::{self, HeaderMap};

use super::{Presented, StoredResponse, signed, vary};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NotStored {
    NoStore,
    Private,
    Authorization,
    Status,
    VaryStar,
    /// Sets a cookie, and does not say that it may be cached.
    SetCookie,
    SignedRedirect,
    /// Stale at once, with no validator to refresh it by.
    NoLifetime,
}

/// Judges `stored`, which was made from the fields `response` in answer to `request`.
pub fn check_storable(
    stored: &StoredResponse,
    response: &HeaderMap,
    request: &Presented<'_>,
) -> Result<(), NotStored> {
    let (status, directives) = (stored.status, &stored.directives);
    let refuse_if = |condition: bool, reason| if condition { Err(reason) } else { Ok(()) };

    let overrides = request.overrides_for(stored);
    let overridden =
        overrides.ignore_no_store && status == StatusCode::OK && !response.contains_key(header::SET_COOKIE);
    refuse_if(
        directives.forbids_storing() && !overridden || request.directives.no_store,
        NotStored::NoStore,
    )?;
    refuse_if(directives.private, NotStored::Private)?;
    let authorized = request.fields.contains_key(header::AUTHORIZATION) && !request.is_checked;
    refuse_if(authorized && !directives.shareable_when_authorized(), NotStored::Authorization)?;

    let unknown = directives.must_understand && status.canonical_reason().is_none();
    let explicit = stored.explicit_lifetime.is_some() || directives.public;
    let cacheable = explicit || is_heuristically_cacheable(status);
    refuse_if(unknown || !cacheable || answers_one_request_only(status), NotStored::Status)?;

    refuse_if(vary::matches_nothing(response), NotStored::VaryStar)?;
    refuse_if(
        !explicit && !request.is_checked && response.contains_key(header::SET_COOKIE),
        NotStored::SetCookie,
    )?;
    let is_signed = |location: &header::HeaderValue| signed::looks_signed(location.as_bytes());
    let signed_redirect = status.is_redirection() && response.get_all(header::LOCATION).iter().any(is_signed);
    refuse_if(signed_redirect, NotStored::SignedRedirect)?;

    // In an outage a 404 is needed too: apt and pacman go on without an optional file, but stop at an error.
    let usable_stale = directives.stale_while_revalidate.or(directives.stale_if_error).is_some()
        || overrides.stale_if_error.is_some() && matches!(status.as_u16(), 200 | 404);
    let useful = stored.own_lifetime(request.lifetimes) > 0 || stored.has_validator() || usable_stale;
    refuse_if(!useful, NotStored::NoLifetime)
}

/// RFC 9110 §15.1.
pub(super) fn is_heuristically_cacheable(status: StatusCode) -> bool {
    matches!(status.as_u16(), 200 | 203 | 204 | 300 | 301 | 308 | 404 | 405 | 410 | 414 | 501)
}

/// Answers to a request's own conditions or credentials, and those that RFC 6585 keeps out of caches.
fn answers_one_request_only(status: StatusCode) -> bool {
    matches!(
        status.as_u16(),
        ..200 | 206 | 226 | 304 | 401 | 407 | 412 | 416 | 417 | 421 | 428 | 429 | 431 | 511
    )
}
