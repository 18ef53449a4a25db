//! The access log: one line for each request.

use std::io;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use anyhow::Context;
use arc_swap::ArcSwap;

use super::sink::{Output, Sink};
use super::{Outcome, Seldom, custom, json, native};
use crate::logformat::{Code, LogFormat, UnknownCode};
use crate::sys;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Off,
    Stdout,
    File(PathBuf),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Format {
    Squid,
    Json,
    Custom(LogFormat),
}

/// One for each bit of [`Outcome::logs`].
pub const MAX_LOGS: usize = u8::BITS as usize;

#[derive(Clone, Debug)]
pub struct LogFile {
    pub destination: Destination,
    pub format: Format,
    /// Whether URLs are logged with their queries.
    pub queries: bool,
}

#[derive(Default)]
pub struct AccessLog {
    /// Each has a thread, which is started when a log first needs it.
    sinks: [OnceLock<Sink>; MAX_LOGS],
    files: ArcSwap<Vec<LogFile>>,
}

impl Format {
    /// The codes of a format that Squid has built in.
    pub fn template(name: &str) -> Option<&'static str> {
        Some(match name {
            "squid" => "%ts.%03tu %6tr %>a %Ss/%03>Hs %<st %rm %ru %[un %Sh/%<a %mt",
            "common" => r#"%>a %[ui %[un [%tl] "%rm %ru HTTP/%rv" %>Hs %<st %Ss:%Sh"#,
            "combined" => {
                r#"%>a %[ui %[un [%tl] "%rm %ru HTTP/%rv" %>Hs %<st "%{Referer}>h" "%{User-Agent}>h" %Ss:%Sh"#
            }
            "referrer" => "%ts.%03tu %>a %{Referer}>h %ru",
            "useragent" => r#"%>a [%tl] "%{User-Agent}>h""#,
            _ => return None,
        })
    }

    pub fn from_codes(text: &str) -> Result<Self, UnknownCode> {
        LogFormat::parse(text, |code| *code != Code::Arguments).map(Self::Custom)
    }

    pub fn needs_response_fields(&self) -> bool {
        matches!(self, Self::Custom(format) if format.codes().any(|code| matches!(code, Code::ResponseHeader(_))))
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.to_lowercase();
        match (name.as_str(), Self::template(&name).or(text.contains('%').then_some(text))) {
            ("squid", _) => Ok(Self::Squid),
            ("json", _) => Ok(Self::Json),
            (_, Some(codes)) => Self::from_codes(codes).map_err(|error| error.to_string()),
            _ => Err(format!(
                "{text:?} is not a log format; write squid, json, combined, common, or Squid's % codes"
            )),
        }
    }
}

static COMPLAINT: Seldom = Seldom::new();

impl AccessLog {
    pub fn open(files: &[LogFile]) -> anyhow::Result<Self> {
        let log = Self::default();
        log.reopen(files).map(|()| log)
    }

    /// Switches to the newly opened `files`. If one cannot be opened, nothing changes.
    pub fn reopen(&self, files: &[LogFile]) -> anyhow::Result<()> {
        let on_error = |error: &io::Error| {
            if COMPLAINT.is_due() {
                tracing::warn!("cannot write the access log, so lines are being lost: {error}");
            }
        };
        let outputs = files.iter().map(|file| open(&file.destination)).collect::<anyhow::Result<Vec<_>>>()?;
        for sink in self.sinks.iter().take(files.len()).filter(|sink| sink.get().is_none()) {
            let _ = sink.set(Sink::start("access-log", Box::new(io::sink()), on_error)?);
        }
        let mut outputs = outputs.into_iter();
        self.started().for_each(|sink| sink.redirect(outputs.next().unwrap_or_else(|| Box::new(io::sink()))));
        self.files.store(files.to_vec().into());
        Ok(())
    }

    pub fn record(&self, outcome: &Outcome) {
        for (place, (file, sink)) in self.files.load().iter().zip(self.started()).enumerate() {
            if file.destination == Destination::Off || outcome.logs & 1 << place == 0 {
                continue;
            }
            let url = if file.queries { &outcome.url } else { outcome.public_url() };
            let write = |line: &mut Vec<u8>| match &file.format {
                Format::Squid => native::write(outcome, url, line),
                Format::Json => json::write(outcome, url, line),
                Format::Custom(format) => custom::write(format, outcome, url, line),
            };
            if !sink.push(write) && COMPLAINT.is_due() {
                tracing::warn!("the access log's destination is not keeping up, so lines are being dropped");
            }
        }
    }

    pub fn dropped_lines(&self) -> u64 {
        self.started().map(Sink::dropped).sum()
    }

    pub fn flush(&self, patience: Duration) {
        let began = Instant::now();
        self.started().for_each(|sink| sink.flush(patience.saturating_sub(began.elapsed())));
    }

    fn started(&self) -> impl Iterator<Item = &Sink> {
        self.sinks.iter().map_while(OnceLock::get)
    }
}

fn open(destination: &Destination) -> anyhow::Result<Output> {
    Ok(match destination {
        Destination::Off => Box::new(io::sink()),
        Destination::Stdout => Box::new(io::stdout()),
        Destination::File(path) => Box::new(
            sys::open_log(path).with_context(|| format!("cannot open the access log {}", path.display()))?,
        ),
    })
}
