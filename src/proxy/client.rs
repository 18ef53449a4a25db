//! Who a request comes from, as far as its connection tells.

use std::net::IpAddr;
use std::sync::Arc;

use http::HeaderValue;

use crate::access::Host;
use crate::net::Bucket;
use crate::upstream::Pinned;

/// What the requests on one connection have in common.
pub struct Client {
    pub address: IpAddr,
    /// For the bandwidth limit, shared by all the connections of the address.
    pub bucket: Arc<Bucket>,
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
    pub fn new(address: IpAddr, bucket: Arc<Bucket>, intercepted: Option<InterceptedConnect>) -> Arc<Self> {
        Arc::new(Self { address, bucket, intercepted, pinned: Arc::default() })
    }
}

impl InterceptedConnect {
    pub fn authority(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }
}
