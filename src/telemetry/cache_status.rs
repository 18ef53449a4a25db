//! Our member of the `Cache-Status` list (RFC 9211).

use http::HeaderValue;

use super::{Disposition, Forward, Storage};

impl Disposition {
    pub fn cache_status(&self) -> HeaderValue {
        let mut text = Vec::with_capacity(64);
        self.write_cache_status(&mut text);
        HeaderValue::from_bytes(&text).unwrap_or(HeaderValue::from_static("Reprise"))
    }

    pub fn write_cache_status(&self, text: &mut Vec<u8>) {
        let mut number = itoa::Buffer::new();
        let parts: &[&str] = match self {
            Self::Hit { tier, ttl } => &["hit; ttl=", number.format(*ttl), "; detail=", tier.as_str()],
            Self::Shared => &["fwd=miss; collapsed; detail=shared-download"],
            Self::Revalidated(tier) => &["fwd=stale; fwd-status=304; detail=", tier.as_str()],
            Self::StaleOnError(_) => &["fwd=stale; detail=stale-on-error"],
            Self::Forwarded(why, Storage::Stored(tier)) => &[fwd(*why), "stored; detail=", tier.as_str()],
            Self::Forwarded(why, Storage::LengthUnknown) => &[fwd(*why), "detail=length-unknown"],
            Self::Forwarded(why, Storage::Parts) => &[fwd(*why), "stored; detail=parts"],
            Self::Forwarded(why, Storage::Undecided) => &[fwd(*why), "detail=undecided"],
            Self::Forwarded(why, Storage::NotStored(reason)) => &[fwd(*why), "detail=", reason.as_str()],
            Self::Failed(why, cause) => &[fwd(*why), "detail=", cause],
            Self::Tunnel => &["fwd=method; detail=tunnel"],
            Self::Intercepted => &["detail=intercepted"],
            Self::Denied(_) => &["detail=denied"],
            Self::Local(cause) => &["detail=", cause],
        };
        text.extend_from_slice(b"Reprise; ");
        parts.iter().for_each(|part| text.extend_from_slice(part.as_bytes()));
    }
}

fn fwd(why: Forward) -> &'static str {
    match why {
        Forward::Bypass => "fwd=bypass; ",
        Forward::Method => "fwd=method; ",
        Forward::UriMiss => "fwd=uri-miss; ",
        Forward::VaryMiss => "fwd=vary-miss; ",
        Forward::Request => "fwd=request; ",
        Forward::Partial => "fwd=partial; ",
        Forward::Stale => "fwd=stale; ",
    }
}
