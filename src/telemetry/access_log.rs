//! The access log: one line for each request.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use arc_swap::ArcSwap;

use super::sink::{Output, Sink};
use super::{Outcome, Seldom, json, native};
use crate::sys;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Off,
    Stdout,
    File(PathBuf),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Squid,
    Json,
}

pub struct AccessLog {
    sink: Sink,
    /// `None` while the log is off.
    format: ArcSwap<Option<Format>>,
}

static COMPLAINT: Seldom = Seldom::new();

impl AccessLog {
    pub fn open(destination: &Destination, format: Format) -> anyhow::Result<Self> {
        let on_error = |error: &io::Error| {
            if COMPLAINT.is_due() {
                tracing::warn!("cannot write the access log, so lines are being lost: {error}");
            }
        };
        let sink = Sink::start("access-log", Box::new(io::sink()), on_error)?;
        let log = Self { sink, format: ArcSwap::default() };
        log.reopen(destination, format)?;
        Ok(log)
    }

    /// Switches to a newly opened `destination`. If that cannot be opened, nothing changes.
    pub fn reopen(&self, destination: &Destination, format: Format) -> anyhow::Result<()> {
        self.sink.redirect(match destination {
            Destination::Off => Box::new(io::sink()),
            Destination::Stdout => Box::new(io::stdout()),
            Destination::File(path) => {
                open_file(path).with_context(|| format!("cannot open the access log {}", path.display()))?
            }
        });
        self.format.store((*destination != Destination::Off).then_some(format).into());
        Ok(())
    }

    pub fn record(&self, outcome: &Outcome) {
        let write = match **self.format.load() {
            None => return,
            Some(Format::Squid) => native::write,
            Some(Format::Json) => json::write,
        };
        if !self.sink.push(|line| write(outcome, line)) && COMPLAINT.is_due() {
            tracing::warn!("the access log's destination is not keeping up, so lines are being dropped");
        }
    }

    pub fn dropped_lines(&self) -> u64 {
        self.sink.dropped()
    }

    pub fn flush(&self, patience: Duration) {
        self.sink.flush(patience);
    }
}

fn open_file(path: &Path) -> io::Result<Output> {
    Ok(Box::new(sys::open_log(path)?))
}
