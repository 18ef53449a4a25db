//! CONNECT: a tunnel to the origin, or an interception.

use std::sync::Arc;

use http::Response;

use super::client::InterceptedConnect;
use super::content::Content;
use super::context::RequestContext;
use super::error::ProxyError;
use super::response::{NameCheck, ProxyResponse, Upgrade};
use crate::telemetry::{Disposition, Forward};

/// Dials first, so that a failure can still be told to the client.
pub async fn connect(context: Arc<RequestContext>) -> Result<ProxyResponse, ProxyError> {
    let (upgrade, disposition, route) = match interception(&context) {
        Some(upgrade) => (upgrade, Disposition::Intercepted, None),
        None => {
            let dialled =
                context.active.upstream.router.open_tunnel(context.destination(&context.via())).await;
            let dialled = dialled.map_err(|error| ProxyError::upstream(error, Forward::Method))?;
            let (config, address) = (&context.active.config, dialled.route.origin());
            let check_name = (config.check_sni && config.access.has_domain_rules()).then(|| {
                let context = context.clone();
                Box::new(move |name: &_| context.check_server_name(name, address)) as NameCheck
            });
            let upgrade = Upgrade::tunnel(dialled.transport, config, check_name);
            (upgrade, Disposition::Tunnel, Some(dialled.route))
        }
    };
    let response = ProxyResponse::new(Response::new(Content::EMPTY), disposition, route);
    Ok(ProxyResponse { upgrade: Some(Box::new(upgrade)), ..response })
}

/// `None` if the CONNECT is to stay an untouched tunnel.
fn interception(context: &RequestContext) -> Option<Upgrade> {
    let (settings, host) = (&context.active.config.tls, &context.host);
    let authority = settings.authority.as_ref().filter(|_| settings.intercepts(host))?;
    let refusals = &context.active.services.metrics.refusals;
    if settings.tunnel_after_refusals && refusals.is_persistent(context.client.address, host) {
        tracing::debug!("tunnelled, since the client keeps refusing our certificate");
        return None;
    }
    let tls = authority.server_config(host).inspect_err(|error| {
        tracing::warn!("cannot make a certificate for {host}, so it is tunnelled: {error:#}");
    });
    let connect =
        InterceptedConnect { host: host.clone(), port: context.target.port(), login: context.login.clone() };
    Some(Upgrade::Intercept(connect, tls.ok()?))
}
