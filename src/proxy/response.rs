//! A response that is ready to be sent, with the story of how it came about.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{self, HeaderMap, HeaderValue};
use http::{Response, StatusCode};
use rustls::ServerConfig;

use super::client::InterceptedConnect;
use super::content::Content;
use crate::access::{Denial, Host};
use crate::cache::{CacheMeta, Entry};
use crate::config::Config;
use crate::net::Transport;
use crate::telemetry::{Disposition, Peer};
use crate::upstream::{Route, spelled};

pub struct ProxyResponse {
    /// Its version is the one that it reached us in.
    pub response: Response<Content>,
    pub disposition: Disposition,
    pub peer: Peer,
    pub upgrade: Option<Box<Upgrade>>,
    /// If set, `response` has no fields yet.
    pub plain_hit: Option<PlainHit>,
}

/// A 200 with the whole of a body that is in memory. A server may send its fields as they are stored.
pub struct PlainHit {
    pub entry: Arc<Entry>,
    /// In seconds.
    pub age: u64,
}

/// What takes over the connection after the response.
pub enum Upgrade {
    Tunnel(Tunnel),
    /// A TLS handshake with these settings, and then requests for the CONNECT's host.
    Intercept(InterceptedConnect, Arc<ServerConfig>),
}

pub struct Tunnel {
    pub origin: Transport,
    pub idle_limit: Duration,
    /// Set if the name in a TLS handshake through the tunnel has to be judged.
    pub check_name: Option<NameCheck>,
}

pub type NameCheck = Box<dyn FnOnce(&Host) -> Result<(), Denial> + Send + Sync>;

impl Upgrade {
    pub(super) fn tunnel(origin: Transport, config: &Config, check_name: Option<NameCheck>) -> Self {
        Self::Tunnel(Tunnel { origin, idle_limit: config.timeouts.tunnel, check_name })
    }
}

impl PlainHit {
    pub fn add_fields(&self, response: &mut Response<Content>) {
        copy_head(&self.entry.meta, self.age, response);
        response.headers_mut().insert(header::CONTENT_LENGTH, self.entry.length().unwrap_or(0).into());
    }
}

/// Gives `response` the status and fields of `meta`, at the `age` in seconds.
pub fn copy_head(meta: &CacheMeta, age: u64, response: &mut Response<Content>) {
    /// Room for the fields that a delivery adds.
    const ADDED_FIELDS: usize = 4;
    if let Some(spelling) = spelled(meta.spelling()) {
        response.extensions_mut().clone_from(&spelling);
    }
    *response.status_mut() = meta.response.status;
    let headers = response.headers_mut();
    headers.clone_from(&meta.response.headers);
    headers.reserve(ADDED_FIELDS);
    headers.insert(header::AGE, age.into());
}

impl ProxyResponse {
    pub fn new(response: Response<Content>, disposition: Disposition, route: Option<Route>) -> Self {
        let peer = match route {
            None => Peer::None,
            Some(Route { peer, parent: None, .. }) => Peer::Origin(peer.ip()),
            Some(Route { peer, parent: Some(_), .. }) => Peer::Parent(peer.ip()),
        };
        Self { response, disposition, peer, upgrade: None, plain_hit: None }
    }

    /// As far as they are known, which for a plain hit is as they are stored.
    pub fn headers(&self) -> &HeaderMap {
        self.plain_hit.as_ref().map_or(self.response.headers(), |hit| &hit.entry.meta.response.headers)
    }

    /// A response of the proxy's own making.
    pub fn own(
        status: StatusCode,
        media_type: &'static str,
        body: impl Into<Bytes>,
        disposition: Disposition,
    ) -> Self {
        let body = body.into();
        let mut response = Response::new(Content::EMPTY);
        *response.status_mut() = status;
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(media_type));
        headers.insert(header::CONTENT_LENGTH, body.len().into());
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        Self::new(response.map(|_| Content::Whole(body)), disposition, None)
    }
}
