//! Gathers the frames of one turn of a connection, so that they share TLS records and system calls.
//!
//! h2 flushes after every DATA frame. Here that does nothing: whoever polls the connection calls
//! [`Cork::poll_send`] afterwards, and so no frame waits for a later turn.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::net::Transport;

/// Four full TLS records, which is as much as rustls takes at once.
const CAPACITY: usize = 64 * 1024;

/// A clone is another handle on the same stream, for the same task.
#[derive(Clone)]
pub struct Cork(Arc<Mutex<State>>);

struct State {
    transport: Transport,
    /// Takes no memory while it is empty.
    gathered: Vec<u8>,
    sent: usize,
}

impl Cork {
    pub fn new(transport: Transport) -> Self {
        Self(Arc::new(Mutex::new(State { transport, gathered: Vec::new(), sent: 0 })))
    }

    /// Writes and flushes all that has been gathered.
    pub fn poll_send(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut state = self.0.lock();
        ready!(state.poll_drain(cx))?;
        Pin::new(&mut state.transport).poll_flush(cx)
    }
}

impl State {
    fn poll_drain(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.sent < self.gathered.len() {
            match ready!(Pin::new(&mut self.transport).poll_write(cx, &self.gathered[self.sent..]))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.sent += written,
            }
        }
        (self.gathered, self.sent) = (Vec::new(), 0);
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for Cork {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.lock().transport).poll_read(cx, buf)
    }
}

impl AsyncWrite for Cork {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let mut state = self.0.lock();
        if state.gathered.len() == CAPACITY {
            ready!(state.poll_drain(cx))?;
        }
        let (before, gathered) = (state.gathered.len(), &mut state.gathered);
        gathered.reserve_exact(CAPACITY - before);
        for buf in bufs {
            gathered.extend_from_slice(&buf[..buf.len().min(CAPACITY - gathered.len())]);
        }
        Poll::Ready(Ok(gathered.len() - before))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut state = self.0.lock();
        ready!(state.poll_drain(cx))?;
        Pin::new(&mut state.transport).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn flushed_bytes_wait_for_the_end_of_the_turn_and_a_slow_reader_gets_them_all() {
        let (ours, mut client) = tokio::io::duplex(1000);
        let mut cork = Cork::new(Transport::layered(ours));
        let bytes = Vec::from_iter((0..3 * CAPACITY).map(|at| (at % 251) as u8));
        let mut received = vec![0; 10];
        cork.write_all(&bytes[..10]).await.unwrap();
        cork.flush().await.unwrap();
        assert!(client.read(&mut received).now_or_never().is_none());
        std::future::poll_fn(|cx| cork.poll_send(cx)).await.unwrap();
        client.read_exact(&mut received).await.unwrap();

        let send = async { cork.write_all(&bytes[10..]).await.and(cork.shutdown().await) };
        tokio::try_join!(send, client.read_to_end(&mut received)).unwrap();
        assert!(received == bytes);
    }
}
