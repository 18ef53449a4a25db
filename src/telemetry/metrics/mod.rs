//! What the proxy has done: running totals, the latest requests, and who and what is busiest.
//!
//! Recording is part of every hit. So each thread has a shard whose lock only readers contend for, all
//! tables have a fixed size, and their strings are reused. Readers do the merging and the sorting.

mod busiest;
mod history;
mod recent;
mod refusals;
#[cfg(test)]
mod tests;
mod totals;
mod transfers;

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use tokio::time::{MissedTickBehavior, interval};

pub use self::busiest::{Busiest, Measure};
pub use self::history::{Point, Span};
pub use self::recent::Request;
pub use self::totals::{Class, Count, DURATION_BOUNDS, Source, Totals};
pub use self::transfers::Transfer;
use self::transfers::Transfers;
use self::{busiest::Tallies, history::History, recent::Recent};
use super::Outcome;

const MAX_SHARDS: usize = 32;
const BUSIEST_MINUTES: usize = 10;

pub struct Metrics {
    pub refusals: refusals::Refusals,
    shards: Box<[Padded]>,
    history: Mutex<History>,
    transfers: Mutex<Transfers>,
    /// The busiest of each past minute, oldest first.
    minutes: Mutex<VecDeque<Busiest>>,
}

/// Keeps two shards off one cache line.
#[derive(Default)]
#[repr(align(128))]
struct Padded(Mutex<Shard>);

#[derive(Default)]
struct Shard {
    totals: Totals,
    recent: Recent,
    tallies: Tallies,
}

static THREADS: AtomicUsize = AtomicUsize::new(0);
thread_local! {
    static THREAD: usize = THREADS.fetch_add(1, Relaxed);
}

impl Default for Metrics {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let shards = (0..cores.next_power_of_two().min(MAX_SHARDS)).map(|_| Padded::default()).collect();
        Self {
            refusals: Default::default(),
            shards,
            history: Mutex::default(),
            transfers: Mutex::default(),
            minutes: Mutex::default(),
        }
    }
}

impl Metrics {
    pub fn record(&self, outcome: &Outcome) {
        let class = Class::of(&outcome.disposition);
        let mut shard = self.own_shard();
        shard.totals.count(class, outcome);
        shard.recent.keep(outcome);
        shard.tallies.count(class, outcome);
    }

    pub fn begin_transfer(&self, outcome: &Outcome, started: u64, length: Option<u64>) -> Arc<Transfer> {
        let transfer = Transfer::new(outcome, started, length);
        self.transfers.lock().insert(&transfer);
        transfer
    }

    /// Counts the bytes that have been sent since the last call, so that a long download is no spike at its end.
    pub fn advance(&self, transfer: &Transfer, outcome: &mut Outcome) {
        self.own_shard().totals.count_flow(transfer.class, outcome, 0);
        outcome.counted_bytes = outcome.body_bytes;
        transfer.sent.store(outcome.body_bytes, Relaxed);
    }

    pub fn end_transfer(&self, transfer: &Arc<Transfer>) {
        self.transfers.lock().remove(transfer);
    }

    /// Oldest first.
    pub fn transfers(&self) -> Vec<Arc<Transfer>> {
        let mut transfers = self.transfers.lock().list();
        transfers.sort_by_key(|transfer| transfer.started);
        transfers
    }

    fn own_shard(&self) -> MutexGuard<'_, Shard> {
        self.shards[THREAD.with(|&thread| thread) & (self.shards.len() - 1)].0.lock()
    }

    pub fn totals(&self) -> Totals {
        let mut totals = Totals::default();
        self.shards.iter().for_each(|shard| totals.add(&shard.0.lock().totals));
        totals
    }

    /// Newest first.
    pub fn recent(&self) -> Vec<Request> {
        let mut requests = Vec::new();
        self.shards.iter().for_each(|shard| requests.extend(shard.0.lock().recent.newest_first()));
        requests.sort_by_key(|request| Reverse(request.finished));
        requests.truncate(recent::KEPT);
        requests
    }

    /// The top `count` hosts and clients of the last ten minutes.
    pub fn busiest(&self, measure: Measure, count: usize) -> Busiest {
        let minutes = self.minutes.lock();
        let current = self.shards.iter().map(|shard| shard.0.lock().tallies.read());
        Busiest::merge(minutes.iter().cloned().chain(current)).top(measure, count)
    }

    /// Oldest first.
    pub fn history(&self, span: Span) -> Vec<Point> {
        self.history.lock().points(span)
    }

    /// Takes the samples behind [`Self::history`] and ages [`Self::busiest`], for as long as it is polled.
    pub async fn keep_up(&self, now: impl Fn() -> u64) {
        let mut ticks = interval(Duration::from_secs(history::TICK_SECONDS));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        for tick in 0.. {
            ticks.tick().await;
            self.tick(tick, now());
        }
    }

    fn tick(&self, tick: u64, now: u64) {
        let totals = self.totals();
        self.history.lock().sample(tick, now, &totals);
        if (tick * history::TICK_SECONDS).is_multiple_of(60) {
            let mut minutes = self.minutes.lock();
            if minutes.len() == BUSIEST_MINUTES {
                minutes.pop_front();
            }
            let minute = Busiest::merge(self.shards.iter().map(|shard| shard.0.lock().tallies.take()));
            minutes.push_back(minute.trimmed());
        }
    }
}

/// Overwrites `buffer` with at most `limit` bytes of `text`.
fn overwrite(buffer: &mut String, text: &str, limit: usize) {
    buffer.clear();
    buffer.push_str(&text[..text.floor_char_boundary(limit)]);
}
