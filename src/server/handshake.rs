//! HTTPS caching: for the listed domains, the proxy is the TLS server of a CONNECT.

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

static COMPLAINT: Seldom = Seldom::new();

/// The handshake with the client. A failure is recorded, and ends the connection.
pub async fn accept(
    proxy: &Proxy,
    client: IpAddr,
    connect: &InterceptedConnect,
    tls: Arc<ServerConfig>,
    transport: Transport,
) -> Option<Transport> {
    let failed = |cause: String| (Disposition::Local("tls-error"), cause);
    let handshake = async {
        let hello = LazyConfigAcceptor::new(Acceptor::default(), transport).await;
        let hello = hello.map_err(|error| failed(error.to_string()))?;
        if hello
            .client_hello()
            .server_name()
            .is_some_and(|name| Host::parse(name).as_ref() != Ok(&connect.host))
        {
            return Err((Disposition::Denied("sni-mismatch".into()), "its SNI names another host".into()));
        }
        hello.into_stream(tls).await.map_err(|error| failed(error.to_string()))
    };
    let result = tokio::time::timeout(proxy.config().timeouts.request, handshake).await;
    match result.unwrap_or_else(|elapsed| Err(failed(elapsed.to_string()))) {
        Ok(stream) => Some(Transport::Layered(Box::new(stream))),
        Err((disposition, cause)) => {
            if COMPLAINT.is_due() {
                let host = &connect.host;
                tracing::info!(
                    "the TLS handshake with {client} for {host} failed: {cause}; does it trust our authority?"
                );
            }
            let mut outcome = unanswered(client, Method::CONNECT);
            (outcome.url, outcome.disposition, outcome.aborted) = (connect.authority(), disposition, false);
            proxy.report(&outcome);
            None
        }
    }
}
