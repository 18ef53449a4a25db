//! TLS to origins and parents, always verified.

use std::sync::Arc;

use rustls::HandshakeKind;
use rustls::pki_types::{CertificateDer, ServerName};
use tokio::sync::OnceCell;
use tokio_rustls::TlsConnector;

use super::error::Error;
use crate::access::Host;
use crate::net::Transport;
use crate::tls::{ALPN_HTTP1, ALPN_HTTP2, Fault, Verifier};

pub struct Connector {
    extra_roots: Vec<CertificateDer<'static>>,
    /// Made on first use: most proxies only ever tunnel TLS, and need not load the system's roots.
    loaded: OnceCell<Option<(Arc<Verifier>, TlsConnector)>>,
}

impl Connector {
    pub fn new(extra_roots: Vec<CertificateDer<'static>>) -> Self {
        Self { extra_roots, loaded: OnceCell::new() }
    }

    pub async fn connect(
        &self,
        host: &Host,
        transport: Transport,
        offer_http2: bool,
    ) -> Result<(Transport, bool), Error> {
        let failure = |cause| Error::Tls { host: host.to_string(), cause };
        let name = match host {
            Host::Ip(address) => ServerName::from(*address),
            Host::Name(name) => {
                ServerName::try_from(name.to_string()).map_err(|_| failure(Fault::UnusableName))?
            }
        };
        let (_, connector) = self.load().await.ok_or_else(|| failure(Fault::Incompatible))?;
        let protocols = offer_http2.then_some(ALPN_HTTP2).into_iter().chain([ALPN_HTTP1]).map(Vec::from);
        let stream = connector.with_alpn(protocols.collect()).connect(name, transport).await;
        let stream = stream.map_err(|error| failure(Fault::of(&error).unwrap_or(Fault::BrokeOff)))?;
        let session = stream.get_ref().1;
        let http2 = session.alpn_protocol() == Some(ALPN_HTTP2);
        tracing::debug!(
            "{} TLS with {host}, for HTTP/{}",
            if session.handshake_kind() == Some(HandshakeKind::Resumed) { "resumed" } else { "began" },
            if http2 { "2" } else { "1.1" },
        );
        Ok((Transport::layered(stream), http2))
    }

    /// Takes the issuer's certificate that was fetched from `url`. False if `body` is none.
    pub async fn learn_issuer(&self, url: &str, body: &[u8]) -> bool {
        self.load().await.is_some_and(|(verifier, _)| verifier.learn(url, body))
    }

    async fn load(&self) -> Option<&(Arc<Verifier>, TlsConnector)> {
        let load = || async {
            let roots = self.extra_roots.clone();
            let verifier = tokio::task::spawn_blocking(|| Verifier::new(roots)).await.ok()?;
            Some((verifier.clone(), verifier.client_config().ok()?.into()))
        };
        self.loaded.get_or_init(load).await.as_ref()
    }
}
