//! Asking the origin for something that may be stored, and acting on what it says.

use std::sync::Arc;

use http::StatusCode;
use http::header::{self, HeaderMap};

use super::answer::ProxyResponse;
use super::body::Content;
use super::cached::CacheRequest;
use super::hedge::HedgedBody;
use super::error::ProxyError;
use super::relay::OriginResponse;
use super::context::FetchPurpose;
use super::{background, deliver, resume};
use crate::cache::{Entry, CacheMeta, Hit, Leader, Lookup, Provenance, Shared, now};
use crate::engine::Key;
use crate::semantics::{
    NotStored, StoredResponse, Update, Validators, check_storable, conditional, fields, range,
};
use crate::telemetry::{Disposition, Forward, Reason};
use crate::upstream::{Error, Upload};

pub async fn get(
    ask: &CacheRequest<'_>,
    purpose: FetchPurpose,
    leader: Leader,
    lookup: &Lookup,
    why: Forward,
) -> Result<ProxyResponse, ProxyError> {
    let (context, hit) = (ask.context, lookup.hit.as_ref());
    let validators = |hit: &Hit| hit.entry.meta.response.validators_for(&context.headers);
    let mut validating = hit.filter(|hit| why == Forward::Stale && validators(hit) != Validators::None);
    loop {
        let adjust = |headers: &mut HeaderMap| {
            if purpose == FetchPurpose::Cache {
                conditional::widen(headers);
            }
            validating.inspect(|hit| hit.entry.meta.response.ask_if_modified(headers, validators(hit)));
        };
        let fetched = match OriginResponse::send(context, purpose, Upload::NONE, adjust).await {
            Ok(fetched) => fetched,
            Err(error) => {
                leader.share_nothing();
                return without_origin(ask, hit.filter(|_| purpose == FetchPurpose::Client), error, why);
            }
        };
        let Some(hit) = validating.take().filter(|_| fetched.head.status == StatusCode::NOT_MODIFIED) else {
            return Ok(use_response(ask, purpose, leader, lookup, fetched, why));
        };
        if hit.entry.meta.response.agrees_with(&fetched.head.headers) {
            return Ok(not_modified(ask, leader, hit, &fetched));
        }
        // This 304 is not about what we hold, and the client did not ask for one.
        context.cache().discard(hit);
    }
}

/// Asks whether the response that another request is fetching is also the one for this request, so
/// that its body crosses the link once. `None` if that leads nowhere.
pub async fn validate_shared(
    ask: &CacheRequest<'_>,
    leader: Leader,
    lookup: &Lookup,
    shared: &Shared,
    why: Forward,
) -> Option<Result<ProxyResponse, ProxyError>> {
    let (context, stored) = (ask.context, &shared.entry.meta.response);
    // Made first, which keeps this request's place in the download.
    let mut response = deliver::arriving(context, &shared.entry, now())?;
    let validators = stored.validators_for(&context.headers);
    let adjust = |headers: &mut HeaderMap| stored.ask_if_modified(headers, validators);
    let fetched = match OriginResponse::send(context, FetchPurpose::Client, Upload::NONE, adjust).await {
        Ok(fetched) => fetched,
        Err(error) => return Some(without_origin(ask, lookup.hit.as_ref(), error, why)),
    };
    if fetched.head.status != StatusCode::NOT_MODIFIED {
        return Some(Ok(use_response(ask, FetchPurpose::Client, leader, lookup, fetched, why)));
    }
    conditional::lay_over(response.headers_mut(), &fetched.head.headers);
    let answer = ProxyResponse::new(response, Disposition::Shared, Some(fetched.route));
    stored.agrees_with(&fetched.head.headers).then_some(Ok(answer))
}

