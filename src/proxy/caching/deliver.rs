//! Turning a cache entry into the response that a request asks for: whole, 304, or ranges.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, Response, StatusCode};

use super::request::CacheRequest;
use super::resume;
use crate::cache::{Entry, Hit, now};
use crate::proxy::content::{BodyError, Chunks, Content};
use crate::proxy::context::RequestContext;
use crate::proxy::response::{PlainHit, ProxyResponse, copy_head};
use crate::semantics::conditional;
use crate::semantics::range::{self, Selection};
use crate::telemetry::Disposition;
use crate::upstream::Route;

/// Delivers `hit`, and counts the reference.
pub fn hit(request: &CacheRequest<'_>, hit: &Hit, disposition: Disposition, now: u64) -> ProxyResponse {
    request.context.cache().count_hit(hit, &request.store_options(&hit.entry.meta.response), now);
    stored(request.context, &hit.entry, now, disposition, None)
}

/// Delivers `stale` in place of the answer of an origin that has failed.
pub fn stand_in(request: &CacheRequest<'_>, stale: &Hit) -> ProxyResponse {
    hit(request, stale, Disposition::StaleOnError(stale.tier), now())
}

/// For an entry whose body is all there, or is not needed.
pub fn stored(
    context: &Arc<RequestContext>,
    entry: &Arc<Entry>,
    now: u64,
    disposition: Disposition,
    route: Option<Route>,
) -> ProxyResponse {
    let stored = &entry.meta.response;
    let plain = stored.status == StatusCode::OK && context.is_plain_get();
    if let Some(body) = entry.bytes().filter(|_| plain) {
        let response = ProxyResponse::new(Response::new(Content::Whole(body.clone())), disposition, route);
        let plain_hit = Some(PlainHit { entry: entry.clone(), age: stored.age(now) / 1000 });
        return ProxyResponse { plain_hit, ..response };
    }
    let failed = || Response::new(Content::Stream { chunks: broken(), remaining: None });
    ProxyResponse::new(arriving(context, entry, now).unwrap_or_else(failed), disposition, route)
}

/// `None` if the entry is a download that can no longer be joined.
pub fn arriving(context: &Arc<RequestContext>, entry: &Arc<Entry>, now: u64) -> Option<Response<Content>> {
    let stored = &entry.meta.response;
    let mut response = Response::new(Content::EMPTY);
    copy_head(&entry.meta, stored.age(now) / 1000, &mut response);
    let (mut head, _) = response.into_parts();
    if stored.is_known_to(&context.headers) {
        head.status = StatusCode::NOT_MODIFIED;
        head.headers = copy(&head.headers, conditional::belongs_in_not_modified);
        return Some(Response::from_parts(head, Content::EMPTY));
    }

    let length = entry.length();
    let ranged = length
        .filter(|_| context.method == Method::GET)
        .map(|length| (stored.select(&context.headers, length), length));
    let content = match ranged {
        None | Some((Selection::Whole, _)) => part(context, entry, 0..length.unwrap_or(u64::MAX))?,
        Some((Selection::One(range), length)) => {
            head.status = StatusCode::PARTIAL_CONTENT;
            set_text(&mut head.headers, header::CONTENT_RANGE, range::describe(&range, length));
            part(context, entry, range)?
        }
        Some((Selection::Several(ranges), length)) => {
            head.status = StatusCode::PARTIAL_CONTENT;
            multipart(context, entry, ranges, length, &mut head.headers)
        }
        Some((Selection::Unsatisfiable, length)) => {
            head.status = StatusCode::RANGE_NOT_SATISFIABLE;
            // Without its lifetime, so that no cache further on keeps the error.
            head.headers = copy(&stored.headers, |name| name == header::ETAG || name == header::DATE);
            set_text(&mut head.headers, header::CONTENT_RANGE, format!("bytes */{length}"));
            Content::EMPTY
        }
    };
    if let Some(length) = content.remaining().filter(|_| head.status != StatusCode::NO_CONTENT) {
        head.headers.insert(header::CONTENT_LENGTH, length.into());
    }
    Some(Response::from_parts(head, content))
}

