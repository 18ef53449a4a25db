//! CONNECT: a tunnel to the origin, or an interception.

use http::Response;

use super::client::InterceptedConnect;
use super::content::Content;
use super::context::RequestContext;
use super::error::ProxyError;
use super::response::{ProxyResponse, Upgrade};
use crate::telemetry::{Disposition, Forward};

/// Dials first, so that a failure can still be told to the client.
pub async fn connect(context: &RequestContext) -> Result<ProxyResponse, ProxyError> {
    let (upgrade, disposition, route) = match interception(context) {
        Some(upgrade) => (upgrade, Disposition::Intercepted, None),
        None => {
            let dialled =
                context.active.upstream.router.open_tunnel(context.destination(&context.via())).await;
            let dialled = dialled.map_err(|error| ProxyError::upstream(error, Forward::Method))?;
            let upgrade = Upgrade::tunnel(dialled.transport, &context.active.config);
            (upgrade, Disposition::Tunnel, Some(dialled.route))
        }
    };
    let response = ProxyResponse::new(Response::new(Content::EMPTY), disposition, route);
    Ok(ProxyResponse { upgrade: Some(Box::new(upgrade)), ..response })
}

/// `None` if the CONNECT is to stay an untouched tunnel.
fn interception(context: &RequestContext) -> Option<Upgrade> {
    let (settings, host) = (&context.active.config.tls, &context.host);
    let authority = settings.authority.as_ref().filter(|_| settings.intercept.contains(host))?;
    let tls = authority.server_config(host).inspect_err(|error| {
        tracing::warn!("cannot make a certificate for {host}, so it is tunnelled: {error:#}");
    });
    let connect =
        InterceptedConnect { host: host.clone(), port: context.target.port(), login: context.login.clone() };
    Some(Upgrade::Intercept(connect, tls.ok()?))
}