/// Acts on any response but a 304 to our own validators.
fn use_response(
    ask: &CacheRequest<'_>,
    purpose: FetchPurpose,
    leader: Leader,
    lookup: &Lookup,
    fetched: OriginResponse,
    why: Forward,
) -> ProxyResponse {
    let (status, hit) = (fetched.head.status, lookup.hit.as_ref());
    if let Some(hit) = hit {
        let (stored, now) = (&hit.entry.meta.response, now());
        if stored.survives_error(Some(status), &ask.presented, now) {
            leader.share_nothing();
            return ask.use_hit(hit, Disposition::StaleOnError(hit.tier), now);
        }
        let about_content = matches!(status, StatusCode::NOT_MODIFIED | StatusCode::PARTIAL_CONTENT);
        if about_content && !stored.agrees_with(&fetched.head.headers) {
            ask.context.cache().discard(hit);
        }
    }
    match status {
        StatusCode::NOT_MODIFIED | StatusCode::PRECONDITION_FAILED | StatusCode::RANGE_NOT_SATISFIABLE => {
            fetched.relay(why, Reason::Http(NotStored::Status))
        }
        StatusCode::PARTIAL_CONTENT => partial(ask, purpose, leader, lookup, fetched, why),
        _ => store(ask, leader, hit, fetched, why),
    }
}

/// A HEAD goes to the origin as it is, and its answer updates or outdates `hit` (RFC 9111 §4.3.5).
pub async fn head(ask: &CacheRequest<'_>, key: Key, lookup: &Lookup, why: Forward) -> Result<ProxyResponse, ProxyError> {
    let (cache, hit) = (ask.context.cache(), lookup.hit.as_ref());
    let leader = cache.lead(key, Some(lookup));
    let fetched = match OriginResponse::send(ask.context, FetchPurpose::Client, Upload::NONE, |_| {}).await {
        Ok(fetched) => fetched,
        Err(error) => return without_origin(ask, hit, error, why),
    };
    if let (Some(hit), 200 | 404 | 410) = (hit, fetched.head.status.as_u16()) {
        let (stored, headers) = (&hit.entry.meta.response, &fetched.head.headers);
        let length = headers.get(header::CONTENT_LENGTH).and_then(|length| fields::number(length.as_bytes()));
        let same_length = length.is_none() || length == hit.entry.length();
        let same_validators = [header::ETAG, header::LAST_MODIFIED]
            .iter()
            .all(|name| headers.get(name).is_none_or(|theirs| stored.headers.get(name) == Some(theirs)));
        if stored.status != fetched.head.status || !same_length || !same_validators {
            cache.discard(hit);
        } else if stored.is_confirmed_by(headers, &ask.context.headers) {
            update(ask, leader, hit, &fetched);
        }
    }
    Ok(fetched.relay(why, Reason::Method))
}

fn without_origin(ask: &CacheRequest<'_>, hit: Option<&Hit>, error: Error, why: Forward) -> Result<ProxyResponse, ProxyError> {
    let now = now();
    match hit {
        // Neither a denial nor a certificate that fails may be papered over.
        Some(hit) if why == Forward::Stale && !matches!(error, Error::Vetoed(_) | Error::Tls { .. }) => {
            match hit.entry.meta.response.survives_error(None, &ask.presented, now) {
                true => Ok(ask.use_hit(hit, Disposition::StaleOnError(hit.tier), now)),
                false => Err(ProxyError::Unvalidated(Box::new(error))),
            }
        }
        _ => Err(ProxyError::upstream(error, why)),
    }
}

fn not_modified(ask: &CacheRequest<'_>, leader: Leader, hit: &Hit, fetched: &OriginResponse) -> ProxyResponse {
    let entry = update(ask, leader, hit, fetched);
    let mut answer =
        deliver::stored(ask.context, &entry, now(), Disposition::Revalidated(hit.tier), Some(fetched.route));
    deliver::add_unshared_fields(&mut answer.response, &entry, &fetched.head.headers);
    answer
}

