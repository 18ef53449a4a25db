//! Asking the origin for something that may be stored, and acting on what it says.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::StatusCode;
use http::header::{self, HeaderMap, HeaderValue};
use tokio::sync::Semaphore;
use tracing::Instrument;

use super::request::CacheRequest;
use super::store::{download, not_modified, storable_head, store, update};
use super::{check, deliver, gaps, parts};
use crate::cache::{Fill, Hit, Leader, Lookup, SharedResponse, now};
use crate::engine::Key;
use crate::proxy::context::{FetchPurpose, RequestContext};
use crate::proxy::error::ProxyError;
use crate::proxy::forward::OriginResponse;
use crate::proxy::response::ProxyResponse;
use crate::semantics::{NotStored, Validators, conditional, fields, is_outage, range};
use crate::telemetry::{Disposition, Forward, Reason, Storage, Tier};
use crate::upstream::Error;

pub async fn get(
    request: &CacheRequest<'_>,
    purpose: FetchPurpose,
    leader: Leader,
    lookup: &Lookup,
    why: Forward,
) -> Result<ProxyResponse, ProxyError> {
    let (context, hit) = (request.context, lookup.hit.as_ref());
    if purpose == FetchPurpose::Client
        && hit.is_none()
        && range::asks_for_several(&context.headers)
        && request.may_be_large()
    {
        return Box::pin(several_ranges(request, leader, lookup, why)).await;
    }
    let validators = |hit: &Hit| hit.entry.meta.response.validators_for(&request.presented);
    let mut validating = hit.filter(|hit| why == Forward::Stale && validators(hit) != Validators::None);
    loop {
        let adjust = |headers: &mut HeaderMap| {
            if purpose == FetchPurpose::Cache {
                conditional::widen(headers);
            }
            validating.inspect(|hit| hit.entry.meta.response.ask_if_modified(headers, validators(hit)));
        };
        let fetched = match request.send(purpose, adjust).await {
            Ok(fetched) => fetched,
            Err(error) => {
                leader.share_nothing();
                return without_origin(request, hit.filter(|_| purpose == FetchPurpose::Client), error, why);
            }
        };
        let Some(hit) = validating.take().filter(|_| fetched.head.status == StatusCode::NOT_MODIFIED) else {
            return Ok(use_response(request, purpose, leader, lookup, fetched, why));
        };
        if hit.entry.meta.response.agrees_with(&fetched.head.headers) {
            return Ok(not_modified(request, leader, hit, &fetched));
        }
        // This 304 is not about what we hold, and the client did not ask for one.
        context.cache().discard(hit);
    }
}

/// Asks whether the response that another request is fetching is also the one for this request, so
/// that its body crosses the link once. `None` if that leads nowhere.
pub async fn validate_shared(
    request: &CacheRequest<'_>,
    leader: Leader,
    lookup: &Lookup,
    shared: &SharedResponse,
    why: Forward,
) -> Option<Result<ProxyResponse, ProxyError>> {
    let (context, stored) = (request.context, &shared.entry.meta.response);
    // Made first, which keeps this request's place in the download.
    let mut response = deliver::arriving(context, &shared.entry, now())?;
    let validators = stored.validators_for(&request.presented);
    let adjust = |headers: &mut HeaderMap| stored.ask_if_modified(headers, validators);
    let fetched = match request.send(FetchPurpose::Client, adjust).await {
        Ok(fetched) => fetched,
        Err(error) => return Some(without_origin(request, lookup.hit.as_ref(), error, why)),
    };
    if fetched.head.status != StatusCode::NOT_MODIFIED {
        return Some(Ok(use_response(request, FetchPurpose::Client, leader, lookup, fetched, why)));
    }
    conditional::lay_over(response.headers_mut(), &fetched.head.headers);
    let reply = ProxyResponse::new(response, Disposition::Shared, Some(fetched.route));
    stored.agrees_with(&fetched.head.headers).then_some(Ok(reply))
}

