//! Access checks: the origin is asked, with the client's own token or signed link, whether it would send this
//! client the body that we hold.

use std::sync::Arc;

use http::header::{self, HeaderMap, HeaderValue};
use http::{Method, StatusCode};

use super::request::{CacheRequest, OriginHead};
use super::{deliver, outage};
use crate::cache::{Entry, Hit, now};
use crate::proxy::context::FetchPurpose;
use crate::proxy::error::ProxyError;
use crate::proxy::response::ProxyResponse;
use crate::rules::AccessCheck;
use crate::semantics::{Digest, conditional, fields, is_outage, range};
use crate::telemetry::{Disposition, Forward};
use crate::upstream::Error;

/// Serves `hit` if the origin agrees. `None` if it does not: the request is then sent on as it is, so that the
/// client gets the origin's own refusal.
pub async fn serve_hit(request: &CacheRequest<'_>, hit: &Hit) -> Option<Result<ProxyResponse, ProxyError>> {
    let stale = || Ok(deliver::stand_in(request, hit));
    let may_stand_in = hit.entry.meta.response.survives_outage(&request.presented, now());
    match outage::unless_silent(request, Some(hit), ask(request, &hit.entry)).await {
        Err(_) => Some(stale()),
        Ok(Err(error)) if may_stand_in && is_unreachable(&error) => Some(stale()),
        Ok(Err(error)) => Some(Err(ProxyError::upstream(error, Forward::Stale))),
        Ok(Ok(answer)) if may_stand_in && is_outage(answer.status) => Some(stale()),
        Ok(Ok(answer)) => confirms(request, &hit.entry, &answer, true).then(|| {
            let cache = request.context.cache();
            cache.count_hit(hit, &request.store_options(&hit.entry.meta.response), now());
            let response = deliver::arriving(request.context, &hit.entry, now())?;
            Some(Ok(deliver::with_fields_of(
                &answer.headers,
                response,
                Disposition::Revalidated(hit.tier),
                answer.route,
            )))
        })?,
    }
}

/// The same for a body that another request is fetching.
pub async fn serve_arriving(request: &CacheRequest<'_>, entry: &Arc<Entry>) -> Option<ProxyResponse> {
    // Made first, which keeps this request's place in the download.
    let response = deliver::arriving(request.context, entry, now())?;
    let answer = ask(request, entry).await.ok().filter(|answer| confirms(request, entry, answer, false))?;
    Some(deliver::with_fields_of(&answer.headers, response, Disposition::Shared, answer.route))
}

/// Whether a stored copy may hide `error`. Neither a denial nor a certificate that fails may be papered over.
pub fn is_unreachable(error: &Error) -> bool {
    !matches!(error, Error::Vetoed(_) | Error::Tls { .. })
}

async fn ask(request: &CacheRequest<'_>, entry: &Entry) -> Result<OriginHead, Error> {
    if let Some(consent) = request.consent {
        return Ok(consent.clone());
    }
    let by_get =
        request.plan.check_access == Some(AccessCheck::Get) && request.context.method != Method::HEAD;
    let adjust = |headers: &mut HeaderMap| {
        conditional::widen(headers);
        if by_get {
            headers.insert(header::RANGE, HeaderValue::from_static("bytes=0-0"));
            // For an origin that knows no ranges.
            let tag = entry.meta.response.headers.get(header::ETAG);
            headers.extend(tag.map(|tag| (header::IF_NONE_MATCH, tag.clone())));
        }
    };
    let mut fetched =
        request.send(if by_get { FetchPurpose::Cache } else { FetchPurpose::Head }, adjust).await?;
    // Reading the byte frees the connection for the next request.
    if fetched.body.remaining() == Some(1) {
        fetched.body.next().await?;
    }
    Ok(OriginHead { status: fetched.head.status, headers: fetched.head.headers, route: fetched.route })
}

/// A 200 alone proves nothing, since a login page is one too. The answer must speak of this very body.
fn confirms(request: &CacheRequest<'_>, entry: &Entry, answer: &OriginHead, is_verified: bool) -> bool {
    let (stored, headers) = (&entry.meta.response, &answer.headers);
    let length = match answer.status {
        StatusCode::OK => headers.get(header::CONTENT_LENGTH).and_then(|it| fields::number(it.as_bytes())),
        StatusCode::PARTIAL_CONTENT => range::content_range(headers).map(|(_, length)| length),
        StatusCode::NOT_MODIFIED => None,
        _ => return false,
    };
    let same = |name| stored.headers.get(name).zip(headers.get(name)).map(|(ours, theirs)| ours == theirs);
    let same_length = length.zip(entry.length()).map(|(theirs, ours)| theirs == ours);
    // A date says nothing about whose content it is.
    let same_date = same(&header::LAST_MODIFIED).filter(|_| !stored.may_be_personal());
    let same_validator = same(&header::ETAG).or(same_date);
    let same_content = match (request.plan.digest, Digest::stated_in(headers)) {
        (Some(ours), Some(theirs)) => ours == theirs,
        // Each image may give the same blob a validator of its own. Until the hash is proved, that is no excuse.
        (Some(_), None) => {
            same_validator == Some(true)
                || same_length == Some(true) && (is_verified || same_validator.is_none())
        }
        (None, _) => same_validator == Some(true),
    };
    let confirmed = same_content && same_length != Some(false);
    tracing::debug!(status = answer.status.as_u16(), confirmed, "the origin has answered the access check");
    confirmed
}
