//! One name's look-up. The two address families are asked for apart, and each is published as it
//! arrives, since some servers never answer for one of them (RFC 8305 §3).

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use super::failure::Failure;
use super::{dns, system};
use crate::access::Host;
use crate::upstream::error::Error;

/// How long the first family to arrive waits for the other (RFC 8305 §3).
const RESOLUTION_DELAY: Duration = Duration::from_millis(50);
/// How long IPv6 addresses are worth waiting for once there are IPv4 ones.
const FAMILY_PATIENCE: Duration = Duration::from_secs(1);
const MAX_TTL: Duration = Duration::from_secs(3600);
const NOT_FOUND_TTL: Duration = Duration::from_secs(5);
const FAILURE_TTL: Duration = Duration::from_secs(1);
/// How long a look-up that got no answer counts against the DNS.
const SILENCE_MEMORY: Duration = Duration::from_secs(60);

pub enum Backend {
    System,
    Servers(Vec<SocketAddr>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    V4,
    V6,
}

/// The addresses of one family. There is at least one.
pub struct Records {
    pub addresses: Vec<IpAddr>,
    pub ttl: Duration,
    /// The name that the addresses belong to, if the system's resolver chose it.
    pub name: Option<String>,
}

#[derive(Clone, Default)]
pub struct Found {
    pub addresses: Vec<IpAddr>,
    /// The name that was really looked up, if a search domain completed the one asked for.
    pub full_name: Option<Host>,
}

#[derive(Default)]
struct State {
    found: Found,
    failure: Option<Failure>,
    /// Set when the look-up ends.
    expires: Option<Instant>,
}

#[derive(Clone)]
pub struct Lookup {
    state: watch::Receiver<State>,
    started: Instant,
}

impl Lookup {
    pub(super) fn known(addresses: Vec<IpAddr>) -> Self {
        Self::finished(Found { addresses, full_name: None }, None)
    }

    pub(super) fn failed(failure: Failure) -> Self {
        Self::finished(Found::default(), Some(failure))
    }

    fn finished(found: Found, failure: Option<Failure>) -> Self {
        let started = Instant::now();
        Self { state: watch::channel(State { found, failure, expires: Some(started) }).1, started }
    }

    /// Tries `candidates`, the full names that `name` may stand for, until one has an address.
    pub(super) fn start(
        name: &str,
        candidates: Vec<String>,
        backend: Arc<Backend>,
        health: Arc<Health>,
        timeout: Duration,
    ) -> Self {
        let (sender, state) = watch::channel(State::default());
        let (name, started) = (name.to_owned(), Instant::now());
        tokio::spawn(async move {
            let task = Task { name, backend, health, state: sender };
            let result = tokio::time::timeout(timeout, task.search(&candidates)).await;
            task.end(result.unwrap_or(Err(Failure::Silent)), started);
        });
        Self { state, started }
    }

    pub(super) fn started(&self) -> Instant {
        self.started
    }

    pub fn is_running(&self) -> bool {
        self.state.borrow().expires.is_none()
    }

    pub(super) fn has_expired(&self) -> bool {
        self.state.borrow().expires.is_some_and(|expires| expires <= Instant::now())
    }

    /// What has been found so far. Later addresses are added at the end.
    pub fn found(&self) -> Found {
        self.state.borrow().found.clone()
    }

    /// Waits until there is something to dial.
    pub async fn ready(&mut self, host: &Host) -> Result<(), Error> {
        self.first_address().await;
        if self.is_running() {
            let _ = tokio::time::timeout_at(self.started + RESOLUTION_DELAY, self.finish()).await;
        }
        match &self.state.borrow().failure {
            Some(failure) => Err(Error::Dns { host: host.to_string(), cause: failure.clone() }),
            None => Ok(()),
        }
    }

    /// Waits for an address, or for the end.
    pub(super) async fn first_address(&mut self) {
        let _ =
            self.state.wait_for(|state| state.expires.is_some() || !state.found.addresses.is_empty()).await;
    }

    /// Waits for the second family. IPv4 may be all that works here, so only IPv6 is given up early.
    pub async fn second_family(&mut self) {
        let has_ipv4 = self.state.borrow().found.addresses.iter().any(IpAddr::is_ipv4);
        let deadline = self.started + FAMILY_PATIENCE;
        match has_ipv4 {
            true => drop(tokio::time::timeout_at(deadline, self.finish()).await),
            false => self.finish().await,
        }
    }

