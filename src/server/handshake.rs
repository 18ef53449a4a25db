//! TLS handshakes with clients: as the proxy on its TLS listener, and as the origin of a CONNECT.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use http::Method;
use rustls::ServerConfig;
use rustls::server::Acceptor;
use tokio_rustls::LazyConfigAcceptor;

use crate::access::Host;
use crate::net::Transport;
use crate::proxy::{InterceptedConnect, Proxy, unanswered};
use crate::telemetry::{Disposition, Seldom};
use crate::tls::ALPN_HTTP2;

static COMPLAINT: Seldom = Seldom::new();

pub struct Secured {
    pub transport: Transport,
    pub http2: bool,
    pub server_name: Option<Host>,
}

#[derive(PartialEq, thiserror::Error, Debug)]
enum Failure {
    #[error("it did not begin a handshake")]
    Silent,
    #[error("it does not speak TLS; is it set up for the right port and scheme?")]
    NotTls,
    #[error("its SNI names another host")]
    OtherName,
    #[error("it shares no TLS version, cipher or protocol with the proxy")]
    Incompatible,
    #[error("it broke off after seeing our certificate; does it trust our authority?")]
    Refused,
    #[error("it took too long")]
    Timeout,
}

/// A failure is logged, and ends the connection.
pub async fn as_proxy(proxy: &Proxy, client: IpAddr, transport: Transport) -> Option<Secured> {
    let tls = proxy.config().tls.listener.clone()?;
    match accept(proxy, tls, None, transport).await {
        Ok(secured) => return Some(secured),
        // A health check connects and leaves.
        Err(Failure::Silent) => {}
        Err(failure) => {
            report(proxy, client, "the proxy's TLS listener", "error:tls-handshake".into(), &failure)
        }
    }
    None
}

/// A failure is logged, and ends the connection.
pub async fn as_origin(
    proxy: &Proxy,
    client: IpAddr,
    connect: &InterceptedConnect,
    tls: Arc<ServerConfig>,
    transport: Transport,
) -> Option<Secured> {
    let failure = match accept(proxy, tls, Some(&connect.host), transport).await {
        Ok(secured) => return Some(secured),
        Err(failure) => failure,
    };
    if failure == Failure::Refused {
        proxy.active().services.metrics.refusals.note_refusal(client, &connect.host);
    }
    report(proxy, client, &connect.host.to_string(), connect.authority(), &failure);
    None
}

async fn accept(
    proxy: &Proxy,
    tls: Arc<ServerConfig>,
    host: Option<&Host>,
    transport: Transport,
) -> Result<Secured, Failure> {
    let handshake = async {
        let hello = LazyConfigAcceptor::new(Acceptor::default(), transport).await;
        let hello = hello.map_err(|error| match tls_error(&error) {
            None => Failure::Silent,
            Some(rustls::Error::PeerIncompatible(_)) => Failure::Incompatible,
            Some(_) => Failure::NotTls,
        })?;
        let server_name = hello.client_hello().server_name().map(Host::parse).transpose();
        let server_name = server_name.map_err(|_| Failure::OtherName)?;
        if host.zip(server_name.as_ref()).is_some_and(|(host, name)| host != name) {
            return Err(Failure::OtherName);
        }
        let stream = hello.into_stream(tls).await.map_err(|error| match tls_error(&error) {
            Some(rustls::Error::PeerIncompatible(_) | rustls::Error::NoApplicationProtocol) => {
                Failure::Incompatible
            }
            _ => Failure::Refused,
        })?;
        let http2 = stream.get_ref().1.alpn_protocol() == Some(ALPN_HTTP2);
        Ok(Secured { transport: Transport::layered(stream), http2, server_name })
    };
    let patience = proxy.config().timeouts.request;
    tokio::time::timeout(patience, handshake).await.unwrap_or(Err(Failure::Timeout))
}

fn tls_error(error: &io::Error) -> Option<&rustls::Error> {
    error.get_ref()?.downcast_ref()
}

fn report(proxy: &Proxy, client: IpAddr, target: &str, url: String, failure: &Failure) {
    if COMPLAINT.is_due() {
        tracing::info!("the TLS handshake with {client} for {target} failed: {failure}");
    }
    let disposition = match failure {
        Failure::OtherName => Disposition::Denied("sni-mismatch".into()),
        _ => Disposition::Local("tls-error"),
    };
    let mut outcome = unanswered(client, Method::CONNECT);
    (outcome.url, outcome.disposition, outcome.aborted) = (url, disposition, false);
    proxy.report(&outcome);
}
