//! What a request works with: the services, and the configuration in force when it began.

use std::net::SocketAddr;
use std::sync::Arc;

use http::{HeaderValue, Version};

use crate::cache::Cache;
use crate::config::Config;
use crate::telemetry::{AccessLog, Metrics, Outcome};
use crate::upstream::{self, Upstream};

/// What the proxy works with, and keeps through a reload.
pub struct Services {
    pub cache: Arc<Cache>,
    pub log: Arc<AccessLog>,
    pub metrics: Arc<Metrics>,
    /// Where the proxy listens, and where its admin pages do.
    pub addresses: Vec<SocketAddr>,
    pub admin_address: Option<SocketAddr>,
}

impl Services {
    pub(super) fn report(&self, outcome: &Outcome) {
        self.log.record(outcome);
        self.metrics.record(outcome);
        self.cache.count_outcome(outcome);
    }
}

/// All that a reload replaces. A request uses one of these from start to end.
pub struct ActiveConfig {
    pub config: Arc<Config>,
    pub upstream: Upstream,
    pub services: Arc<Services>,
    pub(super) name: String,
    /// Our member of `CDN-Loop`, which gives away nothing of us.
    pub(super) loop_mark: HeaderValue,
    via_1_0: HeaderValue,
    via_1_1: HeaderValue,
    via_2: HeaderValue,
}

impl ActiveConfig {
    pub(super) fn new(config: Arc<Config>, services: Arc<Services>, pseudonym: &str) -> anyhow::Result<Self> {
        let upstream = Upstream::new(upstream::Settings {
            parents: config.upstream.parents.clone(),
            is_transparent: !config.transparent.listeners().is_empty(),
            may_spoof: config.transparent.spoof_clients,
            hosts_file: config.upstream.hosts_file.clone(),
            dns_servers: config.upstream.dns_servers.clone(),
            extra_roots: config.tls.extra_roots.clone(),
            http2: config.tls.http2,
            connect_timeout: config.timeouts.connect,
            origin_timeout: config.timeouts.origin,
            client_timeout: config.timeouts.client,
        })?;
        let name = config.name.clone().unwrap_or_else(|| pseudonym.to_owned());
        let via = |version| HeaderValue::try_from(format!("{version} {name}"));
        Ok(Self {
            loop_mark: pseudonym.trim_start_matches("reprise-").try_into()?,
            via_1_0: via("1.0")?,
            via_1_1: via("1.1")?,
            via_2: via("2")?,
            config,
            upstream,
            services,
            name,
        })
    }

    /// Our member of `Via` for a message that arrived as `version`.
    pub(super) fn via(&self, version: Version) -> &HeaderValue {
        match version {
            Version::HTTP_10 => &self.via_1_0,
            Version::HTTP_2 => &self.via_2,
            _ => &self.via_1_1,
        }
    }
}
