//! Feeds a sample of the traffic to the advisor, beside the totals that it scales its estimates by.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use super::settings::Settings;
use super::shared::Cache;
use crate::engine::{self, Advice, Advisor, Key, Object, Totals, is_sampled};
use crate::telemetry::{Disposition, Outcome};

#[derive(Default)]
pub struct Sampling {
    /// A lock of its own: most requests never take it, and thinning the sample takes milliseconds.
    run: Mutex<Option<Run>>,
    threshold: AtomicU32,
    /// Requests and body bytes, of misses and of hits.
    counts: [[AtomicU64; 2]; 2],
}

struct Run {
    advisor: Advisor,
    settings: engine::Settings,
    written_before: u64,
}

impl Sampling {
    /// Starts afresh if the settings that the advice is about have changed.
    pub fn configure(&self, settings: &Settings, written: u64) {
        let mut run = self.run.lock();
        let wanted = settings.advice.then_some(&settings.engine);
        if run.as_ref().map(|run| &run.settings) != wanted {
            *run = wanted.map(|engine| Run {
                advisor: Advisor::new(engine),
                settings: engine.clone(),
                written_before: written,
            });
            self.threshold.store(run.as_ref().map_or(0, |run| run.advisor.threshold()), Relaxed);
            self.counts.as_flattened().iter().for_each(|count| count.store(0, Relaxed));
        }
    }

    /// Notes `references` requests for a cacheable object.
    pub fn observe(&self, key: Key, references: u32, now: u64, object: impl FnOnce() -> Object) {
        if is_sampled(key, self.threshold.load(Relaxed))
            && let Some(Run { advisor, .. }) = &mut *self.run.lock()
        {
            let object = object();
            (0..references).for_each(|_| advisor.observe(key, &object, now));
            self.threshold.store(advisor.threshold(), Relaxed);
        }
    }
}

impl Cache {
    /// Counts a finished request, cacheable or not.
    pub fn count_outcome(&self, outcome: &Outcome) {
        use Disposition::{Forwarded, Hit, Revalidated, Shared, StaleOnError};
        let hit = matches!(outcome.disposition, Hit { .. } | Shared | Revalidated(_) | StaleOnError(_));
        if hit || matches!(outcome.disposition, Forwarded(..)) {
            let [requests, bytes] = &self.sampling.counts[usize::from(hit)];
            requests.fetch_add(1, Relaxed);
            bytes.fetch_add(outcome.body_bytes, Relaxed);
        }
    }

    /// What other sizes and policies would have achieved. `None` if advice is switched off.
    pub fn advice(&self) -> Option<Advice> {
        let written = self.state.lock().engine.stats().disk_bytes_written;
        let counts =
            self.sampling.counts.each_ref().map(|pair| pair.each_ref().map(|count| count.load(Relaxed)));
        let [[misses, miss_bytes], [hits, hit_bytes]] = counts;
        self.sampling.run.lock().as_mut().map(|run| {
            let disk_bytes_written = written.saturating_sub(run.written_before);
            run.advisor.report(Totals {
                requests: misses + hits,
                hits,
                bytes: miss_bytes + hit_bytes,
                hit_bytes,
                disk_bytes_written,
            })
        })
    }
}
