//! Passing an origin's response on, and the requests that go around the cache.

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, Response, StatusCode, response};

use super::answer::{ProxyResponse, Upgrade};
use super::body::Content;
use super::cached::CacheRequest;
use super::fetch;
use super::error::ProxyError;
use super::context::{FetchPurpose, RequestContext};
use crate::cache::now;
use crate::semantics::{Directives, Target, Timing, fields};
use crate::telemetry::{Disposition, Forward, Reason, Storage};
use crate::upstream::{Error, HeadNotes, OriginBody, Reply, Route, Upload};

/// An origin's response, cleared of what concerned only its connection.
pub struct OriginResponse {
    pub head: response::Parts,
    pub body: OriginBody,
    pub route: Route,
    pub notes: HeadNotes,
    pub private: bool,
    pub timing: Timing,
    pub latency_ms: u32,
}

impl OriginResponse {
    pub async fn send(
        context: &RequestContext,
        purpose: FetchPurpose,
        upload: Upload,
        adjust: impl Fn(&mut HeaderMap) + Sync,
    ) -> Result<Self, Error> {
        let sent = now();
        let Reply { mut head, body, route, notes, private } = context.send(purpose, upload, adjust).await?;
        let received = now();
        let switching = head.status == StatusCode::SWITCHING_PROTOCOLS;
        let protocol = switching.then(|| head.headers.get(header::UPGRADE).cloned()).flatten();
        let headers = &mut head.headers;
        fields::strip_hop_by_hop(headers);
        tidy_length(headers);
        if let Some(protocol) = protocol {
            headers.insert(header::CONNECTION, HeaderValue::from_static("Upgrade"));
            headers.insert(header::UPGRADE, protocol);
        } else if private && head.status == StatusCode::UNAUTHORIZED {
            // Without this, clients do not try such a login through a proxy (RFC 4559 §6).
            let support = HeaderValue::from_static("Session-Based-Authentication");
            headers.insert(HeaderName::from_static("proxy-support"), support);
        }
        let timing = Timing::measure(headers, sent, received);
        let latency_ms = received.saturating_sub(sent).try_into().unwrap_or(u32::MAX);
        Ok(Self { head, body, route, notes, private, timing, latency_ms })
    }

    pub fn relay(self, why: Forward, reason: Reason) -> ProxyResponse {
        let response = Response::from_parts(self.head, Content::Origin(self.body));
        ProxyResponse::new(response, Disposition::Forwarded(why, Storage::NotStored(reason)), Some(self.route))
    }
}

/// Leaves one plain number or none. hyper has checked that `5, 5` agrees, and frames the body anew.
fn tidy_length(headers: &mut HeaderMap) {
    let mut lines = headers.get_all(header::CONTENT_LENGTH).iter();
    if lines.next().is_some_and(|first| fields::number(first.as_bytes()).is_none()) || lines.next().is_some()
    {
        headers.remove(header::CONTENT_LENGTH);
    }
}

pub async fn bypass(ask: &CacheRequest<'_>, upload: Upload, reason: Reason) -> Result<ProxyResponse, ProxyError> {
    let context = ask.context;
    let why = if reason == Reason::Method { Forward::Method } else { Forward::Bypass };
    if ask.presented.directives.only_if_cached && why == Forward::Bypass {
        return Err(ProxyError::OnlyIfCached);
    }
    let fetched = OriginResponse::send(context, FetchPurpose::Client, upload, |_| {}).await;
    let fetched = fetched.map_err(|error| ProxyError::upstream(error, why))?;
    let status = fetched.head.status;
    if status == StatusCode::SWITCHING_PROTOCOLS {
        let origin =
            Box::pin(fetched.body.into_upgraded()).await.map_err(|error| ProxyError::upstream(error, why))?;
        let response = Response::from_parts(fetched.head, Content::EMPTY);
        let answer = ProxyResponse::new(response, Disposition::Tunnel, Some(fetched.route));
        return Ok(ProxyResponse { upgrade: Some(Box::new(Upgrade::Tunnel(origin))), ..answer });
    }
    if !context.method.is_safe() && (status.is_success() || status.is_redirection()) {
        Box::pin(invalidate(context, &fetched.head.headers)).await;
        if is_new_representation(ask, &fetched) {
            return Ok(fetch::store(ask, context.cache().lead(ask.key(), None), None, fetched, why));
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
fn is_new_representation(ask: &CacheRequest<'_>, fetched: &OriginResponse) -> bool {
    let (context, headers) = (ask.context, &fetched.head.headers);
    let has_lifetime = || {
        let directives = Directives::of_response(headers);
        directives.max_age.or(directives.s_maxage).is_some() || headers.contains_key(header::EXPIRES)
    };
    context.method == Method::POST
        && fetched.head.status == StatusCode::OK
        && ask.plan.refusal.is_none()
        && !ask.plan.rewritten
        && named_in(context, headers, header::CONTENT_LOCATION).is_some_and(|named| named == context.target)
        && has_lifetime()
}
