//! A client's stream, watched so that its timeouts cost a request no timer and no look at the clock.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use futures_util::task::AtomicWaker;
use parking_lot::{Mutex, MutexGuard};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::batch::{self, Stage};
use super::shortcut::FastPath;
use crate::cache::now;
use crate::upstream::Transport;

/// A connection this new may have a request that is yet to be read.
const SETTLING_MS: u64 = 200;

/// What a connection is doing. Its own task writes all of it but the request to close.
#[derive(Default)]
pub struct Activity {
    requests: AtomicU64,
    /// From a request's head to the end of its response's body, or of its tunnel.
    answering: AtomicBool,
    /// From a request's head until the last of its response has been written.
    output_due: AtomicBool,
    /// Whether the current request came while output for the one before was still due.
    overlapping: AtomicBool,
    head_begun: AtomicBool,
    write_blocked: AtomicBool,
    writes: AtomicU64,
    /// Whether hyper has tried to write since it last flushed, and how much it could not get rid of.
    unflushed: AtomicBool,
    blocked_bytes: AtomicU64,
    flushes: AtomicU64,
    idle_since: AtomicU64,
    /// The response's end is marked only by the end of the connection.
    ends_with_close: AtomicBool,
    asked_to_close: AtomicBool,
    waker: AtomicWaker,
    shortcut_taken: AtomicBool,
    shortcut: Mutex<FastPath>,
}

/// What a connection is waiting for. Two equal values mean that it has not moved on.
#[derive(Clone, Copy, PartialEq)]
pub enum Waiting {
    Nothing,
    NextRequest { after: u64 },
    RestOfHead { after: u64 },
    Reader { writes: u64 },
}

impl Activity {
    pub fn new() -> Self {
        Self { idle_since: now().into(), ..Self::default() }
    }

    pub fn begin_request(&self) {
        self.requests.store(self.requests.load(Relaxed) + 1, Relaxed);
        self.answering.store(true, Relaxed);
        self.overlapping.store(self.output_due.load(Relaxed), Relaxed);
        self.output_due.store(true, Relaxed);
        self.head_begun.store(false, Relaxed);
    }

    /// hyper has the last of the response, or has dropped it.
    pub fn end_request(&self) {
        self.answering.store(false, Relaxed);
    }

    pub fn note_idle(&self, now: u64) {
        self.idle_since.store(now, Relaxed);
    }

    pub fn has_unflushed(&self) -> bool {
        self.unflushed.load(Relaxed)
    }

    pub fn blocked_bytes(&self) -> u64 {
        self.blocked_bytes.load(Relaxed)
    }

    /// How often hyper has written out all that it held.
    pub fn flushes(&self) -> u64 {
        self.flushes.load(Relaxed)
    }

    pub fn response_ends_with_close(&self) {
        self.ends_with_close.store(true, Relaxed);
    }

    /// Whether the head of the current response will be the next thing that hyper writes.
    pub fn can_take_shortcut(&self) -> bool {
        !self.overlapping.load(Relaxed)
    }

    pub fn take_shortcut(&self) -> MutexGuard<'_, FastPath> {
        self.shortcut_taken.store(true, Relaxed);
        self.shortcut.lock()
    }

    pub fn waiting(&self) -> Waiting {
        let after = self.requests.load(Relaxed);
        if self.write_blocked.load(Relaxed) {
            Waiting::Reader { writes: self.writes.load(Relaxed) }
        } else if self.answering.load(Relaxed) {
            Waiting::Nothing
        } else if self.head_begun.load(Relaxed) {
            Waiting::RestOfHead { after }
        } else {
            Waiting::NextRequest { after }
        }
    }

    pub fn idle_since(&self) -> Option<u64> {
        let since = self.idle_since.load(Relaxed);
        let idle = matches!(self.waiting(), Waiting::NextRequest { .. }) && !self.is_asked_to_close();
        (idle && now().abs_diff(since) >= SETTLING_MS).then_some(since)
    }

    pub fn wake_on_close(&self, waker: &Waker) {
        self.waker.register(waker);
    }

    pub fn ask_to_close(&self) {
        self.asked_to_close.store(true, Relaxed);
        self.waker.wake();
    }

    pub fn is_asked_to_close(&self) -> bool {
        self.asked_to_close.load(Relaxed)
    }
}

pub struct Socket {
    pub transport: Transport,
    activity: Arc<Activity>,
    resets_on_close: bool,
    /// The number of the last request whose response has had its place in a batch.
    batched: u64,
    /// hyper has written its bare answer to a request that it could not parse, and we held it back.
    pub held_back: bool,
}

impl Socket {
    pub fn new(transport: Transport, activity: Arc<Activity>) -> Self {
        Self { transport, activity, resets_on_close: false, batched: 0, held_back: false }
    }

    /// While set, any end but ours is a reset, even a kill -9: a cut body must not look complete.
    pub fn reset_on_close(&mut self, reset: bool) {
        if let (Transport::Tcp(stream), true) = (&self.transport, reset != self.resets_on_close) {
            let _ = socket2::SockRef::from(&**stream).set_linger(reset.then_some(Duration::ZERO));
        }
        self.resets_on_close = reset;
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buf.filled().len();
        ready!(Pin::new(&mut self.transport).poll_read(cx, buf))?;
        if buf.filled().len() > before && !self.activity.answering.load(Relaxed) {
            self.activity.head_begun.store(true, Relaxed);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if !self.activity.output_due.load(Relaxed) {
            self.held_back = true;
            return Poll::Ready(Ok(bufs.iter().map(|buf| buf.len()).sum()));
        }
        self.activity.unflushed.store(true, Relaxed);
        // Only a complete response waits: if a body broke off meanwhile, hyper would drop its head.
        let request = self.activity.requests.load(Relaxed);
        if !self.activity.answering.load(Relaxed) && std::mem::replace(&mut self.batched, request) != request
        {
            ready!(pin!(batch::enter(Stage::WriteToClient)).poll(cx));
        }
        if self.activity.ends_with_close.load(Relaxed) {
            self.reset_on_close(true);
        }
        let Self { transport, activity, .. } = &mut *self;
        let Activity { write_blocked, writes, shortcut_taken, shortcut, .. } = &**activity;
        let written = match shortcut_taken.load(Relaxed) {
            true => shortcut.lock().poll_write(transport, cx, bufs),
            false => Pin::new(transport).poll_write_vectored(cx, bufs),
        };
        write_blocked.store(written.is_pending(), Relaxed);
        if !matches!(written, Poll::Ready(Ok(_))) {
            activity.blocked_bytes.store(bufs.iter().map(|buf| buf.len() as u64).sum(), Relaxed);
        }
        writes.store(writes.load(Relaxed) + u64::from(written.is_ready()), Relaxed);
        written
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// hyper calls this once its own buffer is empty.
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = Pin::new(&mut self.transport).poll_flush(cx);
        self.activity.write_blocked.store(flushed.is_pending(), Relaxed);
        if matches!(flushed, Poll::Ready(Ok(()))) {
            self.activity.unflushed.store(false, Relaxed);
            self.activity.blocked_bytes.store(0, Relaxed);
            self.activity.flushes.store(self.activity.flushes() + 1, Relaxed);
        }
        if !self.activity.answering.load(Relaxed) {
            self.activity.output_due.store(false, Relaxed);
            if self.activity.shortcut_taken.load(Relaxed) {
                self.activity.shortcut_taken.store(false, Relaxed);
                self.activity.shortcut.lock().end();
            }
        }
        flushed
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_shutdown(cx)
    }
}
