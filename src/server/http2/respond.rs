//! One request on an HTTP/2 connection: to the proxy, and its reply to hyper.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::header::{self, HeaderMap, HeaderValue};
use http::uri::Scheme;
use http::{Method, Request, Response};
use hyper::body::{Frame, Incoming, SizeHint};
use hyper_util::rt::TokioIo;

use super::stream::{Chunk, OpenStreams, Stream};
use crate::access::Host;
use crate::net::Transport;
use crate::proxy::{BodyError, Client, Proxy, Reply};
use crate::semantics::fields;
use crate::server::body::ResponseBody;
use crate::server::permits::ConnectionPermit;
use crate::server::upgraded::Upgraded;

/// hyper queues a chunk whole once there is room for a byte, so this bounds what a stalled stream holds.
const MAX_CHUNK: usize = 64 * 1024;

/// What the streams of one connection have in common.
pub struct Session {
    pub proxy: Arc<Proxy>,
    pub client: Arc<Client>,
    pub permit: Arc<ConnectionPermit>,
    /// The name in the client's handshake.
    pub server_name: Option<Host>,
    /// Starts to serve a stream that a CONNECT has made into a connection of its own.
    pub on_upgrade: fn(Arc<Proxy>, ConnectionPermit, Upgraded),
}

pub async fn respond(
    session: Arc<Session>,
    streams: Arc<OpenStreams>,
    mut request: Request<Incoming>,
) -> Result<Response<Body>, h2::Error> {
    // NTLM and Negotiate log in a connection, which streams share. Clients repeat the request in HTTP/1.1.
    if fields::logs_in_connection(request.headers(), header::AUTHORIZATION) {
        return Err(h2::Reason::HTTP_1_1_REQUIRED.into());
    }
    join_cookies(request.headers_mut());
    address_own_pages(&session, &mut request);
    let Session { proxy, client, .. } = &*session;
    let (mut reply, tunnel) = if request.method() == Method::CONNECT {
        // A tunnel counts against the caps as it would on a connection of its own.
        match session.permit.another(&proxy.config()) {
            Ok(permit) => {
                let upgrading = hyper::upgrade::on(&mut request);
                (proxy.handle(client, request).await, Some((permit, upgrading)))
            }
            Err(error) => (proxy.refuse(client.address, error), None),
        }
    } else {
        (proxy.handle(client, request).await, None)
    };
    reply.add_fields();
    let Reply { response, upgrade, transaction, rate_limit, .. } = reply;
    let Some((upgrade, (permit, upgrading))) = upgrade.zip(tunnel) else {
        return Ok(
            response.map(|content| Body::new(ResponseBody::new(content, Some(transaction), rate_limit)))
        );
    };
    // Until hyper's own task for the tunnel counts as the stream.
    let open = streams.add();
    tokio::spawn(async move {
        let Ok(stream) = upgrading.await else { return };
        let transport = Transport::layered(TokioIo::new(stream));
        let upgraded =
            Upgraded { transport, unread: Bytes::new(), upgrade: *upgrade, transaction, rate_limit };
        (session.on_upgrade)(session.proxy.clone(), permit, upgraded);
        drop(open);
    });
    Ok(response.map(|content| Body::new(ResponseBody::new(content, None, None))))
}

/// A client may send each cookie as a field of its own (RFC 9113 §8.2.3).
fn join_cookies(headers: &mut HeaderMap) {
    if headers.get_all(header::COOKIE).iter().nth(1).is_some() {
        let crumbs = Vec::from_iter(headers.get_all(header::COOKIE).iter().map(HeaderValue::as_bytes));
        if let Ok(joined) = HeaderValue::from_bytes(&crumbs.join(&b"; "[..])) {
            headers.insert(header::COOKIE, joined);
        }
    }
}

/// Every HTTP/2 request has an absolute URL. One for the name that the listener was reached by is for
/// the proxy's own pages, and is given the form that it has in HTTP/1.1.
fn address_own_pages(session: &Session, request: &mut Request<Incoming>) {
    let uri = request.uri();
    if session.client.intercepted.is_some() || uri.scheme() != Some(&Scheme::HTTPS) {
        return;
    }
    // No name is sent in the handshake for an address.
    let host = uri.host().and_then(|host| Host::parse(host).ok()).filter(|host| host.address().is_none());
    if let (true, Some(authority), Some(path)) =
        (host == session.server_name, uri.authority(), uri.path_and_query())
        && let Ok(authority) = HeaderValue::try_from(authority.as_str())
    {
        *request.uri_mut() = path.clone().into();
        request.headers_mut().insert(header::HOST, authority);
    }
}

pub struct Body {
    body: ResponseBody,
    /// What is left of the last frame.
    rest: Bytes,
    stream: Arc<Stream>,
}

impl Body {
    fn new(body: ResponseBody) -> Self {
        Self { body, rest: Bytes::new(), stream: Stream::current() }
    }

    fn remaining(&self) -> Option<u64> {
        self.body.remaining().map(|remaining| remaining + self.rest.len() as u64)
    }
}

impl hyper::body::Body for Body {
    type Data = Chunk;
    type Error = BodyError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Chunk>, BodyError>>> {
        if self.rest.is_empty() {
            let Some(frame) = ready!(self.body.poll_frame(cx)?) else { return Poll::Ready(None) };
            match frame.into_data() {
                Ok(data) => self.rest = data,
                Err(trailers) => {
                    return Poll::Ready(Some(Ok(trailers.map_data(|data| self.stream.chunk(data)))));
                }
            }
        }
        let length = self.rest.len().min(MAX_CHUNK);
        let bytes = self.rest.split_to(length);
        Poll::Ready(Some(Ok(Frame::data(self.stream.chunk(bytes)))))
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.body.is_end()
    }

    fn size_hint(&self) -> SizeHint {
        self.remaining().map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        let mut transaction = self.body.transaction.take();
        transaction.iter_mut().for_each(|transaction| transaction.outcome.aborted |= !self.rest.is_empty());
        self.stream.report_when_written(transaction);
    }
}
