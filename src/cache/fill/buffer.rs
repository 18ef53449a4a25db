//! The fill buffer: a body as it arrives, written by one download and read by any number of clients.
//!
//! | State | Where the bytes are | New readers |
//! |---|---|---|
//! | Filling | in memory, less the start if that has been written to a file | yes, unless the origin has stalled |
//! | Passing through, from the first `slide` | in a window that moves with the slowest reader | no |
//! | Complete | where they were | yes, unless it passed through |
//! | Failed | readers get what had arrived, then an error | no |
//!
//! The download wakes all readers through `arrived`, on `push` and `finish`. A reader wakes the download through
//! `consumed` when it moves on or leaves, which matters only while passing through: until then no reader's pace
//! holds the download back.
//!
//! The download must call `finish` however it ends, because readers have no timeout of their own. A reader must
//! create its `arrived.notified()` future before it calls `step`, or it can miss a wake-up, and must `detach`
//! when it is done. The last chunk is held back until `finish`, so whoever has the whole body can count on a hit.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::cache::disk::io::OpenBody;
use crate::cache::memory_budget::{MemoryPermit, TRANSFER_BUFFER};

/// The memory that a chunk takes beside its bytes.
const CHUNK_COST: u64 = 80;
/// A smaller chunk is copied, or it would keep the whole buffer that it was read into alive. Small chunks in a
/// row are joined, so that a body in tiny ones takes no more memory than another.
const SMALL_CHUNK: usize = 4096;

pub struct FillBuffer {
    announced: Option<u64>,
    state: Mutex<State>,
    /// For the readers: there is more, or an end.
    pub arrived: Notify,
    /// For the download: a reader has moved on, or left.
    pub consumed: Notify,
}

struct State {
    /// Each with its offset, and without gaps.
    chunks: VecDeque<(u64, Bytes)>,
    /// The memory that the chunks take, and the part of it that counts against the memory budget.
    held: u64,
    permit: MemoryPermit,
    received: u64,
    /// The last chunk is held back until the body is stored, so whoever has it all can count on a hit.
    readable: u64,
    file: Option<(OpenBody, u64)>,
    complete: Option<bool>,
    passing_through: bool,
    /// Whether the origin has fallen silent, so that a new request had better fetch for itself.
    stalled: bool,
    /// Whether any reader came after the first.
    joined: bool,
    /// The position of each reader; `None` once it has left or been cut off.
    readers: Vec<Option<u64>>,
}

/// Why a body could not be read to its end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ReadError {
    Origin,
    /// The fault is ours, so the origin may still have the rest.
    Cache,
    /// Bytes that have been sent may be damaged, so nothing can mend the response.
    Sent,
    /// The next bytes of a partial object are not on their way. Claim and fetch them, and read on.
    Missing,
}

/// What a reader is to do next.
pub enum ReadStep {
    Send(Bytes),
    ReadFile { blocks: OpenBody, length: u64 },
    Wait,
    End,
    Fail(ReadError),
}

/// The state of the window, for a download that is passing through.
pub struct Window {
    pub readers: usize,
    pub held: u64,
    /// Whether a reader has sent all that there is.
    pub starving: bool,
}

impl FillBuffer {
    pub fn new(announced: Option<u64>, permit: MemoryPermit) -> Arc<Self> {
        let state = State {
            chunks: VecDeque::new(),
            held: 0,
            permit,
            received: 0,
            readable: 0,
            file: None,
            complete: None,
            passing_through: false,
            stalled: false,
            joined: false,
            readers: Vec::new(),
        };
        Arc::new(Self {
            announced,
            state: Mutex::new(state),
            arrived: Notify::new(),
            consumed: Notify::new(),
        })
    }

    pub fn length(&self) -> Option<u64> {
        self.announced
    }

    pub fn received(&self) -> u64 {
        self.state.lock().received
    }

    /// Adds a chunk. False if that overdraws the memory budget.
    pub fn push(&self, chunk: Bytes) -> bool {
        let mut state = self.state.lock();
        debug_assert!(state.complete.is_none(), "nothing arrives after the end");
        let (offset, length, is_small) = (state.received, chunk.len() as u64, chunk.len() < SMALL_CHUNK);
        match state.chunks.back_mut() {
            Some((_, last)) if is_small && last.len() < SMALL_CHUNK => {
                *last = [&last[..], &chunk].concat().into()
            }
            _ => {
                state
                    .chunks
                    .push_back((offset, if is_small { Bytes::copy_from_slice(&chunk) } else { chunk }));
                state.held += CHUNK_COST;
            }
        }
        state.held += length;
        state.update_permit();
        state.stalled = false;
        state.received += length;
        if Some(state.received) != self.announced {
            state.readable = state.received;
            self.arrived.notify_waiters();
        }
        state.permit.fits()
    }

    /// The bytes in `range`, which have arrived and not left memory.
    pub fn chunks(&self, range: Range<u64>) -> Vec<Bytes> {
        let state = self.state.lock();
        debug_assert!(
            range.is_empty() || state.chunks.front().is_some_and(|(first, _)| *first <= range.start)
        );
        let parts = state.chunks.iter().map(|(offset, chunk)| {
            let within = |position: u64| position.saturating_sub(*offset).min(chunk.len() as u64) as usize;
            chunk.slice(within(range.start)..within(range.end))
        });
        parts.collect()
    }

