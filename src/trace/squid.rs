//! Squid's native `access.log` and its `store.log`.

use smallvec::SmallVec;

use super::{Context, Parsed, Record, Skip, fields, http, numbers};

/// `time elapsed client result/status size method URL`, and since Squid 1.1 `user hierarchy/peer type`.
/// A `logformat` may spell the time otherwise, and add, drop or move fields, so they are found by their looks.
pub fn access<'a>(line: &'a [u8], context: &mut Context) -> Parsed<'a> {
    let words: SmallVec<[&[u8]; 16]> = fields(line).collect();
    let offset = |word: &[u8]| word.as_ptr().addr() - line.as_ptr().addr();
    let found = words.iter().enumerate().skip(1).find_map(|(place, word)| Some((place, outcome(word)?)));
    let (outcome, (result, status)) = found.ok_or(Skip::Malformed("no result and status"))?;
    let method = words.iter().position(|word| http::is_method(unquote(word))).unwrap_or(outcome + 2);
    let Some([method_word, url, rest @ ..]) = words.get(method..) else {
        return Err(Skip::Malformed("no method and URL"));
    };
    let before = &line[..offset(words[outcome.min(method)])];
    let (time_ms, time) = context.dates.among_words(before).ok_or(Skip::Malformed("no time"))?;
    let elapsed = fields(&before[time.end..]).find_map(numbers::whole);

    let next = if method > outcome { &words[outcome + 1..method] } else { &words[outcome + 1..] };
    let mut sizes = next.iter().filter_map(|word| numbers::size(word));
    let size = sizes.next().ok_or(Skip::Malformed("the size is no number of bytes"))?;
    if sizes.next().is_some() {
        context.remark::<()>("of the numbers after the status, the first is taken as the size");
    }
    // Old versions log spaces in a URL as they are, so the URL runs up to the user before the hierarchy.
    let is_native = (outcome, method) == (3, 5);
    let url = match rest.iter().position(|word| is_hierarchy(word)) {
        Some(hierarchy @ 2..) if is_native && !rest[0].starts_with(b"HTTP/") && rest[0] != b"-" => {
            line[offset(url)..offset(rest[hierarchy - 1])].trim_ascii_end()
        }
        _ => unquote(url),
    };
    Ok(Record {
        time_ms: Some(time_ms),
        url,
        size: Some(size),
        latency_ms: elapsed.map(|elapsed| elapsed as f32),
        ..http::judge(unquote(method_word), status, result)?
    })
}

/// Reads `TCP_MISS/200`.
fn outcome(word: &[u8]) -> Option<(&[u8], u64)> {
    let code = word.iter().take_while(|byte| byte.is_ascii_uppercase() || b"_-:".contains(byte)).count();
    let status = word[code..].strip_prefix(b"/")?.split(|&byte| byte == b'/').next()?;
    Some((&word[..code], numbers::whole(status)?)).filter(|_| code > 0)
}

fn unquote(word: &[u8]) -> &[u8] {
    let word = word.strip_prefix(b"\"").unwrap_or(word);
    word.strip_suffix(b"\"").unwrap_or(word)
}

fn is_hierarchy(word: &[u8]) -> bool {
    let code = word.iter().take_while(|byte| byte.is_ascii_uppercase() || **byte == b'_').count();
    code >= 4 && !word.starts_with(b"HTTP/") && word.get(code) == Some(&b'/')
}

/// `time action ... status date modified expires type expected/read method URL`. The fields in the gap
/// differ between versions, so the rest are counted from the end.
pub fn store<'a>(line: &'a [u8], _: &mut Context) -> Parsed<'a> {
    let words: SmallVec<[&[u8]; 16]> = fields(line).collect();
    let [_, b"SWAPOUT" | b"SWAPIN" | b"RELEASE" | b"CREATE" | b"SO_FAIL", ..] = words[..] else {
        return Err(Skip::Malformed("the second field is no action"));
    };
    let [_, _, .., status, date, _, expires, _, sizes, method, url] = words[..] else {
        return Err(Skip::NoObject);
    };
    let mut sizes =
        sizes.split(|&byte| byte == b'/').map(|size| numbers::size(size).filter(|&size| size > 0));
    let size = sizes.next().flatten().or(sizes.next().flatten());
    if status != b"200" || method != b"GET" || size.is_none() {
        return Err(Skip::NoObject);
    }
    let ttl = || u32::try_from(numbers::whole(expires)?.checked_sub(numbers::whole(date)?)?).ok();
    Ok(Record { url, size, ttl_secs: ttl(), ..Record::default() })
}
