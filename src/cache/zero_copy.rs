//! Decides which bytes of a file the kernel may send by itself, so that the proxy neither reads nor checks them.
//!
//! A reader that checks a file from its start leaves a note of how far it came. Later readers trust the note
//! while all of these hold, and check every block as usual once one does not:
//!
//! - nothing has written to the file, which its change time tells;
//! - the bytes are still in the page cache, so the disk has had no chance to return others;
//! - the note is recent, since another program may have read evicted pages back in.
//!
//! The last block is always read. If the file has changed by then, what was sent unchecked is checked after all,
//! and damage fails the response before it is complete.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use tokio::net::TcpStream;

use super::clock::now;
use super::disk::io::{OpenBody, read_body};
use super::notes::Checked;
use super::shared::Cache;
use crate::engine::Key;
use crate::store::format::BLOCK;
use crate::store::{Name, Wait};

/// The most in one [`FileSpan`].
pub const MAX_SPAN: usize = 32 * BLOCK;
/// Below this the extra system calls cost as much as the copy.
const SMALLEST: u64 = 4 * BLOCK as u64;
const TRUSTED_FOR_MS: u64 = 5 * 60 * 1000;

/// Bytes of a stored body that can go to a socket straight from the page cache.
pub struct FileSpan {
    body: OpenBody,
    pub range: Range<u64>,
}

impl FileSpan {
    pub fn length(&self) -> usize {
        (self.range.end - self.range.start) as usize
    }

    /// Sends as much as `socket` takes, and moves past that.
    pub fn send(&mut self, socket: &TcpStream) -> io::Result<usize> {
        let sent = self.body.get().ok_or(io::ErrorKind::NotFound)?.send(self.range.clone(), socket)?;
        self.range.start += sent as u64;
        Ok(sent)
    }
}

/// One reader's pass over a file: first the spans that are sent unchecked, then the blocks that are read.
pub(super) struct FilePass {
    cache: Arc<Cache>,
    body: OpenBody,
    name: Name,
    /// The file's change time, and the time, when the pass began.
    changed: u128,
    began: u64,
    /// What has been sent on trust, and not checked since.
    unchecked: Range<u64>,
    checked: Range<u64>,
}

impl FilePass {
    /// `None` if nothing is to be gained, or the system cannot tell whether the file changes.
    pub fn begin(cache: &Arc<Cache>, body: &OpenBody, name: Name, wants: &Range<u64>) -> Option<Box<Self>> {
        let changed = body.get().filter(|_| wants.start + SMALLEST <= wants.end)?.last_change()?;
        let (cache, body, began, nothing) = (cache.clone(), body.clone(), now(), wants.start..wants.start);
        let (unchecked, checked) = (nothing.clone(), nothing);
        Some(Box::new(Self { cache, body, name, changed, began, unchecked, checked }))
    }

    fn can_trust(&self, note: &Checked) -> bool {
        (note.generation, note.changed) == (self.name.location.generation.get(), self.changed)
            && (note.since..note.since + TRUSTED_FOR_MS).contains(&now())
    }

    fn is_unchanged(&self) -> bool {
        self.body.get().and_then(|blocks| blocks.last_change()) == Some(self.changed)
    }

    /// The start of `wants`, if it can be trusted. Not to be called after [`Self::read`].
    pub fn next_span(&mut self, wants: &Range<u64>) -> Option<FileSpan> {
        debug_assert!(self.checked.is_empty() && self.unchecked.end == wants.start);
        let last_block = wants.end.saturating_sub(1) / BLOCK as u64 * BLOCK as u64;
        let note = self.cache.state.lock().checked.get(Key(self.name.key)).copied();
        let trusted = note.filter(|note| self.can_trust(note))?.length;
        let range = wants.start..last_block.min(trusted).min(wants.start + MAX_SPAN as u64);
        if range.is_empty() || !self.is_unchanged() {
            return None;
        }
        if !self.body.get()?.is_cached(range.clone()) {
            self.distrust_the_rest();
            return None;
        }
        if self.unchecked.is_empty() {
            tracing::debug!("sending from the file without a copy");
        }
        (self.unchecked.end, self.checked) = (range.end, range.end..range.end);
        Some(FileSpan { body: self.body.clone(), range })
    }

    /// Fails if what was sent on trust may have been damaged on its way.
    pub async fn vouch_for_spans(&mut self) -> io::Result<()> {
        if !self.unchecked.is_empty() && !self.is_unchanged() {
            while !self.unchecked.is_empty() {
                let (chunk, _) = read_body(self.body.clone(), self.unchecked.clone(), self.length()).await?;
                self.unchecked.start += chunk.len() as u64;
                tokio::task::coop::consume_budget().await;
            }
        }
        Ok(())
    }

    /// The first bytes of `wants`, checked.
    pub async fn read(&mut self, wants: Range<u64>) -> io::Result<Bytes> {
        let read = read_body(self.body.clone(), wants, self.length()).await;
        // The kernel reads ahead, so pages that nobody has checked are in its cache now, even if the read failed.
        if !matches!(read, Ok((_, Wait::Never))) {
            self.distrust_the_rest();
        }
        let (chunk, _) = read?;
        self.checked.end += chunk.len() as u64;
        Ok(chunk)
    }

    /// Cuts the note back to where this pass is.
    fn distrust_the_rest(&self) {
        let (key, mut state) = (Key(self.name.key), self.cache.state.lock());
        if let Some(note) = state.checked.take(key) {
            state.checked.set(key, Checked { length: note.length.min(self.checked.end), ..note });
        }
    }

    fn length(&self) -> u64 {
        self.name.location.length()
    }
}

impl Drop for FilePass {
    fn drop(&mut self) {
        let (key, mut state) = (Key(self.name.key), self.cache.state.lock());
        let generation = self.name.location.generation.get();
        let empty = Checked { generation, changed: self.changed, since: self.began, length: 0 };
        let note = state.checked.get(key).copied().filter(|note| self.can_trust(note)).unwrap_or(empty);
        if self.checked.contains(&note.length) {
            state.checked.set(key, Checked { length: self.checked.end, ..note });
        }
    }
}
