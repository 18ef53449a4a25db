//! All that is kept of a response but its body, and its encoding as an object file's metadata.
//!
//! ```text
//! status u16, received u64, initial age u64, latency u32, flags u8
//! five items, each a u32 length and that many bytes:
//!     variant digest, origin address, key, source URL, spelling
//! with the flag FINGERPRINT, a sixth: the requester's fingerprint, empty if it is all zero
//! the fields as they go on the wire, each `Name: value\r\n`
//! ```

use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use crate::semantics::{Fingerprint, Requester, StoredResponse, Timing, Variant, fields};
use crate::telemetry::Seldom;
use crate::upstream::MAX_FIELDS;

const NUMBERS: usize = 2 + 8 + 8 + 4 + 1;
/// The request had credentials. With neither this flag nor the next, the requester is unknown.
const PERSONAL: u8 = 1;
const FINGERPRINT: u8 = 2;
/// Whatever its directives say now, it answers no request with `Authorization`.
const CLOSED_TO_AUTHORIZED: u8 = 4;

pub struct CacheMeta {
    pub response: StoredResponse,
    /// The address that sent it, for access rules to judge on a hit. Unknown behind a parent.
    pub origin: Option<IpAddr>,
    pub latency_ms: u32,
    /// The one buffer that the texts and the field values are slices of.
    pub(super) metadata: Bytes,
    texts: Texts,
}

/// Places in the metadata.
struct Texts {
    key: Range<usize>,
    source: Range<usize>,
    spelling: Range<usize>,
    fields_start: usize,
}

/// Where a response came from.
pub struct Provenance<'a> {
    /// The URL, or what a rule rewrote it to.
    pub key: &'a str,
    pub url: &'a str,
    pub origin: Option<IpAddr>,
    pub latency_ms: u32,
    pub spelling: &'a str,
}

impl CacheMeta {
    /// Copies `response`, whose fields would otherwise keep a connection's whole read buffer alive.
    pub fn new(mut response: StoredResponse, from: &Provenance<'_>) -> Option<Arc<Self>> {
        // Updates add fields. The cap is also what lets every head be read back.
        if response.headers.len() > MAX_FIELDS + 1 {
            return None;
        }
        let (metadata, texts) = encode(&response, from);
        let mut at = texts.fields_start;
        for (name, value) in &mut response.headers {
            let start = at + name.as_str().len() + 2;
            at = start + value.len() + 2;
            *value = HeaderValue::from_maybe_shared(metadata.slice(start..at - 2)).ok()?;
        }
        Some(Arc::new(Self { response, origin: from.origin, latency_ms: from.latency_ms, metadata, texts }))
    }

    pub fn decode(metadata: Bytes) -> Option<Arc<Self>> {
        let mut numbers = metadata.get(..NUMBERS)?;
        let status = StatusCode::from_u16(numbers.get_u16_le()).ok()?;
        let timing = Timing { received: numbers.get_u64_le(), initial_age: numbers.get_u64_le() };
        let (latency_ms, flags) = (numbers.get_u32_le(), numbers.get_u8());

        let mut at = NUMBERS;
        let mut item = || {
            let (length, rest) = metadata.get(at..)?.split_first_chunk()?;
            let length = rest.get(..u32::from_le_bytes(*length) as usize)?.len();
            at += 4 + length;
            Some(at - length..at)
        };
        let variant = Variant(metadata[item()?].try_into().unwrap_or_default());
        let address = &metadata[item()?];
        let origin = <[u8; 4]>::try_from(address).map(IpAddr::from);
        let origin = origin.or_else(|_| <[u8; 16]>::try_from(address).map(IpAddr::from)).ok();
        let (key, source, spelling) = (item()?, item()?, item()?);
        let fingerprint = match flags & FINGERPRINT {
            0 => None,
            _ => Some(Fingerprint(metadata[item()?].try_into().unwrap_or_default())),
        };
        let requester = match fingerprint {
            _ if flags & PERSONAL != 0 => Requester::Personal(fingerprint),
            Some(fingerprint) => Requester::Anonymous(fingerprint),
            None => Requester::Unknown,
        };
        let texts = Texts { key, source, spelling, fields_start: at };

        let headers = decode_fields(&metadata, texts.fields_start)?;
        let mut response = StoredResponse::restore(status, headers, timing, variant, requester);
        response.open_to_authorized &= flags & CLOSED_TO_AUTHORIZED == 0;
        Some(Arc::new(Self { response, origin, latency_ms, metadata, texts }))
    }

    /// MD5 collisions can be made on purpose, so this is asked on every hit.
    pub fn is_for(&self, key: &str) -> bool {
        self.metadata[self.texts.key.clone()] == *key.as_bytes()
    }

    /// The cache key and, if a rule rewrote that, the URL that was fetched, less its query.
    pub fn urls(&self) -> impl Iterator<Item = &str> {
        [&self.texts.key, &self.texts.source]
            .into_iter()
            .filter(|url| !url.is_empty())
            .map(|url| self.text(url))
    }

    /// Whether this was fetched from the scheme, host and port of `url`.
    pub fn is_from_origin_of(&self, url: &str) -> bool {
        self.urls().last().is_some_and(|source| source.split('/').take(3).eq(url.split('/').take(3)))
    }

    /// The field names that the origin did not write in Title-Case.
    pub fn spelling(&self) -> &str {
        self.text(&self.texts.spelling)
    }

