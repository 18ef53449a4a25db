//! The fast path: two savings on a plain hit, made between hyper and the socket.
//!
//! hyper encodes every field of every response, though a stored object has them ready as bytes. So it is
//! given a 200 without fields, and still frames the message and runs the connection. When it writes, its
//! status line is swapped for one with the ready-made fields behind it. A body that has memory pages of its
//! own is then sent by reference, through a pipe, instead of being copied.
//!
//! A `FastPath` is empty until [`FastPath::begin`], sends its head with hyper's next write, and is emptied
//! by [`FastPath::end`]. It waits for nothing but the socket. The caller begins only when hyper holds no
//! earlier output, sends every write through here until the end, and ends only when hyper has flushed.
//! Should hyper ever write anything else first, the write fails and the connection is closed.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use smallvec::SmallVec;
use tokio::io::AsyncWrite;

use crate::net::{Tcp, Transport};
use crate::sys::Pipe;

const STATUS_LINE: &[u8] = b"HTTP/1.1 200 OK\r\n";
/// A buffer that one large head has grown is not kept.
const KEPT_CAPACITY: usize = 2048;

#[derive(Default)]
pub struct FastPath {
    head: Vec<u8>,
    head_sent: usize,
    /// Held, so that these addresses cannot come to mean other memory.
    pages: Option<Bytes>,
    /// Holds the start of what hyper is going to offer next.
    pipe: Option<Pipe>,
}

impl FastPath {
    /// The next thing that hyper writes must be the head of this response. Returns where its fields go.
    pub fn begin(&mut self, pages: Option<Bytes>) -> &mut Vec<u8> {
        debug_assert!(self.head.is_empty(), "the response before this one has not ended");
        self.pages = pages;
        self.head.extend_from_slice(STATUS_LINE);
        &mut self.head
    }

    /// For when hyper has written all that it holds.
    pub fn end(&mut self) {
        self.head.clear();
        self.head.shrink_to(KEPT_CAPACITY);
        (self.head_sent, self.pages) = (0, None);
    }

    /// Writes in place of `bufs`, and says how much of those that accounts for.
    pub fn poll_write(
        &mut self,
        transport: &mut Transport,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let in_pages = |buf: &IoSlice<'_>| {
            self.pages.as_ref().is_some_and(|pages| pages.as_ptr_range().contains(&buf.as_ptr()))
        };
        let bufs = match (bufs.iter().position(in_pages), &*transport) {
            (Some(0), Transport::Tcp(stream)) => match self.poll_splice(stream, cx, &bufs[0]) {
                Some(written) => return written,
                None => bufs,
            },
            (Some(body @ 1..), Transport::Tcp(_)) => &bufs[..body],
            _ => bufs,
        };
        while self.head_sent < self.head.len() {
            let rest_of_head = bufs
                .first()
                .and_then(|first| first.strip_prefix(STATUS_LINE))
                .ok_or(io::ErrorKind::InvalidData)?;
            let ours = &self.head[self.head_sent..];
            let mut all: SmallVec<[IoSlice<'_>; 4]> =
                [ours, rest_of_head].map(IoSlice::new).into_iter().collect();
            all.extend_from_slice(&bufs[1..]);
            let written = ready!(Pin::new(&mut *transport).poll_write_vectored(cx, &all))?;
            let beyond_ours = written.checked_sub(ours.len());
            self.head_sent += written.min(ours.len());
            match beyond_ours {
                Some(beyond) => return Poll::Ready(Ok(STATUS_LINE.len() + beyond)),
                None if written == 0 => return Poll::Ready(Ok(0)),
                None => {}
            }
        }
        Pin::new(transport).poll_write_vectored(cx, bufs)
    }

    /// `None` if the bytes have to be copied after all.
    fn poll_splice(
        &mut self,
        stream: &Tcp,
        cx: &mut Context<'_>,
        pages: &[u8],
    ) -> Option<Poll<io::Result<usize>>> {
        let mut pipe = self.pipe.take().or_else(Pipe::take)?;
        if pipe.is_empty() {
            pipe.fill_with(pages).ok()?;
        }
        let written = stream.poll_send(cx, || pipe.drain_to(stream));
        if pipe.is_empty() {
            pipe.put_back();
        } else if !matches!(written, Poll::Ready(Ok(None))) {
            self.pipe = Some(pipe);
        }
        match written {
            Poll::Ready(written) => written.transpose().map(Poll::Ready),
            Poll::Pending => Some(Poll::Pending),
        }
    }
}
