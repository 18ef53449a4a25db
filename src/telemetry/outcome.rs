//! How a request ended. One value feeds the access log, the metrics and `Cache-Status`.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method, StatusCode, Version};

use crate::semantics::NotStored;

#[derive(Clone, Debug)]
pub struct Outcome {
    /// Unix milliseconds.
    pub finished: u64,
    pub elapsed: Duration,
    pub client: IpAddr,
    pub user: Option<Arc<str>>,
    pub method: Method,
    /// As the client sent it, query and all; show it through [`Outcome::public_url`].
    pub url: String,
    /// `None` if the client left before there was an answer.
    pub status: Option<StatusCode>,
    pub disposition: Disposition,
    pub peer: Peer,
    pub content_type: Option<HeaderValue>,
    pub head_bytes: u64,
    pub body_bytes: u64,
    /// Those of them that the metrics have counted as they flowed.
    pub counted_bytes: u64,
    /// The built-in set of rules that applied.
    pub preset: Option<&'static str>,
    /// The transfer broke off.
    pub aborted: bool,
    /// A bit for each log that it goes to, the main one lowest. It counts in the metrics anyway.
    pub logs: u8,
    pub details: Option<Box<Details>>,
}

/// What only a log format of the administrator's own can show, and is kept only for that.
#[derive(Clone, Debug)]
pub struct Details {
    pub client_port: u16,
    pub listener: SocketAddr,
    pub version: Version,
    pub request: HeaderMap,
    /// `None` unless the format needs it.
    pub response: Option<HeaderMap>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tier {
    Memory,
    Disk,
}

/// Where a request was sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Peer {
    None,
    Origin(IpAddr),
    Parent(IpAddr),
}

/// What the proxy did with a request.
#[derive(Clone, Debug, PartialEq)]
pub enum Disposition {
    /// Served from the cache, with `ttl` seconds of freshness left (less than none if stale).
    Hit {
        tier: Tier,
        ttl: i64,
    },
    /// Served from another request's fetch.
    Shared,
    /// Served from the cache after the origin said 304.
    Revalidated(Tier),
    /// Served from the cache because the origin failed.
    StaleOnError(Tier),
    Forwarded(Forward, Storage),
    /// The origin could not be reached or understood; the word says how.
    Failed(Forward, &'static str),
    Tunnel,
    /// A CONNECT whose inner requests have outcomes of their own.
    Intercepted,
    /// Refused by the named rule.
    Denied(Arc<str>),
    /// Answered by the proxy itself; the word says why.
    Local(&'static str),
}

/// Why a request went to the origin: `fwd` in RFC 9211.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Forward {
    Bypass,
    Method,
    UriMiss,
    VaryMiss,
    Request,
    Stale,
    /// Some of what was asked for is stored.
    Partial,
}

/// What becomes of a forwarded response, as far as is known when its head is sent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Storage {
    Stored(Tier),
    /// It is stored if its unannounced length turns out to be within the limit.
    LengthUnknown,
    /// It is stored if there is still room for it when it has arrived.
    Undecided,
    /// It is stored as a part of a larger object.
    Parts,
    NotStored(Reason),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason {
    Http(NotStored),
    Url,
    Rule,
    Method,
    RequestBody,
    ConnectionLogin,
    TooLarge,
    /// Too large for RAM, and not asked for often enough for the disk.
    FirstSight,
    NoRoom,
    Partial,
    AmbiguousFraming,
    /// Only a 200 is stored under a rewritten key.
    RewrittenKey,
    /// The body is not, or cannot be shown to be, what the hash in its URL says.
    Digest,
}

impl Reason {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Http(NotStored::NoStore) => "no-store",
            Self::Http(NotStored::Private) => "private",
            Self::Http(NotStored::Authorization) => "authorization",
            Self::Http(NotStored::Status) => "status",
            Self::Http(NotStored::VaryStar) => "vary-star",
            Self::Http(NotStored::SetCookie) => "set-cookie",
            Self::Http(NotStored::SignedRedirect) => "signed-redirect",
            Self::Http(NotStored::NoLifetime) => "no-lifetime",
            Self::Url => "uncacheable-url",
            Self::Rule => "never-cache-rule",
            Self::Method => "method",
            Self::RequestBody => "request-body",
            Self::ConnectionLogin => "connection-login",
            Self::TooLarge => "too-large",
            Self::FirstSight => "first-sight",
            Self::NoRoom => "no-room",
            Self::Partial => "partial",
            Self::AmbiguousFraming => "ambiguous-framing",
            Self::RewrittenKey => "rewritten-key",
            Self::Digest => "wrong-digest",
        }
    }
}

impl Tier {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Memory => "memory",
            Self::Disk => "disk",
        }
    }
}

impl Outcome {
    /// Squid's name for this result, without the `_ABORTED` ending.
    pub fn result_code(&self) -> &'static str {
        match self.disposition {
            Disposition::Hit { ttl: ..0, .. } => "TCP_STALE_HIT",
            Disposition::Hit { .. } if self.status == Some(StatusCode::NOT_MODIFIED) => "TCP_IMS_HIT",
            Disposition::Hit { tier: Tier::Memory, .. } => "TCP_MEM_HIT",
            Disposition::Hit { tier: Tier::Disk, .. } => "TCP_HIT",
            Disposition::Shared => "TCP_CF_HIT",
            Disposition::Revalidated(_) => "TCP_REFRESH_UNMODIFIED",
            Disposition::StaleOnError(_) => "TCP_REFRESH_FAIL_OLD",
            Disposition::Forwarded(Forward::Stale, _) => "TCP_REFRESH_MODIFIED",
            Disposition::Forwarded(Forward::Request, _) => "TCP_CLIENT_REFRESH_MISS",
            Disposition::Failed(Forward::Stale, _) => "TCP_REFRESH_FAIL_ERR",
            Disposition::Forwarded(..) | Disposition::Failed(..) => "TCP_MISS",
            Disposition::Tunnel => "TCP_TUNNEL",
            Disposition::Denied(_) => "TCP_DENIED",
            Disposition::Intercepted | Disposition::Local(_) => "NONE_NONE",
        }
    }

    /// The URL up to and including `?`. Queries hold tokens and searches, so only `log.queries` records them.
    pub fn public_url(&self) -> &str {
        self.url.split_inclusive('?').next().unwrap_or("")
    }

    /// The media type without its parameters.
    pub fn media_type(&self) -> &[u8] {
        let value = self.content_type.as_ref().map_or(&[][..], HeaderValue::as_bytes);
        value.split(|&c| c == b';').next().unwrap_or_default().trim_ascii()
    }
}
