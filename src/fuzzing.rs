//! What the fuzz targets in `fuzz/` run: each feeds one of our parsers, and checks what comes out.
//!
//! Compiled only for them, and for the test below, which keeps them working.

use std::io::Cursor;
use std::num::NonZeroU64;
use std::ops::ControlFlow;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use crate::access::{
    Domains, Host, List, ListFile, Networks, PageFacts, Patterns, Ports, Template, Urls, Users,
};
use crate::cache::{CacheMeta, Provenance};
use crate::config::squid;
use crate::logformat::LogFormat;
use crate::semantics::range::{self, Selection};
use crate::semantics::{Lifetimes, Presented, StoredResponse, Target, Timing, check_storable, fields};
use crate::store::snapshot::Snapshot;
use crate::store::{Location, Name, format};
use crate::trace::Source;

const NOW: u64 = 1_000_000_000_000;
const LIFETIMES: Lifetimes = Lifetimes::guessed_up_to(Duration::from_secs(3600));

fn headers(text: &[u8]) -> HeaderMap {
    let field = |line: &[u8]| {
        let (name, value) = line.split_at(memchr::memchr(b':', line)?);
        Some((HeaderName::from_bytes(name).ok()?, HeaderValue::from_bytes(value[1..].trim_ascii()).ok()?))
    };
    text.split(|&byte| byte == b'\n').take(100).filter_map(field).collect()
}

fn judge(stored: &StoredResponse, request: &HeaderMap) {
    let presented = Presented::new(request, LIFETIMES);
    stored.reuse(&presented, NOW);
    stored.survives_error(None, &presented, NOW);
    let _ = (stored.answers(request), stored.is_known_to(request), stored.meets_preconditions(request));
    let _ = (
        stored.select(request, 100),
        stored.agrees_with(request),
        stored.updated(request, request, stored.timing),
    );
}

/// A response's fields, a zero byte, and a request's.
pub fn directives(data: &[u8]) {
    let mut halves = data.splitn(2, |&byte| byte == 0).map(headers);
    let (mut response, request) = (halves.next().unwrap_or_default(), halves.next().unwrap_or_default());
    fields::strip_hop_by_hop(&mut response);
    for status in [StatusCode::OK, StatusCode::FOUND] {
        let stored = StoredResponse::new(status, &response, &request, Timing::measure(&response, NOW, NOW));
        judge(&stored, &request);
        if check_storable(&stored, &response, &Presented::new(&request, LIFETIMES)).is_ok() {
            assert!(!fields::has_token(&response, "cache-control", "private"));
            assert!(stored.answers(&request) && !stored.headers.contains_key("set-cookie"));
            let from = Provenance { key: "key", url: "key", origin: None, latency_ms: 0, spelling: "" };
            let head = CacheMeta::new(stored, &from).expect("a head of few fields");
            assert_eq!(headers(head.wire_fields()), head.response.headers);
        }
    }
}

/// A body's length in eight bytes, and a `Range` or `Content-Range` value.
pub fn ranges(data: &[u8]) {
    let Some((length, value)) = data.split_first_chunk() else { return };
    let length = u64::from_le_bytes(*length);
    let parts = match range::parse(value, length) {
        Selection::One(part) => vec![part],
        Selection::Several(parts) => parts,
        Selection::Whole | Selection::Unsatisfiable => Vec::new(),
    };
    for part in parts {
        assert!(part.start < part.end && part.end <= length);
        let described = headers(format!("content-range: {}", range::describe(&part, length)).as_bytes());
        assert_eq!(range::content_range(&described), Some((part, length)));
    }
    range::content_range(&headers(&[b"content-range:", value].concat()));
}

