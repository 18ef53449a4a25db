//! Byte ranges (RFC 9110 §14).

use std::ops::Range;

use http::StatusCode;
use http::header::{self, HeaderMap};

use super::{StoredResponse, fields};

/// zchunk, the most demanding client known, asks for up to 255 ranges at once.
const MAX_RANGES: usize = 512;

/// What a request asks of a body.
#[derive(Clone, Debug, PartialEq)]
pub enum Selection {
    Whole,
    One(Range<u64>),
    Several(Vec<Range<u64>>),
    Unsatisfiable,
}

impl StoredResponse {
    pub fn select(&self, request: &HeaderMap, length: u64) -> Selection {
        match fields::single(request, header::RANGE) {
            Some(range) if self.status == StatusCode::OK && self.meets_if_range(request) => {
                parse(range.as_bytes(), length)
            }
            _ => Selection::Whole,
        }
    }
}

/// Reads a `Range` value. One that is invalid, or asks for more than the whole, is ignored (§14.2).
pub fn parse(value: &[u8], length: u64) -> Selection {
    let Some(mut ranges) = satisfiable(value, length).filter(|_| length > 0) else { return Selection::Whole };
    let total = ranges.iter().fold(0_u64, |sum, range| sum.saturating_add(range.end - range.start));
    match ranges.len() {
        0 => Selection::Unsatisfiable,
        1 => Selection::One(ranges.remove(0)),
        _ if total > length => Selection::Whole,
        _ => Selection::Several(ranges),
    }
}

fn satisfiable(value: &[u8], length: u64) -> Option<Vec<Range<u64>>> {
    let (unit, set) = split_at_byte(value, b'=')?;
    if !unit.eq_ignore_ascii_case(b"bytes") || !(1..=MAX_RANGES).contains(&fields::members(set).count()) {
        return None;
    }
    let mut ranges = Vec::new();
    for member in fields::members(set) {
        let range = match split_at_byte(member, b'-')? {
            (b"", count) => length.saturating_sub(fields::number(count)?)..length,
            (first, b"") => fields::number(first)?..length,
            (first, last) => {
                let (first, last) = (fields::number(first)?, fields::number(last)?);
                if last < first {
                    return None;
                }
                first..last.saturating_add(1).min(length)
            }
        };
        if !range.is_empty() {
            ranges.push(range);
        }
    }
    Some(ranges)
}

/// Whether `request` asks for more than one range.
pub fn asks_for_several(request: &HeaderMap) -> bool {
    fields::list(request, header::RANGE).nth(1).is_some()
}

/// The part and the complete length that a 206 states.
pub fn content_range(response: &HeaderMap) -> Option<(Range<u64>, u64)> {
    let (unit, rest) = split_at_byte(fields::single(response, header::CONTENT_RANGE)?.as_bytes(), b' ')?;
    let (part, length) = split_at_byte(rest, b'/')?;
    let (first, last) = split_at_byte(part, b'-')?;
    let (first, last, length) = (fields::number(first)?, fields::number(last)?, fields::number(length)?);
    (unit.eq_ignore_ascii_case(b"bytes") && first <= last && last < length).then(|| (first..last + 1, length))
}

/// The `Content-Range` value for `part` of `length` bytes.
pub fn describe(part: &Range<u64>, length: u64) -> String {
    format!("bytes {}-{}/{length}", part.start, part.end.saturating_sub(1))
}

fn split_at_byte(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    memchr::memchr(separator, text).map(|at| (&text[..at], &text[at + 1..]))
}
