//! Who a request comes from, as far as its connection tells.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use http::HeaderValue;

use crate::access::{Host, Session};
use crate::net::Bucket;
use crate::upstream::Pinned;

/// What the requests on one connection have in common.
pub struct Client {
    pub address: IpAddr,
    pub arrival: Arrival,
    /// Where a redirected connection with plain HTTP was going.
    pub original: Option<SocketAddr>,
    pub session: Session,
    /// For the bandwidth limit, shared by all the connections of the address.
    pub bucket: Arc<Bucket>,
    /// Whether it has come to the TLS listener.
    pub secure: bool,
    /// Whether an intercepted connection has brought a request.
    pub has_asked: AtomicBool,
    pub intercepted: Option<InterceptedConnect>,
    pub pinned: Arc<Pinned>,
}

/// How a client's socket reached us.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub client_port: u16,
    pub listener: SocketAddr,
    /// Whether the firewall redirected it, so that the client knows of no proxy.
    pub is_redirected: bool,
    pub by_tproxy: bool,
}

/// The CONNECT that the requests on a connection came through.
pub struct InterceptedConnect {
    pub host: Host,
    pub port: u16,
    /// Checked anew for each request, so that a reload that removes the user takes effect.
    pub login: Option<HeaderValue>,
    pub user: Option<Arc<str>>,
    pub arrival: Arrival,
}

impl Client {
    pub fn new(address: IpAddr, arrival: Arrival, bucket: Arc<Bucket>) -> Self {
        Self {
            address,
            arrival,
            original: None,
            session: Session::default(),
            bucket,
            secure: false,
            has_asked: false.into(),
            intercepted: None,
            pinned: Arc::default(),
        }
    }

    /// For the requests inside an intercepted tunnel.
    pub fn inside(connect: InterceptedConnect, address: IpAddr, bucket: Arc<Bucket>) -> Self {
        let (arrival, session) =
            (connect.arrival, Session::for_tunnel(connect.login.as_ref(), connect.user.clone()));
        Self { session, intercepted: Some(connect), ..Self::new(address, arrival, bucket) }
    }
}

impl InterceptedConnect {
    pub fn authority(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }
}
