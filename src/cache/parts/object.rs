//! A partial object: which bytes of one version of a body are here, and which are on their way.
//!
//! Any number of *fills* bring bytes, each from one response of the origin, and any number of readers take them.
//! A byte is missing, then in a block in memory, and once that block is whole, in the file. Readers do not wait
//! for the file. The fill that completes a block has the duty to write it, and the fill that writes the last
//! block turns the file into an ordinary object.
//!
//! | Phase | Means | A reader that needs a missing byte |
//! |---|---|---|
//! | `Open` | requests find it, and it survives a restart | waits for a fill, or has one started |
//! | `Detached` | it was purged, evicted or replaced, or the disk failed | waits for a fill, or goes to the origin alone |
//! | `Stored` | it is an ordinary object now | |
//!
//! Nobody fetches ahead of the readers: one that finds no fill near enough registers a new one with
//! [`Partial::claim`], and its caller must then fetch that range or drop the claim. A fill stops where it runs
//! into bytes that are here, so a silent or distant fill is overtaken rather than cancelled.
//!
//! Every change wakes all readers through `changed`. They also look again after a short while, because a fill
//! that falls silent wakes nobody. The last bytes to arrive are held back until the object is stored, so whoever
//! has it all can count on a hit. Take the cache's lock before this one, never after.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::extents::Extents;
use crate::cache::disk::io::{BackgroundDrop, OpenBody};
use crate::cache::fill::buffer::ReadError;
use crate::cache::meta::CacheMeta;
use crate::semantics::{Fingerprint, Verifier};
use crate::store::{Name, PartialFile};

pub const BLOCK_SIZE: u64 = crate::store::format::BLOCK as u64;
/// How often readers and fills look up from waiting.
pub const TICK: Duration = Duration::from_millis(250);
/// After this much silence a fill is not counted on.
const SILENCE: Duration = Duration::from_millis(2500);
/// A fill is waited for if it is this near, or at its present rate gets here this soon.
const NEAR_BYTES: u64 = 256 * 1024;
const NEAR_TIME: Duration = Duration::from_secs(2);
/// No more fills than this are started for one byte, however silent they are.
const MAX_RIVALS: usize = 3;
/// The longest that the last bytes are held back. Verifying a huge body takes longer than clients wait.
const HOLD: Duration = Duration::from_secs(3);
/// How many incomplete blocks that no fill is working on stay in memory.
const MAX_FRAGMENTS: usize = 16;

pub struct Partial {
    pub meta: Arc<CacheMeta>,
    /// Of its file, under the key that it will have when it is whole.
    pub name: Name,
    /// As in a shared response.
    pub request: Option<Fingerprint>,
    pub state: Mutex<PartialProgress>,
    pub changed: Notify,
    /// Held while the file is opened, and only on threads that may wait.
    pub opening: Mutex<()>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    Open,
    Detached,
    Stored,
}

pub struct PartialProgress {
    pub phase: Phase,
    arrived: Extents,
    /// By number, the blocks with bytes that are not in the file yet.
    unwritten: BTreeMap<u64, Block>,
    fills: Vec<FillState>,
    next_fill: u64,
    readers: usize,
    /// Open only while there are readers or fills.
    pub file: Option<(Arc<BackgroundDrop<PartialFile>>, OpenBody)>,
    pub has_file: bool,
    /// What it counts for in the budget.
    pub charge: u64,
    /// Unix milliseconds.
    pub last_used: u64,
    pub references: u32,
    /// How many responses its bytes came from. Those from before a restart count as one.
    pub responses: u32,
    /// The hash of the body up to this offset.
    pub hashed: Option<(Box<Verifier>, u64)>,
    held: Option<(Range<u64>, Instant)>,
    /// Whether a fill is turning it into an ordinary object.
    pub is_finishing: bool,
    /// Whether its parts have proved not to belong together.
    pub is_wrong: bool,
    /// Whether the origin answers a range with the whole, so that a fill must pass over the bytes that are here.
    pub lacks_ranges: bool,
}

enum Block {
    Incomplete(Vec<u8>),
    Whole(Bytes),
}

