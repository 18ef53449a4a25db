//! A record's URL, spelled as the proxy's directory spells it.

use std::borrow::Cow;
use std::ops::Range;

use crate::trace::Record;

/// Also gives the place of the host. An id that is no URL stays as it is.
pub fn of<'a>(record: &Record<'a>) -> (Cow<'a, [u8]>, Range<usize>) {
    let Record { url, host, query, .. } = *record;
    if host.is_empty() && query.is_empty() {
        return normalise(url);
    }
    let scheme: &[u8] = match host {
        _ if host.contains(&b'/') => b"",
        _ if host.ends_with(b":443") => b"https://",
        _ => b"http://",
    };
    let origin = match url {
        _ if host.is_empty() || scheme_of(url).is_some() => [&b""[..]; 3],
        [b'/', ..] => [scheme, host, b""],
        _ => [scheme, host, b"/"],
    };
    let query = match query.strip_prefix(b"?").unwrap_or(query) {
        query if query.is_empty() || url.contains(&b'?') => [&b""[..]; 2],
        query => [b"?", query],
    };
    let whole = [&origin[..], &[url], &query].concat().concat();
    let (url, host) = normalise(&whole);
    (url.into_owned().into(), host)
}

/// The length of the scheme with its slashes, and its default port.
fn scheme_of(url: &[u8]) -> Option<(usize, &'static [u8])> {
    let starts = |name: &[u8]| url.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name));
    match url.first()? {
        b'h' | b'H' if starts(b"http://") => Some((7, b":80")),
        b'h' | b'H' if starts(b"https://") => Some((8, b":443")),
        _ => None,
    }
}

fn normalise(url: &[u8]) -> (Cow<'_, [u8]>, Range<usize>) {
    let Some((start, default_port)) = scheme_of(url) else { return (url.into(), 0..0) };
    let url = &url[..memchr::memchr(b'#', url).unwrap_or(url.len())];
    let (origin, path) =
        url.split_at(start + memchr::memchr2(b'/', b'?', &url[start..]).unwrap_or(url.len() - start));
    let short = origin.strip_suffix(default_port).unwrap_or(origin);
    let port = short.iter().rposition(|byte| !byte.is_ascii_digit()).filter(|&at| short[at] == b':');
    let host = start..port.unwrap_or(short.len());
    if short.len() == origin.len() && path.starts_with(b"/") && !origin.iter().any(u8::is_ascii_uppercase) {
        return (url.into(), host);
    }
    let slash: &[u8] = if path.starts_with(b"/") { b"" } else { b"/" };
    ([&short.to_ascii_lowercase(), slash, path].concat().into(), host)
}
