//! TLS to origins, always verified.

use std::sync::{Arc, OnceLock};

use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};

use super::error::Error;
use crate::access::Host;
use crate::net::Transport;
use crate::tls::Fault;

pub struct Connector {
    extra_roots: Vec<CertificateDer<'static>>,
    /// Made on first use: most proxies only ever tunnel TLS, and need not load the system's roots.
    config: OnceLock<Arc<ClientConfig>>,
}

impl Connector {
    pub fn new(extra_roots: Vec<CertificateDer<'static>>) -> Self {
        Self { extra_roots, config: OnceLock::new() }
    }

    pub async fn connect(&self, host: &Host, transport: Transport) -> Result<Transport, Error> {
        let failure = |cause| Error::Tls { host: host.to_string(), cause };
        let name = match host {
            Host::Ip(address) => ServerName::from(*address),
            Host::Name(name) => {
                ServerName::try_from(name.to_string()).map_err(|_| failure(Fault::UnusableName))?
            }
        };
        let connector = tokio_rustls::TlsConnector::from(self.config.get_or_init(|| self.build()).clone());
        let stream = connector
            .connect(name, transport)
            .await
            .map_err(|error| failure(Fault::of(&error).unwrap_or(Fault::BrokeOff)))?;
        Ok(Transport::Layered(Box::new(stream)))
    }

    fn build(&self) -> Arc<ClientConfig> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        roots.add_parsable_certificates(self.extra_roots.iter().cloned());
        if roots.is_empty() {
            tracing::warn!("no origin can be verified: install ca-certificates, or set tls.extra_roots");
        }
        #[allow(deprecated, reason = "`ring` lacks post-quantum key exchange, but builds without cmake")]
        let mut config = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Arc::new(config)
    }
}
