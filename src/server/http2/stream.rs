//! One stream's task: its timeout, and knowing whether its response was delivered.
//!
//! hyper runs each stream as a future of its own. It stops polling a body whose client has closed the
//! stream's window, and is done with it as soon as the last chunk is queued. So the body hands out
//! [`Chunk`]s, which tell their [`Stream`] as they are written or thrown away, and [`Executor`] wraps
//! hyper's future in a task that watches those counts. A chunk wakes that task when it is the last to go.
//! The task ends once nothing is queued, or when nothing has moved for `timeouts.client`: dropping
//! hyper's future then resets the stream. The transaction is reported when the task ends. "Written" means
//! handed to the connection's `Cork`, which holds up to 64 KiB more than the kernel does.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use bytes::{Buf, Bytes};
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::proxy::{Proxy, Transaction};
use crate::server::permits::ConnectionState;

/// How often per timeout a stream is looked at.
const CHECKS: u32 = 8;

tokio::task_local! {
    static CURRENT: Arc<Stream>;
}

#[derive(Default)]
pub struct Stream {
    /// The chunks that hyper holds.
    queued: AtomicUsize,
    written: AtomicU64,
    /// Whether a chunk was dropped before it had been written.
    lost: AtomicBool,
    drained: Notify,
    transaction: Mutex<Option<Box<Transaction>>>,
}

impl Stream {
    /// The stream whose task is running.
    pub fn current() -> Arc<Self> {
        CURRENT.try_with(Arc::clone).unwrap_or_default()
    }

    pub fn chunk(self: &Arc<Self>, bytes: Bytes) -> Chunk {
        self.queued.fetch_add(1, Relaxed);
        Chunk { bytes, stream: self.clone() }
    }

    pub fn report_when_written(&self, transaction: Option<Box<Transaction>>) {
        *self.transaction.lock() = transaction;
    }

    async fn stalled(&self, limit: Duration) {
        let (mut seen, mut quiet_checks) = (0, 0);
        while quiet_checks < CHECKS {
            tokio::time::sleep(limit / CHECKS).await;
            let written = self.written.load(Relaxed);
            let stuck = std::mem::replace(&mut seen, written) == written && self.queued.load(Relaxed) > 0;
            quiet_checks = if stuck { quiet_checks + 1 } else { 0 };
        }
    }
}

pub struct Chunk {
    bytes: Bytes,
    stream: Arc<Stream>,
}

impl Buf for Chunk {
    fn remaining(&self) -> usize {
        self.bytes.len()
    }

    fn chunk(&self) -> &[u8] {
        &self.bytes
    }

    fn advance(&mut self, count: usize) {
        self.bytes.advance(count);
        self.stream.written.fetch_add(count as u64, Relaxed);
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        self.stream.lost.fetch_or(!self.bytes.is_empty(), Relaxed);
        if self.stream.queued.fetch_sub(1, Relaxed) == 1 {
            self.stream.drained.notify_one();
        }
    }
}

/// Counts the streams of one connection, which is idle while it has none.
pub struct OpenStreams {
    /// Those that are open, and all that there have been.
    counts: Mutex<(usize, u64)>,
    state: Arc<ConnectionState>,
}

pub struct OpenStream(Arc<OpenStreams>);

impl OpenStreams {
    pub fn new(state: Arc<ConnectionState>) -> Arc<Self> {
        state.set_idle(true);
        Arc::new(Self { counts: Mutex::default(), state })
    }

    pub fn add(self: &Arc<Self>) -> OpenStream {
        let mut counts = self.counts.lock();
        *counts = (counts.0 + 1, counts.1 + 1);
        self.state.set_idle(false);
        OpenStream(self.clone())
    }

    /// If none is open, how many there have been.
    pub fn idle_after(&self) -> Option<u64> {
        let (open, ever) = *self.counts.lock();
        (open == 0).then_some(ever)
    }
}

impl Drop for OpenStream {
    fn drop(&mut self) {
        let mut counts = self.0.counts.lock();
        counts.0 -= 1;
        self.0.state.set_idle(counts.0 == 0);
    }
}

/// Reports the stream's transaction however its task ends.
struct Report(Arc<Stream>);

impl Drop for Report {
    fn drop(&mut self) {
        let Stream { transaction, written, lost, queued, .. } = &*self.0;
        if let Some(mut transaction) = transaction.lock().take() {
            transaction.outcome.aborted |= lost.load(Relaxed) || queued.load(Relaxed) > 0;
            transaction.outcome.body_bytes = written.load(Relaxed);
        }
    }
}

#[derive(Clone)]
pub struct Executor {
    pub proxy: Arc<Proxy>,
    pub streams: Arc<OpenStreams>,
}

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for Executor {
    fn execute(&self, future: F) {
        let (open, limit) = (self.streams.add(), self.proxy.active().config.timeouts.client);
        // Or the task would hold three copies of its 4 KiB.
        let future = Box::pin(future);
        tokio::spawn(async move {
            let (_open, report) = (open, Report(Arc::default()));
            let stream = &report.0;
            let written = async {
                CURRENT.scope(stream.clone(), future).await;
                while stream.queued.load(Relaxed) > 0 {
                    stream.drained.notified().await;
                }
            };
            tokio::select! {
                biased;
                () = written => {}
                () = stream.stalled(limit) => {}
            }
        });
    }
}