struct FillState {
    id: u64,
    /// What it has yet to bring.
    range: Range<u64>,
    /// Whether its response has the whole body.
    is_whole: bool,
    /// When and where its response began.
    began: Option<(Instant, u64)>,
    last_heard: Instant,
}

/// What a reader is to do next.
pub enum PartStep {
    Send(Bytes),
    /// Up to this offset.
    ReadFile(u64),
    Wait,
    Fail(ReadError),
}

impl Partial {
    pub fn new(
        meta: Arc<CacheMeta>,
        name: Name,
        request: Option<Fingerprint>,
        arrived: Extents,
        now: u64,
    ) -> Arc<Self> {
        let state = PartialProgress {
            phase: Phase::Open,
            responses: (arrived.runs() > 0).into(),
            arrived,
            unwritten: BTreeMap::new(),
            fills: Vec::new(),
            next_fill: 0,
            readers: 0,
            file: None,
            has_file: false,
            charge: 0,
            last_used: now,
            references: 0,
            hashed: None,
            held: None,
            is_finishing: false,
            is_wrong: false,
            lacks_ranges: false,
        };
        Arc::new(Self {
            meta,
            name,
            request,
            state: Mutex::new(state),
            changed: Notify::new(),
            opening: Mutex::new(()),
        })
    }

    pub fn length(&self) -> u64 {
        self.name.location.length()
    }

    pub fn arrived(&self) -> u64 {
        self.state.lock().arrived.total()
    }

    pub fn has(&self, range: &Range<u64>) -> bool {
        self.state.lock().arrived.covers(range)
    }

    pub fn has_readers(&self) -> bool {
        self.state.lock().readers > 0
    }

    pub fn add_reader(&self, position: u64, now: u64) {
        let mut state = self.state.lock();
        (state.readers, state.last_used) = (state.readers + 1, now);
        state.references = state.references.saturating_add((position == 0).into());
    }

    pub fn remove_reader(&self) {
        let mut state = self.state.lock();
        state.readers -= 1;
        self.tidy(&mut state);
    }

    /// What a reader can do about the bytes that it still `wants`. It is told [`ReadError::Missing`] only if it
    /// `may_fetch`.
    pub fn step(&self, wants: &Range<u64>, may_fetch: bool) -> PartStep {
        let (state, at) = (self.state.lock(), wants.start);
        let mut end = state.arrived.next_missing(at).min(wants.end);
        if state.is_wrong {
            return PartStep::Fail(ReadError::Origin);
        } else if end == at {
            let is_open = state.phase == Phase::Open;
            return match state.fills_for(at).next() {
                _ if may_fetch && is_open && !state.is_expected(at) => PartStep::Fail(ReadError::Missing),
                Some(_) if is_open || state.is_expected(at) => PartStep::Wait,
                _ => PartStep::Fail(if is_open { ReadError::Origin } else { ReadError::Cache }),
            };
        }
        match &state.held {
            Some((held, since)) if held.contains(&at) && since.elapsed() < HOLD => return PartStep::Wait,
            Some((held, _)) if at < held.start => end = end.min(held.start),
            _ => {}
        }
        let (number, first) = (at / BLOCK_SIZE, at - at % BLOCK_SIZE);
        let inside = (at - first) as usize..(end - first).min(BLOCK_SIZE) as usize;
        match state.unwritten.range(number..).next() {
            Some((&found, Block::Whole(block))) if found == number => PartStep::Send(block.slice(inside)),
            Some((&found, Block::Incomplete(block))) if found == number => {
                PartStep::Send(Bytes::copy_from_slice(&block[inside]))
            }
            later => PartStep::ReadFile(later.map_or(end, |(found, _)| end.min(found * BLOCK_SIZE))),
        }
    }

