//! A log line in a format of the administrator's own.

use std::io::Write;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use http::header::{self, HeaderMap, HeaderName};
use http::{Method, Version};
use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::outcome::{Disposition, Outcome, Peer};
use crate::logformat::{Code, LogFormat, split_url};

static LOCAL_ZONE: LazyLock<TimeZone> = LazyLock::new(TimeZone::system);
static SEQUENCE: AtomicU64 = AtomicU64::new(1);

/// `url` is as much of the request's as may be logged.
pub fn write(format: &LogFormat, outcome: &Outcome, url: &str, line: &mut Vec<u8>) {
    format.write(line, |code, text| write_value(code, outcome, url, text).unwrap_or_default());
    line.push(b'\n');
}

/// `None` if the request has no such value.
fn write_value(code: &Code, outcome: &Outcome, url: &str, text: &mut Vec<u8>) -> Option<()> {
    let [scheme, host, port, path] = split_url(url);
    let (details, elapsed) = (outcome.details.as_deref(), outcome.elapsed.as_millis() as u64);
    let written = match (code, outcome.peer) {
        (Code::ClientAddress, _) => write!(text, "{}", outcome.client),
        (Code::ClientPort, _) => write!(text, "{}", details?.client_port),
        (Code::ListenAddress, _) => write!(text, "{}", details?.listener.ip()),
        (Code::ListenPort, _) => write!(text, "{}", details?.listener.port()),
        (Code::PeerName, Peer::Origin(_)) | (Code::Host, _) => write!(text, "{host}"),
        (Code::PeerPort, Peer::Origin(_)) | (Code::Port, _) => write!(text, "{port}"),
        (Code::PeerAddress | Code::PeerName, Peer::Origin(address) | Peer::Parent(address)) => {
            write!(text, "{address}")
        }
        (Code::User | Code::Login, _) => write!(text, "{}", outcome.user.as_deref()?),
        (Code::Method, _) => write!(text, "{}", outcome.method),
        (Code::Url, _) => write!(text, "{url}"),
        (Code::Scheme, _) => write!(text, "{scheme}"),
        (Code::Path, _) => write!(text, "{path}"),
        (Code::ServerName, _) if scheme == "https" || outcome.method == Method::CONNECT => {
            write!(text, "{host}")
        }
        (Code::Version, _) => text.write_all(match details?.version {
            Version::HTTP_10 => b"1.0",
            Version::HTTP_2 => b"2.0",
            _ => b"1.1",
        }),
        (Code::RequestHeader(name), _) => write_fields(&details?.request, name.as_ref(), text),
        (Code::ResponseHeader(name), _) => write_fields(details?.response.as_ref()?, name.as_ref(), text),
        (Code::OriginStatus, Peer::Origin(_) | Peer::Parent(_))
            if matches!(outcome.disposition, Disposition::Revalidated(_)) =>
        {
            write!(text, "304")
        }
        (Code::Status, _) | (Code::OriginStatus, Peer::Origin(_) | Peer::Parent(_)) => {
            write!(text, "{}", outcome.status.map_or(0, |status| status.as_u16()))
        }
        (Code::Result, _) => {
            write!(text, "{}{}", outcome.result_code(), if outcome.aborted { "_ABORTED" } else { "" })
        }
        (Code::Hierarchy, Peer::None) => write!(text, "HIER_NONE"),
        (Code::Hierarchy, Peer::Origin(_)) => write!(text, "HIER_DIRECT"),
        (Code::Hierarchy, Peer::Parent(_)) => write!(text, "FIRSTUP_PARENT"),
        (Code::MediaType, _) => text.write_all(outcome.media_type()),
        (Code::ResponseBytes, _) => write!(text, "{}", outcome.head_bytes + outcome.body_bytes),
        (Code::ResponseHeadBytes, _) => write!(text, "{}", outcome.head_bytes),
        (Code::Seconds, _) => write!(text, "{}", outcome.finished / 1000),
        (Code::Milliseconds, _) => write!(text, "{}", outcome.finished % 1000),
        (Code::Started, _) => {
            let started = outcome.finished.saturating_sub(elapsed);
            write!(text, "{}.{:03}", started / 1000, started % 1000)
        }
        (Code::Elapsed, _) => write!(text, "{elapsed}"),
        (Code::LocalTime(format), _) => {
            text.write_all(time(outcome.finished, &LOCAL_ZONE, format)?.as_bytes())
        }
        (Code::UtcTime(format), _) => {
            text.write_all(time(outcome.finished, &TimeZone::UTC, format)?.as_bytes())
        }
        (Code::Sequence, _) => write!(text, "{}", SEQUENCE.fetch_add(1, Relaxed)),
        _ => return None,
    };
    written.ok()
}

fn time(milliseconds: u64, zone: &TimeZone, format: &str) -> Option<String> {
    let time =
        Timestamp::from_millisecond(milliseconds.try_into().ok()?).ok()?.to_zoned_datetime(zone.clone());
    jiff::fmt::strtime::format(format, &time).ok()
}

/// The value of one field, or all of them. No password is logged, even on request.
fn write_fields(headers: &HeaderMap, wanted: Option<&HeaderName>, text: &mut Vec<u8>) -> std::io::Result<()> {
    for (place, (name, value)) in
        headers.iter().filter(|(name, _)| wanted.is_none_or(|wanted| wanted == *name)).enumerate()
    {
        let is_secret = matches!(*name, header::AUTHORIZATION | header::PROXY_AUTHORIZATION);
        let value = if is_secret { b"(hidden)" } else { value.as_bytes() };
        match wanted {
            Some(_) => text.extend([if place > 0 { &b", "[..] } else { b"" }, value].concat()),
            None => text.extend([name.as_str().as_bytes(), b": ", value, b"\r\n"].concat()),
        }
    }
    Ok(())
}
