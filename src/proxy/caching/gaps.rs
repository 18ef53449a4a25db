//! Fetching a gap in a partial object. The parts of two versions are never mixed: the request has `If-Range`, and
//! the response must repeat the validator and the length.

use std::ops::Range;
use std::sync::Arc;

use futures_util::stream;
use http::StatusCode;
use http::header::{self, HeaderMap, HeaderValue};
use tracing::Instrument;

use super::request::{CacheRequest, OriginHead};
use crate::cache::Fill;
use crate::proxy::context::{FetchPurpose, RequestContext};
use crate::proxy::forward::OriginResponse;
use crate::semantics::{Directives, conditional, range};
use crate::upstream::Error;

/// Asks for the range of `fill`. The inner error is a response that is not a part of the same body.
pub async fn fetch(
    request: &CacheRequest<'_>,
    fill: Fill,
) -> Result<Result<OriginHead, OriginResponse>, Error> {
    let (entry, wanted) = (fill.entry(), fill.range());
    let stored = &entry.meta.response;
    let adjust = |headers: &mut HeaderMap| {
        conditional::widen(headers);
        let range = HeaderValue::try_from(format!("bytes={}-{}", wanted.start, wanted.end - 1));
        headers.extend(range.map(|range| (header::RANGE, range)));
        headers.extend(stored.strong_validator().map(|validator| (header::IF_RANGE, validator.clone())));
    };
    let fetched = request.send(FetchPurpose::Cache, adjust).await?;
    let (status, headers) = (fetched.head.status, &fetched.head.headers);
    let directives = Directives::of_response(headers);
    let fits = |(part, length): &(Range<u64>, u64)| {
        Some(*length) == entry.length()
            && part.contains(&wanted.start)
            && stored.is_same_version(headers, request.plan.digest.is_some())
            && !(directives.private || directives.no_store && !stored.directives.no_store)
            && !(fetched.private || fetched.notes.ambiguous_length)
    };
    let Some((part, _)) = part_in(&fetched).filter(fits) else {
        if status.is_success() || matches!(status.as_u16(), 404 | 410 | 416) && !request.presented.is_checked
        {
            tracing::debug!("the origin has another version than the parts that are stored");
            request.context.cache().discard_parts(&entry);
        }
        return Ok(Err(fetched));
    };
    if part.start < wanted.start || status == StatusCode::OK {
        fill.note_lack_of_ranges();
    }
    Ok(Ok(start(request, fill, part, fetched)))
}

/// The same for a reader that goes on waiting, for these bytes or for those of a fill that has overtaken them.
pub fn fetch_in_background(context: Arc<RequestContext>, fill: Fill) {
    let fetching = async move {
        let request = CacheRequest::new(&context);
        if let Err(error) = fetch(&request, fill).await {
            tracing::debug!("a gap could not be fetched. {error}");
        }
    };
    tokio::spawn(fetching.in_current_span());
}

/// Has the body of `fetched`, which is `part` of the object, taken in.
pub fn start(
    request: &CacheRequest<'_>,
    fill: Fill,
    part: Range<u64>,
    fetched: OriginResponse,
) -> OriginHead {
    let options = request.store_options(&fill.entry().meta.response);
    let chunks = stream::try_unfold(fetched.body, |mut body| async move {
        Ok::<_, Error>(body.next().await?.map(|chunk| (chunk, body)))
    });
    fill.start(part, chunks, options);
    OriginHead { status: fetched.head.status, headers: fetched.head.headers, route: fetched.route }
}

/// Which bytes of a body `fetched` has, and the length of that body.
pub fn part_in(fetched: &OriginResponse) -> Option<(Range<u64>, u64)> {
    let announced = fetched.body.remaining();
    match fetched.head.status {
        StatusCode::OK => announced.map(|length| (0..length, length)),
        StatusCode::PARTIAL_CONTENT => range::content_range(&fetched.head.headers)
            .filter(|(part, _)| announced.is_none_or(|announced| announced == part.end - part.start)),
        _ => None,
    }
}
