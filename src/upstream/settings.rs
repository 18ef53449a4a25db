//! What the configuration says about the way out, and the fixed limits.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use rustls::pki_types::CertificateDer;

use crate::access::Parent;

/// The most bytes in the head of a request or a response.
pub const MAX_HEAD: usize = 64 * 1024;
/// The most fields in the head of a request or a response.
pub const MAX_FIELDS: usize = 500;

pub struct Settings {
    pub parents: Vec<Parent>,
    /// Whether the firewall could send our own connections back to us.
    pub is_transparent: bool,
    /// Whether a connection may come from a client's address.
    pub may_spoof: bool,
    pub hosts_file: Option<PathBuf>,
    pub dns_servers: Vec<SocketAddr>,
    pub extra_roots: Vec<CertificateDer<'static>>,
    pub http2: bool,
    pub connect_timeout: Duration,
    /// How long an origin may stay silent.
    pub origin_timeout: Duration,
    /// How long a client may stall in an upload.
    pub client_timeout: Duration,
}
