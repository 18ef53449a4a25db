//! Messages for the administrator, through `tracing` to stderr.

use std::io;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{Registry, fmt, reload};

use super::sink::Sink;

/// Dropping it writes out what is left.
pub struct Diagnostics {
    sink: Sink,
    filter: reload::Handle<Targets, Registry>,
}

/// Libraries' messages are left out.
fn ours_up_to(level: Level) -> Targets {
    Targets::new().with_target("reprise", level)
}

impl Diagnostics {
    pub fn start(level: Level) -> anyhow::Result<Self> {
        let sink = Sink::start("diagnostics", Box::new(io::stderr()), |_| {})?;
        let events = sink.clone();
        let output = fmt::layer().with_target(false).with_writer(move || Event(events.clone()));
        let (layer, filter) = reload::Layer::new(ours_up_to(level));
        tracing::subscriber::set_global_default(Registry::default().with(layer).with(output))?;
        Ok(Self { sink, filter })
    }

    pub fn set_level(&self, level: Level) {
        // It fails only once the subscriber is gone, which the global one never is.
        let _ = self.filter.reload(ours_up_to(level));
    }
}

impl Drop for Diagnostics {
    fn drop(&mut self) {
        self.sink.flush(Duration::from_millis(250));
    }
}

/// `tracing` hands over each event in one write.
struct Event(Sink);

impl io::Write for Event {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        self.0.push(|line| line.extend_from_slice(event));
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Keeps a lasting fault from flooding the log.
pub struct Seldom(Mutex<Option<Instant>>);

impl Seldom {
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// True at most twice a minute.
    pub fn is_due(&self) -> bool {
        let mut last = self.0.lock();
        let due = last.is_none_or(|last| last.elapsed() >= Duration::from_secs(30));
        if due {
            *last = Some(Instant::now());
        }
        due
    }
}
