//! The body of a response to a client.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::stream::BoxStream;
use hyper::body::{Frame, SizeHint};
use tokio::time::Sleep;

use super::pace::RateLimit;
use super::record::Transaction;
use crate::upstream::OriginBody;

/// The body cannot be completed. hyper then closes the connection without ending the message.
#[derive(Debug, thiserror::Error)]
#[error("the response's body broke off")]
pub struct BodyError;

pub type Chunks = BoxStream<'static, Result<Bytes, BodyError>>;

pub enum Content {
    Whole(Bytes),
    Origin(OriginBody),
    Stream { chunks: Chunks, remaining: Option<u64> },
}

impl Content {
    pub const EMPTY: Self = Self::Whole(Bytes::new());

    pub fn remaining(&self) -> Option<u64> {
        match self {
            Self::Whole(bytes) => Some(bytes.len() as u64),
            Self::Origin(body) => body.remaining(),
            Self::Stream { remaining, .. } => *remaining,
        }
    }

    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        Poll::Ready(match self {
            Self::Whole(bytes) => (!bytes.is_empty()).then(|| Ok(Frame::data(std::mem::take(bytes)))),
            Self::Origin(body) => ready!(body.poll_frame(cx)).map(|frame| frame.map_err(|_| BodyError)),
            Self::Stream { chunks, remaining } => match ready!(chunks.as_mut().poll_next(cx)) {
                Some(Ok(chunk)) => {
                    *remaining = remaining.map(|remaining| remaining.saturating_sub(chunk.len() as u64));
                    Some(Ok(Frame::data(chunk)))
                }
                None if remaining.is_none_or(|remaining| remaining == 0) => None,
                _ => Some(Err(BodyError)),
            },
        })
    }
}

pub struct Body {
    content: Content,
    record: Option<Box<Transaction>>,
    throttle: Option<Box<Throttle>>,
    broken: bool,
}

struct Throttle {
    pace: RateLimit,
    waiting: Bytes,
    turn: Option<Pin<Box<Sleep>>>,
}

impl Body {
    pub fn new(content: Content, record: Option<Box<Transaction>>, pace: Option<RateLimit>) -> Self {
        let throttle = pace.map(|pace| Box::new(Throttle { pace, waiting: Bytes::new(), turn: None }));
        let mut body = Self { content, record, throttle, broken: false };
        body.count(0, body.remaining() == Some(0));
        body
    }

    fn remaining(&self) -> Option<u64> {
        let waiting = self.throttle.as_ref().map_or(0, |throttle| throttle.waiting.len() as u64);
        self.content.remaining().map(|remaining| remaining + waiting)
    }

    fn count(&mut self, bytes: usize, complete: bool) {
        if let Some(record) = &mut self.record {
            record.outcome.body_bytes += bytes as u64;
            record.outcome.aborted = !complete;
        }
    }

    fn poll_paced(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let Some(throttle) = &mut self.throttle else { return self.content.poll_frame(cx) };
        if throttle.waiting.is_empty() {
            match ready!(self.content.poll_frame(cx)).map(|frame| frame.map(Frame::into_data)) {
                Some(Ok(Ok(data))) => throttle.waiting = data,
                Some(Ok(Err(trailers))) => return Poll::Ready(Some(Ok(trailers))),
                Some(Err(error)) => return Poll::Ready(Some(Err(error))),
                None => return Poll::Ready(None),
            }
        }
        let slice = throttle.pace.slice().min(throttle.waiting.len());
        ready!(throttle.turn.get_or_insert_with(|| Box::pin(throttle.pace.turn(slice))).as_mut().poll(cx));
        throttle.turn = None;
        Poll::Ready(Some(Ok(Frame::data(throttle.waiting.split_to(slice)))))
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        if let Some(record) = self.record.take().filter(|record| !record.outcome.aborted) {
            record.await_flush();
        }
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        let this = self.get_mut();
        if this.broken {
            return Poll::Ready(Some(Err(BodyError)));
        }
        let frame = ready!(this.poll_paced(cx));
        match frame.as_ref().map(|frame| frame.as_ref().map(Frame::data_ref)) {
            Some(Ok(Some(data))) => this.count(data.len(), this.remaining() == Some(0)),
            Some(Ok(None)) | None => this.count(0, true),
            // On an error hyper drops what it has not written yet, so it gets a turn to write first.
            Some(Err(_)) => {
                this.broken = true;
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        !self.broken && self.remaining() == Some(0)
    }

    fn size_hint(&self) -> SizeHint {
        self.remaining().map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}