    /// Registers a fill for the first gap in `wanted`, unless one is expected to bring that.
    pub fn claim(&self, wanted: &Range<u64>) -> Option<(u64, Range<u64>)> {
        let mut state = self.state.lock();
        let at = state.arrived.next_missing(wanted.start);
        if at >= wanted.end || state.phase != Phase::Open || state.is_expected(at) {
            return None;
        }
        // Whole blocks, since only those can be kept.
        let start = (at - at % BLOCK_SIZE).max(state.arrived.gap_start(at));
        let next_fill = state.fills.iter().map(|fill| fill.range.start).filter(|&next| next > at).min();
        let end = wanted.end.next_multiple_of(BLOCK_SIZE).min(self.length());
        let range = start..end.min(state.arrived.next_present(at)).min(next_fill.unwrap_or(u64::MAX));
        Some((state.add_fill(range.clone()), range))
    }

    /// Notes that the response of fill `id` has come, with `range`. False if it is of no use.
    pub fn begin_fill(&self, id: u64, range: Range<u64>) -> bool {
        let mut state = self.state.lock();
        let is_whole = range == (0..self.length());
        let is_rival =
            |fill: &FillState| fill.id != id && fill.is_whole && fill.last_heard.elapsed() < SILENCE;
        if is_whole && state.lacks_ranges && state.fills.iter().any(is_rival) {
            return false;
        }
        let Some(fill) = state.fills.iter_mut().find(|fill| fill.id == id) else { return false };
        let now = Instant::now();
        *fill = FillState { id, began: Some((now, range.start)), range, is_whole, last_heard: now };
        state.responses = state.responses.saturating_add(1);
        true
    }

    /// Adds the next `chunk` of fill `id`, and the blocks that this completes to `whole`. False if the fill is over.
    pub fn push(&self, id: u64, mut chunk: Bytes, whole: &mut Vec<(u64, Bytes)>) -> bool {
        let mut state = self.state.lock();
        let Some(place) = state.fills.iter().position(|fill| fill.id == id) else { return false };
        while !chunk.is_empty() && state.reach(&state.fills[place]) > state.fills[place].range.start {
            let Range { start, end } = state.fills[place].range;
            let (limit, missing) = (end.min(start + chunk.len() as u64), state.arrived.next_missing(start));
            let block_end = (start + 1).next_multiple_of(BLOCK_SIZE);
            let stop = limit.min(if missing > start {
                missing
            } else {
                state.arrived.next_present(start).min(block_end)
            });
            let piece = chunk.split_to((stop - start) as usize);
            if missing == start {
                whole.extend(self.add(&mut state, start, piece));
            }
            state.fills[place].range.start = stop;
        }
        state.fills[place].last_heard = Instant::now();
        self.changed.notify_waiters();
        state.reach(&state.fills[place]) > state.fills[place].range.start
    }

    /// Whether fill `id` could still bring something new.
    pub fn needs(&self, id: u64) -> bool {
        let state = self.state.lock();
        state.fills.iter().any(|fill| fill.id == id && state.reach(fill) > fill.range.start)
    }

    pub fn end_fill(&self, id: u64) {
        let mut state = self.state.lock();
        state.fills.retain(|fill| fill.id != id);
        self.tidy(&mut state);
        self.changed.notify_waiters();
    }

    /// Notes that `blocks` are in the file. True, for one caller only, if the file now has them all.
    pub fn written(&self, blocks: impl Iterator<Item = u64>) -> bool {
        let mut state = self.state.lock();
        blocks.for_each(|number| drop(state.unwritten.remove(&number)));
        let is_whole = state.unwritten.is_empty() && state.arrived.covers(&(0..self.length()));
        is_whole && !std::mem::replace(&mut state.is_finishing, true)
    }

    /// Lets the readers have the last bytes.
    pub fn release(&self) {
        self.state.lock().held = None;
        self.changed.notify_waiters();
    }