    /// Swaps the chunks for `whole`, a copy of them that has a permit of its own.
    pub fn replace_with(&self, whole: Bytes) {
        let mut state = self.state.lock();
        debug_assert_eq!(whole.len() as u64, state.received, "the copy is of all that has arrived");
        state.chunks.clear();
        state.chunks.push_back((0, whole));
        state.held = 0;
        state.update_permit();
    }

    /// Notes that the first `length` bytes can be read from the file.
    pub fn written(&self, open: impl FnOnce() -> OpenBody, length: u64) {
        let mut state = self.state.lock();
        debug_assert!(length <= state.received, "only what has arrived can be written");
        state.file.get_or_insert_with(|| (open(), 0)).1 = length;
        state.forget_before(length);
    }

    pub fn finish(&self, complete: bool) {
        let mut state = self.state.lock();
        if state.complete.is_none() {
            state.complete = Some(complete);
            state.readable = if complete { state.received } else { state.readable };
            self.arrived.notify_waiters();
        }
    }

    pub fn has_readers(&self) -> bool {
        self.state.lock().readers.iter().any(Option::is_some)
    }

    pub fn is_followed(&self) -> bool {
        let state = self.state.lock();
        state.joined && state.positions().next().is_some()
    }

    /// Takes no more readers until the next chunk.
    pub fn mark_stalled(&self) {
        self.state.lock().stalled = true;
    }

    /// Lets go of what every reader has sent. From the first call on, no reader can be added.
    pub fn slide(&self) -> Window {
        let mut state = self.state.lock();
        state.passing_through = true;
        let slowest = state.positions().min().unwrap_or(state.received);
        state.forget_before(slowest);
        let starving = state.positions().any(|position| position >= state.readable);
        Window { readers: state.positions().count(), held: state.held, starving }
    }

    /// Cuts off the readers that keep the window from moving, so that the others can go on.
    pub fn cut_slowest(&self) {
        let mut state = self.state.lock();
        let slowest = state.positions().min().filter(|&slowest| slowest < state.readable);
        state
            .readers
            .iter_mut()
            .filter(|position| **position == slowest)
            .for_each(|position| *position = None);
    }

    /// Adds a reader at `position`, unless the body has failed, has stalled or is passing through.
    pub fn attach(&self, position: u64) -> Option<usize> {
        let mut state = self.state.lock();
        if state.passing_through || state.complete.map_or(state.stalled, |complete| !complete) {
            return None;
        }
        state.joined = !state.readers.is_empty();
        // No slot has been cut off yet, so an empty one has no owner.
        let slot = state.readers.iter().position(Option::is_none).unwrap_or(state.readers.len());
        if slot == state.readers.len() {
            state.readers.push(None);
        }
        state.readers[slot] = Some(position);
        Some(slot)
    }

    pub fn detach(&self, reader: usize) {
        self.state.lock().readers[reader] = None;
        self.consumed.notify_one();
    }

    /// What `reader` can do about the bytes that it still `wants`.
    pub fn step(&self, reader: usize, wants: &Range<u64>) -> ReadStep {
        let mut state = self.state.lock();
        debug_assert!(state.readable <= state.received && !wants.is_empty());
        let Some(position) = &mut state.readers[reader] else { return ReadStep::Fail(ReadError::Cache) };
        if std::mem::replace(position, wants.start) != wants.start && state.passing_through {
            self.consumed.notify_one();
        }
        if wants.start >= state.readable {
            return match state.complete {
                None => ReadStep::Wait,
                Some(true) => ReadStep::End,
                Some(false) => ReadStep::Fail(ReadError::Origin),
            };
        }
        let following = state.chunks.partition_point(|(offset, _)| *offset <= wants.start);
        match (following.checked_sub(1).map(|at| &state.chunks[at]), &state.file) {
            (Some((offset, chunk)), _) => {
                let end = (wants.end.min(state.readable) - offset).min(chunk.len() as u64);
                ReadStep::Send(chunk.slice((wants.start - offset) as usize..end as usize))
            }
            (None, Some((blocks, length))) => ReadStep::ReadFile { blocks: blocks.clone(), length: *length },
            (None, None) => ReadStep::Fail(ReadError::Cache),
        }
    }
}

impl State {
    fn positions(&self) -> impl Iterator<Item = u64> {
        self.readers.iter().flatten().copied()
    }

    fn forget_before(&mut self, end: u64) {
        while let Some((_, chunk)) =
            self.chunks.pop_front_if(|(offset, chunk)| *offset + chunk.len() as u64 <= end)
        {
            self.held = self.held.saturating_sub(chunk.len() as u64 + CHUNK_COST);
        }
        self.update_permit();
    }

    /// A window is only the buffer that any transfer has.
    fn update_permit(&mut self) {
        self.permit.resize(self.held.saturating_sub(if self.passing_through { TRANSFER_BUFFER } else { 0 }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::memory_budget::MemoryBudget;

    #[test]
    fn tiny_chunks_take_little_more_than_their_bytes_and_the_last_is_still_held_back() {
        let body = Vec::from_iter((0..10_000).map(|at| (at % 251) as u8));
        let buffer = FillBuffer::new(Some(10_000), MemoryBudget::new(10_500).acquire(0));
        assert!(body.chunks(1).all(|byte| buffer.push(Bytes::copy_from_slice(byte))));
        let (reader, mut read) = (buffer.attach(0).unwrap(), Vec::new());
        while let ReadStep::Send(chunk) = buffer.step(reader, &(read.len() as u64..10_000)) {
            read.extend(chunk);
        }
        assert!(read == body[..9_999] && buffer.chunks(4000..10_000).concat() == body[4000..]);
    }
}
