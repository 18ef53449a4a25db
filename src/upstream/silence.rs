//! The timeout on an origin that says nothing, or on a client that stalls its upload.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, Sleep};

use super::error::Error;
use super::settings::Settings;
use super::upload::Progress;

/// Times a silence with one timer that is moved only when it fires, not at each read.
pub struct Silence {
    timer: Pin<Box<Sleep>>,
    since: Option<Instant>,
    upload: Option<Arc<Progress>>,
    uploaded: u64,
    origin_limit: Duration,
    client_limit: Duration,
}

impl Silence {
    pub fn new(settings: &Settings) -> Self {
        let (origin_limit, client_limit) = (settings.origin_timeout, settings.client_timeout);
        let timer = Box::pin(tokio::time::sleep(origin_limit.min(client_limit)));
        Self { timer, since: None, upload: None, uploaded: 0, origin_limit, client_limit }
    }

    /// While `upload` moves, the origin may be silent.
    pub fn watch(&mut self, upload: Option<Arc<Progress>>) {
        self.upload = upload;
    }

    /// Passes on what the origin has `sent`, or fails if that has been pending for too long.
    pub fn limit<T>(&mut self, cx: &mut Context<'_>, sent: Poll<T>) -> Poll<Result<T, Error>> {
        if let Poll::Ready(value) = sent {
            self.since = None;
            return Poll::Ready(Ok(value));
        }
        let uploaded = self.upload.as_ref().map_or(0, |upload| upload.frames.load(Ordering::Relaxed));
        if std::mem::replace(&mut self.uploaded, uploaded) != uploaded {
            self.since = None;
        }
        let since = *self.since.get_or_insert_with(Instant::now);
        let (limit, error): (_, fn(Duration) -> Error) = match &self.upload {
            Some(upload) if upload.waiting_for_client.load(Ordering::Relaxed) => {
                (self.client_limit, Error::UploadTimeout)
            }
            _ => (self.origin_limit, Error::Timeout),
        };
        loop {
            ready!(self.timer.as_mut().poll(cx));
            let (now, deadline) = (Instant::now(), since + limit);
            if now >= deadline {
                return Poll::Ready(Err(error(limit)));
            }
            self.timer.as_mut().reset(deadline.min(now + self.origin_limit.min(self.client_limit)));
        }
    }
}
