//! HAProxy's HTTP log, with or without syslog's prefix.

use smallvec::SmallVec;

use super::{Context, Parsed, Record, Reply, Skip, fields, http, numbers};

/// `client [time] frontend backend/server timers status size cookie cookie ending ... "request"`.
pub fn parse<'a>(line: &'a [u8], context: &mut Context) -> Parsed<'a> {
    let quote = memchr::memchr(b'"', line).ok_or(Skip::Malformed("no \"request\""))?;
    let words: SmallVec<[&[u8]; 24]> = fields(&line[..quote]).collect();
    let timers = words.iter().position(|word| is_timers(word)).filter(|&at| at > 0);
    let Some([server, timers, status, size, rest @ ..]) = timers.map(|at| &words[at - 1..]) else {
        return Err(Skip::Malformed("no timers followed by a status and a size"));
    };
    let time_ms = context.dates.in_brackets(&line[..quote]).ok_or(Skip::Malformed("no [time]"))?.0;
    // A long line is cut, and then lacks the closing quote.
    let request = line[quote + 1..].split(|&byte| byte == b'"').next().unwrap_or_default();
    let ((method, url), status) =
        http::request_line(request).zip(numbers::whole(status)).ok_or(Skip::NoReply)?;
    let mut record = http::judge(method, status, if server.ends_with(b"/<CACHE>") { b"HIT" } else { b"" })?;

    if size.starts_with(b"+") {
        context
            .remark::<()>("the line was logged before the body was sent (logasap), so the size is too small");
    }
    if rest.iter().any(|word| word.starts_with(b"{")) {
        context.remark::<()>("captured header fields are not used, so equal paths are one object");
    }
    if record.reply == Reply::Whole && matches!(rest.get(2), Some([_, b'D' | b'L', ..])) {
        record.reply = Reply::Part;
    }
    let number = |word: &[u8]| numbers::size(word.strip_prefix(b"+").unwrap_or(word));
    Ok(Record {
        time_ms: Some(time_ms),
        url,
        size: Some(number(size).ok_or(Skip::Malformed("the size is no number of bytes"))?),
        latency_ms: timers.rsplit(|&byte| byte == b'/').next().and_then(number).map(|total| total as f32),
        ..record
    })
}

fn is_timers(word: &[u8]) -> bool {
    word.iter().all(|byte| byte.is_ascii_digit() || b"/+-".contains(byte))
        && word.iter().filter(|&&byte| byte == b'/').count() == 4
}
