//! One request in HTTP/1.1, on a pooled connection if there is one.

use std::sync::Arc;
use std::time::Duration;

use http::Response;
use http::header::{self, HeaderMap};
use hyper::body::Incoming;

use super::body::OriginBody;
use super::connection::Connection;
use super::error::{Error, Malformed};
use super::message::{Outgoing, Reply};
use super::pool::{self, Home, Lease, Pool, Purpose};
use super::route::{Destination, Dialled};
use super::router::Router;
use super::upload::Upload;
use crate::semantics::fields;

/// A request that cannot be sent twice takes only a connection too young for servers to close.
const YOUNG: Duration = Duration::from_secs(2);

pub struct Http1<'a> {
    pub router: &'a Router,
    pub pool: &'a Arc<Pool>,
}

impl Http1<'_> {
    /// `opened` is a connection that was dialled for this request.
    pub async fn send(
        &self,
        request: &Outgoing<'_>,
        body: &mut Upload,
        mut opened: Option<Lease>,
    ) -> Result<Reply, Error> {
        let (to, spare) = (request.to, body.spare().filter(|_| request.method.is_idempotent()));
        let max_idle = if spare.is_some() { pool::MAX_IDLE } else { YOUNG };
        let mut idle = opened.is_none().then(|| self.take_idle(request, max_idle)).flatten();
        let mut retries = to.parents.len() + 1;
        loop {
            let reused = idle.is_some();
            let mut lease = match idle.take() {
                Some(lease) => {
                    tracing::debug!("reusing the connection to {}", lease.connection.route.peer);
                    lease
                }
                None => match opened.take() {
                    Some(lease) => lease,
                    None => Box::pin(self.open(request)).await?,
                },
            };
            let error = match self.exchange(request, &mut lease, body.take()).await {
                Ok(response) => return self.accept(request, lease, response),
                Err(error) => error,
            };
            let unanswered = matches!(error, Error::Closed) && !lease.connection.head.lock().has_begun();
            let parent = lease.connection.route.parent.filter(|_| !to.needs_tunnel());
            drop(lease);
            let worth_retrying = match parent {
                // A server may close an idle connection just as a request leaves (RFC 9112 §9.3.1).
                _ if unanswered && reused => true,
                Some(parent) if unanswered || matches!(error, Error::Timeout(_)) => {
                    let is_down = Box::pin(self.router.parents.demote_if_down(
                        &self.router.dialler,
                        to,
                        parent,
                        &error,
                    ))
                    .await;
                    unanswered
                        && is_down
                        && (to.direct_fallback || self.router.parents.first_up(to).is_some())
                }
                _ => false,
            };
            match spare.as_ref().and_then(Upload::spare) {
                Some(spare) if worth_retrying && retries > 0 => *body = spare,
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
        let allowed =
            |connection: &Connection| self.router.allows(to, connection.route, connection.full_name.as_ref());
        if request.private {
            return request.pinned?.take(origin(to)).filter(|lease| allowed(&lease.connection));
        }
        let purpose = if to.uses_parent() && !to.needs_tunnel() { Purpose::Parent } else { origin(to) };
        self.pool.take(purpose, max_idle, allowed)
    }

    async fn open(&self, request: &Outgoing<'_>) -> Result<Lease, Error> {
        self.lease(request, self.router.dial(request.to, request.to.needs_tunnel(), false).await?).await
    }

    pub async fn lease(&self, request: &Outgoing<'_>, dialled: Dialled) -> Result<Lease, Error> {
        let (to, target) = (request.to, request.target);
        let purpose =
            if dialled.route.parent.is_some() && !to.needs_tunnel() { Purpose::Parent } else { origin(to) };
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
        let parent = lease.connection.route.parent.filter(|_| *lease.purpose == Purpose::Parent);
        let form = match parent {
            Some(_) => outgoing.target.url(),
            None if outgoing.target.is_whole_server() => "*",
            None => outgoing.target.path_and_query(),
        };
        let mut request = outgoing.build(form, body)?;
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
        let private = request.check_logins(&head, route)?;
        check_transfer_coding(&head.headers)?;
        let home = match request.pinned {
            // There is no telling where the origin thinks that this response ends.
            _ if notes.ambiguous_length => Home::Nowhere,
            Some(pinned) if private => Home::Client(pinned.clone(), origin(request.to).owned()),
            None if private => Home::Nowhere,
            _ => Home::Pool(self.pool.clone()),
        };
        let body = OriginBody::http1(body, lease, home, head.headers.contains_key(header::TRANSFER_ENCODING));
        Ok(Reply { head, body, route, notes, private })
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
