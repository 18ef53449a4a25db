//! One request to an origin, on a pooled connection if there is one.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{self, HeaderMap};
use http::{Method, Request, Response, StatusCode, Uri, response};
use hyper::body::Incoming;

use super::body::OriginBody;
use super::connection::Connection;
use super::error::{Error, Malformed, ParentError};
use super::head_tap::HeadNotes;
use super::pool::{self, Home, Lease, Pinned, Pool, Purpose};
use super::route::{Destination, Route};
use super::router::Router;
use super::settings::Settings;
use super::upload::Upload;
use crate::semantics::{Target, fields};

/// A request that cannot be sent twice takes only a connection too young for servers to close.
const YOUNG: Duration = Duration::from_secs(2);

pub struct Outgoing<'a> {
    pub to: Destination<'a>,
    pub method: &'a Method,
    pub target: &'a Target,
    /// Makes the request's fields and extensions, once for each attempt.
    pub head: &'a (dyn Fn(&mut Request<Upload>) + Sync),
    pub expects_continue: bool,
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

pub struct Upstream {
    pub router: Router,
    pool: Arc<Pool>,
}

impl Upstream {
    pub fn new(settings: Settings) -> anyhow::Result<Self> {
        Ok(Self { router: Router::new(settings)?, pool: Arc::default() })
    }

    /// Closes the pooled connections that have been idle for too long.
    pub fn close_expired(&self) {
        self.pool.close_idle(pool::MAX_IDLE);
    }

    /// Closes every pooled connection, to free descriptors.
    pub fn close_idle(&self) {
        self.pool.close_idle(Duration::ZERO);
    }

    pub async fn send(&self, request: Outgoing<'_>, mut body: Upload) -> Result<Reply, Error> {
        let to = request.to;
        self.router.check_behind_parent(to).await?;
        let idempotent = request.method.is_idempotent();
        if idempotent && !request.expects_continue && matches!(body, Upload::Streamed(_)) {
            body = Box::pin(body.make_replayable(self.router.settings.client_timeout)).await?;
        }
        let spare = match &body {
            Upload::Whole(bytes) if idempotent => Some(bytes.clone()),
            _ => None,
        };

        let mut idle = self.take_idle(&request, if spare.is_some() { pool::MAX_IDLE } else { YOUNG });
        let mut retries = self.router.settings.parents.len() + 1;
        loop {
            let reused = idle.is_some();
            let mut lease = match idle.take() {
                Some(lease) => {
                    tracing::debug!("reusing the connection to {}", lease.connection.route.peer);
                    lease
                }
                None => Box::pin(self.open(&request)).await?,
            };
            let error = match self.exchange(&request, &mut lease, body).await {
                Ok(response) => return self.accept(&request, lease, response),
                Err(error) => error,
            };
            let unanswered = matches!(error, Error::Closed) && !lease.connection.head.lock().has_begun();
            let parent = lease.connection.route.parent.filter(|_| !to.secure);
            drop(lease);
            let worth_retrying = match parent {
                // A server may close an idle connection just as a request leaves (RFC 9112 §9.3.1).
                _ if unanswered && reused => true,
                Some(parent) if unanswered || matches!(error, Error::Timeout(_)) => {
                    let is_down =
                        Box::pin(self.router.parents.demote_if_down(&self.router.dialler, parent, &error))
                            .await;
                    unanswered
                        && is_down
                        && (self.router.settings.direct_fallback || self.router.parents.any_is_up())
                }
                _ => false,
            };
            match &spare {
                Some(spare) if worth_retrying && retries > 0 => body = Upload::Whole(spare.clone()),
                _ => return Err(error),
            }
            retries -= 1;
        }
    }

    fn take_idle(&self, request: &Outgoing<'_>, max_idle: Duration) -> Option<Lease> {
        let to = request.to;
        if request.target.is_whole_server() {
            return None;
        }
        let allowed = |connection: &Connection| match connection.route.parent {
            Some(parent) => !self.router.parents.is_demoted(parent),
            None => to.guard.check(connection.route.peer, connection.full_name.as_ref()).is_ok(),
        };
        if request.private {
            return request.pinned?.take(origin(to)).filter(|lease| allowed(&lease.connection));
        }
        let purpose = if self.router.uses_parent(to) && !to.secure { Purpose::Parent } else { origin(to) };
        self.pool.take(purpose, max_idle, allowed)
    }