    async fn finish(&mut self) {
        let _ = self.state.wait_for(|state| state.expires.is_some()).await;
    }
}

struct Task {
    name: String,
    backend: Arc<Backend>,
    health: Arc<Health>,
    state: watch::Sender<State>,
}

impl Task {
    /// On success, how long the addresses may be kept.
    async fn search(&self, candidates: &[String]) -> Result<Duration, Failure> {
        let mut failure = Failure::NotFound;
        for candidate in candidates {
            match self.ask(&format!("{candidate}.")).await {
                Err(Failure::NotFound) => {}
                Err(other @ Failure::Other(_)) => failure = other,
                result => return result,
            }
        }
        // The system has further ways to find a name of one label, such as LLMNR and NetBIOS.
        let is_short = matches!(*self.backend, Backend::System) && !self.name.contains('.');
        if is_short && failure == Failure::NotFound { self.ask(&self.name).await } else { Err(failure) }
    }

    async fn ask(&self, name: &str) -> Result<Duration, Failure> {
        let query = async |family| match &*self.backend {
            Backend::System => system::query(name, family).await,
            Backend::Servers(servers) => dns::query(servers, name, family).await,
        };
        let mut queries = FuturesUnordered::from_iter([query(Family::V4), query(Family::V6)]);
        let (mut ttl, mut failure) = (None, Failure::NotFound);
        while let Some(result) = queries.next().await {
            match result.and_then(|records| self.publish(name, records)) {
                Ok(new) => ttl = Some(new.min(ttl.unwrap_or(MAX_TTL))),
                Err(Failure::NotFound) => {}
                Err(other) => failure = other,
            }
        }
        // An answer that lacks a family through a failure is asked for again soon.
        let longest = if failure == Failure::NotFound { MAX_TTL } else { NOT_FOUND_TTL };
        ttl.map(|ttl| ttl.min(longest)).ok_or(failure)
    }

    fn publish(&self, asked: &str, records: Records) -> Result<Duration, Failure> {
        let used = records.name.as_deref().unwrap_or(asked).trim_end_matches('.').to_ascii_lowercase();
        let full_name = match used.strip_prefix(&self.name) {
            Some("") => None,
            Some(domain) if domain.starts_with('.') => Some(Host::Name(used.into())),
            // The name in between is not known, so no rule could judge it.
            _ => return Err(Failure::Other(format!("it is an alias of {used}; use its full name"))),
        };
        self.health.note_answer();
        self.state.send_modify(|State { found, .. }| {
            if found.addresses.is_empty() || found.full_name == full_name {
                found.addresses.extend(records.addresses.iter().map(IpAddr::to_canonical));
                found.full_name = full_name;
            }
        });
        Ok(records.ttl)
    }

    fn end(&self, result: Result<Duration, Failure>, started: Instant) {
        let has_address = !self.state.borrow().found.addresses.is_empty();
        let (ttl, failure) = match result {
            Ok(ttl) => (ttl, None),
            // Time ran out for the second family.
            Err(_) if has_address => (NOT_FOUND_TTL, None),
            Err(Failure::NotFound) => (NOT_FOUND_TTL, Some(Failure::NotFound)),
            Err(failure) => (FAILURE_TTL, Some(failure)),
        };
        match failure {
            Some(Failure::Silent) => self.health.note_silence(started),
            Some(Failure::NotFound) => self.health.note_answer(),
            _ => {}
        }
        tracing::debug!("looked up {} in {:?}: {failure:?}", self.name, started.elapsed());
        self.state
            .send_modify(|state| (state.failure, state.expires) = (failure, Some(Instant::now() + ttl)));
    }
}

/// Whether the DNS has been answering.
#[derive(Default)]
pub struct Health(Mutex<History>);

#[derive(Default)]
struct History {
    last_answer: Option<Instant>,
    /// When the last look-up that went unanswered began.
    last_silence: Option<Instant>,
}

impl Health {
    fn note_answer(&self) {
        self.0.lock().last_answer = Some(Instant::now());
    }

    pub fn note_silence(&self, since: Instant) {
        let mut history = self.0.lock();
        history.last_silence = history.last_silence.max(Some(since));
    }

    pub fn reset(&self) {
        *self.0.lock() = History::default();
    }

    pub fn was_silent_lately(&self) -> bool {
        self.0.lock().last_silence.is_some_and(|since| since.elapsed() < SILENCE_MEMORY)
    }

    /// A look-up went unanswered, and no other has been answered since it began.
    pub fn is_dead(&self) -> bool {
        let history = self.0.lock();
        history.last_silence > history.last_answer
    }
}
