//! The client's stream as hyper sees it. It tells [`Activity`] what passes.

use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::activity::Activity;
use super::sendfile::first_placeholder;
use crate::net::Transport;
use crate::net::batch::{self, Stage};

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

    /// Ends the stream unless it is layered, and returns how much of it has not been sent.
    pub fn shut_down_if_plain(&self) -> Option<u64> {
        let Transport::Tcp(tcp) = &self.transport else { return None };
        let _ = socket2::SockRef::from(&**tcp).shutdown(std::net::Shutdown::Write);
        Some(tcp.unsent())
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
        if buf.filled().len() > before {
            self.activity.note_read();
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
        let offered = || bufs.iter().map(|buf| buf.len()).sum::<usize>();
        if !self.activity.is_output_due() {
            self.held_back = true;
            return Poll::Ready(Ok(offered()));
        }
        self.activity.note_write_offered();
        // Only a complete response waits: if a body broke off meanwhile, hyper would drop its head.
        let request = self.activity.requests();
        if !self.activity.is_answering() && std::mem::replace(&mut self.batched, request) != request {
            ready!(pin!(batch::enter(Stage::WriteToClient)).poll(cx));
        }
        if self.activity.ends_with_close() {
            self.reset_on_close(true);
        }
        let Self { transport, activity, .. } = &mut *self;
        if let Transport::Tcp(tcp) = transport
            && !activity.expects_input()
            && !activity.is_answering()
        {
            tcp.expect_shutdown();
        }
        let written = match &bufs[..first_placeholder(bufs).unwrap_or(bufs.len())] {
            [] if !bufs.is_empty() => activity.spans.poll_write(transport, cx, &bufs[0]),
            bufs => match activity.fast_path() {
                Some(mut fast_path) => fast_path.poll_write(transport, cx, bufs),
                None => Pin::new(transport).poll_write_vectored(cx, bufs),
            },
        };
        activity.note_write((!matches!(written, Poll::Ready(Ok(_)))).then(|| offered() as u64));
        written
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// hyper calls this once its own buffer is empty.
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.activity.spans.is_empty() {
            return Poll::Ready(Err(io::ErrorKind::InvalidData.into()));
        }
        let flushed = Pin::new(&mut self.transport).poll_flush(cx)?;
        self.activity.note_flush(flushed.is_ready());
        flushed.map(Ok)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_shutdown(cx)
    }
}
