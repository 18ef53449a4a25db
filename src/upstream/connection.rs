//! One HTTP/1.1 connection to an origin or a parent.
//!
//! It has no task of its own. Whoever waits for its response or body drives it, which saves two
//! hand-overs between tasks for each request and closes the socket as soon as nobody wants it.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use http::{Request, Response};
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;

use super::error::Error;
use super::head_tap::{RawHead, Tap};
use super::route::{Dialled, Route};
use super::settings::{MAX_FIELDS, MAX_HEAD, Settings};
use super::silence::Silence;
use super::upload::Upload;
use crate::access::Host;
use crate::net::Transport;

/// The most that is read from the socket at a time.
const READ_BUFFER: usize = 128 * 1024;

pub struct Connection {
    pub route: Route,
    /// The origin's name as a search domain completed it.
    pub full_name: Option<Host>,
    pub head: Arc<Mutex<RawHead>>,
    sender: SendRequest<Upload>,
    driver: Option<http1::Connection<TokioIo<Tap>, Upload>>,
    /// The stream, once hyper is done with it after a 101.
    upgraded: Option<Transport>,
    silence: Silence,
}

impl Connection {
    /// `omit` is the offset of a byte to leave out of the first request.
    pub async fn new(dialled: Dialled, settings: &Settings, omit: Option<usize>) -> Result<Box<Self>, Error> {
        let head = Arc::<Mutex<RawHead>>::default();
        let (sender, driver) = http1::Builder::new()
            .preserve_header_case(true)
            .title_case_headers(true)
            // RFC 9112 §5.1 and §5.2 have a proxy mend these two.
            .allow_spaces_after_header_name_in_responses(true)
            .allow_obsolete_multiline_headers_in_responses(true)
            .max_headers(MAX_FIELDS)
            .max_header_size(MAX_HEAD)
            .max_buf_size(READ_BUFFER)
            .handshake(TokioIo::new(Tap { transport: dialled.transport, head: head.clone(), omit }))
            .await?;
        Ok(Box::new(Self {
            route: dialled.route,
            full_name: dialled.full_name,
            head,
            sender,
            driver: Some(driver),
            upgraded: None,
            silence: Silence::new(settings),
        }))
    }

    pub async fn exchange(
        &mut self,
        mut request: Request<Upload>,
        expects_continue: bool,
    ) -> Result<Response<Incoming>, Error> {
        self.silence.watch(Upload::prepare(&mut request, expects_continue));
        self.head.lock().expect_new();
        let mut response = std::pin::pin!(self.sender.send_request(request));
        Ok(std::future::poll_fn(|cx| self.poll_with(cx, |cx| response.as_mut().poll(cx))).await??)
    }

    /// Drives the connection until `result`, which it feeds, is ready or the wait times out.
    pub fn poll_with<T>(
        &mut self,
        cx: &mut Context<'_>,
        mut result: impl FnMut(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<Result<T, Error>> {
        // Only the driver can make `result` ready, and it is asked right after, so it needs no waker.
        let mut quiet = Context::from_waker(Waker::noop());
        let mut ready = result(&mut quiet);
        if ready.is_pending() {
            self.drive(cx);
            ready = result(&mut quiet);
        }
        if ready.is_pending() && self.driver.is_none() {
            return Poll::Ready(Err(Error::Closed));
        }
        self.silence.limit(cx, ready)
    }

    fn drive(&mut self, cx: &mut Context<'_>) {
        if let Some(Poll::Ready(end)) = self.driver.as_mut().map(|driver| driver.poll_without_shutdown(cx)) {
            // An error has reached the response or its body by now.
            let parts = self.driver.take().filter(|_| end.is_ok()).map(http1::Connection::into_parts);
            self.upgraded = parts.map(|parts| parts.io.into_inner().transport.with_unread(parts.read_buf));
        }
    }

    /// Whether the last exchange is over and the origin has neither closed nor sent more.
    pub fn is_reusable(&mut self) -> bool {
        self.drive(&mut Context::from_waker(Waker::noop()));
        self.driver.is_some() && self.sender.is_ready()
    }

    /// The stream after a `101 Switching Protocols`.
    pub async fn into_upgraded(mut self) -> Result<Transport, Error> {
        let _ = std::future::poll_fn(|cx| self.poll_with(cx, |_| Poll::<()>::Pending)).await;
        self.upgraded.ok_or(Error::Closed)
    }
}
