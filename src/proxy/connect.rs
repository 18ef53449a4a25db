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
    let (upgrade, disposition, route) =
        match context.is_to_be_intercepted().await?.then(|| interception(&context)).flatten() {
            Some(upgrade) => (upgrade, Disposition::Intercepted, None),
            None => {
                let dialled = context
                    .active
                    .upstream
                    .router
                    .open_tunnel(context.destination(&context.connect_fields()))
                    .await;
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

/// `None` if the CONNECT has to stay an untouched tunnel after all.
fn interception(context: &RequestContext) -> Option<Upgrade> {
    let (authority, host) = (context.active.config.tls.authority.as_ref()?, &context.host);
    let tls = authority.server_config(host).inspect_err(|error| {
        tracing::warn!("cannot make a certificate for {host}, so it is tunnelled: {error:#}");
    });
    let connect = InterceptedConnect {
        host: host.clone(),
        port: context.target.port(),
        login: context.login.clone(),
        user: context.user.clone(),
        arrival: context.client.arrival,
    };
    Some(Upgrade::Intercept(connect, tls.ok()?))
}
