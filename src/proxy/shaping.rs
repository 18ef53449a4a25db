//! What rules do to a request that is allowed, and to its response: rewriting, header rules, the way out,
//! reply rules, and whether it is logged.

use http::{Method, StatusCode};

use super::authorize;
use super::content::Content;
use super::context::RequestContext;
use super::error::ProxyError;
use super::response::ProxyResponse;
use crate::access::{self, Denial, HeaderRules, Host, ReplyLimits, Rewrite, Rewriter};
use crate::semantics::{Target, split_authority};
use crate::telemetry::Peer;

/// Whether [`prepare`] has anything to do. Most configurations have no such rules.
pub fn is_needed(context: &RequestContext) -> bool {
    let config = &context.active.config;
    config.rewriter.is_some() || !config.headers.is_empty() || !config.upstream.rules.is_empty()
}

pub async fn prepare(context: &mut RequestContext) -> Result<(), ProxyError> {
    let config = context.active.config.clone();
    // The requests inside an intercepted tunnel are asked about instead, and can be shown a page.
    if let Some(rewriter) = &config.rewriter
        && !context.matching(&config.rewrite_when, None).await?.is_empty()
        && !(context.method == Method::CONNECT && context.is_to_be_intercepted().await?)
    {
        rewrite(context, rewriter).await?;
    }
    choose_route(context).await?;
    let rules = HeaderRules(context.matching(&config.headers, None).await?.into_iter().cloned().collect());
    if !rules.0.is_empty() {
        context.received_headers = Some(context.headers.clone().into());
        rules.edit_request(&mut context.headers, context.client.address);
        context.header_rules = rules;
    }
    Ok(())
}

pub async fn choose_route(context: &mut RequestContext) -> Result<(), Denial> {
    let upstream = &context.active.config.upstream;
    let rules = context.matching(&upstream.rules, None).await?;
    context.route = (!rules.is_empty()).then(|| upstream.route.refine(&rules).into());
    Ok(())
}

async fn rewrite(context: &mut RequestContext, rewriter: &Rewriter) -> Result<(), ProxyError> {
    let request = context.for_rules(&context.host, None);
    let url = match rewriter.ask(&request).await.ok_or_else(|| authorize::helper_failed("rewrite"))? {
        Rewrite::Url(url) if url != request.url() => url,
        Rewrite::Redirect(status, url) => return Err(ProxyError::Redirect("rewrite".into(), status, url)),
        _ => return Ok(()),
    };
    let target = match context.method {
        // A filter names its block page, which a tunnel cannot show.
        Method::CONNECT if url.contains('/') => None,
        Method::CONNECT => Target::from_parts(true, &url, "/")
            .ok()
            .filter(|_| matches!(split_authority(&url), Ok((_, Some(_))))),
        _ => Target::parse(&url).ok(),
    };
    let Some((host, target)) = target.and_then(|target| Some((Host::parse(target.host()).ok()?, target)))
    else {
        return Err(authorize::denial(
            "rewrite",
            &format!("The URL filter does not let this request to {} pass.", context.host),
        )
        .into());
    };
    tracing::debug!("rewritten to a URL on {host}");
    context.retarget(target, host);
    authorize::admit(context).await
}

/// Applies the reply rules, to hits as much as to what an origin sends.
pub async fn check_reply(
    context: &RequestContext,
    mut reply: ProxyResponse,
) -> Result<ProxyResponse, ProxyError> {
    if reply.upgrade.is_some() {
        return Ok(reply);
    }
    let response = seen_by_rules(&reply);
    let matching = context.matching(&context.active.config.replies, Some(response)).await?;
    let ReplyLimits { denial, max_size } = ReplyLimits::of(&matching);
    if let Some(denial) = denial {
        return Err(denial.clone().into());
    }
    let has_body = context.method != Method::HEAD && reply.response.status() != StatusCode::NOT_MODIFIED;
    if let Some((limit, denial)) = max_size.filter(|_| has_body) {
        let body = reply.response.body_mut();
        match body.remaining() {
            Some(length) if length > limit => return Err(ProxyError::TooLarge(Denial::clone(denial))),
            Some(_) => {}
            None => {
                *body =
                    Content::Capped { content: std::mem::replace(body, Content::EMPTY).into(), room: limit }
            }
        }
    }
    Ok(reply)
}

/// The logs that the request goes to, as in [`crate::telemetry::Outcome::logs`]. If a helper fails, all.
pub async fn choose_logs(context: &RequestContext, response: access::Response<'_>) -> u8 {
    let log = &context.active.config.log;
    match (
        context.matching(&log.exclude, Some(response)).await,
        context.matching(&log.extra, Some(response)).await,
    ) {
        (Ok(excluded), Ok(extra)) => {
            extra.into_iter().fold(excluded.is_empty().into(), |logs, place| logs | 1 << place)
        }
        _ => u8::MAX,
    }
}

pub fn seen_by_rules(reply: &ProxyResponse) -> access::Response<'_> {
    let next_hop = match reply.peer {
        Peer::None => "none",
        Peer::Origin(_) => "origin",
        Peer::Parent(_) => "parent",
    };
    access::Response { status: reply.response.status().as_u16(), next_hop, headers: reply.headers() }
}
