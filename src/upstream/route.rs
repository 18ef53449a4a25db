//! Where a request is going, who may stop it, and how it got there.

use std::net::{IpAddr, SocketAddr};

use super::error::Veto;
use crate::access::Host;
use crate::net::Transport;

/// Where a request is going.
#[derive(Clone, Copy)]
pub struct Destination<'a> {
    pub host: &'a Host,
    pub port: u16,
    pub secure: bool,
    /// A parent is given the requests for this secure origin to read, and makes the TLS connection itself.
    pub decrypted: bool,
    /// Places in the list of all parents, in order of preference. Without any, go direct.
    pub parents: &'a [usize],
    /// Go direct when none of them answers.
    pub direct_fallback: bool,
    /// Addresses of ours to connect from, at most one of each family.
    pub outgoing: &'a [IpAddr],
    pub guard: &'a dyn Guard,
    /// For a CONNECT to a parent, such as `Via`, so that a loop of parents is noticed.
    pub connect_fields: &'a [(&'static str, http::HeaderValue)],
}

/// Which of `outgoing` a connection to `peer` comes from. `None` leaves that to the system.
pub fn source_for(outgoing: &[IpAddr], peer: SocketAddr) -> Option<IpAddr> {
    outgoing.iter().copied().find(|source| source.is_ipv4() == peer.is_ipv4())
}

impl Destination<'_> {
    pub fn uses_parent(self) -> bool {
        !self.parents.is_empty()
    }

    /// Whether a parent would be asked to CONNECT, rather than be given the request.
    pub fn needs_tunnel(self) -> bool {
        self.secure && !self.decrypted
    }
}

/// Judges the address that is really used, be it newly dialled or from the pool, and the full name
/// that led to it if a search domain completed the host.
pub trait Guard: Sync {
    fn check(&self, address: SocketAddr, full_name: Option<&Host>) -> Result<(), Veto>;

    /// For a name that has no address here, and that a parent would resolve.
    fn check_unresolved(&self) -> Result<(), Veto>;

    /// Whether the verdict matters even where a parent does the dialling.
    fn applies_behind_parent(&self) -> bool;

    /// Whether that verdict is worth waiting for a slow DNS server.
    fn needs_every_address(&self) -> bool {
        false
    }
}

/// How a connection reaches its destination.
#[derive(Clone, Copy, Debug)]
pub struct Route {
    /// The address that was dialled.
    pub peer: SocketAddr,
    /// The parent's place in the list, if `peer` is one.
    pub parent: Option<usize>,
    /// Whether a search domain completed the origin's name.
    pub searched: bool,
    /// The address of ours that a rule chose.
    pub source: Option<IpAddr>,
}

impl Route {
    /// The origin's address, if it and the URL are all that the rules need to judge a later hit.
    pub fn origin(&self) -> Option<IpAddr> {
        (self.parent.is_none() && !self.searched).then(|| self.peer.ip())
    }
}

pub struct Dialled {
    pub transport: Transport,
    /// Whether the TLS handshake has agreed on HTTP/2.
    pub http2: bool,
    pub route: Route,
    /// The origin's name as a search domain completed it.
    pub full_name: Option<Host>,
}