/// Lays the fields of `fetched` over `hit`, and returns what this request gets.
fn update(ask: &CacheRequest<'_>, leader: Leader, hit: &Hit, fetched: &OriginResponse) -> Arc<Entry> {
    let old = &hit.entry.meta;
    let from =
        Provenance { latency_ms: old.latency_ms, spelling: old.spelling(), ..provenance(ask, fetched) };
    let with_meta =
        |head: Option<Arc<CacheMeta>>| head.map_or_else(|| hit.entry.clone(), |head| hit.with_meta(head));
    let (for_cache, for_requester) =
        match old.response.updated(&fetched.head.headers, &ask.context.headers, fetched.timing) {
            Update::ForAll(response) => (Some(response), None),
            Update::Split { for_requester, for_cache } => {
                (for_cache, Some(with_meta(CacheMeta::new(for_requester, &from))))
            }
        };
    let Some(response) = for_cache else {
        ask.context.cache().count_hit(hit, &ask.terms(&old.response), now());
        leader.share_nothing();
        return for_requester.unwrap_or_else(|| hit.entry.clone());
    };
    // Judged by its stored fields, since a session cookie on a 304 does not make it personal.
    let verdict = judge(ask, &response, &response.headers, fetched);
    let updated = match (CacheMeta::new(response, &from), verdict) {
        (Some(head), Ok(())) => {
            let (terms, request) = (ask.terms(&head.response), ask.fingerprint_for(&head.response));
            leader.refresh(hit, head, &terms, request)
        }
        (head, verdict) => {
            decline(ask, leader, Some(hit), StatusCode::OK, verdict.err().unwrap_or(Reason::TooLarge));
            with_meta(head)
        }
    };
    for_requester.unwrap_or(updated)
}

/// Stores a whole response if it may be, and delivers it either way.
pub fn store(ask: &CacheRequest<'_>, leader: Leader, hit: Option<&Hit>, fetched: OriginResponse, why: Forward) -> ProxyResponse {
    match storable_head(ask, fetched.head.status, &fetched.head.headers, &fetched) {
        Ok(head) => download(ask, leader, hit, head, fetched, why),
        Err(reason) => {
            decline(ask, leader, hit, fetched.head.status, reason);
            fetched.relay(why, reason)
        }
    }
}

fn download(
    ask: &CacheRequest<'_>,
    leader: Leader,
    hit: Option<&Hit>,
    head: Arc<CacheMeta>,
    fetched: OriginResponse,
    why: Forward,
) -> ProxyResponse {
    let (context, terms) = (ask.context, ask.terms(&head.response));
    let request = ask.fingerprint_for(&head.response);
    let body = HedgedBody::new(context, head.clone(), fetched.body);
    let started = match leader.download(head, body, terms, request) {
        Ok(started) => started,
        Err(refused) => {
            let (leader, body) = *refused;
            decline(ask, leader, hit, fetched.head.status, Reason::TooLarge);
            return OriginResponse { body: body.into_unread(), ..fetched }.relay(why, Reason::TooLarge);
        }
    };
    let (entry, disposition) = (&started.entry, Disposition::Forwarded(why, started.storage));
    // We sent our validators in place of the client's, so we must answer those.
    if why == Forward::Stale && entry.meta.response.is_known_to(&context.headers) {
        let mut answer = deliver::stored(context, entry, now(), disposition, Some(fetched.route));
        deliver::add_unshared_fields(&mut answer.response, entry, &fetched.head.headers);
        return answer;
    }
    let content = match entry.bytes() {
        Some(bytes) => Content::Whole(bytes.clone()),
        None => resume::content(context, entry, started.reader),
    };
    ProxyResponse::new(http::Response::from_parts(fetched.head, content), disposition, Some(fetched.route))
}

