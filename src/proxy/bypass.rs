//! The requests that go around the cache, and what they make out of date.

use http::header::{self, HeaderMap, HeaderName};
use http::{Method, Response, StatusCode};

use super::caching::{self, CacheRequest};
use super::content::Content;
use super::context::{FetchPurpose, RequestContext};
use super::error::ProxyError;
use super::forward::OriginResponse;
use super::response::{ProxyResponse, Upgrade};
use crate::semantics::{Directives, Target};
use crate::telemetry::{Disposition, Forward, Reason};
use crate::upstream::Upload;

pub async fn bypass(
    request: &CacheRequest<'_>,
    upload: Upload,
    reason: Reason,
) -> Result<ProxyResponse, ProxyError> {
    let context = request.context;
    let why = if reason == Reason::Method { Forward::Method } else { Forward::Bypass };
    if request.presented.directives.only_if_cached && why == Forward::Bypass {
        return Err(ProxyError::OnlyIfCached);
    }
    let fetched = OriginResponse::send(context, FetchPurpose::Client, upload, |_| {}).await;
    let fetched = fetched.map_err(|error| ProxyError::upstream(error, why))?;
    let status = fetched.head.status;
    if status == StatusCode::SWITCHING_PROTOCOLS {
        let origin =
            Box::pin(fetched.body.into_upgraded()).await.map_err(|error| ProxyError::upstream(error, why))?;
        let response = Response::from_parts(fetched.head, Content::EMPTY);
        let reply = ProxyResponse::new(response, Disposition::Tunnel, Some(fetched.route));
        return Ok(ProxyResponse {
            upgrade: Some(Box::new(Upgrade::tunnel(origin, &context.active.config, None))),
            ..reply
        });
    }
    if !context.method.is_safe() && (status.is_success() || status.is_redirection()) {
        Box::pin(invalidate(context, &fetched.head.headers)).await;
        if is_new_representation(request, &fetched) {
            return Ok(caching::store(
                request,
                context.cache().lead(request.key(), None),
                None,
                fetched,
                why,
            ));
        }
    }
    Ok(fetched.relay(why, reason))
}

fn named_in(context: &RequestContext, response: &HeaderMap, name: HeaderName) -> Option<Target> {
    context.target.resolve_same_origin(response.get(name)?.to_str().ok()?)
}

/// RFC 9111 §4.4.
async fn invalidate(context: &RequestContext, response: &HeaderMap) {
    let named = [header::LOCATION, header::CONTENT_LOCATION].map(|name| named_in(context, response, name));
    for target in named.iter().flatten().chain([&context.target]) {
        let plan = context.active.config.cache.rules.plan(target.url());
        if plan.refusal.is_none() {
            context.cache().invalidate(&plan.key).await;
        }
    }
}

/// Whether the response to a POST says that it is what a GET would now bring (RFC 9110 §9.3.3).
fn is_new_representation(request: &CacheRequest<'_>, fetched: &OriginResponse) -> bool {
    let (context, headers) = (request.context, &fetched.head.headers);
    let has_lifetime = || {
        let directives = Directives::of_response(headers);
        directives.max_age.or(directives.s_maxage).is_some() || headers.contains_key(header::EXPIRES)
    };
    context.method == Method::POST
        && fetched.head.status == StatusCode::OK
        && request.plan.refusal.is_none()
        && !request.plan.is_for_content_alone()
        && named_in(context, headers, header::CONTENT_LOCATION).is_some_and(|named| named == context.target)
        && has_lifetime()
}