/// Gives the client that caused a fetch the fields that the origin meant for it alone.
pub fn add_unshared_fields(response: &mut Response<Content>, entry: &Entry, from_origin: &HeaderMap) {
    for (name, value) in from_origin.iter().filter(|(name, _)| entry.meta.response.withholds(name)) {
        response.headers_mut().append(name, value.clone());
    }
}

/// Gives a response from the cache the fields that the origin has just made for this client, such as a cookie, its
/// rate limit or a file name.
pub fn with_fields_of(
    answer: &HeaderMap,
    mut response: Response<Content>,
    disposition: Disposition,
    route: Route,
) -> ProxyResponse {
    if response.status() != StatusCode::RANGE_NOT_SATISFIABLE {
        let (headers, name) = (response.headers_mut(), header::CONTENT_DISPOSITION);
        headers.remove(header::AGE);
        conditional::lay_over(headers, answer);
        if let Some(value) = answer.get(&name) {
            headers.insert(name, value.clone());
        }
    }
    ProxyResponse::new(response, disposition, Some(route))
}

fn part(context: &Arc<RequestContext>, entry: &Arc<Entry>, range: Range<u64>) -> Option<Content> {
    Some(match entry.bytes() {
        Some(bytes) => Content::Whole(bytes.slice(range.start as usize..range.end as usize)),
        None => resume::content(context, entry, context.cache().read(entry, range)?),
    })
}

/// RFC 9110 §14.6.
fn multipart(
    context: &Arc<RequestContext>,
    entry: &Arc<Entry>,
    ranges: Vec<Range<u64>>,
    length: u64,
    headers: &mut HeaderMap,
) -> Content {
    let boundary = format!("{:032x}", rand::random::<u128>());
    let media_type = headers.get(header::CONTENT_TYPE).filter(|value| value.len() <= 256);
    let media_type =
        media_type.map(|value| [b"Content-Type: ", value.as_bytes(), b"\r\n"].concat()).unwrap_or_default();
    set_text(headers, header::CONTENT_TYPE, format!("multipart/byteranges; boundary={boundary}"));
    headers.remove(header::CONTENT_RANGE);

    let opening = |range: &Range<u64>| {
        let content_range = format!("Content-Range: {}\r\n\r\n", range::describe(range, length));
        Bytes::from(
            [format!("\r\n--{boundary}\r\n").as_bytes(), &media_type, content_range.as_bytes()].concat(),
        )
    };
    let parts: Vec<_> = ranges.into_iter().map(|range| (opening(&range), range)).collect();
    let closing = Bytes::from(format!("\r\n--{boundary}--\r\n"));
    let total =
        parts.iter().map(|(opening, range)| opening.len() as u64 + (range.end - range.start)).sum::<u64>();
    let remaining = Some(total + closing.len() as u64);

    let (context, entry) = (context.clone(), entry.clone());
    let chunks = stream::iter(parts).flat_map(move |(opening, range)| {
        let data = context
            .cache()
            .read(&entry, range)
            .map_or_else(broken, |reader| resume::chunks(&context, &entry, reader));
        stream::iter([Ok(opening)]).chain(data)
    });
    Content::Stream { chunks: chunks.chain(stream::iter([Ok(closing)])).boxed(), remaining }
}

fn broken() -> Chunks {
    stream::iter([Err(BodyError)]).boxed()
}

fn copy(headers: &HeaderMap, wanted: impl Fn(&HeaderName) -> bool) -> HeaderMap {
    headers
        .iter()
        .filter(|(name, _)| wanted(name))
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect()
}

fn set_text(headers: &mut HeaderMap, name: HeaderName, text: String) {
    if let Ok(value) = HeaderValue::try_from(text) {
        headers.insert(name, value);
    }
}
