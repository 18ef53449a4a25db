//! HTTPS caching: for the listed domains, the proxy is the TLS server of a CONNECT.

use std::net::IpAddr;
use std::sync::Arc;

use http::Method;
use http::header::{self, HeaderMap, HeaderValue};
use rustls::ServerConfig;
use rustls::server::Acceptor;
use tokio_rustls::LazyConfigAcceptor;

use super::error::ProxyError;
use super::context::RequestContext;
use super::{Proxy, record};
use crate::access::Host;
use crate::semantics::{Target, split_authority};
use crate::telemetry::{Disposition, Seldom};
use crate::upstream::Transport;

static COMPLAINT: Seldom = Seldom::new();

/// The CONNECT that the requests on a connection came through.
pub struct InterceptedConnect {
    host: Host,
    port: u16,
    /// Checked anew for each request, so that a reload that removes the user takes effect.
    pub login: Option<HeaderValue>,
    tls: Arc<ServerConfig>,
}

impl InterceptedConnect {
    /// `None` if the CONNECT is to stay an untouched tunnel.
    pub fn of(context: &RequestContext) -> Option<Self> {
        let settings = &context.active.config.tls;
        let authority = settings.authority.as_ref().filter(|_| settings.intercept.contains(&context.host))?;
        let tls = authority.server_config(&context.host).inspect_err(|error| {
            tracing::warn!("cannot make a certificate for {}, so it is tunnelled: {error:#}", context.host);
        });
        Some(Self {
            host: context.host.clone(),
            port: context.target.port(),
            login: context.login.clone(),
            tls: tls.ok()?,
        })
    }

    pub fn authority(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }

    /// An inner request must be for the host that the rules and the certificate were applied to.
    pub fn check_agreement(&self, target: &Target, host: &Host, headers: &HeaderMap) -> Result<(), ProxyError> {
        let names_us = |value: &HeaderValue| {
            let Some((host, port)) = value.to_str().ok().and_then(|value| split_authority(value).ok()) else {
                return false;
            };
            Host::parse(host).is_ok_and(|host| host == self.host) && port.is_none_or(|port| port == self.port)
        };
        let target_agrees = target.is_secure() && *host == self.host && target.port() == self.port;
        if target_agrees && headers.get(header::HOST).is_none_or(names_us) {
            Ok(())
        } else {
            Err(ProxyError::Misdirected)
        }
    }

    /// The handshake with the client. A failure is recorded, and ends the connection.
    pub async fn accept(&self, proxy: &Proxy, client: IpAddr, transport: Transport) -> Option<Transport> {
        let failed = |cause: String| (Disposition::Local("tls-error"), cause);
        let handshake = async {
            let hello = LazyConfigAcceptor::new(Acceptor::default(), transport).await;
            let hello = hello.map_err(|error| failed(error.to_string()))?;
            if hello
                .client_hello()
                .server_name()
                .is_some_and(|name| Host::parse(name).as_ref() != Ok(&self.host))
            {
                return Err((
                    Disposition::Denied("sni-mismatch".into()),
                    "its SNI names another host".into(),
                ));
            }
            hello.into_stream(self.tls.clone()).await.map_err(|error| failed(error.to_string()))
        };
        let patience = proxy.active.load().config.timeouts.request;
        let result = tokio::time::timeout(patience, handshake).await;
        match result.unwrap_or_else(|elapsed| Err(failed(elapsed.to_string()))) {
            Ok(stream) => Some(Transport::Layered(Box::new(stream))),
            Err((disposition, cause)) => {
                if COMPLAINT.is_due() {
                    let host = &self.host;
                    tracing::info!(
                        "the TLS handshake with {client} for {host} failed: {cause}; does it trust our authority?"
                    );
                }
                let mut outcome = record::unanswered(client, Method::CONNECT);
                (outcome.url, outcome.disposition, outcome.aborted) = (self.authority(), disposition, false);
                proxy.report(&outcome);
                None
            }
        }
    }
}
