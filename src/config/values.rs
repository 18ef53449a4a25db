//! Parsers for single values, as people type them.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use regex::Regex;

use crate::units::parse_size;

/// Keeps every sum of a duration and a clock reading from overflowing.
const MAX_DURATION: Duration = Duration::from_secs(20 * 366 * 86_400);

pub fn text(text: &str) -> Result<String, String> {
    if text.is_empty() { Err("this cannot be empty".into()) } else { Ok(text.into()) }
}

/// A name that is safe as a field of a header or a log line.
pub fn token(text: &str) -> Result<String, String> {
    let is_safe = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if text.starts_with(|c: char| c.is_ascii_alphabetic()) && text.len() <= 64 && text.chars().all(is_safe) {
        return Ok(text.into());
    }
    Err(format!(
        "{text:?} is not a name; start with a letter, and use at most 64 of a-z, 0-9, '-', '_' and '.'"
    ))
}

pub fn header_name(text: &str) -> Result<http::HeaderName, String> {
    text.parse().map_err(|_| format!("{text:?} is not the name of a header"))
}

pub fn flag(text: &str) -> Result<bool, String> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err(format!("{text:?} is neither true nor false")),
    }
}

pub fn is_off(text: &str) -> bool {
    ["off", "none", "false"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

pub fn count<T: FromStr>(text: &str) -> Result<T, String> {
    text.replace('_', "")
        .parse()
        .map_err(|_| format!("{text:?} is not a whole number in the range of this key"))
}

pub fn threads(text: &str) -> Result<Option<usize>, String> {
    match text.parse() {
        Ok(count @ 1..=1024) => Ok(Some(count)),
        _ if text.eq_ignore_ascii_case("auto") => Ok(None),
        _ => Err(format!("{text:?} is neither auto nor a number from 1 to 1024")),
    }
}

pub fn above_zero<T: Default + PartialEq>(
    parse: impl Fn(&str) -> Result<T, String>,
) -> impl Fn(&str) -> Result<T, String> {
    move |text| {
        parse(text)
            .and_then(|n| if n == T::default() { Err("this must be above zero".into()) } else { Ok(n) })
    }
}

pub fn duration(text: &str) -> Result<Duration, String> {
    // Lower case, because the parser would take `5M` for months.
    match humantime::parse_duration(&text.to_lowercase().replace('\u{a0}', " ")) {
        Ok(duration) if duration <= MAX_DURATION => Ok(duration),
        Ok(_) => Err(format!("{text:?} is longer than 20 years")),
        Err(_) => Err(format!(
            "{text:?} is not a duration; write a number and a unit, such as 250ms, 30s, 2h or 7d"
        )),
    }
}

/// Bytes a second, from `2MiB`, `2MB/s`, `16Mbit` or `16Mbps`. Zero and `off` are no limit.
pub fn rate(text: &str) -> Result<Option<u64>, String> {
    if is_off(text) {
        return Ok(None);
    }
    let amount = text.strip_suffix("/s").unwrap_or(text);
    let bits = ["bit", "bits", "bps"].iter().find_map(|unit| amount.strip_suffix(unit));
    // To a network engineer `Mb/s` is bits, though `mb` in a size is bytes.
    let bits = bits.or_else(|| text.strip_suffix("b/s").filter(|rest| rest.ends_with(char::is_uppercase)));
    let bytes = match bits {
        Some(bits) => parse_size(bits).map(|bits| bits.div_ceil(8)),
        None => parse_size(amount),
    };
    let bytes = bytes.map_err(|_| format!("{text:?} is not a rate; write 2MiB/s or 20Mbit/s"))?;
    Ok((bytes > 0).then_some(bytes))
}

pub fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let port_on = |prefix| text.strip_prefix(prefix).and_then(|port: &str| port.parse::<u16>().ok());
    if let Some(port) = port_on("localhost:") {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    text.parse().map_err(|_| {
        let port = port_on("").or(port_on(":")).unwrap_or(3128);
        format!(
            "{text:?} is not an IP address and port; write 127.0.0.1:{port} for this machine alone, or \
             0.0.0.0:{port} or [::]:{port} for the network"
        )
    })
}

pub fn path(base: &Path, text: &str) -> Result<PathBuf, String> {
    match text.strip_prefix("~/") {
        Some(rest) => Ok(dirs::home_dir().ok_or("there is no home folder for `~` to stand for")?.join(rest)),
        None => Ok(base.join(self::text(text)?)),
    }
}

pub fn pattern(text: &str) -> Result<Regex, String> {
    Regex::new(&self::text(text)?).map_err(|error| {
        let error = error.to_string();
        let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
        format!("'{text}' is not a regular expression: {cause}")
    })
}
