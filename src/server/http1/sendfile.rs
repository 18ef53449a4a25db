//! Sends spans of files through hyper, which knows only bytes in memory.
//!
//! For each span hyper is given a placeholder of the same length, which it counts and queues but does not read.
//! When it writes one, the socket knows it by its address and sends the span instead. Should hyper ever copy a
//! placeholder, its span is still here at the next flush. That fails, before the body's end has been given out.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::sync::OnceLock;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use parking_lot::Mutex;

use crate::cache::{FileSpan, MAX_SPAN};
use crate::net::Transport;

static PLACEHOLDER: OnceLock<Vec<u8>> = OnceLock::new();

/// Those that hyper holds a placeholder for, in order.
#[derive(Default)]
pub struct Spans(Mutex<VecDeque<FileSpan>>);

pub fn first_placeholder(bufs: &[IoSlice<'_>]) -> Option<usize> {
    let addresses = PLACEHOLDER.get()?.as_ptr_range();
    bufs.iter().position(|buf| !buf.is_empty() && addresses.contains(&buf.as_ptr()))
}

impl Spans {
    /// Returns what hyper is to be given.
    pub fn push(&self, span: FileSpan) -> Bytes {
        let placeholder = Bytes::from_static(&PLACEHOLDER.get_or_init(|| vec![0; MAX_SPAN])[..span.length()]);
        self.0.lock().push_back(span);
        placeholder
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
    }

    /// Writes in place of `placeholder`, and says how much of it that accounts for.
    pub fn poll_write(
        &self,
        transport: &Transport,
        cx: &mut Context<'_>,
        placeholder: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut spans = self.0.lock();
        let span = spans.front_mut().filter(|span| span.length() == placeholder.len());
        let (Some(span), Transport::Tcp(stream)) = (span, transport) else {
            return Poll::Ready(Err(io::ErrorKind::InvalidData.into()));
        };
        let sent = ready!(stream.poll_send(cx, || span.send(stream)))?;
        spans.pop_front_if(|span| span.range.is_empty());
        Poll::Ready(Ok(sent))
    }
}
