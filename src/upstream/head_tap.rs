//! Watches the raw bytes of a response's head for two things that hyper does not report.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::settings::MAX_HEAD;
use crate::net::Transport;

/// The head of the latest response on a connection, as the origin wrote it.
#[derive(Default)]
pub struct RawHead {
    bytes: Vec<u8>,
    complete: bool,
    any_bytes: bool,
    /// Whether the stream has ended without TLS's `close_notify`, as it would if someone had cut it.
    pub ended_abruptly: bool,
}

/// What the raw head says beyond the parsed one.
#[derive(Default)]
pub struct HeadNotes {
    /// hyper drops a `Content-Length` beside `Transfer-Encoding`, but such a response must not be stored.
    pub ambiguous_length: bool,
    /// The field names that are not in Title-Case, such as `ETag`, each followed by a space.
    pub spelling: String,
}

impl RawHead {
    pub fn expect_new(&mut self) {
        self.bytes.clear();
        (self.complete, self.any_bytes) = (false, false);
    }

    pub fn has_begun(&self) -> bool {
        self.any_bytes
    }

    fn feed(&mut self, mut received: &[u8]) {
        self.any_bytes |= !received.is_empty();
        while !self.complete && !received.is_empty() && self.bytes.len() <= MAX_HEAD {
            let line_length = memchr::memchr(b'\n', received).map_or(received.len(), |at| at + 1);
            let (line, rest) = received.split_at(line_length);
            self.bytes.extend_from_slice(line);
            received = rest;
            if self.bytes.ends_with(b"\n\r\n") || self.bytes.ends_with(b"\n\n") {
                let status = self.bytes.trim_ascii_start().get(9..12);
                self.complete = status.is_some_and(|status| status[0] != b'1' || status == b"101");
                if !self.complete {
                    self.bytes.clear();
                }
            }
        }
    }

    pub fn notes(&self) -> HeadNotes {
        let (mut has_length, mut has_coding, mut spelling) = (false, false, String::new());
        for line_start in memchr::memchr_iter(b'\n', &self.bytes) {
            let line = &self.bytes[line_start + 1..];
            let length = line.iter().position(|&c| c == b':' || c <= b' ').unwrap_or(0);
            let name = &line[..length];
            has_length |= name.eq_ignore_ascii_case(b"content-length");
            has_coding |= name.eq_ignore_ascii_case(b"transfer-encoding");
            if !is_title_case(name) {
                spelling.extend(name.iter().map(|&c| char::from(c)).chain([' ']));
            }
        }
        HeadNotes { ambiguous_length: has_length && has_coding, spelling }
    }
}

fn is_title_case(name: &[u8]) -> bool {
    let mut previous = b'-';
    name.iter().all(|&c| match std::mem::replace(&mut previous, c) {
        b'-' => !c.is_ascii_lowercase(),
        _ => !c.is_ascii_uppercase(),
    })
}

pub struct Tap {
    pub transport: Transport,
    pub head: Arc<Mutex<RawHead>>,
    /// How many bytes are still to be written before one is left out. hyper cannot write a URL with
    /// an empty path, which is how a parent is asked for `OPTIONS *`.
    pub omit: Option<usize>,
}

/// An origin that refuses an upload often closes at once. hyper would report the failed write and
/// lose the refusal; left waiting, it goes on to read the refusal, or else the end of the stream.
fn leave_to_reader(written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
    use io::ErrorKind::{BrokenPipe, ConnectionReset};
    match ready!(written) {
        Err(error) if matches!(error.kind(), BrokenPipe | ConnectionReset) => Poll::Pending,
        result => Poll::Ready(result),
    }
}

impl AsyncRead for Tap {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buf.filled().len();
        match ready!(Pin::new(&mut self.transport).poll_read(cx, buf)) {
            // Many servers close so. A body with a length or chunks still shows whether it is whole.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                self.head.lock().ended_abruptly = true
            }
            result => result.map(|()| self.head.lock().feed(&buf.filled()[before..]))?,
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Tap {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let Some(before) = self.omit else {
            return leave_to_reader(Pin::new(&mut self.transport).poll_write_vectored(cx, bufs));
        };
        let Some(buf) = bufs.iter().find(|buf| !buf.is_empty()) else { return Poll::Ready(Ok(0)) };
        let written = match &buf[..before.min(buf.len())] {
            [] => 1,
            part => ready!(leave_to_reader(Pin::new(&mut self.transport).poll_write(cx, part)))?,
        };
        self.omit = before.checked_sub(written);
        Poll::Ready(Ok(written))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn final_head_is_found_however_it_is_split() {
        let wire = b"HTTP/1.1 103 Early\r\nLINK: x\r\n\r\nHTTP/1.1 200 OK\r\nETag: 1\r\nTransfer-Encoding: chunked\r\n\
            content-length: 3\r\n\r\nBODY: no\r\n";
        for size in 1..wire.len() {
            let mut head = RawHead::default();
            wire.chunks(size).for_each(|piece| head.feed(piece));
            let notes = head.notes();
            assert!(notes.ambiguous_length);
            assert_eq!(notes.spelling, "ETag content-length ");
        }
    }
}
