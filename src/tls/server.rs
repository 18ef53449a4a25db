//! The TLS settings with which the proxy answers clients.

use std::sync::{Arc, LazyLock};

use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::server::{ProducesTickets, ServerSessionMemoryCache};
use rustls::sign::{CertifiedKey, SingleCertAndKey};

pub const ALPN_HTTP1: &[u8] = b"http/1.1";
pub const ALPN_HTTP2: &[u8] = b"h2";

/// Both belong to the process, so that clients resume their sessions across a reload. rustls changes the
/// tickets' key every six hours, and resumes a session only under the name that it was made for.
static TICKETS: LazyLock<Option<Arc<dyn ProducesTickets>>> =
    LazyLock::new(|| rustls::crypto::ring::Ticketer::new().ok());
static SESSIONS: LazyLock<Arc<ServerSessionMemoryCache>> =
    LazyLock::new(|| ServerSessionMemoryCache::new(8192));

#[allow(deprecated, reason = "ring has no post-quantum algorithms, but it builds with a C compiler alone")]
pub(super) fn provider() -> Arc<CryptoProvider> {
    static PROVIDER: LazyLock<Arc<CryptoProvider>> =
        LazyLock::new(|| rustls::crypto::ring::default_provider().into());
    PROVIDER.clone()
}

pub fn server_config(identity: CertifiedKey, http2: bool) -> Result<Arc<ServerConfig>, rustls::Error> {
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
    let protocols = http2.then_some(ALPN_HTTP2).into_iter().chain([ALPN_HTTP1, b"http/1.0"]);
    config.alpn_protocols = protocols.map(Vec::from).collect();
    config.session_storage = SESSIONS.clone();
    if let Some(tickets) = &*TICKETS {
        config.ticketer = tickets.clone();
    }
    Ok(Arc::new(config))
}
