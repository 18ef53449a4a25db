//! One direction of a tunnel, and the portable way to move its bytes.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::net::RateLimit;

const BUFFER: usize = 32 * 1024;

#[derive(Default)]
pub struct Flow {
    read: AtomicU64,
    written: AtomicU64,
    /// Whether the sender has closed its side.
    ended: AtomicBool,
    pub rate_limit: Option<RateLimit>,
}

impl Flow {
    pub fn limited_by(rate_limit: Option<RateLimit>) -> Self {
        Self { rate_limit, ..Self::default() }
    }

    pub fn count_read(&self, bytes: usize) {
        self.read.fetch_add(bytes as u64, Relaxed);
    }

    pub fn count_written(&self, bytes: usize) {
        self.written.fetch_add(bytes as u64, Relaxed);
        debug_assert!(self.written() <= self.read.load(Relaxed));
    }

    pub fn note_end(&self) {
        self.ended.store(true, Relaxed);
    }

    pub fn written(&self) -> u64 {
        self.written.load(Relaxed)
    }

    pub fn unwritten(&self) -> u64 {
        self.read.load(Relaxed) - self.written()
    }

    pub fn has_ended(&self) -> bool {
        self.ended.load(Relaxed)
    }
}

/// Passes bytes on, and then their end. A failed read ends the whole tunnel; a failed write ends
/// only this direction, since the peer may have said something before it closed.
pub async fn copy(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    flow: &Flow,
) -> io::Result<()> {
    let mut buffer =
        Vec::with_capacity(flow.rate_limit.as_ref().map_or(BUFFER, RateLimit::slice).min(BUFFER));
    while from.read_buf(&mut buffer).await? > 0 {
        flow.count_read(buffer.len());
        if let Some(limit) = &flow.rate_limit {
            limit.turn(buffer.len()).await;
        }
        if to.write_all(&buffer).await.is_err() || to.flush().await.is_err() {
            return Ok(());
        }
        flow.count_written(buffer.len());
        buffer.clear();
    }
    flow.note_end();
    let _ = to.shutdown().await;
    Ok(())
}
