//! One request on an HTTP/1 connection: to the proxy, and its reply to hyper.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::header::{self, HeaderValue};
use http::{Method, Request, Response, StatusCode, Version};
use hyper::body::{Body as _, Frame, Incoming, SizeHint};
use hyper::ext::ReasonPhrase;
use parking_lot::Mutex;

use super::activity::Activity;
use super::deliveries::Deliveries;
use crate::net::RateLimit;
use crate::proxy::{BodyError, Client, Proxy, Reply, Transaction, Upgrade};
use crate::semantics::fields;
use crate::server::body::{NextFrame, ResponseBody};

/// What the requests on one connection have in common.
pub struct Session {
    pub proxy: Arc<Proxy>,
    pub client: Arc<Client>,
    pub activity: Arc<Activity>,
    pub deliveries: Deliveries,
    /// Whether the transport is the socket itself.
    pub can_send_files: bool,
    /// What the connection becomes once the current response has been sent.
    pub upgrade: Mutex<Option<PendingUpgrade>>,
}

pub type PendingUpgrade = (Box<Upgrade>, Box<Transaction>, Option<RateLimit>);

pub async fn respond(
    session: Arc<Session>,
    request: Request<Incoming>,
) -> Result<Response<Body>, Infallible> {
    let (version, is_connect) = (request.version(), request.method() == Method::CONNECT);
    let is_last =
        request.body().is_end_stream() && fields::has_token(request.headers(), header::CONNECTION, "close");
    let mut reply = session.proxy.handle(&session.client, request).await;
    if is_connect {
        finish_connect(&mut reply);
    }
    let hit = reply.plain_hit().filter(|_| version == Version::HTTP_11);
    match hit.and_then(|hit| Some((hit.pages().cloned(), session.activity.enter_fast_path()?))) {
        Some((pages, mut fast_path)) => reply.write_fields(fast_path.begin(pages)),
        None => reply.add_fields(),
    }
    let Reply { mut response, upgrade, transaction, rate_limit, .. } = reply;
    if is_last && !is_connect && upgrade.is_none() {
        // The socket holds the last bytes back for the shutdown, so hyper must close however it read the request.
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        session.activity.expect_no_more_input();
    }
    *response.version_mut() = Version::HTTP_11;
    if version == Version::HTTP_10 && response.body().remaining().is_none() {
        *response.version_mut() = Version::HTTP_10;
        session.activity.response_ends_with_close();
    }
    Ok(response.map(|content| {
        let body = match upgrade {
            None => ResponseBody::new(content, Some(transaction), rate_limit),
            Some(upgrade) => {
                *session.upgrade.lock() = Some((upgrade, transaction, rate_limit));
                ResponseBody::new(content, None, None)
            }
        };
        Body { body, session, broken: false }
    }))
}

fn finish_connect(reply: &mut Reply) {
    if reply.upgrade.is_some() {
        reply.response.extensions_mut().insert(ReasonPhrase::from_static(b"Connection established"));
    } else if reply.response.status() != StatusCode::PROXY_AUTHENTICATION_REQUIRED {
        // What a client sent after a refused CONNECT was meant for the tunnel (RFC 9931). Those who
        // wait for a 407 expect to go on, and get no further without a login.
        reply.response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
}

pub struct Body {
    body: ResponseBody,
    session: Arc<Session>,
    broken: bool,
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> NextFrame {
        if self.broken {
            return Poll::Ready(Some(Err(BodyError)));
        }
        if self.session.can_send_files
            && let Some(span) = self.body.next_span()
        {
            return Poll::Ready(Some(Ok(Frame::data(self.session.activity.spans.push(span)))));
        }
        let frame = ready!(self.body.poll_frame(cx));
        if let Some(Err(_)) = frame {
            // On an error hyper drops what it has not written yet, so it gets a turn to write first.
            self.broken = true;
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        !self.broken && self.body.remaining() == Some(0)
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        self.session.activity.end_request();
        if let Some(transaction) = self.body.transaction.take().filter(|it| !it.outcome.aborted) {
            self.session.deliveries.add(transaction);
        }
    }
}