    /// The stored fields, ready to be sent.
    pub fn wire_fields(&self) -> &[u8] {
        &self.metadata[self.texts.fields_start..]
    }

    pub(super) fn report_wrong_digest(&self) {
        static COMPLAINT: Seldom = Seldom::new();
        let url = self.urls().last().and_then(|url| url.split('?').next()).unwrap_or("").escape_debug();
        if COMPLAINT.is_due() {
            tracing::warn!("the body of {url} does not have the hash that its URL states; it is not stored");
        }
    }

    /// The RAM that this takes.
    pub(super) fn footprint(&self) -> u64 {
        const FIELD_SLOT: usize = 112;
        (size_of::<Self>() + self.metadata.len() + self.response.headers.capacity() * FIELD_SLOT) as u64
    }

    fn text(&self, place: &Range<usize>) -> &str {
        std::str::from_utf8(&self.metadata[place.clone()]).unwrap_or("")
    }
}

fn encode(response: &StoredResponse, from: &Provenance<'_>) -> (Bytes, Texts) {
    let variant = if response.variant == Variant::default() { &[][..] } else { &response.variant.0 };
    let origin = match from.origin {
        Some(IpAddr::V4(address)) => &address.octets()[..],
        Some(IpAddr::V6(address)) => &address.octets()[..],
        None => &[],
    };
    let source = if from.url == from.key { "" } else { from.url.split('?').next().unwrap_or("") };
    let items = [variant, origin, from.key.as_bytes(), source.as_bytes(), from.spelling.as_bytes()];
    let (personal, fingerprint) = match &response.requester {
        Requester::Anonymous(fingerprint) => (false, Some(fingerprint)),
        Requester::Personal(fingerprint) => (true, fingerprint.as_ref()),
        Requester::Unknown => (false, None),
    };
    let fingerprint = fingerprint.map(|it| if *it == Fingerprint::default() { &[][..] } else { &it.0 });
    let flags = (u8::from(personal) * PERSONAL)
        | (u8::from(fingerprint.is_some()) * FINGERPRINT)
        | (u8::from(!response.open_to_authorized) * CLOSED_TO_AUTHORIZED);
    let items_size: usize = items.iter().chain(&fingerprint).map(|item| 4 + item.len()).sum();

    let mut out = Vec::with_capacity(NUMBERS + items_size + fields::wire_size(&response.headers));
    out.put_u16_le(response.status.as_u16());
    out.put_u64_le(response.timing.received);
    out.put_u64_le(response.timing.initial_age);
    out.put_u32_le(from.latency_ms);
    out.put_u8(flags);
    let mut put_item = |item: &[u8]| {
        out.put_u32_le(item.len() as u32);
        out.extend_from_slice(item);
        out.len() - item.len()..out.len()
    };
    let [_, _, key, source, spelling] = items.map(&mut put_item);
    let fields_start = fingerprint.map_or(spelling.end, |fingerprint| put_item(fingerprint).end);
    fields::write(&response.headers, from.spelling, &mut out);
    (out.into(), Texts { key, source, spelling, fields_start })
}

/// The bytes go to clients as they are, so every one of them is checked.
fn decode_fields(metadata: &Bytes, start: usize) -> Option<HeaderMap> {
    let (mut headers, mut rest) = (HeaderMap::with_capacity(12), &metadata[start..]);
    while !rest.is_empty() && headers.len() <= MAX_FIELDS {
        let line;
        (line, rest) = rest.split_at(memchr::memchr(b'\n', rest)? + 1);
        let (name, value) = line.split_at(line.iter().position(|&byte| byte == b':')?);
        let value = metadata.slice_ref(value.strip_prefix(b": ")?.strip_suffix(b"\r\n")?);
        headers
            .try_append(HeaderName::from_bytes(name).ok()?, HeaderValue::from_maybe_shared(value).ok()?)
            .ok()?;
    }
    rest.is_empty().then_some(headers)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn head_is_read_back_as_written_and_no_cut_one_panics() {
        let fields = [("etag", "\"1\""), ("x-a", ""), ("vary", "x"), ("x-a", "two: é")];
        let headers: HeaderMap = fields
            .iter()
            .map(|(name, value)| (name.parse().unwrap(), HeaderValue::from_bytes(value.as_bytes()).unwrap()))
            .collect();
        let timing = Timing { received: 5000, initial_age: 7 };
        let response = StoredResponse::new(StatusCode::GONE, &headers, &HeaderMap::new(), timing);
        let origin = Some([127, 0, 0, 1].into());
        let from =
            Provenance { key: "key", url: "http://a/b?secret", origin, latency_ms: 9, spelling: "ETag " };
        let meta = CacheMeta::new(response, &from).unwrap();
        assert!(
            meta.wire_fields().starts_with("ETag: \"1\"\r\nX-A: \r\nX-A: two: é\r\nVary: x\r\n".as_bytes())
        );

        let read = CacheMeta::decode(meta.metadata.clone()).unwrap();
        assert_eq!(format!("{:?}", read.response), format!("{:?}", meta.response));
        assert_eq!((read.origin, read.urls().collect()), (origin, vec!["key", "http://a/b"]));
        assert!(read.is_for("key") && !read.is_for("a URL with the same MD5"));
        let whole_lines =
            (0..meta.metadata.len()).filter_map(|end| CacheMeta::decode(meta.metadata.slice(..end)));
        assert_eq!(whole_lines.count(), 5);
    }
}
