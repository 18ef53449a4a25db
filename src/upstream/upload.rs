//! The body of a request on its way to an origin.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures_util::task::AtomicWaker;
use http::header::{self, HeaderValue};
use http::{Request, StatusCode};
use http_body_util::{BodyExt, Collected};
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::time::Sleep;

use super::error::Error;

/// How long a body waits for `100 Continue` from an origin that may not know it (RFC 9110 §10.1.1).
const CONTINUE_WAIT: Duration = Duration::from_secs(1);
/// A body up to this size is read first if its request could then be sent twice.
const MAX_REPLAYABLE: u64 = 64 * 1024;

pub enum Upload {
    Whole(Bytes),
    /// Read whole, and found to end in trailers.
    WithTrailers(Box<Collected<Bytes>>),
    Streamed(Box<Streamed>),
}

pub struct Streamed {
    body: Incoming,
    progress: Arc<Progress>,
    /// Not reading the body keeps our own `100 Continue` back, so a refusal saves the upload.
    held: Option<Pin<Box<Sleep>>>,
}

/// Lets the wait for a response tell a moving upload from a stalled one, and who stalls it.
#[derive(Default)]
pub struct Progress {
    pub frames: AtomicU64,
    pub waiting_for_client: AtomicBool,
    go_ahead: AtomicBool,
    waker: AtomicWaker,
}

impl Upload {
    pub const NONE: Self = Self::Whole(Bytes::new());

    pub fn new(body: Incoming) -> Self {
        if body.is_end_stream() {
            return Self::NONE;
        }
        Self::Streamed(Box::new(Streamed { body, progress: Arc::default(), held: None }))
    }

    /// Leaves an empty body in its place.
    pub(super) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::NONE)
    }

    /// A copy for another attempt, if the body is in memory.
    pub(super) fn spare(&self) -> Option<Self> {
        match self {
            Self::Whole(bytes) => Some(Self::Whole(bytes.clone())),
            Self::WithTrailers(_) | Self::Streamed(_) => None,
        }
    }

    /// Reads a small body into memory, from where it can be sent again.
    pub(super) async fn make_replayable(self, timeout: Duration) -> Result<Self, Error> {
        match self {
            Self::Streamed(streamed)
                if streamed.body.size_hint().exact().is_some_and(|n| n <= MAX_REPLAYABLE) =>
            {
                let read = tokio::time::timeout(timeout, streamed.body.collect()).await;
                let whole = read.map_err(|_| Error::UploadTimeout(timeout))?.map_err(|_| Error::Upload)?;
                Ok(if whole.trailers().is_some() {
                    Self::WithTrailers(whole.into())
                } else {
                    Self::Whole(whole.to_bytes())
                })
            }
            other => Ok(other),
        }
    }

    /// Sets the framing of `request` by its body, and holds the body back if it `expects_continue`.
    pub(super) fn prepare(request: &mut Request<Self>, expects_continue: bool) -> Option<Arc<Progress>> {
        let Self::Streamed(streamed) = request.body_mut() else { return None };
        let progress = streamed.progress.clone();
        streamed.held = expects_continue.then(|| Box::pin(tokio::time::sleep(CONTINUE_WAIT)));
        if streamed.body.size_hint().exact().is_none() {
            // Left to itself, hyper would drop the body of a GET.
            request.headers_mut().insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        if expects_continue {
            let progress = progress.clone();
            hyper::ext::on_informational(request, move |interim| {
                if interim.status() == StatusCode::CONTINUE {
                    progress.go_ahead.store(true, Ordering::Release);
                    progress.waker.wake();
                }
            });
        }
        Some(progress)
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        let Streamed { body, progress, held } = match self.get_mut() {
            Self::Whole(bytes) if bytes.is_empty() => return Poll::Ready(None),
            Self::Whole(bytes) => return Poll::Ready(Some(Ok(Frame::data(std::mem::take(bytes))))),
            Self::WithTrailers(whole) => {
                return Pin::new(&mut **whole).poll_frame(cx).map_err(|never| match never {});
            }
            Self::Streamed(streamed) => &mut **streamed,
        };
        if let Some(timer) = held {
            progress.waker.register(cx.waker());
            if !progress.go_ahead.load(Ordering::Acquire) && timer.as_mut().poll(cx).is_pending() {
                return Poll::Pending;
            }
            *held = None;
        }
        let frame = Pin::new(body).poll_frame(cx);
        progress.waiting_for_client.store(frame.is_pending(), Ordering::Relaxed);
        progress.frames.fetch_add(u64::from(frame.is_ready()), Ordering::Relaxed);
        frame
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Whole(bytes) => bytes.is_empty(),
            Self::WithTrailers(_) => false,
            Self::Streamed(streamed) => streamed.body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::WithTrailers(_) => SizeHint::default(),
            Self::Streamed(streamed) => streamed.body.size_hint(),
        }
    }
}
