//! The body of an origin's response.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::body::{Body, Frame, Incoming};

use super::error::Error;
use super::http2::Stream;
use super::pool::{Home, Lease};
use crate::net::Transport;

/// Read to its end, it frees its connection for another request. Dropped sooner, it closes an HTTP/1
/// connection, or resets an HTTP/2 stream.
pub struct OriginBody {
    body: Incoming,
    carrier: Carrier,
    may_be_cut: bool,
}

enum Carrier {
    Http1 { lease: Lease, home: Home, ends_with_close: bool },
    Http2(Box<Stream>),
    Released,
}

impl OriginBody {
    pub(super) fn http1(body: Incoming, lease: Lease, home: Home, chunked: bool) -> Self {
        let ends_with_close = !chunked && body.size_hint().exact().is_none();
        Self { body, carrier: Carrier::Http1 { lease, home, ends_with_close }, may_be_cut: false }
    }

    pub(super) fn http2(body: Incoming, stream: Box<Stream>) -> Self {
        Self { body, carrier: Carrier::Http2(stream), may_be_cut: false }
    }

    /// The bytes still to come, if the origin announced a length.
    pub fn remaining(&self) -> Option<u64> {
        if self.is_end() { Some(0) } else { self.body.size_hint().exact() }
    }

    /// Whether nothing is to come, not even trailers.
    pub fn is_end(&self) -> bool {
        self.body.is_end_stream()
    }

    /// Whether the body has ended in a way that does not show it to be whole. Clients accept that, but
    /// it must not be stored (RFC 9112 §9.8).
    pub fn may_be_cut(&self) -> bool {
        self.may_be_cut
    }

    pub fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let mut body = Pin::new(&mut self.body);
        let frame = ready!(match &mut self.carrier {
            Carrier::Http1 { lease, .. } => lease.connection.poll_with(cx, |cx| body.as_mut().poll_frame(cx)),
            Carrier::Http2(stream) => {
                let frame = body.poll_frame(cx);
                stream.observe(cx, frame)
            }
            Carrier::Released => return Poll::Ready(None),
        });
        let frame = frame.and_then(|frame| Ok(frame.transpose()?));
        match &frame {
            Ok(Some(_)) if !self.is_end() => {}
            Ok(_) => self.release(),
            Err(_) => self.carrier = Carrier::Released,
        }
        Poll::Ready(frame.transpose())
    }

    /// The next bytes, passing over trailers; `None` at the end.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        while let Some(frame) = std::future::poll_fn(|cx| self.poll_frame(cx)).await {
            if let Some(data) = frame?.into_data().ok().filter(|data| !data.is_empty()) {
                return Ok(Some(data));
            }
        }
        Ok(None)
    }

    /// The stream that follows a `101 Switching Protocols`.
    pub async fn into_upgraded(mut self) -> Result<Transport, Error> {
        match std::mem::replace(&mut self.carrier, Carrier::Released) {
            Carrier::Http1 { lease, .. } => lease.connection.into_upgraded().await,
            _ => Err(Error::Closed),
        }
    }

    fn release(&mut self) {
        if let Carrier::Http1 { lease, home, ends_with_close } =
            std::mem::replace(&mut self.carrier, Carrier::Released)
        {
            self.may_be_cut = ends_with_close && lease.connection.head.lock().ended_abruptly;
            home.receive(lease);
        }
    }
}

impl Drop for OriginBody {
    /// Nobody reads a body that is empty from the start.
    fn drop(&mut self) {
        if self.is_end() {
            self.release();
        }
    }
}
