//! What a logged method, status and cache result mean for a cache.

use super::{Record, Reply, Skip};

const METHODS: [&[u8]; 12] = [
    b"GET",
    b"CONNECT",
    b"POST",
    b"HEAD",
    b"PUT",
    b"DELETE",
    b"OPTIONS",
    b"PATCH",
    b"TRACE",
    b"PURGE",
    b"PROPFIND",
    b"ICP_QUERY",
];

pub fn is_method(word: &[u8]) -> bool {
    METHODS.contains(&word)
}

/// The method and the target in `GET /a b HTTP/1.1`. The version may be missing.
pub fn request_line(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let (method, rest) = line.split_at(memchr::memchr(b' ', line)?);
    let version = memchr::memrchr(b' ', rest).filter(|&at| rest[at..].starts_with(b" HTTP/"));
    Some((method, rest[..version.unwrap_or(rest.len())].trim_ascii()))
}

/// Whether a result such as Squid's `TCP_MEM_HIT` or nginx's `EXPIRED` is a hit. `None` if it is no result.
pub fn is_hit(result: &[u8]) -> Option<bool> {
    let is_among =
        |words: &[&[u8]]| parts(result).any(|part| words.iter().any(|word| part.eq_ignore_ascii_case(word)));
    if is_among(&[b"HIT", b"UNMODIFIED", b"OLD", b"REFRESHHIT", b"REVALIDATED", b"STALE", b"UPDATING"]) {
        return Some(true);
    }
    is_among(&[b"TCP", b"MISS", b"EXPIRED", b"BYPASS", b"PASS", b"DYNAMIC"]).then_some(false)
}

fn parts(result: &[u8]) -> impl Iterator<Item = &[u8]> {
    result.split(|byte| !byte.is_ascii_alphabetic())
}

/// Starts the record of one logged exchange. `result` is the cache's word for it, or empty.
pub fn judge<'a>(method: &[u8], status: u64, result: &[u8]) -> Result<Record<'a>, Skip> {
    let says = |word: &[u8]| parts(result).any(|part| part == word);
    let is = |name: &[u8]| method.eq_ignore_ascii_case(name);
    if result.starts_with(b"UDP_") || is(b"ICP_QUERY") {
        return Err(Skip::PeerQuery);
    }
    if says(b"DENIED") || status == 407 {
        return Err(Skip::Denied);
    }
    if is(b"CONNECT") {
        // An intercepted one has the result NONE, and the requests within it have lines of their own.
        let carried = !says(b"NONE") && status < 300;
        return if carried {
            Ok(Record { reply: Reply::Tunnel, ..Record::default() })
        } else {
            Err(Skip::Tunnel)
        };
    }
    if status == 0 || is(b"NONE") || is(b"-") {
        return Err(Skip::NoReply);
    }
    let reply = match status {
        _ if !is(b"GET") && !is(b"HEAD") => Reply::OtherMethod,
        200 | 203 | 300 | 301 | 308 | 410 if is(b"GET") && !says(b"ABORTED") && !says(b"TIMEDOUT") => {
            Reply::Whole
        }
        200 | 203 | 206 | 300 | 301 | 304 | 308 | 410 => Reply::Part,
        _ => Reply::OtherStatus,
    };
    Ok(Record { reply, logged_hit: is_hit(result), ..Record::default() })
}
