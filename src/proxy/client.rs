//! Who a request comes from, as far as its connection tells.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use http::HeaderValue;

use crate::access::Host;
use crate::net::Bucket;
use crate::upstream::Pinned;

/// What the requests on one connection have in common.
pub struct Client {
    pub address: IpAddr,
    /// For the bandwidth limit, shared by all the connections of the address.
    pub bucket: Arc<Bucket>,
    /// Whether it has come to the TLS listener.
    pub secure: bool,
    /// Whether an intercepted connection has brought a request.
    pub has_asked: AtomicBool,
    pub intercepted: Option<InterceptedConnect>,
    pub pinned: Arc<Pinned>,
}

/// The CONNECT that the requests on a connection came through.
pub struct InterceptedConnect {
    pub host: Host,
    pub port: u16,
    /// Checked anew for each request, so that a reload that removes the user takes effect.
    pub login: Option<HeaderValue>,
}

impl Client {
    pub fn new(address: IpAddr, bucket: Arc<Bucket>) -> Self {
        Self {
            address,
            bucket,
            secure: false,
            has_asked: false.into(),
            intercepted: None,
            pinned: Arc::default(),
        }
    }
}

impl InterceptedConnect {
    pub fn authority(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }
}
