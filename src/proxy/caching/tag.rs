//! A registry's tags. A HEAD tells which digest a tag stands for, and the request goes on as one for that.
//! Registries count the GETs of manifests against their rate limits, and not the HEADs.

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, StatusCode};

use super::request::{CacheRequest, OriginHead};
use super::{check, deliver, outage, store};
use crate::cache::{CacheMeta, Hit, Lookup, now};
use crate::proxy::context::FetchPurpose;
use crate::proxy::error::ProxyError;
use crate::proxy::forward::OriginResponse;
use crate::proxy::response::ProxyResponse;
use crate::semantics::{Digest, StoredResponse, conditional, is_outage};
use crate::telemetry::{Forward, Reason};

/// How often a tag that has not moved is written down again, in milliseconds.
const RENEWAL: u64 = 3_600_000;

pub enum Resolved {
    /// The URL with the digest for the tag, and the answer to the HEAD.
    Digest(String, OriginHead),
    Answered(ProxyResponse),
}

pub async fn resolve(request: &CacheRequest<'_>, field: &HeaderName) -> Result<Resolved, ProxyError> {
    let failed = |error| ProxyError::upstream(error, Forward::Bypass);
    let known = request.look_up(request.key()).await;
    let stand_in = last_known(request, &known, field).await;
    let stale = |hit: &Hit| Ok(Resolved::Answered(deliver::stand_in(request, hit)));
    let head = request.send(FetchPurpose::Head, conditional::widen);
    let fetched = match (outage::unless_silent(request, stand_in.as_ref(), head).await, &stand_in) {
        (Err(hit), _) => return stale(hit),
        (Ok(Err(error)), Some(hit)) if check::is_unreachable(&error) => return stale(hit),
        (Ok(Ok(fetched)), Some(hit)) if is_outage(fetched.head.status) => return stale(hit),
        (Ok(fetched), _) => fetched.map_err(failed)?,
    };
    let url = url_by_digest(request, &fetched.head.headers, field)
        .filter(|_| fetched.head.status == StatusCode::OK);
    if url.is_some() {
        remember(request, &known, field, &fetched);
    }
    Ok(match url {
        _ if request.context.method == Method::HEAD => {
            Resolved::Answered(fetched.relay(Forward::Bypass, Reason::Method))
        }
        Some(url) => {
            let answer = OriginHead {
                status: fetched.head.status,
                headers: fetched.head.headers,
                route: fetched.route,
            };
            Resolved::Digest(url, answer)
        }
        // A refusal has its explanation in its body.
        None => {
            let fetched = request.send(FetchPurpose::Client, |_| {}).await.map_err(failed)?;
            Resolved::Answered(fetched.relay(Forward::Bypass, Reason::RewrittenKey))
        }
    })
}

/// `None` unless `response` states a digest, and a rule verifies it and checks access to it.
fn url_by_digest(request: &CacheRequest<'_>, response: &HeaderMap, field: &HeaderName) -> Option<String> {
    let digest = Digest::parse(response.get(field)?.to_str().ok()?)?;
    let url = format!("{}/{digest}", request.context.target.url().rsplit_once('/')?.0);
    let plan = request.context.active.config.cache.rules.plan(&url);
    let is_safe = plan.digest == Some(digest) && plan.check_access.is_some() && plan.refusal.is_none();
    is_safe.then_some(url)
}

/// Stores the digest under the tag's key, as a response with no body, if it could be of use in an outage.
fn remember(request: &CacheRequest<'_>, known: &Lookup, field: &HeaderName, fetched: &OriginResponse) {
    let Some(digest) = fetched.head.headers.get(field) else { return };
    let is_current = |hit: &Hit| {
        let stored = &hit.entry.meta.response;
        stored.headers.get(field) == Some(digest) && stored.age(now()) < RENEWAL
    };
    if request.presented.overrides.stale_if_error.is_none() || known.hit.as_ref().is_some_and(is_current) {
        return;
    }
    // A registry picks the manifest by the types that the client accepts, and seldom says so.
    let fields = [(field.clone(), digest.clone()), (header::VARY, HeaderValue::from_static("Accept"))];
    let response = StoredResponse::new(
        StatusCode::OK,
        &HeaderMap::from_iter(fields),
        &request.context.headers,
        fetched.timing,
    );
    if let Some(meta) = CacheMeta::new(response, &store::provenance(request, fetched)) {
        let options = request.store_options(&meta.response);
        request.context.cache().lead(request.key(), Some(known)).store_head(meta, &options);
    }
}

/// The manifest that the tag last stood for, if this request may have it in an outage.
async fn last_known(request: &CacheRequest<'_>, known: &Lookup, field: &HeaderName) -> Option<Hit> {
    let survives = |hit: &Hit| hit.entry.meta.response.survives_outage(&request.presented, now());
    let tag = known.hit.as_ref().filter(|hit| survives(hit))?;
    let url = url_by_digest(request, &tag.entry.meta.response.headers, field)?;
    let by_digest = CacheRequest::for_url(request.context, &url);
    by_digest.look_up(by_digest.key()).await.hit.filter(survives)
}
