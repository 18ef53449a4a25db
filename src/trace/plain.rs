//! The bare formats of research traces.

use super::{Context, Parsed, Record, Skip, fields, numbers};

/// `time id size`, and in some traces further numbers.
pub fn time_id_size<'a>(line: &'a [u8], context: &mut Context) -> Parsed<'a> {
    let mut words = fields(line);
    let (Some(time), Some(url), Some(size)) = (words.next(), words.next(), words.next()) else {
        return Err(Skip::Malformed("fewer than three fields"));
    };
    let time_ms = numbers::time(time).ok_or(Skip::Malformed("the time is no number"))?;
    let size = numbers::size(size).ok_or(Skip::Malformed("the size is no number of bytes"))?;
    let mut further = words.peekable();
    if further.peek().is_some() {
        if !further.all(|word| word.iter().all(|byte| byte.is_ascii_digit() || b".-".contains(byte))) {
            return Err(Skip::Malformed("there is text after the size"));
        }
        context.remark::<()>("numbers after the third are not used; --columns can name them");
    }
    Ok(Record { time_ms: Some(time_ms), url, size: Some(size), ..Record::default() })
}

/// One id. Anything but a URL has few kinds of mark, so that a CSV row or JSON is not taken for one.
pub fn id<'a>(line: &'a [u8], _: &mut Context) -> Parsed<'a> {
    let is_url = line.starts_with(b"/") || line.starts_with(b"http://") || line.starts_with(b"https://");
    let fits = |&byte: &u8| match is_url {
        true => byte > b' ',
        false => byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"-_.:/+=%?&~@".contains(&byte),
    };
    match line.iter().all(fits) {
        true => Ok(Record { url: line, ..Record::default() }),
        false => Err(Skip::Malformed("not a single id")),
    }
}
