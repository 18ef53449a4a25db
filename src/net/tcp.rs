//! A TCP stream that can be watched from outside while hyper or TLS owns it.

use std::io::{self, IoSlice};
use std::net::Shutdown;
use std::ops::Deref;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;

use crate::sys;

/// A clone is another handle on the same socket. Only one of them may read, and only one write.
#[derive(Clone)]
pub struct Tcp {
    stream: Arc<TcpStream>,
    short_read_drains: bool,
    send_flags: i32,
}

impl From<TcpStream> for Tcp {
    fn from(stream: TcpStream) -> Self {
        Self { stream: Arc::new(stream), short_read_drains: sys::EDGE_TRIGGERED, send_flags: 0 }
    }
}

impl Deref for Tcp {
    type Target = TcpStream;

    fn deref(&self) -> &TcpStream {
        &self.stream
    }
}

impl Tcp {
    /// A read that does not fill its buffer is taken to have emptied the socket, which saves a system
    /// call. That is wrong if the peer sends urgent data, since a read stops at the mark.
    pub fn expect_urgent_data(&mut self) {
        self.short_read_drains = false;
    }

    /// Has the last bytes that are written from now on share a packet with the end of the stream. The caller must
    /// shut the socket down as soon as they are written.
    pub fn expect_shutdown(&mut self) {
        self.send_flags = sys::SEND_WITH_NEXT;
    }

    /// Ends when the peer has reset the connection.
    pub async fn reset(&self) {
        let _ = self.stream.ready(Interest::ERROR).await;
    }

    /// Calls `send` once the socket can take bytes.
    pub fn poll_send<T>(
        &self,
        cx: &mut Context<'_>,
        mut send: impl FnMut() -> io::Result<T>,
    ) -> Poll<io::Result<T>> {
        loop {
            ready!(self.poll_write_ready(cx))?;
            match self.try_io(Interest::WRITABLE, &mut send) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return Poll::Ready(result),
            }
        }
    }

    /// The bytes that the kernel has taken from us and not sent yet. Zero where it does not tell.
    pub fn unsent(&self) -> u64 {
        sys::unsent(&self.stream)
    }
}

impl AsyncRead for Tcp {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = buf.filled().len();
        loop {
            ready!(self.poll_read_ready(cx))?;
            // `WouldBlock` is how tokio is told to wait for the next event.
            let read = self.try_io(Interest::READABLE, || match self.try_read_buf(buf)? {
                1.. if self.short_read_drains && buf.remaining() > 0 => Err(io::ErrorKind::WouldBlock.into()),
                _ => Ok(()),
            });
            match read {
                Err(_) if buf.filled().len() > before => return Poll::Ready(Ok(())),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return Poll::Ready(result),
            }
        }
    }
}

impl AsyncWrite for Tcp {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        // `sendmsg` skips the file layer that tokio's `writev` goes through.
        self.poll_send(cx, || SockRef::from(&*self.stream).send_vectored_with_flags(bufs, self.send_flags))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(SockRef::from(&*self.stream).shutdown(Shutdown::Write))
    }
}
