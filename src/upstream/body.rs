//! The body of an origin's response.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::body::{Body, Frame, Incoming};

use super::error::Error;
use super::pool::{Home, Lease};
use crate::net::Transport;

/// Read to its end, it frees its connection for another request. Dropped sooner, it closes it.
pub struct OriginBody {
    body: Incoming,
    connection: Option<(Lease, Home)>,
}

impl OriginBody {
    pub(super) fn new(body: Incoming, lease: Lease, home: Home) -> Self {
        Self { body, connection: Some((lease, home)) }
    }

    /// The bytes still to come, if the origin announced a length.
    pub fn remaining(&self) -> Option<u64> {
        self.body.size_hint().exact()
    }

    pub fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let Some((lease, _)) = &mut self.connection else { return Poll::Ready(None) };
        let frame = ready!(lease.connection.poll_with(cx, |cx| Pin::new(&mut self.body).poll_frame(cx)));
        let frame = frame.and_then(|frame| Ok(frame.transpose()?));
        match &frame {
            Ok(Some(_)) if !self.body.is_end_stream() => {}
            Ok(_) => self.release(),
            Err(_) => self.connection = None,
        }
        Poll::Ready(frame.transpose())
    }

    /// The next bytes, passing over trailers; `None` at the end.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        while let Some(frame) = std::future::poll_fn(|cx| self.poll_frame(cx)).await {
            if let Ok(data) = frame?.into_data() {
                return Ok(Some(data));
            }
        }
        Ok(None)
    }

    /// The stream that follows a `101 Switching Protocols`.
    pub async fn into_upgraded(mut self) -> Result<Transport, Error> {
        self.connection.take().ok_or(Error::Closed)?.0.connection.into_upgraded().await
    }

    fn release(&mut self) {
        if let Some((lease, home)) = self.connection.take() {
            home.receive(lease);
        }
    }
}

impl Drop for OriginBody {
    /// Nobody reads a body that is empty from the start.
    fn drop(&mut self) {
        if self.body.is_end_stream() {
            self.release();
        }
    }
}
