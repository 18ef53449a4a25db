//! A GET or HEAD that the cache may answer: from what is stored, from another request's fetch, or
//! by a fetch of its own.

use std::sync::Arc;

use http::{Method, header};

use super::request::{CacheRequest, Use};
use super::tag::{self, Resolved};
use super::{check, deliver, fetch, outage, parts, silent_origins};
use crate::cache::{FetchResult, Lookup, Role, SharedFetch, SharedResponse, now};
use crate::engine::Key;
use crate::proxy::context::FetchPurpose;
use crate::proxy::error::ProxyError;
use crate::proxy::response::ProxyResponse;
use crate::semantics::{Directives, Reuse};
use crate::telemetry::{Disposition, Forward, Tier};

/// How often a request goes back to the cache before it fetches for itself.
const ROUNDS: usize = 7;

pub async fn serve(request: &CacheRequest<'_>) -> Result<ProxyResponse, ProxyError> {
    if request.presented.is_checked && request.presented.directives.only_if_cached {
        return Err(ProxyError::OnlyIfCached);
    }
    let Some(field) = request.plan.rule.and_then(|rule| rule.digest_header.as_ref()) else {
        return serve_object(request).await;
    };
    match Box::pin(tag::resolve(request, field)).await? {
        Resolved::Answered(response) => Ok(response),
        Resolved::Digest(url, answer) => {
            let mut by_digest = CacheRequest::for_url(request.context, &url);
            by_digest.consent = Some(&answer);
            Box::pin(serve_object(&by_digest)).await
        }
    }
}

async fn serve_object(request: &CacheRequest<'_>) -> Result<ProxyResponse, ProxyError> {
    let (context, key) = (request.context, request.key());
    let (mut rounds_left, mut overdue) = (ROUNDS, None);
    loop {
        let mut lookup = request.look_up(key).await;
        if let Some(hit) = lookup.hit.take_if(|_| request.presented.is_checked)
            && let Some(reply) = Box::pin(check::serve_hit(request, &hit)).await
        {
            return reply;
        }
        let now = now();
        let mut why = if lookup.any_variant { Forward::VaryMiss } else { Forward::UriMiss };
        if let Some(hit) = &lookup.hit {
            let response = &hit.entry.meta.response;
            let reuse = response.reuse(&request.presented, now);
            tracing::debug!(
                "found in {}, {} s old with a lifetime of {} s{}: {}",
                hit.tier.as_str(),
                response.age(now) / 1000,
                response.lifetime(request.presented.lifetimes),
                if response.may_be_personal() { " for other users" } else { "" },
                describe(reuse),
            );
            if reuse == Reuse::StaleWhileRevalidate {
                fetch::in_background(context, key, &lookup, Forward::Stale);
            }
            if !matches!(reuse, Reuse::Validate | Reuse::Refetch) {
                let ttl = response.time_to_live_for(&request.presented, now).div_euclid(1000);
                return Ok(deliver::hit(request, hit, Disposition::Hit { tier: hit.tier, ttl }, now));
            }
            why = if reuse == Reuse::Refetch { Forward::Request } else { Forward::Stale };
        } else {
            tracing::debug!(
                "not in the cache{}",
                if lookup.any_variant { " in a form for this request" } else { "" }
            );
        }
        if request.presented.directives.only_if_cached {
            return Err(ProxyError::OnlyIfCached);
        }
        rounds_left -= 1;
        let forwarding = Box::pin(forward(request, key, &lookup, why, rounds_left > 0, &mut overdue));
        match outage::unless_silent(request, lookup.hit.as_ref(), forwarding).await {
            Ok(Some(reply)) => return reply,
            Ok(None) => {}
            Err(hit) => {
                // An origin that is merely slow still gets to bring the copy up to date.
                fetch::in_background(context, key, &lookup, Forward::Stale);
                return Ok(deliver::stand_in(request, hit));
            }
        }
    }
}

fn describe(reuse: Reuse) -> &'static str {
    match reuse {
        Reuse::Fresh => "fresh",
        Reuse::Stale => "stale, which the request accepts",
        Reuse::StaleWhileRevalidate => "stale, and served while it is validated",
        Reuse::Validate => "must be validated",
        Reuse::Refetch => "the request wants the origin's copy",
    }
}