/// Acts on any response but a 304 to our own validators.
fn use_response(
    request: &CacheRequest<'_>,
    purpose: FetchPurpose,
    leader: Leader,
    lookup: &Lookup,
    fetched: OriginResponse,
    why: Forward,
) -> ProxyResponse {
    let (status, hit) = (fetched.head.status, lookup.hit.as_ref());
    if let Some(hit) = hit {
        let (stored, now) = (&hit.entry.meta.response, now());
        if stored.survives_error(Some(status), &request.presented, now) {
            leader.share_nothing();
            return deliver::stand_in(request, hit);
        }
        let about_content = matches!(status, StatusCode::NOT_MODIFIED | StatusCode::PARTIAL_CONTENT);
        if about_content && !stored.agrees_with(&fetched.head.headers) {
            request.context.cache().discard(hit);
        }
    }
    match status {
        StatusCode::NOT_MODIFIED | StatusCode::PRECONDITION_FAILED | StatusCode::RANGE_NOT_SATISFIABLE => {
            fetched.relay(why, Reason::Http(NotStored::Status))
        }
        StatusCode::PARTIAL_CONTENT => partial(request, purpose, leader, lookup, fetched, why),
        _ => store(request, leader, hit, fetched, why),
    }
}

/// A HEAD goes to the origin as it is, and its answer updates or outdates `hit` (RFC 9111 §4.3.5).
pub async fn head(
    request: &CacheRequest<'_>,
    key: Key,
    lookup: &Lookup,
    why: Forward,
) -> Result<ProxyResponse, ProxyError> {
    let (cache, hit) = (request.context.cache(), lookup.hit.as_ref());
    let leader = cache.lead(key, Some(lookup));
    let fetched = match request.send(FetchPurpose::Client, |_| {}).await {
        Ok(fetched) => fetched,
        Err(error) => return without_origin(request, hit, error, why),
    };
    let survives = |hit: &&Hit| hit.entry.meta.response.survives_outage(&request.presented, now());
    if let Some(hit) = hit.filter(|hit| is_outage(fetched.head.status) && survives(hit)) {
        return Ok(deliver::stand_in(request, hit));
    }
    if let (Some(hit), 200 | 404 | 410) = (hit, fetched.head.status.as_u16()) {
        let (stored, headers) = (&hit.entry.meta.response, &fetched.head.headers);
        let length = headers.get(header::CONTENT_LENGTH).and_then(|length| fields::number(length.as_bytes()));
        let same_length = length.is_none() || length == hit.entry.length();
        let same_validators = [header::ETAG, header::LAST_MODIFIED]
            .iter()
            .all(|name| headers.get(name).is_none_or(|theirs| stored.headers.get(name) == Some(theirs)));
        if stored.status != fetched.head.status || !same_length || !same_validators {
            cache.discard(hit);
        } else if stored.is_confirmed_by(headers, &request.presented) {
            update(request, leader, hit, &fetched);
        }
    }
    Ok(fetched.relay(why, Reason::Method))
}

fn without_origin(
    request: &CacheRequest<'_>,
    hit: Option<&Hit>,
    error: Error,
    why: Forward,
) -> Result<ProxyResponse, ProxyError> {
    let now = now();
    match hit.filter(|_| check::is_unreachable(&error)) {
        Some(hit) if hit.entry.meta.response.survives_error(None, &request.presented, now) => {
            Ok(deliver::stand_in(request, hit))
        }
        Some(_) if why == Forward::Stale => Err(ProxyError::Unvalidated(Box::new(error))),
        _ => Err(ProxyError::upstream(error, why)),
    }
}

/// A 206 is stored as a part if it can be. If not, and the whole could be kept, that is fetched beside it.
fn partial(
    request: &CacheRequest<'_>,
    purpose: FetchPurpose,
    mut leader: Leader,
    lookup: &Lookup,
    mut fetched: OriginResponse,
    why: Forward,
) -> ProxyResponse {
    let relay = |leader: Leader, fetched: OriginResponse, reason| {
        leader.share_nothing();
        fetched.relay(why, reason)
    };
    let Some((part, length)) = gaps::part_in(&fetched).filter(|_| purpose == FetchPurpose::Client) else {
        return relay(leader, fetched, Reason::Partial);
    };
    let mut of_whole = fetched.head.headers.clone();
    of_whole.remove(header::CONTENT_RANGE);
    let head = match storable_head(request, StatusCode::OK, &of_whole, &fetched) {
        Ok(head) => head,
        Err(reason) => return relay(leader, fetched, reason),
    };
    // Under `If-Range` a 206 may leave out fields that describe the whole (RFC 9110 §15.3.7).
    let complete =
        !request.context.headers.contains_key(header::IF_RANGE) && fetched.body.remaining() == Some(length);
    if complete && part == (0..length) {
        return download(request, leader, lookup.hit.as_ref(), head, fetched, why);
    }
    // A download manager sends `no-cache` with every range, which must not fetch the whole each time.
    let is_held = |hit: &Hit| {
        let stored = &hit.entry.meta.response;
        hit.entry.length() == Some(length) && stored.has_validator() && stored.agrees_with(&of_whole)
    };
    if lookup.hit.as_ref().is_some_and(is_held) {
        return relay(leader, fetched, Reason::Partial);
    }
    match leader.destination_of_range(&head, length, part, &request.store_options(&head.response)) {
        Ok(Tier::Disk) if parts::are_possible(request, &leader, &head, &fetched) => {
            match parts::store(request, &mut leader, head, fetched, why) {
                Ok(response) => return response,
                Err(refused) => fetched = *refused,
            }
            relay(leader, fetched, Reason::NoRoom)
        }
        Ok(_) => {
            let response = relay(leader, fetched, Reason::Partial);
            in_background(request.context, request.key(), lookup, Forward::UriMiss);
            response
        }
        Err(Reason::FirstSight) => relay(leader, fetched, Reason::Partial),
        Err(reason) => relay(leader, fetched, reason),
    }
}

