//! A response that is ready to be sent, with the story of how it came about.

use std::sync::Arc;

use bytes::Bytes;
use http::header::{self, HeaderValue};
use http::{Response, StatusCode};

use super::body::Content;
use super::intercept::InterceptedConnect;
use crate::cache::Entry;
use crate::telemetry::{Disposition, Peer};
use crate::upstream::{Route, Transport};

pub struct ProxyResponse {
    /// Its version is the one that it reached us in.
    pub response: Response<Content>,
    pub disposition: Disposition,
    pub peer: Peer,
    pub upgrade: Option<Box<Upgrade>>,
    /// For a plain hit: the entry whose ready-made fields precede those of `response`, and its age.
    pub plain_hit: Option<(Arc<Entry>, u64)>,
}

/// What takes over the connection after the response.
pub enum Upgrade {
    Tunnel(Transport),
    Intercept(InterceptedConnect),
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
