//! The choice between a parent and going direct.

use super::dial::Dialler;
use super::error::Error;
use super::parent::Parents;
use super::route::{Destination, Dialled, Route, source_for};
use super::settings::Settings;
use crate::access::Host;
use crate::net::Transport;

pub struct Router {
    pub settings: Settings,
    pub dialler: Dialler,
    pub parents: Parents,
}

impl Router {
    pub fn new(settings: Settings) -> anyhow::Result<Self> {
        Ok(Self { dialler: Dialler::new(&settings)?, parents: Parents::new(&settings), settings })
    }

    /// A stream of bytes to `to`, for a CONNECT.
    pub async fn open_tunnel(&self, to: Destination<'_>) -> Result<Dialled, Error> {
        self.check_behind_parent(to).await?;
        self.dial(to, true, false).await
    }

    /// Has the guard judge the addresses of `to` without dialling any, and says whether there were any.
    pub async fn check_addresses(&self, to: Destination<'_>) -> Result<bool, Error> {
        let for_rule = to.guard.needs_every_address() || !to.uses_parent();
        let found = self.dialler.resolver.try_resolve(to.host, for_rule).await;
        for &address in &found.addresses {
            to.guard.check((address, to.port).into(), found.full_name.as_ref()).map_err(Error::Vetoed)?;
        }
        if found.addresses.is_empty() {
            to.guard.check_unresolved().map_err(Error::Vetoed)?;
        }
        Ok(!found.addresses.is_empty())
    }

    /// A parent picks the address, so all of those that it could pick must be allowed. A name that
    /// does not resolve here is judged as being in no network.
    pub async fn check_behind_parent(&self, to: Destination<'_>) -> Result<(), Error> {
        if to.uses_parent() && to.guard.applies_behind_parent() {
            Box::pin(self.check_addresses(to)).await?;
        }
        Ok(())
    }

    /// Whether a request for `to` may use a connection that is open already.
    pub fn allows(&self, to: Destination<'_>, route: Route, full_name: Option<&Host>) -> bool {
        let is_the_way = match (route.parent, self.parents.first_up(to)) {
            (Some(parent), preferred) => Some(parent) == preferred,
            (None, Some(_)) => false,
            (None, None) => {
                (!to.uses_parent() || to.direct_fallback) && to.guard.check(route.peer, full_name).is_ok()
            }
        };
        is_the_way && route.source == source_for(to.outgoing, route.peer)
    }

    /// With `tunnel`, a parent is asked to CONNECT; without, the connection ends at the parent.
    pub async fn dial(&self, to: Destination<'_>, tunnel: bool, offer_http2: bool) -> Result<Dialled, Error> {
        let through_parent = match to.uses_parent() {
            true => self.parents.dial(&self.dialler, to, tunnel).await?,
            false => None,
        };
        let mut dialled = match through_parent {
            Some(dialled) => dialled,
            None => {
                let (stream, peer, full_name) =
                    self.dialler.connect(to.host, to.port, to.outgoing, Some(to.guard)).await?;
                let route = Route {
                    peer,
                    parent: None,
                    searched: full_name.is_some(),
                    source: source_for(to.outgoing, peer),
                };
                Dialled { transport: Transport::Tcp(stream.into()), http2: false, route, full_name }
            }
        };
        if to.secure && (tunnel || dialled.route.parent.is_none()) {
            (dialled.transport, dialled.http2) =
                self.dialler.secure(to.host, dialled.transport, offer_http2).await?;
        }
        Ok(dialled)
    }
}
