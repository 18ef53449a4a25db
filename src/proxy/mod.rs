//! The proxy: connections from clients, and each request's journey. Start reading at [`request`].

mod answer;
mod background;
mod batch;
mod body;
mod cached;
mod clients;
mod connection;
mod continuation;
mod deliver;
mod fetch;
mod authorize;
mod hedge;
mod intercept;
mod linger;
mod listener;
mod local;
mod pace;
#[cfg(target_os = "linux")]
mod pipe;
mod error;
mod proxy_protocol;
mod record;
mod relay;
mod request;
mod resume;
mod shortcut;
mod socket;
#[cfg(target_os = "linux")]
mod splice;
mod target;
mod tunnel;
mod context;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use http::{HeaderValue, Version};

pub use batch::rest;
pub use listener::bind;

use crate::cache::Cache;
use crate::config::Config;
use crate::telemetry::{AccessLog, Metrics, Seldom};
use crate::upstream::{self, OUT_OF_DESCRIPTORS, Upstream};

const POOL_SWEEP: Duration = Duration::from_secs(5);

pub struct Proxy {
    active: ArcSwap<ActiveConfig>,
    services: Services,
    clients: Arc<clients::Clients>,
    /// Our name in `Via` unless one is configured. Being random, it tells a loop from a chain.
    pseudonym: String,
}

/// What the proxy works with, and keeps through a reload.
pub struct Services {
    pub cache: Arc<Cache>,
    pub log: Arc<AccessLog>,
    pub metrics: Arc<Metrics>,
    /// Where the proxy listens, and where its admin pages do.
    pub addresses: Vec<SocketAddr>,
    pub admin_address: Option<SocketAddr>,
}

/// All that a reload replaces. A request uses one of these from start to end.
pub struct ActiveConfig {
    config: Arc<Config>,
    upstream: Upstream,
    name: String,
    via_1_0: HeaderValue,
    via_1_1: HeaderValue,
}

impl ActiveConfig {
    fn new(config: Arc<Config>, pseudonym: &str) -> anyhow::Result<Self> {
        let upstream = Upstream::new(upstream::Settings {
            parents: config.upstream.parents.clone(),
            direct_fallback: config.upstream.direct_fallback,
            hosts_file: config.upstream.hosts_file.clone(),
            dns_servers: config.upstream.dns_servers.clone(),
            extra_roots: config.tls.extra_roots.clone(),
            connect_timeout: config.timeouts.connect,
            origin_timeout: config.timeouts.origin,
            client_timeout: config.timeouts.client,
        })?;
        let name = config.name.clone().unwrap_or_else(|| pseudonym.to_owned());
        let via = |version| HeaderValue::try_from(format!("{version} {name}"));
        Ok(Self { via_1_0: via("1.0")?, via_1_1: via("1.1")?, config, upstream, name })
    }

    /// Our member of `Via` for a message that arrived as `version`.
    fn via(&self, version: Version) -> &HeaderValue {
        if version == Version::HTTP_10 { &self.via_1_0 } else { &self.via_1_1 }
    }
}

impl Proxy {
    pub fn new(config: Arc<Config>, services: Services) -> anyhow::Result<Arc<Self>> {
        let pseudonym = format!("reprise-{:08x}", rand::random::<u32>());
        let active = ArcSwap::from_pointee(ActiveConfig::new(config, &pseudonym)?);
        Ok(Arc::new(Self { active, services, clients: Arc::default(), pseudonym }))
    }

    /// Does all that can fail in a reload, and changes nothing.
    pub fn prepare(&self, config: Arc<Config>) -> anyhow::Result<ActiveConfig> {
        ActiveConfig::new(config, &self.pseudonym)
    }

    /// The next request on each connection uses `active`.
    pub fn switch_to(&self, active: ActiveConfig) {
        self.active.swap(Arc::new(active)).upstream.close_idle();
    }

    pub fn open_connections(&self) -> usize {
        self.clients.count()
    }

    /// Closes idle connections at once and the others after their request, and waits for that.
    pub async fn drain(&self) {
        self.clients.close_all().await;
    }

    /// Runs for as long as the proxy does.
    pub async fn keep_up(self: Arc<Self>) {
        let complaint = Seldom::new();
        loop {
            if tokio::time::timeout(POOL_SWEEP, OUT_OF_DESCRIPTORS.notified()).await.is_err() {
                self.active.load().upstream.close_expired();
                continue;
            }
            if complaint.is_due() {
                tracing::warn!(
                    "out of file descriptors: closing idle connections; raise the open-file limit"
                );
            }
            self.active.load().upstream.close_idle();
            #[cfg(target_os = "linux")]
            pipe::Pipe::close_spare();
            self.clients.shed_idle();
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }
}
