//! The way out: name resolution, dialling, TLS, parents, and the pool of origin connections.

mod body;
mod connection;
mod dial;
mod error;
mod head_tap;
mod parent;
mod pool;
mod resolve;
mod send;
mod spelling;
mod tls;
mod upload;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::CertificateDer;

pub use body::OriginBody;
pub use dial::{Dialled, OUT_OF_DESCRIPTORS, Route};
pub use error::{Error, Veto};
pub use head_tap::HeadNotes;
pub use pool::Pinned;
pub use send::{Outgoing, Reply};
pub use spelling::spelled;
pub use upload::Upload;

use crate::access::{Host, Parent};

/// The most bytes in the head of a request or a response.
pub const MAX_HEAD: usize = 64 * 1024;
/// The most fields in the head of a request or a response.
pub const MAX_FIELDS: usize = 500;

pub struct Settings {
    pub parents: Vec<Parent>,
    pub direct_fallback: bool,
    pub hosts_file: Option<PathBuf>,
    pub dns_servers: Vec<SocketAddr>,
    pub extra_roots: Vec<CertificateDer<'static>>,
    pub connect_timeout: Duration,
    /// How long an origin may stay silent.
    pub origin_timeout: Duration,
    /// How long a client may stall in an upload.
    pub client_timeout: Duration,
}

/// Where a request is going.
#[derive(Clone, Copy)]
pub struct Destination<'a> {
    pub host: &'a Host,
    pub port: u16,
    pub secure: bool,
    /// Go there without a parent.
    pub direct: bool,
    pub guard: &'a dyn Guard,
    /// For a CONNECT to a parent, so that a loop of parents is noticed.
    pub via: &'a [http::HeaderValue],
}

/// Judges the address that is really used, be it newly dialled or from the pool, and the full name
/// that led to it if a search domain completed the host.
pub trait Guard: Sync {
    fn check(&self, address: SocketAddr, full_name: Option<&Host>) -> Result<(), Veto>;

    /// Whether the verdict matters even where a parent does the dialling.
    fn applies_behind_parent(&self) -> bool;

    /// Whether that verdict is worth waiting for a slow DNS server.
    fn needs_every_address(&self) -> bool {
        false
    }
}

pub struct Upstream {
    settings: Settings,
    resolver: resolve::Resolver,
    tls: tls::Connector,
    parents: parent::Parents,
    pool: Arc<pool::Pool>,
}

impl Upstream {
    pub fn new(settings: Settings) -> anyhow::Result<Self> {
        Ok(Self {
            resolver: resolve::Resolver::new(&settings)?,
            tls: tls::Connector::new(settings.extra_roots.clone()),
            parents: parent::Parents::new(settings.parents.clone()),
            pool: Arc::default(),
            settings,
        })
    }

    /// Closes the pooled connections that have been idle for too long.
    pub fn close_expired(&self) {
        self.pool.close_idle(pool::MAX_IDLE);
    }

    /// Closes every pooled connection, to free descriptors.
    pub fn close_idle(&self) {
        self.pool.close_idle(Duration::ZERO);
    }
}
