//! Header fields: lists, and the fields that belong to one connection.

use hashbrown::HashSet;
use http::header::{self, AsHeaderName, HeaderMap, HeaderName, HeaderValue};

/// Splits a field value at commas outside quotes, and drops blanks and empty members (RFC 9110 §5.6.1).
pub fn members(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    let (mut quoted, mut escaped) = (false, false);
    value
        .split(move |&byte| {
            match byte {
                _ if escaped => escaped = false,
                b'\\' if quoted => escaped = true,
                b'"' => quoted = !quoted,
                b',' => return !quoted,
                _ => {}
            }
            false
        })
        .map(<[u8]>::trim_ascii)
        .filter(|member| !member.is_empty())
}

/// The members of every line of the field `name`.
pub fn list(headers: &HeaderMap, name: impl AsHeaderName) -> impl Iterator<Item = &[u8]> {
    headers.get_all(name).into_iter().flat_map(|value| members(value.as_bytes()))
}

pub fn has_token(headers: &HeaderMap, name: impl AsHeaderName, token: &str) -> bool {
    list(headers, name).any(|member| member.eq_ignore_ascii_case(token.as_bytes()))
}

/// The value of a field that may appear only once; `None` if it is absent or its lines disagree.
pub fn single(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&HeaderValue> {
    let mut lines = headers.get_all(name).into_iter();
    let first = lines.next()?;
    lines.all(|line| line == first).then_some(first)
}

/// Digits and nothing else; too many of them read as the largest number.
pub fn number(digits: &[u8]) -> Option<u64> {
    if digits.is_empty() {
        return None;
    }
    digits.iter().try_fold(0_u64, |sum, digit| {
        digit.is_ascii_digit().then(|| sum.saturating_mul(10).saturating_add(u64::from(digit - b'0')))
    })
}

fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection"
            | "keep-alive"
            | "te"
            | "transfer-encoding"
            | "upgrade"
            | "proxy-connection"
            | "proxy-authenticate"
            | "proxy-authentication-info"
            | "proxy-authorization"
    )
}

/// Removes the fields that a proxy must not pass on (RFC 9110 §7.6.1), and keeps the order of the rest.
pub fn strip_hop_by_hop(headers: &mut HeaderMap) {
    if !headers.keys().any(is_hop_by_hop) {
        return;
    }
    // A set, and only of fields that are there: the list may be 64 KiB long.
    let named: HashSet<HeaderName> = list(headers, header::CONNECTION)
        .filter(|token| !token.eq_ignore_ascii_case(b"keep-alive"))
        .filter_map(|token| HeaderName::from_bytes(token).ok().filter(|name| headers.contains_key(name)))
        .collect();
    // `HeaderMap::remove` would move the last field into the gap.
    let all = std::mem::replace(headers, HeaderMap::with_capacity(headers.keys_len() + 2));
    let mut current = None;
    for (name, value) in all {
        if let Some(name) = name {
            current = (!is_hop_by_hop(&name) && !named.contains(&name)).then_some(name);
        }
        if let Some(name) = &current {
            headers.append(name, value);
        }
    }
}

/// Whether `name` offers or uses NTLM or Negotiate, which log in a connection rather than a request.
pub fn logs_in_connection(headers: &HeaderMap, name: HeaderName) -> bool {
    list(headers, name).any(|member| {
        let scheme = member.split(u8::is_ascii_whitespace).next().unwrap_or_default();
        [&b"ntlm"[..], b"negotiate", b"kerberos"].iter().any(|known| scheme.eq_ignore_ascii_case(known))
    })
}

/// The bytes that [`write`] adds.
pub fn wire_size(headers: &HeaderMap) -> usize {
    headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 4).sum()
}

/// Appends `headers` as HTTP/1.1 has them. A name is in Title-Case unless `spelling` lists it.
pub fn write(headers: &HeaderMap, spelling: &str, wire: &mut Vec<u8>) {
    for (name, value) in headers {
        let name = name.as_str();
        match spelling.split_ascii_whitespace().find(|spelled| spelled.eq_ignore_ascii_case(name)) {
            Some(spelled) => wire.extend_from_slice(spelled.as_bytes()),
            None => {
                let mut previous = b'-';
                let starts_word = |byte| std::mem::replace(&mut previous, byte) == b'-';
                wire.extend(
                    name.bytes()
                        .zip(name.bytes().map(starts_word))
                        .map(|(byte, first)| if first { byte.to_ascii_uppercase() } else { byte }),
                );
            }
        }
        wire.extend_from_slice(b": ");
        wire.extend_from_slice(value.as_bytes());
        wire.extend_from_slice(b"\r\n");
    }
}