/// Taken in turn as a file's name, blocks, trailer and metadata. A fuzzer cannot guess a checksum,
/// so the metadata is also read without one.
pub fn object_file(data: &[u8]) {
    let name = Name { key: [0; 16], location: Location::new(NonZeroU64::MIN, 0, 0) };
    if let Some(parsed) = std::str::from_utf8(data).ok().and_then(Name::parse) {
        assert!(parsed.location.disk_usage() >= parsed.location.length());
    }
    let mut body = vec![0; data.len().saturating_sub(4)];
    let read =
        |pieces: &mut [std::io::IoSliceMut<'_>]| std::io::Read::read_vectored(&mut &*data, pieces).map(drop);
    assert!(
        format::unframe(NonZeroU64::MIN, 0, &mut body, &mut [], read).is_err() || data.starts_with(&body)
    );
    let _ = format::read_trailer(&name, &[&format::identity(&name), data].concat());
    if let Some(head) = CacheMeta::decode(Bytes::copy_from_slice(data)) {
        judge(&head.response, &head.response.headers);
        crate::upstream::spelled(head.spelling());
        assert_eq!(memchr::memchr_iter(b'\n', head.wire_fields()).count(), head.response.headers.len());
    }
}

/// A snapshot without its checksum, which is added.
pub fn snapshot(data: &[u8]) {
    let file = [data, &crc32fast::hash(data).to_le_bytes()].concat();
    if let Ok(snapshot) = Snapshot::decode(&file[..], file.len() as u64) {
        let mut again = Vec::new();
        snapshot.encode(&mut again).expect("a write to memory");
        assert_eq!(again, file);
    }
}

pub fn traces(data: &[u8]) {
    if let Ok(Some(source)) = Source::open("fuzz".into(), Cursor::new(data.to_vec()), &Default::default()) {
        let _ = source.read(&mut |record| {
            assert!(record.latency_ms.is_none_or(f32::is_finite) && record.cost.is_none_or(f64::is_finite));
            ControlFlow::Continue(())
        });
    }
}

pub fn lists(data: &[u8]) {
    fn read<L: List>(text: &str) -> L {
        let mut list = L::default();
        let _ = ListFile {
            path: "fuzz".into(),
            subdomains: text.len().is_multiple_of(2),
            ignore_case: false,
            squid: text.len().is_multiple_of(5),
        }
        .add_text(text, &mut list);
        let _ = list.finish();
        list
    }
    let text = String::from_utf8_lossy(data);
    let (domains, networks, ..) =
        (read::<Domains>(&text), read::<Networks>(&text), read::<Ports>(&text), read::<Users>(&text));
    let urls = read::<Urls>(&text);
    read::<Patterns>(&text[..text.floor_char_boundary(64)]).is_match(data);
    for host in text.split_whitespace().filter_map(|word| Host::parse(word).ok()) {
        urls.contains(&host, &text);
        let _ = (domains.contains(&host), host.address().map(|address| networks.contains(address)));
    }
}

/// Whatever the file holds, the import is TOML.
pub fn squid_conf(data: &[u8]) {
    let import = squid::import_text(&String::from_utf8_lossy(data));
    if let Err(error) = toml::de::DeTable::parse(&import.toml) {
        panic!("{error}\n{}", import.toml);
    }
}

/// A log format or a page, a zero byte, and a user's text to put into it.
pub fn templates(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let (template, value) = text.split_once('\0').unwrap_or((&text, ""));
    if let Ok(format) = LogFormat::parse(template, |_| true) {
        let mut line = Vec::new();
        format.write(&mut line, |_, text| text.extend(value.bytes()));
        assert!(!line.contains(&b'\n'));
    }
    let facts = PageFacts { url: value, user: value, reason: value, ..Default::default() };
    let markup = |page: &[u8]| page.iter().filter(|byte| b"<>\"'".contains(byte)).count();
    assert_eq!(markup(&Template::new(template).to_html(&facts)), markup(template.as_bytes()));
    Template::new(template).to_url(&facts);
    crate::access::Reply::parse(template).value(value);
}

/// A URL, a line break, and a reference to resolve against it.
pub fn urls(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let (url, reference) = text.split_once('\n').unwrap_or((&text, ""));
    let Ok(target) = Target::parse(url) else { return };
    assert_eq!(Target::parse(target.url()).as_ref(), Ok(&target));
    if let Ok(host) = Host::parse(target.host()) {
        assert_eq!(Host::parse(&host.to_string()), Ok(host));
    }
    assert!(
        target.resolve_same_origin(reference).is_none_or(|other| other.authority() == target.authority())
    );
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    /// Whatever a fuzzer finds goes into `fuzz/seeds`, and is run from then on.
    #[test]
    fn every_seed_passes_whole_and_cut_short() {
        type Target = fn(&[u8]);
        let targets: [(&str, Target); 9] = [
            ("directives", super::directives),
            ("ranges", super::ranges),
            ("object_file", super::object_file),
            ("snapshot", super::snapshot),
            ("traces", super::traces),
            ("lists", super::lists),
            ("urls", super::urls),
            ("squid_conf", super::squid_conf),
            ("templates", super::templates),
        ];
        for (name, run) in targets {
            let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds").join(name);
            let seeds: Vec<_> = folder
                .read_dir()
                .unwrap()
                .map(|entry| std::fs::read(entry.unwrap().path()).unwrap())
                .collect();
            assert!(!seeds.is_empty());
            seeds.iter().for_each(|seed| (0..=seed.len()).for_each(|end| run(&seed[..end])));
        }
    }
}
