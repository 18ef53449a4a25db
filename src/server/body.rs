//! The body of a response on its way to a client: paced, and counted for the log.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::body::{Frame, SizeHint};
use tokio::time::Sleep;

use crate::cache::FileSpan;
use crate::net::RateLimit;
use crate::proxy::{BodyError, Content, Transaction};

pub type NextFrame = Poll<Option<Result<Frame<Bytes>, BodyError>>>;

pub struct ResponseBody {
    content: Content,
    /// Marked as complete once the last frame has been taken. `None` if a tunnel follows, and has it.
    pub transaction: Option<Box<Transaction>>,
    throttle: Option<Box<Throttle>>,
}

struct Throttle {
    limit: RateLimit,
    waiting: Bytes,
    turn: Option<Pin<Box<Sleep>>>,
}

impl ResponseBody {
    pub fn new(content: Content, transaction: Option<Box<Transaction>>, limit: Option<RateLimit>) -> Self {
        let throttle = limit.map(|limit| Box::new(Throttle { limit, waiting: Bytes::new(), turn: None }));
        let mut body = Self { content, transaction, throttle };
        body.count(0, body.remaining() == Some(0));
        body
    }

    pub fn remaining(&self) -> Option<u64> {
        let waiting = self.throttle.as_ref().map_or(0, |throttle| throttle.waiting.len() as u64);
        self.content.remaining().map(|remaining| remaining + waiting)
    }

    /// Whether nothing is to come, not even trailers.
    pub fn is_end(&self) -> bool {
        self.remaining() == Some(0) && self.content.is_end()
    }

    pub fn size_hint(&self) -> SizeHint {
        self.remaining().map_or_else(SizeHint::default, SizeHint::with_exact)
    }

    /// In place of the next frame, for a socket that can be given a file.
    pub fn next_span(&mut self) -> Option<FileSpan> {
        let span = if self.throttle.is_none() { self.content.next_span() } else { None };
        span.inspect(|span| self.count(span.length(), false))
    }

    pub fn poll_frame(&mut self, cx: &mut Context<'_>) -> NextFrame {
        let frame = ready!(self.poll_paced(cx));
        match frame.as_ref().map(|frame| frame.as_ref().map(Frame::data_ref)) {
            Some(Ok(Some(data))) => self.count(data.len(), self.remaining() == Some(0)),
            Some(Ok(None)) | None => self.count(0, true),
            Some(Err(_)) => self.count(0, false),
        }
        Poll::Ready(frame)
    }

    fn count(&mut self, bytes: usize, complete: bool) {
        let remaining = self.remaining();
        if let Some(transaction) = &mut self.transaction {
            transaction.count_sent(bytes as u64, remaining);
            transaction.outcome.aborted = !complete;
        }
    }

    fn poll_paced(&mut self, cx: &mut Context<'_>) -> NextFrame {
        let Some(throttle) = &mut self.throttle else { return self.content.poll_frame(cx) };
        if throttle.waiting.is_empty() {
            match ready!(self.content.poll_frame(cx)).map(|frame| frame.map(Frame::into_data)) {
                Some(Ok(Ok(data))) => throttle.waiting = data,
                Some(Ok(Err(trailers))) => return Poll::Ready(Some(Ok(trailers))),
                Some(Err(error)) => return Poll::Ready(Some(Err(error))),
                None => return Poll::Ready(None),
            }
        }
        let slice = throttle.limit.slice().min(throttle.waiting.len());
        ready!(throttle.turn.get_or_insert_with(|| Box::pin(throttle.limit.turn(slice))).as_mut().poll(cx));
        throttle.turn = None;
        Poll::Ready(Some(Ok(Frame::data(throttle.waiting.split_to(slice)))))
    }
}
