//! What an HTTP/1 connection is doing, as seen from both sides of hyper.
//!
//! hyper does not say whether it is reading a head, holds output, or waits for the client. The service
//! above it and the socket below it each note what they see here. That gives us timeouts which cost a
//! request no timer, and tells when a response has really left. Both run in the connection's one task:
//! the fields are atomic only because hyper wants to be able to send them to another thread.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::{Mutex, MutexGuard};

use super::fast_path::FastPath;
use super::sendfile::Spans;

#[derive(Default)]
pub struct Activity {
    requests: AtomicU64,
    /// From a request's head until hyper has taken the last of its response.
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
    /// The response's end is marked only by the end of the connection.
    ends_with_close: AtomicBool,
    /// The client has said that the current request, which has no body, is its last.
    last_input: AtomicBool,
    on_fast_path: AtomicBool,
    fast_path: Mutex<FastPath>,
    pub spans: Spans,
}

/// What a connection is waiting for. Two equal values mean that it has not moved on.
#[derive(Clone, Copy, PartialEq)]
pub enum Waiting {
    Nothing,
    NextRequest { after: u64 },
    RestOfHead { after: u64 },
    Reader { writes: u64 },
}

/// Told by the service.
impl Activity {
    pub fn begin_request(&self) {
        debug_assert!(!self.is_answering(), "hyper serves one request at a time");
        self.requests.store(self.requests() + 1, Relaxed);
        self.answering.store(true, Relaxed);
        self.overlapping.store(self.is_output_due(), Relaxed);
        self.output_due.store(true, Relaxed);
        self.head_begun.store(false, Relaxed);
    }

    /// hyper has the last of the response, or has dropped it.
    pub fn end_request(&self) {
        self.answering.store(false, Relaxed);
    }

    pub fn expect_no_more_input(&self) {
        self.last_input.store(true, Relaxed);
    }

    pub fn response_ends_with_close(&self) {
        self.ends_with_close.store(true, Relaxed);
    }

    /// `None` unless the head of the current response will be the next thing that hyper writes.
    pub fn enter_fast_path(&self) -> Option<MutexGuard<'_, FastPath>> {
        (!self.overlapping.load(Relaxed)).then(|| {
            self.on_fast_path.store(true, Relaxed);
            self.fast_path.lock()
        })
    }
}

/// Told by the socket.
impl Activity {
    pub fn note_read(&self) {
        if !self.is_answering() {
            self.head_begun.store(true, Relaxed);
        }
    }

    pub fn note_write_offered(&self) {
        self.unflushed.store(true, Relaxed);
    }

    /// `blocked` is the number of bytes that were offered, if the socket took none.
    pub fn note_write(&self, blocked: Option<u64>) {
        self.write_blocked.store(blocked.is_some(), Relaxed);
        match blocked {
            Some(bytes) => self.blocked_bytes.store(bytes, Relaxed),
            None => self.writes.store(self.writes.load(Relaxed) + 1, Relaxed),
        }
    }

    /// hyper's own buffer is empty. TLS may still hold some of it, unless the flush is `done`.
    pub fn note_flush(&self, done: bool) {
        self.write_blocked.store(!done, Relaxed);
        if done {
            self.unflushed.store(false, Relaxed);
            self.blocked_bytes.store(0, Relaxed);
            self.flushes.store(self.flushes() + 1, Relaxed);
        }
        if !self.is_answering() {
            self.output_due.store(false, Relaxed);
            if let Some(mut fast_path) = self.fast_path() {
                self.on_fast_path.store(false, Relaxed);
                fast_path.end();
            }
        }
    }

    pub fn fast_path(&self) -> Option<MutexGuard<'_, FastPath>> {
        self.on_fast_path.load(Relaxed).then(|| self.fast_path.lock())
    }
}

impl Activity {
    pub fn waiting(&self) -> Waiting {
        let after = self.requests();
        if self.write_blocked.load(Relaxed) {
            Waiting::Reader { writes: self.writes.load(Relaxed) }
        } else if self.is_answering() {
            Waiting::Nothing
        } else if self.head_begun.load(Relaxed) {
            Waiting::RestOfHead { after }
        } else {
            Waiting::NextRequest { after }
        }
    }

    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }

    pub fn is_answering(&self) -> bool {
        self.answering.load(Relaxed)
    }

    pub fn is_output_due(&self) -> bool {
        self.output_due.load(Relaxed)
    }

    pub fn ends_with_close(&self) -> bool {
        self.ends_with_close.load(Relaxed)
    }

    pub fn expects_input(&self) -> bool {
        !self.last_input.load(Relaxed)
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
}
