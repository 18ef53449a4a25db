//! A request on its way to an origin, and the reply to it, in either protocol.

use std::sync::Arc;

use bytes::Bytes;
use http::{Method, Request, StatusCode, Uri, header, response};

use super::body::OriginBody;
use super::error::{Error, Malformed, ParentError};
use super::head_tap::HeadNotes;
use super::pool::Pinned;
use super::route::{Destination, Route};
use super::upload::Upload;
use crate::semantics::{Target, fields};

pub struct Outgoing<'a> {
    pub to: Destination<'a>,
    pub method: &'a Method,
    pub target: &'a Target,
    /// Makes the request's fields and extensions, once for each attempt.
    pub head: &'a (dyn Fn(&mut Request<Upload>) + Sync),
    pub expects_continue: bool,
    /// Whether the client has sent `TE: trailers`, as gRPC requires.
    pub accepts_trailers: bool,
    /// Whether it asks to switch protocols, which takes a connection of its own.
    pub upgrades: bool,
    /// The client's own connections; `None` for a request that no client waits for.
    pub pinned: Option<&'a Arc<Pinned>>,
    /// The request must use a connection of its client's own.
    pub private: bool,
}

pub struct Reply {
    pub head: response::Parts,
    pub body: OriginBody,
    pub route: Route,
    pub notes: HeadNotes,
    /// The connection is, or is about to be, logged in to by this client.
    pub private: bool,
}

impl Outgoing<'_> {
    /// The request for one attempt, with the request target `form`.
    pub(super) fn build(&self, form: &str, body: Upload) -> Result<Request<Upload>, Error> {
        let mut request = Request::new(body);
        (self.head)(&mut request);
        *request.method_mut() = self.method.clone();
        *request.uri_mut() =
            Uri::from_maybe_shared(Bytes::copy_from_slice(form.as_bytes())).map_err(|_| Malformed::Head)?;
        Ok(request)
    }

    /// Fails for a response that must not be passed on, and else says whether it is [`Reply::private`].
    pub(super) fn check_logins(&self, head: &response::Parts, route: Route) -> Result<bool, Error> {
        match head.status {
            // Passed on, it would make browsers offer their proxy login to whoever asked.
            StatusCode::PROXY_AUTHENTICATION_REQUIRED if route.parent.is_some() => {
                Err(ParentError::LoginRefused.into())
            }
            StatusCode::PROXY_AUTHENTICATION_REQUIRED => Err(Malformed::ProxyLogin.into()),
            StatusCode::UNAUTHORIZED
                if fields::logs_in_connection(&head.headers, header::WWW_AUTHENTICATE) =>
            {
                Ok(true)
            }
            _ => Ok(self.private),
        }
    }
}