/// A request for several ranges of an unknown object. The head of a multipart response would not give the length,
/// so the first byte is asked for instead, and begins a partial object if there is to be one.
async fn several_ranges(
    request: &CacheRequest<'_>,
    leader: Leader,
    lookup: &Lookup,
    why: Forward,
) -> Result<ProxyResponse, ProxyError> {
    let failed = |error| ProxyError::upstream(error, why);
    let first_byte = |headers: &mut HeaderMap| {
        conditional::widen(headers);
        headers.insert(header::RANGE, HeaderValue::from_static("bytes=0-0"));
    };
    let fetched = request.send(FetchPurpose::Client, first_byte).await.map_err(failed)?;
    let is_about_range = matches!(fetched.head.status.as_u16(), 206 | 416);
    let response = use_response(request, FetchPurpose::Client, leader, lookup, fetched, why);
    let reason = match response.disposition {
        Disposition::Forwarded(_, Storage::Parts) => return Ok(response),
        _ if !is_about_range => return Ok(response),
        Disposition::Forwarded(_, Storage::NotStored(reason)) => reason,
        _ => Reason::Partial,
    };
    Ok(request.send(FetchPurpose::Client, |_| {}).await.map_err(failed)?.relay(why, reason))
}

/// Answers from a partial object by fetching the gap of `fill`, which also shows whether the other parts are still
/// current. `None` if the request had better go to the origin as it is.
pub async fn gap(
    request: &CacheRequest<'_>,
    lookup: &Lookup,
    fill: Fill,
    why: Forward,
) -> Option<Result<ProxyResponse, ProxyError>> {
    let (context, entry) = (request.context, fill.entry());
    let leader = context.cache().lead(request.key(), Some(lookup));
    // Made first, so that the object is in use from here on.
    let response = deliver::arriving(context, &entry, now())?;
    match gaps::fetch(request, fill).await {
        Ok(Ok(answer)) => {
            let disposition = Disposition::Forwarded(Forward::Partial, Storage::Parts);
            Some(Ok(deliver::with_fields_of(&answer.headers, response, disposition, answer.route)))
        }
        Ok(Err(fetched)) if matches!(fetched.head.status.as_u16(), 206 | 304 | 412 | 416) => None,
        Ok(Err(fetched)) => {
            Some(Ok(use_response(request, FetchPurpose::Client, leader, lookup, fetched, why)))
        }
        Err(error) => Some(without_origin(request, lookup.hit.as_ref(), error, why)),
    }
}

/// Fetches the whole of what was asked for, unless that is under way. No client waits for it: it is for
/// `stale-while-revalidate`, or for a file that is only ever asked for in ranges.
pub fn in_background(context: &Arc<RequestContext>, key: Key, lookup: &Lookup, why: Forward) {
    /// Those that are waiting for a response. Past this, a later request starts the fetch.
    static WAITING: Semaphore = Semaphore::const_new(128);
    let Ok(permit) = WAITING.try_acquire() else { return };
    if let Some(leader) = context.cache().lead_in_background(key, lookup) {
        tracing::debug!("fetching the whole in the background");
        let fetch = get_for_cache(context.clone(), leader, lookup.clone(), why);
        tokio::spawn(fetch.map(|()| drop(permit)).in_current_span());
    }
}

/// Boxed, because a fetch can start one of these.
fn get_for_cache(
    context: Arc<RequestContext>,
    leader: Leader,
    lookup: Lookup,
    why: Forward,
) -> BoxFuture<'static, ()> {
    Box::pin(async move {
        drop(get(&CacheRequest::new(&context), FetchPurpose::Cache, leader, &lookup, why).await)
    })
}