/// Parts are not stored. If the whole could be kept, that is fetched beside the part.
fn partial(
    ask: &CacheRequest<'_>,
    purpose: FetchPurpose,
    mut leader: Leader,
    lookup: &Lookup,
    fetched: OriginResponse,
    why: Forward,
) -> ProxyResponse {
    let Some((part, length)) =
        range::content_range(&fetched.head.headers).filter(|_| purpose == FetchPurpose::Client)
    else {
        return fetched.relay(why, Reason::Partial);
    };
    let mut of_whole = fetched.head.headers.clone();
    of_whole.remove(header::CONTENT_RANGE);
    let head = match storable_head(ask, StatusCode::OK, &of_whole, &fetched) {
        Ok(head) => head,
        Err(reason) => return fetched.relay(why, reason),
    };
    // Under `If-Range` a 206 may leave out fields that describe the whole (RFC 9110 §15.3.7).
    let complete =
        !ask.context.headers.contains_key(header::IF_RANGE) && fetched.body.remaining() == Some(length);
    if complete && part == (0..length) {
        return download(ask, leader, lookup.hit.as_ref(), head, fetched, why);
    }
    // A download manager sends `no-cache` with every range, which must not fetch the whole each time.
    let is_held = |hit: &Hit| {
        let stored = &hit.entry.meta.response;
        hit.entry.length() == Some(length) && stored.has_validator() && stored.agrees_with(&of_whole)
    };
    if lookup.hit.as_ref().is_some_and(is_held) {
        return fetched.relay(why, Reason::Partial);
    }
    let terms = ask.terms(&head.response);
    match leader.destination(&head, length, &terms) {
        Ok(_) => background::fetch(ask.context, ask.key(), lookup, Forward::UriMiss),
        Err(Reason::FirstSight) => leader.remember(&head, length, &terms),
        Err(reason) => return fetched.relay(why, reason),
    }
    fetched.relay(why, Reason::Partial)
}

fn storable_head(
    ask: &CacheRequest<'_>,
    status: StatusCode,
    headers: &HeaderMap,
    fetched: &OriginResponse,
) -> Result<Arc<CacheMeta>, Reason> {
    let response = StoredResponse::new(status, headers, &ask.context.headers, fetched.timing);
    judge(ask, &response, headers, fetched)?;
    CacheMeta::new(response, &provenance(ask, fetched)).ok_or(Reason::TooLarge)
}

fn judge(
    ask: &CacheRequest<'_>,
    response: &StoredResponse,
    headers: &HeaderMap,
    fetched: &OriginResponse,
) -> Result<(), Reason> {
    if fetched.private {
        Err(Reason::ConnectionLogin)
    } else if fetched.notes.ambiguous_length {
        Err(Reason::AmbiguousFraming)
    } else if ask.plan.rewritten && response.status != StatusCode::OK {
        Err(Reason::RewrittenKey)
    } else {
        check_storable(response, headers, &ask.context.headers, ask.presented.lifetimes).map_err(Reason::Http)
    }
}

fn provenance<'a>(ask: &'a CacheRequest<'_>, fetched: &'a OriginResponse) -> Provenance<'a> {
    Provenance {
        key: &ask.plan.key,
        url: ask.context.target.url(),
        origin: fetched.route.origin(),
        latency_ms: fetched.latency_ms,
        spelling: &fetched.notes.spelling,
    }
}

/// Ends a fetch whose response is not stored. If that is the doing of the resource, rather than of
/// this request or a passing error, what is stored is out of date and the next response no better.
fn decline(ask: &CacheRequest<'_>, leader: Leader, hit: Option<&Hit>, status: StatusCode, reason: Reason) {
    let of_request =
        ask.presented.directives.no_store || ask.context.headers.contains_key(header::AUTHORIZATION);
    let of_resource = status.is_success() || status.is_redirection() || matches!(status.as_u16(), 404 | 410);
    if of_request || !of_resource || reason == Reason::RewrittenKey {
        return leader.share_nothing();
    }
    hit.inspect(|hit| ask.context.cache().discard(hit));
    leader.share_never();
}
