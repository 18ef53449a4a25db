//! A TLS origin with an authority of its own, and a TLS client.

use std::net::TcpStream;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, ServerConfig, ServerConnection, StreamOwned};

use crate::support::{Connection, Message, Origin, Watched};

pub type Secure = Connection<StreamOwned<ClientConnection, TcpStream>>;

#[allow(deprecated, reason = "the provider that the proxy is built with")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// Answers every request with a cacheable `hello`.
pub struct SecureSite {
    pub origin: Origin,
    pub authority_pem: String,
    pub tls: Arc<ServerConfig>,
    seen: Watched<Vec<Message>>,
}

impl SecureSite {
    pub fn start() -> Self {
        Self::with(|_| ())
    }

    pub fn with(change: impl FnOnce(&mut CertificateParams)) -> Self {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority.distinguished_name.push(DnType::CommonName, "Origin authority");
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
        let mut leaf =
            CertificateParams::new(["site.test", "other.test", "127.0.0.1"].map(String::from)).unwrap();
        change(&mut leaf);
        let key = KeyPair::generate().unwrap();
        Self::presenting(leaf.signed_by(&key, &authority).unwrap().der().clone(), &key, authority.pem())
    }

    pub fn presenting(leaf: CertificateDer<'static>, key: &KeyPair, authority_pem: String) -> Self {
        let chain = vec![leaf];
        let config =
            ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().unwrap();
        let config = config
            .with_no_client_auth()
            .with_single_cert(chain, PrivateKeyDer::Pkcs8(key.serialize_der().into()));
        let (config, seen) = (Arc::new(config.unwrap()), Watched::<Vec<Message>>::default());

        let (log, tls) = (seen.clone(), config.clone());
        let origin = Origin::raw(move |plain| {
            let session = ServerConnection::new(config.clone()).unwrap();
            let mut secure = Connection::over(StreamOwned::new(session, plain.0.into_inner()));
            while let Some(request) = Some(secure.response()).filter(|request| request.complete) {
                log.with(|seen| seen.push(request));
                secure
                    .send("HTTP/1.1 200 OK\r\nCache-Control: max-age=3600\r\nContent-Length: 5\r\n\r\nhello");
            }
        });
        Self { origin, authority_pem, tls, seen }
    }

    pub fn requests(&self) -> Vec<Message> {
        self.seen.with(|seen| seen.clone())
    }
}

/// Trusts only `authority_pem`.
pub fn client_config(authority_pem: &str, protocols: &[&[u8]]) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(authority_pem.as_bytes()).unwrap()).unwrap();
    let config =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().unwrap();
    let mut config = config.with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = protocols.iter().map(|protocol| protocol.to_vec()).collect();
    config.into()
}

/// Shakes hands with `name` over an open tunnel, for HTTP/1.1.
pub fn handshake(tunnel: Connection, name: &str, authority_pem: &str) -> std::io::Result<Secure> {
    handshake_with(tunnel, name, client_config(authority_pem, &[b"http/1.1"]))
}

pub fn handshake_with(tunnel: Connection, name: &str, config: Arc<ClientConfig>) -> std::io::Result<Secure> {
    let mut session = ClientConnection::new(config, ServerName::try_from(name.to_owned()).unwrap()).unwrap();
    let mut stream = tunnel.0.into_inner();
    session.complete_io(&mut stream)?;
    Ok(Connection::over(StreamOwned::new(session, stream)))
}
