//! `[timeouts]`, `[limits]`, `[log]` and `[admin]`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use tracing::Level;

use super::conditions::{Conditions, Phase};
use super::section::Section;
use super::values::{self, above_zero, count, duration, flag, is_off};
use crate::access::RuleSet;
use crate::policy::parse_choice;
use crate::telemetry::{Destination, Format, LogFile, MAX_LOGS};
use crate::text;
use crate::units::parse_size;

#[derive(Clone, Copy, Debug)]
pub struct Timeouts {
    pub connect: Duration,
    /// For a request's head, or a TLS handshake.
    pub request: Duration,
    /// For a stalled or idle client.
    pub client: Duration,
    /// For a stalled origin.
    pub origin: Duration,
    /// For a tunnel that is idle both ways.
    pub tunnel: Duration,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub connections: usize,
    /// Zero is no cap.
    pub connections_per_client: usize,
    /// Bytes a second for each client.
    pub bandwidth: Option<u64>,
    /// For bodies in flight.
    pub download_memory: u64,
}

#[derive(Clone, Debug)]
pub struct Log {
    /// The main log, and then the extra ones.
    pub files: Vec<LogFile>,
    /// From the main log.
    pub exclude: RuleSet<()>,
    /// What goes to the extra ones, with their places in `files`.
    pub extra: RuleSet<usize>,
    pub level: Level,
}

#[derive(Clone, Debug)]
pub struct Admin {
    pub listen: Option<SocketAddr>,
    /// Whether neither the file nor the environment sets `listen`.
    pub listen_is_default: bool,
    /// Always present if `listen` is not on loopback.
    pub token: Option<String>,
}

impl Timeouts {
    pub(super) fn read(section: &Section) -> Result<Self> {
        let get = |key, seconds| {
            section.get(key, above_zero(duration)).map(|found| found.unwrap_or(Duration::from_secs(seconds)))
        };
        Ok(Self {
            connect: get("connect", 10)?,
            request: get("request", 30)?,
            client: get("client", 120)?,
            origin: get("origin", 120)?,
            tunnel: get("tunnel", 900)?,
        })
    }
}

impl Limits {
    pub(super) fn read(section: &Section) -> Result<Self> {
        Ok(Self {
            connections: section.get("connections", above_zero(count::<u32>))?.unwrap_or(20_000) as usize,
            connections_per_client: section.get("connections_per_client", count)?.unwrap_or(0),
            bandwidth: section.get("bandwidth", values::rate)?.flatten(),
            download_memory: section.get("download_memory", parse_size)?.unwrap_or(16 << 20),
        })
    }
}

impl Log {
    pub fn has_rules(&self) -> bool {
        !self.exclude.is_empty() || !self.extra.is_empty()
    }

    pub(super) fn read(section: &Section, conditions: &Conditions) -> Result<Self> {
        let (extra, queries) = (section.sections("extra")?, section.get("queries", flag)?.unwrap_or(false));
        if extra.len() >= MAX_LOGS {
            return Err(section.error("extra", format!("there can be at most {MAX_LOGS} logs")));
        }
        let read_file = |table: &Section| {
            let base = table.base("access");
            let destination = |text: &str| match text {
                "-" | "stdout" => Ok(Destination::Stdout),
                _ if is_off(text) => Ok(Destination::Off),
                _ => values::path(&base, text).map(Destination::File),
            };
            Ok(LogFile {
                destination: table.get("access", destination)?.unwrap_or(Destination::Stdout),
                format: table.get("format", str::parse)?.unwrap_or(Format::Squid),
                queries,
            })
        };
        let level = |text: &str| {
            parse_choice(
                text,
                "a log level",
                [Level::ERROR, Level::WARN, Level::INFO, Level::DEBUG, Level::TRACE],
            )
        };
        Ok(Self {
            files: [section].into_iter().chain(&extra).map(read_file).collect::<Result<_>>()?,
            extra: conditions.rules(&extra, Phase::Response, |_, number| Ok(number))?,
            exclude: conditions.rules(&section.sections("exclude")?, Phase::Response, |_, _| Ok(()))?,
            level: section.get("level", level)?.unwrap_or(Level::INFO),
        })
    }
}

impl Admin {
    pub(super) fn read(section: &Section) -> Result<Self> {
        let address =
            |text: &str| if is_off(text) { Ok(None) } else { values::listen_address(text).map(Some) };
        let listen = section.get("listen", address)?.unwrap_or(Some((Ipv4Addr::LOCALHOST, 3129).into()));
        let token = match section.get("token", token)? {
            Some(token) => Some(token),
            None => section.file("token_file", token_file)?,
        };
        let admin = Self { listen, listen_is_default: !section.has("listen"), token };
        if admin.is_exposed() && admin.token.is_none() {
            return Err(
                section.error("listen", "an address off loopback needs admin.token or admin.token_file")
            );
        }
        Ok(admin)
    }

    /// Whether other machines can connect.
    pub fn is_exposed(&self) -> bool {
        self.listen.is_some_and(|address| !address.ip().to_canonical().is_loopback())
    }
}

fn token(text: &str) -> Result<String, String> {
    if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err("a token is one word of printable ASCII; make one with `openssl rand -hex 16`".into());
    }
    Ok(text.into())
}

fn token_file(path: &Path) -> Result<String, String> {
    token(text::read_file(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?.trim())
}
