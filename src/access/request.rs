//! What rules know of a request.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::SystemTime;

use http::{HeaderMap, Method};

use super::host::Host;

#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub client: IpAddr,
    /// The address of ours that the client connected to.
    pub listener: SocketAddr,
    pub user: Option<&'a str>,
    /// Whether a client that has not logged in can still be asked to. If not, it is no user at all.
    pub can_log_in: bool,
    pub method: &'a Method,
    pub secure: bool,
    pub host: &'a Host,
    pub port: u16,
    /// With the query. Empty for a tunnel.
    pub path: &'a str,
    pub headers: &'a HeaderMap,
    /// The address that is about to be dialled, or that a cached object came from.
    pub address: Option<IpAddr>,
    /// Whether a missing `address` is still to come. If not, the host is in no network.
    pub can_resolve: bool,
    pub response: Option<Response<'a>>,
    /// What helpers have said about this request so far.
    pub answers: &'a [Answer],
    pub now: SystemTime,
}

#[derive(Clone, Copy, Debug)]
pub struct Response<'a> {
    pub status: u16,
    /// Where the request was sent: `origin`, `parent` or `none`.
    pub next_hop: &'static str,
    pub headers: &'a HeaderMap,
}

#[derive(Clone, Debug)]
pub struct Answer {
    pub(super) helper: Arc<str>,
    pub(super) question: String,
    pub(super) holds: bool,
}

impl<'a> Request<'a> {
    /// An anonymous GET for the root of `host`, from this machine.
    pub fn get(host: &'a Host, headers: &'a HeaderMap) -> Self {
        Self {
            client: Ipv4Addr::LOCALHOST.into(),
            listener: (Ipv4Addr::LOCALHOST, 3128).into(),
            user: None,
            can_log_in: true,
            method: &Method::GET,
            secure: false,
            host,
            port: 80,
            path: "/",
            headers,
            address: None,
            can_resolve: true,
            response: None,
            answers: &[],
            now: SystemTime::now(),
        }
    }

    /// Without a default port, and for a tunnel `host:port`, as in Squid.
    pub fn url(&self) -> String {
        let mut url = String::with_capacity(self.path.len() + 80);
        let is_tunnel = self.method == Method::CONNECT;
        if !is_tunnel {
            url += if self.secure { "https://" } else { "http://" };
        }
        match self.host {
            Host::Name(name) => url += name,
            host => url += &host.to_string(),
        }
        if is_tunnel || self.port != if self.secure { 443 } else { 80 } {
            url.push(':');
            url += itoa::Buffer::new().format(self.port);
        }
        url + self.path
    }

    /// The destination's address if it is known, and the one that a connection to it really reaches
    /// if that is another.
    pub(super) fn addresses(&self) -> impl Iterator<Item = IpAddr> + use<> {
        let address = self.address.or(self.host.address()).map(|address| address.to_canonical());
        let reached = address.and_then(|address| match address {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Some(Ipv4Addr::LOCALHOST.into()),
            IpAddr::V6(v6) if v6.is_unspecified() => Some(Ipv6Addr::LOCALHOST.into()),
            // NAT64's well-known prefix (RFC 6052, section 2.1).
            IpAddr::V6(v6) if v6.segments()[..6] == [0x64, 0xff9b, 0, 0, 0, 0] => {
                Some(Ipv4Addr::from_bits(v6.to_bits() as u32).into())
            }
            _ => None,
        });
        address.into_iter().chain(reached)
    }

    pub(super) fn awaits_address(&self) -> bool {
        self.can_resolve && self.address.is_none() && self.host.address().is_none()
    }
}
