//! TLS to origins, always verified.

use std::sync::{Arc, OnceLock};

use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{CertificateError, ClientConfig, RootCertStore};

use super::Error;
use crate::access::Host;
use crate::net::Transport;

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
        let failure = |cause: String| Error::Tls { host: host.to_string(), cause };
        let name = match host {
            Host::Ip(address) => ServerName::from(*address),
            Host::Name(name) => {
                ServerName::try_from(name.to_string()).map_err(|error| failure(error.to_string()))?
            }
        };
        let connector = tokio_rustls::TlsConnector::from(self.config.get_or_init(|| self.build()).clone());
        let stream = connector.connect(name, transport).await.map_err(|error| failure(describe(&error)))?;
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

/// Plain words for the faults that a visitor is likely to meet.
fn describe(error: &std::io::Error) -> String {
    use CertificateError::*;
    let cause = match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(fault)) => match fault {
            UnknownIssuer => "its certificate is not signed by an authority that the proxy trusts",
            Expired | ExpiredContext { .. } => "its certificate has expired",
            NotValidYet | NotValidYetContext { .. } => "its certificate is not valid yet",
            NotValidForName | NotValidForNameContext { .. } => "its certificate is for another name",
            other => return format!("its certificate is not valid ({other})"),
        },
        Some(rustls::Error::InvalidMessage(_)) => "it does not speak TLS on that port",
        _ => return error.to_string(),
    };
    cause.into()
}
