//! The common and combined log formats, and what Apache's and nginx's users make of them.

use std::net::{IpAddr, SocketAddr};

use smallvec::SmallVec;

use super::{Context, Parsed, Record, Skip, fields, http, numbers};

type Words<'a> = SmallVec<[&'a [u8]; 12]>;

/// `client ident user [time] "method URL version" status size`, with other fields anywhere between.
pub fn parse<'a>(line: &'a [u8], context: &mut Context) -> Parsed<'a> {
    let (before, request, after) =
        split(line).ok_or(Skip::Malformed("no \"request\" followed by a number"))?;
    let (time_ms, time) = (context.dates.in_brackets(before).or_else(|| context.dates.among_words(before)))
        .ok_or(Skip::Malformed("no time before the request"))?;
    let (who, between, after) = (words(&before[..time.start]), words(&before[time.end..]), words(after));

    let status = |word: &[u8]| numbers::whole(word).filter(|_| word.len() == 3);
    let size = |word: &[u8]| if word == b"-" { Some(0) } else { numbers::size(word) };
    let status_before = between.last().and_then(|word| status(word));
    let (status, size, rest) = match (&after[..], status_before) {
        ([first, second, rest @ ..], None) => (status(first), size(second), rest),
        ([first, second, rest @ ..], _) if status(first).and(numbers::size(second)).is_some() => {
            (status(first), size(second), rest)
        }
        ([first, rest @ ..], _) => (status_before, size(first), rest),
        ([], _) => (None, None, &[][..]),
    };
    let status = status.ok_or(Skip::Malformed("the status is no number"))?;
    let size = size.ok_or(Skip::Malformed("the size is no number of bytes"))?;

    // Squid ends these lines with `result:hierarchy`. The rest begins with the referrer and the agent.
    let squids = rest.last().copied().filter(|word| word.starts_with(b"TCP_") || word.starts_with(b"UDP_"));
    let squids = squids.and_then(|word| word.split(|&byte| byte == b':').next());
    let is_result = |word: &&[u8]| word.iter().all(u8::is_ascii_uppercase) && http::is_hit(word).is_some();
    let result = squids.or_else(|| between.iter().chain(rest).map(|word| value(word)).find(is_result));
    let extras = rest.get(if rest.len() == 1 { 0 } else { 2 }..).unwrap_or_default();

    let (method, url) = http::request_line(request).ok_or(Skip::NoReply)?;
    let mut others = between.iter().chain(extras).map(|word| value(word));
    let host =
        url.starts_with(b"/").then(|| virtual_host(&who).or_else(|| others.find(|word| is_host(word))));
    let host = host.flatten();
    if host.is_some() {
        context.remark::<()>("a host name is taken as the virtual host, unless you pass --columns host=-");
    }
    if extras.len() > usize::from(host.is_some()) + usize::from(result.is_some()) {
        context.remark::<()>("further fields, such as a latency, are not used");
    }
    Ok(Record {
        time_ms: Some(time_ms),
        url,
        host: host.unwrap_or_default(),
        size: Some(size),
        ..http::judge(method, status, result.unwrap_or_default())?
    })
}

/// What comes before the request, the request without its quotes, and what follows.
fn split(line: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let quotes = || memchr::memchr_iter(b'"', line);
    let opens_request = |&at: &usize| fields(&line[at + 1..]).next().is_some_and(http::is_method);
    let follows_time = |&at: &usize| line[..at].ends_with(b"] ");
    let open = quotes().find(opens_request).or_else(|| quotes().find(follows_time))?;
    // Not every server escapes a quote within the request, so look for the one before a number.
    let closes = |&at: &usize| {
        matches!(line[at + 1..], [b' ' | b'\t', b'0'..=b'9', ..] | [b' ' | b'\t', b'"', b'0'..=b'9', ..])
    };
    let close = quotes().filter(|&at| at > open).find(closes)?;
    Some((&line[..open], &line[open + 1..close], &line[close + 1..]))
}

/// Splits at blanks, but not within quotes, which it takes off.
fn words(mut text: &[u8]) -> Words<'_> {
    let mut words = Words::new();
    loop {
        text = text.trim_ascii_start();
        let (word, rest) = match text {
            [] => return words,
            [b'"', inner @ ..] => {
                let end = memchr::memchr_iter(b'"', inner).find(|&at| !inner[..at].ends_with(b"\\"));
                end.map_or((inner, &[][..]), |end| (&inner[..end], &inner[end + 1..]))
            }
            _ => text.split_at(text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len())),
        };
        words.push(word);
        text = rest;
    }
}

/// What `name="value"` holds. Any other word is its own value.
fn value(word: &[u8]) -> &[u8] {
    let name = word.iter().take_while(|byte| byte.is_ascii_alphabetic() || **byte == b'_').count();
    let Some(value) = word[name..].strip_prefix(b"=") else { return word };
    value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\"")).unwrap_or(value)
}

/// Looks among `client ident user` and whatever stands with them. The client may have a name too.
fn virtual_host<'a>(words: &[&'a [u8]]) -> Option<&'a [u8]> {
    // Syslog's prefix ends with the program's name and a colon.
    let words = words.rsplit(|word| word.ends_with(b":") && !word.ends_with(b"::")).next()?;
    let is_address = |word: &&[u8]| {
        str::from_utf8(word)
            .is_ok_and(|word| word.parse::<IpAddr>().is_ok() || word.parse::<SocketAddr>().is_ok())
    };
    match words {
        [_, b"-", _] => None,
        [first, client, _, _] if *client != b"-" && !first.ends_with(b",") && !is_address(first) => {
            Some(first)
        }
        // The last may be a user called `j.doe`.
        [others @ .., _] if others.iter().any(is_address) => {
            others.iter().copied().find(|word| is_host(word))
        }
        _ => None,
    }
}

fn is_host(word: &[u8]) -> bool {
    let mut parts = word.splitn(2, |&byte| byte == b':');
    let name = parts.next().unwrap_or_default();
    let last_label = memchr::memrchr(b'.', name).map(|dot| &name[dot + 1..]);
    name.iter().all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(byte))
        && last_label.is_some_and(|label| label.len() > 1 && label.iter().all(u8::is_ascii_alphabetic))
        && parts.next().is_none_or(|port| numbers::whole(port).is_some())
}
