//! What an origin's response does to the cache: it is stored, updates what is there, or is declined.

use std::borrow::Cow;
use std::sync::Arc;

use http::StatusCode;
use http::header::{self, HeaderMap};

use super::hedge::HedgedBody;
use super::request::CacheRequest;
use super::{deliver, parts, resume};
use crate::cache::{CacheMeta, Entry, Hit, Leader, Provenance, now};
use crate::proxy::content::Content;
use crate::proxy::forward::OriginResponse;
use crate::proxy::response::ProxyResponse;
use crate::semantics::{Digest, StoredResponse, Update, check_storable, content_fields};
use crate::telemetry::{Disposition, Forward, Reason, Tier};

pub fn not_modified(
    request: &CacheRequest<'_>,
    leader: Leader,
    hit: &Hit,
    fetched: &OriginResponse,
) -> ProxyResponse {
    let entry = update(request, leader, hit, fetched);
    let mut reply = deliver::stored(
        request.context,
        &entry,
        now(),
        Disposition::Revalidated(hit.tier),
        Some(fetched.route),
    );
    deliver::add_unshared_fields(&mut reply.response, &entry, &fetched.head.headers);
    reply
}

/// Lays the fields of `fetched` over `hit`, and returns what this request gets.
pub fn update(request: &CacheRequest<'_>, leader: Leader, hit: &Hit, fetched: &OriginResponse) -> Arc<Entry> {
    let old = &hit.entry.meta;
    let from =
        Provenance { latency_ms: old.latency_ms, spelling: old.spelling(), ..provenance(request, fetched) };
    let with_meta =
        |head: Option<Arc<CacheMeta>>| head.map_or_else(|| hit.entry.clone(), |head| hit.with_meta(head));
    let (for_cache, for_requester) =
        match old.response.updated(&fetched.head.headers, &request.context.headers, fetched.timing) {
            Update::ForAll(response) => (Some(response), None),
            Update::Split { for_requester, for_cache } => {
                (for_cache, Some(with_meta(CacheMeta::new(for_requester, &from))))
            }
        };
    let Some(response) = for_cache else {
        request.context.cache().count_hit(hit, &request.store_options(&old.response), now());
        leader.share_nothing();
        return for_requester.unwrap_or_else(|| hit.entry.clone());
    };
    // Judged by its stored fields, since a session cookie on a 304 does not make it personal.
    let verdict = judge(request, &response, &response.headers, fetched);
    let updated = match (CacheMeta::new(response, &from), verdict) {
        (Some(head), Ok(())) => {
            let (options, fingerprint) =
                (request.store_options(&head.response), request.fingerprint_for(&head.response));
            leader.refresh(hit, head, &options, fingerprint)
        }
        (head, verdict) => {
            decline(request, leader, Some(hit), StatusCode::OK, verdict.err().unwrap_or(Reason::TooLarge));
            with_meta(head)
        }
    };
    for_requester.unwrap_or(updated)
}

/// Stores a whole response if it may be, and delivers it either way.
pub fn store(
    request: &CacheRequest<'_>,
    leader: Leader,
    hit: Option<&Hit>,
    fetched: OriginResponse,
    why: Forward,
) -> ProxyResponse {
    match storable_head(request, fetched.head.status, &fetched.head.headers, &fetched) {
        Ok(head) => download(request, leader, hit, head, fetched, why),
        Err(reason) => {
            decline(request, leader, hit, fetched.head.status, reason);
            fetched.relay(why, reason)
        }
    }
}

