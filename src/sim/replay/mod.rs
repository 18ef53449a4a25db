//! Plays a trace through a running proxy, against an origin of its own that counts the misses.

mod client;
mod origin;

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::Context;
use serde::Serialize;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, mpsc};

use super::report::{align, percent};
use super::{Feed, ratio};
use crate::units::format_size;
use client::Client;
use origin::{Resource, Served};

/// How many requests are read ahead of the clients.
const READ_AHEAD: usize = 1024;

pub struct Options {
    /// A host and a port.
    pub proxy: String,
    /// The value of `Proxy-Authorization`.
    pub authorization: Option<String>,
    pub origin_listen: SocketAddr,
    /// The origin's host in URLs, where that is not the address it listens on.
    pub origin_host: Option<String>,
    pub concurrency: usize,
    pub limit: u64,
    pub timeout: Duration,
}

/// The field names are those of `--json`.
#[derive(Debug, Default, Serialize)]
pub struct Outcome {
    pub requests: u64,
    pub failed: u64,
    /// Requests sent again because an idle connection had closed.
    retried: u64,
    bytes: u64,
    origin_requests: u64,
    origin_bytes: u64,
    hit_ratio: f64,
    byte_hit_ratio: f64,
    seconds: f64,
    requests_per_second: f64,
    /// The number of failures by cause.
    failures: BTreeMap<String, u64>,
    #[serde(skip)]
    delivered_bytes: u64,
}

/// Also returns the sentences of [`Feed::play`]. `advanced` is called after each request.
pub fn replay(feed: Feed, options: Options, advanced: impl Fn()) -> anyhow::Result<(Outcome, Vec<String>)> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (sender, resources) = mpsc::channel(READ_AHEAD);
    let mut left = options.limit;
    let reader = std::thread::spawn(move || {
        feed.play(|request| {
            left -= 1;
            match sender.blocking_send(Resource::of(&request)) {
                Ok(()) if left > 0 => ControlFlow::Continue(()),
                _ => ControlFlow::Break(()),
            }
        })
    });
    let outcome = runtime.block_on(run(Arc::new(options), resources, advanced))?;
    let survey = reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
    Ok((outcome, survey.sentences))
}

async fn run(
    options: Arc<Options>,
    resources: mpsc::Receiver<Resource>,
    advanced: impl Fn(),
) -> anyhow::Result<Outcome> {
    let probe = async {
        anyhow::Ok(tokio::time::timeout(options.timeout, TcpStream::connect(&options.proxy)).await??)
    };
    probe.await.with_context(|| format!("cannot reach a proxy at {}", options.proxy))?;
    let listener = TcpListener::bind(options.origin_listen).await;
    let listener =
        listener.with_context(|| format!("the origin cannot listen on {}", options.origin_listen))?;
    let address = listener.local_addr()?;
    let origin =
        options.origin_host.as_ref().map_or(address.to_string(), |host| format!("{host}:{}", address.port()));
    let served = Arc::new(Served::default());
    tokio::spawn(origin::serve(listener, served.clone()));

    let (resources, outcome) = (Mutex::new(resources), std::cell::RefCell::new(Outcome::default()));
    let next = async || resources.lock().await.recv().await;
    let work = async || {
        let mut client = Client::new(options.clone(), origin.clone());
        while let Some(resource) = next().await {
            let result = client.fetch(resource).await;
            outcome.borrow_mut().count(resource.size, result);
            advanced();
        }
        outcome.borrow_mut().retried += client.retries;
    };
    let started = Instant::now();
    futures_util::future::join_all((0..options.concurrency).map(|_| work())).await;
    Ok(outcome.into_inner().finish(&served, started.elapsed()))
}

impl Outcome {
    fn count(&mut self, size: u64, result: anyhow::Result<()>) {
        self.requests += 1;
        self.bytes += size;
        match result {
            Ok(()) => self.delivered_bytes += size,
            Err(cause) => {
                self.failed += 1;
                *self.failures.entry(format!("{cause:#}")).or_default() += 1;
            }
        }
    }

    /// A hit is a good response that the origin did not have to give.
    fn finish(self, served: &Served, elapsed: Duration) -> Self {
        let (origin_requests, origin_bytes) =
            (served.requests.load(Ordering::Relaxed), served.bytes.load(Ordering::Relaxed));
        let hits = (self.requests - self.failed).saturating_sub(origin_requests);
        Self {
            origin_requests,
            origin_bytes,
            hit_ratio: ratio(hits as f64, self.requests as f64),
            byte_hit_ratio: ratio(
                self.delivered_bytes.saturating_sub(origin_bytes) as f64,
                self.bytes as f64,
            ),
            seconds: elapsed.as_secs_f64(),
            requests_per_second: ratio(self.requests as f64, elapsed.as_secs_f64()),
            ..self
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let row = |name: &str, count: String, bytes: String| vec![name.into(), count, bytes];
        let rows = [
            row("", "by count".into(), "by bytes".into()),
            row("Requests", self.requests.to_string(), format_size(self.bytes)),
            row("Reached the origin", self.origin_requests.to_string(), format_size(self.origin_bytes)),
            row("Failed", self.failed.to_string(), format_size(self.bytes - self.delivered_bytes)),
            row("Hit ratio", percent(self.hit_ratio), percent(self.byte_hit_ratio)),
        ];
        writeln!(
            f,
            "{}\n{:.0} requests a second for {:.1} s",
            align(&rows, 1),
            self.requests_per_second,
            self.seconds
        )?;
        self.failures.iter().try_for_each(|(cause, count)| writeln!(f, "{count} failed: {cause}"))
    }
}
