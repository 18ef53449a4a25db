//! Storing a response as a part of a large object, and answering from such parts.

use std::ops::Range;
use std::sync::Arc;

use http::{Method, StatusCode, header};

use super::request::CacheRequest;
use super::{deliver, gaps};
use crate::cache::{CacheMeta, Entry, Leader, now};
use crate::proxy::forward::OriginResponse;
use crate::proxy::response::ProxyResponse;
use crate::semantics::range::Selection;
use crate::telemetry::{Disposition, Forward, Storage, Tier};

/// The ranges of `entry` that `request` asks for.
pub fn wanted(request: &CacheRequest<'_>, entry: &Entry) -> Vec<Range<u64>> {
    let (stored, fields, length) =
        (&entry.meta.response, &request.context.headers, entry.length().unwrap_or(0));
    match stored.select(fields, length) {
        _ if stored.is_known_to(fields) => Vec::new(),
        Selection::Whole => std::iter::once(0..length).collect(),
        Selection::One(range) => vec![range],
        Selection::Several(ranges) => ranges,
        Selection::Unsatisfiable => Vec::new(),
    }
}

/// Whether `fetched`, whose body `head` describes, could be stored as a part.
pub fn are_possible(
    request: &CacheRequest<'_>,
    leader: &Leader,
    head: &CacheMeta,
    fetched: &OriginResponse,
) -> bool {
    let (stored, fields) = (&head.response, &request.context.headers);
    // A plain download can be resumed only under a validator.
    let comes_whole = |part: &Range<u64>, length| *part == (0..length) && stored.strong_validator().is_some();
    // Under `If-Range` a 206 may leave out fields that describe the whole (RFC 9110 §15.3.7).
    let is_described = fetched.head.status == StatusCode::OK
        || !fields.contains_key(header::IF_RANGE)
        || stored.headers.contains_key(header::CONTENT_TYPE);
    gaps::part_in(fetched)
        .is_some_and(|(part, length)| leader.suits_parts(length, comes_whole(&part, length)))
        && request.context.method == Method::GET
        && stored.status == StatusCode::OK
        && request.may_combine_with(stored)
        && (stored.strong_validator().is_some() || request.plan.digest.is_some())
        && stored.headers.get(header::ACCEPT_RANGES).is_none_or(|unit| unit != "none")
        && is_described
}

/// Stores `fetched` as a part, and answers from the object. Gives the response back if there is no room.
pub fn store(
    request: &CacheRequest<'_>,
    leader: &mut Leader,
    head: Arc<CacheMeta>,
    fetched: OriginResponse,
    why: Forward,
) -> Result<ProxyResponse, Box<OriginResponse>> {
    let Some((part, length)) = gaps::part_in(&fetched) else { return Err(fetched.into()) };
    let (options, fingerprint) =
        (request.store_options(&head.response), request.fingerprint_for(&head.response));
    let is_ranged = request.context.headers.contains_key(header::RANGE);
    // A download manager sends `no-cache` with every range, and means no more than "ask the origin".
    let afresh = request.presented.needs_own_fetch() && !is_ranged;
    let Some(fill) = leader.fill_part(head, (part.clone(), length), &options, fingerprint, afresh) else {
        return Err(fetched.into());
    };
    let entry = fill.entry();
    let wanted = wanted(request, &entry);
    let Some(response) = deliver::arriving(request.context, &entry, now()) else {
        return Err(fetched.into());
    };
    let comes_whole = part == (0..length);
    let ignores_range = fetched.head.status == StatusCode::OK && wanted.iter().any(|range| *range != part);
    if ignores_range {
        fill.note_lack_of_ranges();
    }
    let storage = if comes_whole { Storage::Stored(Tier::Disk) } else { Storage::Parts };
    let answer = gaps::start(request, fill, part, fetched);
    Ok(deliver::with_fields_of(&answer.headers, response, Disposition::Forwarded(why, storage), answer.route))
}
