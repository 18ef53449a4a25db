//! The JSON access log: one object a line.

use std::borrow::Cow;
use std::net::IpAddr;

use serde::Serialize;

use super::{Disposition, Outcome, Peer, Storage};

/// The field names are a released interface.
#[derive(Serialize)]
struct Line<'a> {
    time: f64,
    elapsed_ms: u64,
    client: IpAddr,
    user: Option<&'a str>,
    method: &'a str,
    url: &'a str,
    status: Option<u16>,
    result: &'a str,
    aborted: bool,
    bytes: u64,
    body_bytes: u64,
    peer: Option<IpAddr>,
    content_type: Option<Cow<'a, str>>,
    not_stored: Option<&'a str>,
    denied_by: Option<&'a str>,
}

pub fn write(outcome: &Outcome, url: &str, line: &mut Vec<u8>) {
    let fields = Line {
        time: outcome.finished as f64 / 1000.0,
        elapsed_ms: outcome.elapsed.as_millis() as u64,
        client: outcome.client,
        user: outcome.user.as_deref(),
        method: outcome.method.as_str(),
        url,
        status: outcome.status.map(|status| status.as_u16()),
        result: outcome.result_code(),
        aborted: outcome.aborted,
        bytes: outcome.head_bytes + outcome.body_bytes,
        body_bytes: outcome.body_bytes,
        peer: match outcome.peer {
            Peer::None => None,
            Peer::Origin(address) | Peer::Parent(address) => Some(address),
        },
        content_type: outcome.content_type.as_ref().map(|_| String::from_utf8_lossy(outcome.media_type())),
        not_stored: match outcome.disposition {
            Disposition::Forwarded(_, Storage::NotStored(reason)) => Some(reason.as_str()),
            _ => None,
        },
        denied_by: match &outcome.disposition {
            Disposition::Denied(rule) => Some(rule),
            _ => None,
        },
    };
    if serde_json::to_writer(&mut *line, &fields).is_ok() {
        line.push(b'\n');
    }
}