/// Fetches, or follows another request's fetch. `None` means that the cache is worth another look.
async fn forward(
    request: &CacheRequest<'_>,
    key: Key,
    lookup: &Lookup,
    why: Forward,
    may_follow: bool,
    overdue: &mut Option<Arc<SharedFetch>>,
) -> Option<Result<ProxyResponse, ProxyError>> {
    let (context, cache, directives) =
        (request.context, request.context.cache(), &request.presented.directives);
    if context.method == Method::HEAD {
        return Some(Box::pin(fetch::head(request, key, lookup, why)).await);
    }
    if let Some(reply) = from_parts(request, lookup, why).await {
        return Some(reply);
    }
    let promising = !directives.no_store
        && (request.presented.is_checked || !context.headers.contains_key(header::AUTHORIZATION))
        && (why == Forward::Stale || !context.headers.contains_key(header::RANGE) || request.may_be_large());
    // A fetch from an origin that has been silent may hang, even if the origin is back.
    let may_hang = lookup.hit.is_some() && silent_origins::includes(&context.target);
    let role = match may_follow && !may_hang && !request.presented.needs_own_fetch() {
        true => cache.collapse(key, lookup, promising, |shared| request.use_of(shared) != Use::Never),
        false => Role::Lead(cache.lead(key, Some(lookup))),
    };
    let shared_fetch = match role {
        Role::LookAgain => return None,
        Role::Lead(leader) => {
            return Some(fetch::get(request, FetchPurpose::Client, leader, lookup, why).await);
        }
        Role::Follow(fetch) => fetch,
    };
    tracing::debug!("following the fetch of another request");
    match await_result(shared_fetch, overdue).await {
        FetchResult::Retry => return None,
        FetchResult::Response(shared) if context.may_use(&shared.entry.meta).await => {
            if let Some(reply) = join(request, lookup, &shared, Disposition::Shared, why).await {
                return Some(reply);
            }
        }
        _ => {}
    }
    Some(fetch::get(request, FetchPurpose::Client, cache.lead(key, Some(lookup)), lookup, why).await)
}

/// Answers from a body that is not all there yet. `None` if the request may not have it.
async fn join(
    request: &CacheRequest<'_>,
    lookup: &Lookup,
    shared: &SharedResponse,
    disposition: Disposition,
    why: Forward,
) -> Option<Result<ProxyResponse, ProxyError>> {
    match request.use_of(shared) {
        Use::AsItIs => {
            let response = deliver::arriving(request.context, &shared.entry, now())?;
            Some(Ok(ProxyResponse::new(response, disposition, None)))
        }
        Use::OnceValidated => {
            let leader = request.context.cache().lead(request.key(), Some(lookup));
            Box::pin(fetch::validate_shared(request, leader, lookup, shared, why)).await
        }
        Use::OnceChecked => Box::pin(check::serve_arriving(request, &shared.entry)).await.map(Ok),
        Use::Never => None,
    }
}

/// Answers from a partial object, if there is one for this request.
async fn from_parts(
    request: &CacheRequest<'_>,
    lookup: &Lookup,
    why: Forward,
) -> Option<Result<ProxyResponse, ProxyError>> {
    let context = request.context;
    let shared = lookup.partials.iter().find(|shared| request.suits(&shared.entry))?;
    let (entry, stored) = (&shared.entry, &shared.entry.meta.response);
    let wants_new_bytes = request.presented.needs_own_fetch() && !context.headers.contains_key(header::RANGE);
    if wants_new_bytes
        || request.presented.directives.no_store
        || !request.may_combine_with(stored)
        || !context.may_use(&entry.meta).await
    {
        return None;
    }
    tracing::debug!("parts of it are stored or on their way");
    let disposition = match parts::wanted(request, entry).into_iter().find(|range| entry.lacks(range)) {
        Some(range) => match context.cache().claim(entry, &range) {
            Some(fill) => return Box::pin(fetch::gap(request, lookup, fill, why)).await,
            None => Disposition::Shared,
        },
        // Parts are not verified, so a client that finds them wrong must have a way past them.
        None if request.plan.digest.is_some() && Directives::of_request(&context.headers).no_cache => {
            context.cache().discard_parts(entry);
            return None;
        }
        None => {
            let ttl = stored.time_to_live_for(&request.presented, now()).div_euclid(1000);
            if ttl > 0 { Disposition::Hit { tier: Tier::Disk, ttl } } else { Disposition::Shared }
        }
    };
    Box::pin(join(request, lookup, shared, disposition, why)).await
}

/// Waits until the deadline of `fetch`. The first fetch that was given up on is kept in `overdue`, and
/// is still listened to: with an origin that is merely slow, it is the next to finish.
async fn await_result(fetch: Arc<SharedFetch>, overdue: &mut Option<Arc<SharedFetch>>) -> FetchResult {
    let first = overdue.take().unwrap_or_else(|| fetch.clone());
    tokio::select! {
        biased;
        result = fetch.result() => return result.clone(),
        result = first.result() => return result.clone(),
        () = tokio::time::sleep_until(fetch.deadline) => {}
    }
    *overdue = Some(first);
    FetchResult::Retry
}
