//! Squid's native log line: `time elapsed client code/status bytes method URL user peer type`.

use std::io::Write;
use std::net::IpAddr;

use super::{Disposition, Outcome, Peer};

pub fn write(outcome: &Outcome, url: &str, line: &mut Vec<u8>) {
    number(line, outcome.finished / 1000, 0, b' ');
    line.push(b'.');
    number(line, outcome.finished % 1000, 3, b'0');
    line.push(b' ');
    number(line, outcome.elapsed.as_millis() as u64, 6, b' ');
    line.push(b' ');
    address(line, outcome.client);
    line.push(b' ');
    line.extend_from_slice(outcome.result_code().as_bytes());
    if outcome.aborted {
        line.extend_from_slice(b"_ABORTED");
    }
    line.push(b'/');
    number(line, outcome.status.map_or(0, |status| status.as_u16().into()), 3, b'0');
    line.push(b' ');
    number(line, outcome.head_bytes + outcome.body_bytes, 0, b' ');
    for text in [outcome.method.as_str(), url, outcome.user.as_deref().unwrap_or("")] {
        line.push(b' ');
        field(line, text.as_bytes());
    }
    match (outcome.peer, &outcome.disposition) {
        // The format has no field for a rule, and a denied request has no use for this one.
        (_, Disposition::Denied(rule)) => {
            line.extend_from_slice(b" HIER_NONE/");
            field(line, rule.as_bytes());
        }
        (Peer::None, _) => line.extend_from_slice(b" HIER_NONE/-"),
        (Peer::Origin(origin), _) => {
            line.extend_from_slice(b" HIER_DIRECT/");
            address(line, origin);
        }
        (Peer::Parent(parent), _) => {
            line.extend_from_slice(b" FIRSTUP_PARENT/");
            address(line, parent);
        }
    }
    line.push(b' ');
    field(line, outcome.media_type());
    line.push(b'\n');
}

fn number(line: &mut Vec<u8>, value: u64, width: usize, padding: u8) {
    let mut digits = itoa::Buffer::new();
    let digits = digits.format(value);
    line.resize(line.len() + width.saturating_sub(digits.len()), padding);
    line.extend_from_slice(digits.as_bytes());
}

fn address(line: &mut Vec<u8>, address: IpAddr) {
    match address {
        // `Display` costs more than the rest of the line.
        IpAddr::V4(v4) => {
            for octet in v4.octets() {
                number(line, octet.into(), 0, b' ');
                line.push(b'.');
            }
            line.pop();
        }
        IpAddr::V6(v6) => drop(write!(line, "{v6}")),
    }
}

/// Percent-encodes all but visible ASCII, so that no text can add a field or a line.
fn field(line: &mut Vec<u8>, text: &[u8]) {
    if text.is_empty() {
        line.push(b'-');
    } else if text.iter().fold(true, |visible, byte| visible & byte.is_ascii_graphic()) {
        line.extend_from_slice(text);
    } else {
        const BLANK_AND_CONTROLS: &percent_encoding::AsciiSet = &percent_encoding::CONTROLS.add(b' ');
        line.extend(percent_encoding::percent_encode(text, BLANK_AND_CONTROLS).flat_map(str::bytes));
    }
}