    async fn open(&self, request: &Outgoing<'_>) -> Result<Lease, Error> {
        let (to, target) = (request.to, request.target);
        let dialled = self.router.dial(to, to.secure).await?;
        let purpose = if dialled.route.parent.is_some() && !to.secure { Purpose::Parent } else { origin(to) };
        // Only the last proxy turns the empty path into `*` (RFC 9112 §3.2.4).
        let final_slash = (purpose == Purpose::Parent && target.is_whole_server())
            .then(|| "OPTIONS ".len() + target.url().len() - 1);
        let connection = Connection::new(dialled, &self.router.settings, final_slash).await?;
        Ok(Lease { purpose: purpose.owned(), connection })
    }

    async fn exchange(
        &self,
        outgoing: &Outgoing<'_>,
        lease: &mut Lease,
        body: Upload,
    ) -> Result<Response<Incoming>, Error> {
        let mut request = Request::new(body);
        (outgoing.head)(&mut request);
        *request.method_mut() = outgoing.method.clone();
        let parent = lease.connection.route.parent.filter(|_| *lease.purpose == Purpose::Parent);
        let form = match parent {
            Some(_) => outgoing.target.url(),
            None if outgoing.target.is_whole_server() => "*",
            None => outgoing.target.path_and_query(),
        };
        *request.uri_mut() =
            Uri::from_maybe_shared(Bytes::copy_from_slice(form.as_bytes())).map_err(|_| Malformed::Head)?;
        if let Some(login) = parent.and_then(|parent| self.router.parents.authorization(parent)) {
            request.headers_mut().insert(header::PROXY_AUTHORIZATION, login.clone());
        }
        lease.connection.exchange(request, outgoing.expects_continue).await
    }

    fn accept(
        &self,
        request: &Outgoing<'_>,
        lease: Lease,
        response: Response<Incoming>,
    ) -> Result<Reply, Error> {
        let (head, body) = response.into_parts();
        let (route, notes) = (lease.connection.route, lease.connection.head.lock().notes());
        // Passed on, it would make browsers offer their proxy login to whoever asked.
        if head.status == StatusCode::PROXY_AUTHENTICATION_REQUIRED {
            let from_origin = || Malformed::ProxyLogin.into();
            return Err(route.parent.map_or_else(from_origin, |_| ParentError::LoginRefused.into()));
        }
        check_transfer_coding(&head.headers)?;
        let private = request.private
            || head.status == StatusCode::UNAUTHORIZED
                && fields::logs_in_connection(&head.headers, header::WWW_AUTHENTICATE);
        let home = match request.pinned {
            // There is no telling where the origin thinks that this response ends.
            _ if notes.ambiguous_length => Home::Nowhere,
            Some(pinned) if private => Home::Client(pinned.clone(), origin(request.to).owned()),
            None if private => Home::Nowhere,
            _ => Home::Pool(self.pool.clone()),
        };
        Ok(Reply { head, body: OriginBody::new(body, lease, home), route, notes, private })
    }
}

fn origin(to: Destination<'_>) -> Purpose<&crate::access::Host> {
    Purpose::Origin { host: to.host, port: to.port, secure: to.secure }
}

/// No coding but `chunked` was asked for, and none could be passed on undone.
fn check_transfer_coding(headers: &HeaderMap) -> Result<(), Error> {
    let mut codings = fields::list(headers, header::TRANSFER_ENCODING);
    match (codings.next(), codings.next()) {
        (None, _) if !headers.contains_key(header::TRANSFER_ENCODING) => Ok(()),
        (Some(only), None) if only.eq_ignore_ascii_case(b"chunked") => Ok(()),
        _ => Err(Malformed::TransferCoding.into()),
    }
}
