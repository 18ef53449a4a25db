//! `Cache-Control`, for requests and responses (RFC 9111 §5.2, RFC 5861, RFC 8246).

use http::header::{self, HeaderMap, HeaderName};

use super::fields;

/// What a larger count of seconds is read as (RFC 9111 §1.2.2).
pub const LONGEST: u32 = 1 << 31;
/// A qualified directive that names more fields than this covers the whole response.
const MAX_WITHHELD: usize = 64;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Directives {
    pub max_age: Option<u32>,
    pub s_maxage: Option<u32>,
    pub max_stale: Option<u32>,
    pub min_fresh: Option<u32>,
    pub stale_while_revalidate: Option<u32>,
    pub stale_if_error: Option<u32>,
    pub no_cache: bool,
    pub no_store: bool,
    pub private: bool,
    pub public: bool,
    pub must_revalidate: bool,
    pub proxy_revalidate: bool,
    pub must_understand: bool,
    pub immutable: bool,
    pub only_if_cached: bool,
    /// Fields named by a qualified `private` or `no-cache`. They are left out of the stored response.
    pub withheld: Vec<HeaderName>,
}

impl Directives {
    pub fn of_request(headers: &HeaderMap) -> Self {
        if !headers.contains_key(header::CACHE_CONTROL) {
            let no_cache = fields::has_token(headers, header::PRAGMA, "no-cache");
            return Self { no_cache, ..Self::default() };
        }
        Self::of_response(headers)
    }

    pub fn of_response(headers: &HeaderMap) -> Self {
        let mut directives = Self::default();
        for member in fields::list(headers, header::CACHE_CONTROL) {
            directives.add(member);
        }
        directives
    }

    /// Whether the response may be shared although its request had `Authorization` (RFC 9111 §3.5).
    pub fn shareable_when_authorized(&self) -> bool {
        self.public || self.must_revalidate || self.s_maxage.is_some()
    }

    /// RFC 9111 §5.2.2.3: `must-understand` lifts `no-store` for a cache that knows the status.
    pub fn forbids_storing(&self) -> bool {
        self.no_store && !self.must_understand
    }

    pub fn forbids_stale(&self) -> bool {
        self.no_cache || self.must_revalidate || self.proxy_revalidate || self.s_maxage.is_some()
    }

    fn add(&mut self, member: &[u8]) {
        let name_length = member.iter().take_while(|&&c| c.is_ascii_alphanumeric() || c == b'-').count();
        let (name, rest) = member.split_at(name_length);
        let argument = rest.strip_prefix(b"=").map(unquote);
        let well_formed = rest.is_empty() || argument.is_some_and(|text| !text.contains(&b'"'));
        if !well_formed {
            self.salvage_prohibitions(member);
        }
        let mut lower = [0; 24];
        let Some(lower) = lower.get_mut(..name.len()) else { return };
        lower.copy_from_slice(name);
        lower.make_ascii_lowercase();
        match &*lower {
            b"max-age" => keep_least(&mut self.max_age, argument),
            b"s-maxage" => keep_least(&mut self.s_maxage, argument),
            b"max-stale" if rest.is_empty() => self.max_stale = Some(LONGEST),
            b"max-stale" => keep_least(&mut self.max_stale, argument),
            b"min-fresh" => self.min_fresh = self.min_fresh.max(argument.and_then(seconds)),
            b"stale-while-revalidate" => keep_least(&mut self.stale_while_revalidate, argument),
            b"stale-if-error" => keep_least(&mut self.stale_if_error, argument),
            b"no-cache" => self.no_cache |= !self.withhold(argument),
            b"private" => self.private |= !self.withhold(argument),
            b"no-store" => self.no_store = true,
            b"public" => self.public |= rest.is_empty(),
            b"must-revalidate" => self.must_revalidate = true,
            b"proxy-revalidate" => self.proxy_revalidate = true,
            b"must-understand" => self.must_understand |= rest.is_empty(),
            b"immutable" => self.immutable = true,
            b"only-if-cached" => self.only_if_cached = true,
            _ => {}
        }
    }

    /// An unclosed quote or a wrong separator must not hide a directive that protects a user.
    fn salvage_prohibitions(&mut self, member: &[u8]) {
        for word in member.split(|&c| !c.is_ascii_alphanumeric() && c != b'-') {
            self.private |= word.eq_ignore_ascii_case(b"private");
            self.no_store |= word.eq_ignore_ascii_case(b"no-store");
            self.no_cache |= word.eq_ignore_ascii_case(b"no-cache");
        }
    }

    /// Notes the fields of a qualified directive. False means that it covers the whole response, as
    /// it also does when the response would change its meaning without one of them.
    fn withhold(&mut self, argument: Option<&[u8]>) -> bool {
        let before = self.withheld.len();
        for name in fields::members(argument.unwrap_or_default()) {
            match HeaderName::from_bytes(name) {
                Ok(header::VARY | header::CACHE_CONTROL | header::EXPIRES | header::CONTENT_ENCODING)
                | Err(_) => return false,
                Ok(_) if self.withheld.len() >= MAX_WITHHELD => return false,
                Ok(name) => self.withheld.push(name),
            }
        }
        self.withheld.len() > before
    }
}

fn unquote(text: &[u8]) -> &[u8] {
    text.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(text)
}

pub fn seconds(digits: &[u8]) -> Option<u32> {
    fields::number(digits).map(|count| count.min(u64::from(LONGEST)) as u32)
}

/// An invalid count is zero, and of several the most restrictive wins (RFC 9111 §4.2.1).
fn keep_least(slot: &mut Option<u32>, argument: Option<&[u8]>) {
    let count = argument.and_then(seconds).unwrap_or(0);
    *slot = Some(slot.map_or(count, |earlier| earlier.min(count)));
}