    /// Puts `piece`, which is new and lies within one block, at `offset`. Returns the block if it is whole now.
    fn add(&self, state: &mut PartialProgress, offset: u64, piece: Bytes) -> Option<(u64, Bytes)> {
        let (number, range) = (offset / BLOCK_SIZE, offset..offset + piece.len() as u64);
        let span = self.span_of(number);
        state.arrived.insert(range.clone());
        if state.arrived.covers(&(0..self.length())) {
            state.held = Some((range, Instant::now()));
        }
        let (size, at) = ((span.end - span.start) as usize, (offset - span.start) as usize);
        let block = state.unwritten.entry(number).or_insert(Block::Incomplete(Vec::new()));
        let Block::Incomplete(bytes) = block else { return None };
        let whole = if piece.len() == size {
            piece
        } else {
            bytes.reserve_exact(size - bytes.len());
            // Pieces nearly always come in order, and then nothing has to be zeroed first.
            if at == bytes.len() {
                bytes.extend_from_slice(&piece);
            } else {
                bytes.resize(size, 0);
                bytes[at..][..piece.len()].copy_from_slice(&piece);
            }
            state.arrived.covers(&span).then(|| Bytes::from(std::mem::take(bytes)))?
        };
        *block = Block::Whole(whole.clone());
        Some((number, whole))
    }

    fn span_of(&self, block: u64) -> Range<u64> {
        block * BLOCK_SIZE..self.length().min((block + 1) * BLOCK_SIZE)
    }

    /// Lets go of incomplete blocks if there are too many, and of them all and the file once nobody is here.
    fn tidy(&self, state: &mut PartialProgress) {
        let is_abandoned = |&(&number, block): &(&u64, &Block)| {
            matches!(block, Block::Incomplete(_))
                && state.fills.iter().all(|fill| fill.range.start / BLOCK_SIZE != number)
        };
        let fragments =
            Vec::from_iter(state.unwritten.iter().filter(is_abandoned).map(|(number, _)| *number));
        if state.is_idle() || fragments.len() > MAX_FRAGMENTS {
            for number in fragments {
                state.unwritten.remove(&number);
                state.arrived.remove(self.span_of(number));
            }
        }
        if state.is_idle() && state.phase == Phase::Open {
            state.file = None;
        }
    }
}

impl PartialProgress {
    pub fn is_idle(&self) -> bool {
        self.readers == 0 && self.fills.is_empty()
    }

    pub fn add_fill(&mut self, range: Range<u64>) -> u64 {
        self.next_fill += 1;
        self.fills.push(FillState {
            id: self.next_fill,
            range,
            is_whole: false,
            began: None,
            last_heard: Instant::now(),
        });
        self.next_fill
    }

    /// The offset at which `fill` will stop.
    fn reach(&self, fill: &FillState) -> u64 {
        let Range { start, end } = fill.range;
        let resumes_at = self.arrived.next_missing(start);
        let is_overtaken = || {
            self.fills.iter().any(|other| {
                other.id != fill.id && other.range.start == resumes_at && !other.range.is_empty()
            })
        };
        if resumes_at >= end {
            start
        } else if fill.is_whole && self.lacks_ranges {
            end
        } else if resumes_at == start || resumes_at - start <= NEAR_BYTES && !is_overtaken() {
            // Passing over a few bytes is cheaper than another request.
            end.min(self.arrived.next_present(resumes_at))
        } else {
            start
        }
    }

    fn fills_for(&self, offset: u64) -> impl Iterator<Item = &FillState> {
        self.fills.iter().filter(move |fill| (fill.range.start..self.reach(fill)).contains(&offset))
    }

    /// Whether it is better to wait for the byte at `offset` than to ask for it.
    fn is_expected(&self, offset: u64) -> bool {
        let is_near = |fill: &FillState| {
            let distance = offset - fill.range.start;
            let comes_soon = fill.began.is_some_and(|(when, start)| {
                let brought = (fill.range.start - start) as f64;
                when.elapsed() < TICK
                    || when.elapsed().as_secs_f64() * distance as f64 <= NEAR_TIME.as_secs_f64() * brought
            });
            // The rate of a fill that has no response yet is unknown, and a second request would take as long.
            fill.last_heard.elapsed() < SILENCE
                && (distance <= NEAR_BYTES || comes_soon || self.lacks_ranges || fill.began.is_none())
        };
        let silent = self.fills_for(offset).filter(|fill| fill.last_heard.elapsed() >= SILENCE);
        silent.count() >= MAX_RIVALS || self.fills_for(offset).any(is_near)
    }
}
