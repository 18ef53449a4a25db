//! Names to addresses: the hosts files, and then the system's resolver or `upstream.dns_servers`.
//!
//! A name has at most one look-up at a time. It runs as a task of its own, so it outlives whoever
//! asked first, and it publishes what it finds on a channel that every asker watches. The finished
//! channel stays in the table as the cached answer.

mod dns;
mod failure;
mod files;
mod lookup;
mod search;
mod system;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};

pub use self::failure::Failure;
use self::files::Files;
use self::lookup::{Backend, Health};
pub use self::lookup::{Found, Lookup};
use super::settings::Settings;
use crate::access::Host;

/// Cached answers and running look-ups together.
const MAX_NAMES: usize = 4096;
/// Behind a parent: the wait for a name that only the guard of local addresses wants.
const PATIENCE: Duration = Duration::from_secs(2);
/// Behind a parent: what a rule still waits once the DNS has stopped answering.
const GRACE: Duration = Duration::from_millis(300);

pub struct Resolver {
    files: Arc<Files>,
    backend: Arc<Backend>,
    health: Arc<Health>,
    lookups: Mutex<HashMap<Box<str>, Lookup>>,
    timeout: Duration,
}

impl Resolver {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let backend = match &settings.dns_servers[..] {
            [] => Backend::System,
            servers => Backend::Servers(servers.to_vec()),
        };
        Ok(Self {
            files: Arc::new(Files::read(settings.hosts_file.clone())?),
            backend: Arc::new(backend),
            health: Arc::default(),
            lookups: Mutex::default(),
            timeout: settings.connect_timeout,
        })
    }

    /// The look-up of `host`, which may be finished, running or just begun.
    pub async fn look_up(&self, host: &Host) -> Lookup {
        let name = match host {
            Host::Ip(address) => return Lookup::known(vec![*address]),
            Host::Name(name) => &**name,
        };
        if self.files.refresh().await {
            // Another network may give other answers.
            self.lookups.lock().clear();
            self.health.reset();
        }
        if let Some(addresses) = self.files.addresses(name) {
            return Lookup::known(addresses);
        }
        // These are never sent to the DNS (RFC 6761 §6.3 and §6.4, RFC 7686 §2).
        match name.rsplit('.').next() {
            Some("localhost") => {
                Lookup::known(vec![IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V6(Ipv6Addr::LOCALHOST)])
            }
            Some("invalid" | "onion") => Lookup::failed(Failure::NotFound),
            _ => self.join_or_start(name),
        }
    }

    fn join_or_start(&self, name: &str) -> Lookup {
        let mut lookups = self.lookups.lock();
        if let Some(lookup) = lookups.get(name).filter(|lookup| !lookup.has_expired()) {
            return lookup.clone();
        }
        if lookups.len() >= MAX_NAMES {
            // Half of the answers go, so that a stream of new names does not sweep the table each time.
            let mut kept = 0;
            lookups.retain(|_, lookup| {
                let keep = lookup.is_running() || (kept < MAX_NAMES / 2 && !lookup.has_expired());
                kept += usize::from(keep);
                keep
            });
            if lookups.len() >= MAX_NAMES {
                return Lookup::failed(Failure::Other("too many look-ups are waiting for the DNS".into()));
            }
        }
        let candidates = match *self.backend {
            Backend::System => self.files.candidates(name),
            Backend::Servers(_) => vec![name.to_owned()],
        };
        let lookup = Lookup::start(name, candidates, self.backend.clone(), self.health.clone(), self.timeout);
        lookups.insert(name.into(), lookup.clone());
        lookup
    }

    /// What can be learnt about a host that is not going to be dialled. Behind a parent there is often
    /// no DNS, which must not slow every request. With `for_rule`, one slow name does not end the
    /// waiting for others: only a DNS that answers nothing at all does.
    pub async fn try_resolve(&self, host: &Host, for_rule: bool) -> Found {
        let mut lookup = self.look_up(host).await;
        if lookup.is_running() {
            let started = lookup.started();
            let patience = match for_rule {
                true if self.health.is_dead() => GRACE,
                true => self.timeout,
                false if self.health.was_silent_lately() => return lookup.found(),
                false => PATIENCE,
            };
            let deadline = started + patience;
            if timeout_at(deadline, lookup.first_address()).await.is_ok() {
                let _ = timeout_at(deadline, lookup.second_family()).await;
            } else if Instant::now() >= started + PATIENCE.min(self.timeout) {
                self.health.note_silence(started);
            }
        }
        lookup.found()
    }
}