pub fn download(
    request: &CacheRequest<'_>,
    mut leader: Leader,
    hit: Option<&Hit>,
    head: Arc<CacheMeta>,
    mut fetched: OriginResponse,
    why: Forward,
) -> ProxyResponse {
    let (context, options) = (request.context, request.store_options(&head.response));
    let is_for_disk = |length| leader.destination(&head, length, &options) == Ok(Tier::Disk);
    if parts::are_possible(request, &leader, &head, &fetched)
        && fetched.body.remaining().is_some_and(is_for_disk)
    {
        match parts::store(request, &mut leader, head.clone(), fetched, why) {
            Ok(response) => return response,
            Err(refused) => fetched = *refused,
        }
    }
    let fingerprint = request.fingerprint_for(&head.response);
    let body = HedgedBody::new(context, head.clone(), fetched.body);
    let started = match leader.download(head, body, options, fingerprint) {
        Ok(started) => started,
        Err(refused) => {
            let (leader, body) = *refused;
            decline(request, leader, hit, fetched.head.status, Reason::TooLarge);
            return OriginResponse { body: body.into_unread(), ..fetched }.relay(why, Reason::TooLarge);
        }
    };
    let (entry, disposition) = (&started.entry, Disposition::Forwarded(why, started.storage));
    // We sent our validators in place of the client's, so we must answer those.
    if why == Forward::Stale && entry.meta.response.is_known_to(&context.headers) {
        let mut reply = deliver::stored(context, entry, now(), disposition, Some(fetched.route));
        deliver::add_unshared_fields(&mut reply.response, entry, &fetched.head.headers);
        return reply;
    }
    let content = match entry.bytes() {
        Some(bytes) => Content::Whole(bytes.clone()),
        None => resume::content(context, entry, started.reader),
    };
    ProxyResponse::new(http::Response::from_parts(fetched.head, content), disposition, Some(fetched.route))
}

pub fn storable_head(
    request: &CacheRequest<'_>,
    status: StatusCode,
    headers: &HeaderMap,
    fetched: &OriginResponse,
) -> Result<Arc<CacheMeta>, Reason> {
    let mut kept = Cow::Borrowed(headers);
    if request.is_about_bytes() {
        kept = Cow::Owned(content_fields(headers));
        // The hash leaves nothing to vary.
        request.plan.digest.inspect(|_| drop(kept.to_mut().remove(header::VARY)));
    }
    let response = StoredResponse::new(status, &kept, &request.context.headers, fetched.timing);
    judge(request, &response, headers, fetched)?;
    CacheMeta::new(response, &provenance(request, fetched)).ok_or(Reason::TooLarge)
}

fn judge(
    request: &CacheRequest<'_>,
    response: &StoredResponse,
    headers: &HeaderMap,
    fetched: &OriginResponse,
) -> Result<(), Reason> {
    if fetched.private {
        Err(Reason::ConnectionLogin)
    } else if fetched.notes.ambiguous_length {
        Err(Reason::AmbiguousFraming)
    } else if request.plan.is_for_content_alone() && response.status != StatusCode::OK {
        Err(Reason::RewrittenKey)
    } else if let Some(digest) = request.plan.digest
        && (headers.get(header::CONTENT_ENCODING).is_some_and(|it| it != "identity")
            || Digest::stated_in(headers).is_some_and(|stated| stated.contradicts(digest)))
    {
        Err(Reason::Digest)
    } else if matches!(request.plan.without_lifetime, Some((Some(_), _))) && !response.has_stated_lifetime() {
        Err(Reason::Url)
    } else {
        check_storable(response, headers, &request.presented).map_err(Reason::Http)
    }
}

pub fn provenance<'a>(request: &'a CacheRequest<'_>, fetched: &'a OriginResponse) -> Provenance<'a> {
    Provenance {
        key: &request.plan.key,
        url: request.context.target.url(),
        origin: fetched.route.origin(),
        latency_ms: fetched.latency_ms,
        spelling: &fetched.notes.spelling,
    }
}

/// Ends a fetch whose response is not stored. If that is the doing of the resource, rather than of
/// this request or a passing error, what is stored is out of date and the next response no better.
fn decline(
    request: &CacheRequest<'_>,
    leader: Leader,
    hit: Option<&Hit>,
    status: StatusCode,
    reason: Reason,
) {
    tracing::debug!(?reason, "not storing the response");
    // One client's bad token says nothing about the others, so one of them leads next.
    if request.presented.is_checked && matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
        return drop(leader);
    }
    let of_request =
        request.presented.directives.no_store || request.context.headers.contains_key(header::AUTHORIZATION);
    let of_resource = status.is_success() || status.is_redirection() || matches!(status.as_u16(), 404 | 410);
    if of_request || !of_resource || reason == Reason::RewrittenKey {
        return leader.share_nothing();
    }
    hit.inspect(|hit| request.context.cache().discard(hit));
    leader.share_never();
}
