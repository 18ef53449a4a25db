//! Plays one stream of requests through many engines at once.

use std::ops::ControlFlow;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::ensure;
use foldhash::HashMap;
use rayon::prelude::*;

use super::Feed;
use super::catalog::Request;
use super::metrics::{Metrics, Tally};
use crate::engine::{Engine, Found, LOOK_AHEAD, Object, Released, Settings, Stats};
use crate::sys;

/// Requests are read in batches, so memory does not grow with a trace's length. A batch is long enough to
/// repay loading an engine into the processor's caches.
const BATCH: usize = 1 << 16;

/// What an object costs the budgets beyond its body.
#[derive(Clone, Copy, Debug)]
pub struct Charges {
    /// Headers and bookkeeping, in both tiers.
    pub per_object: u64,
    pub disk_block: u64,
}

pub struct Plan {
    pub combinations: Vec<Settings>,
    pub charges: Charges,
    /// This many requests fill the caches before anything is counted.
    pub warmup: u64,
}

pub struct Results {
    /// In the order of the combinations.
    pub metrics: Vec<Metrics>,
    /// The processor time that each spent on all requests, reading aside.
    pub timings: Vec<Duration>,
    pub sentences: Vec<String>,
}

impl Plan {
    /// `advanced` is told how many requests each step covered, summed over the combinations.
    pub fn run(&self, feed: Feed, advanced: impl Fn(u64) + Sync) -> anyhow::Result<Results> {
        let mut simulations: Vec<_> =
            self.combinations.iter().map(|settings| Simulation::new(settings, self)).collect();
        let any_offline = simulations.iter().any(Simulation::is_offline);
        let mut everything = Vec::new();
        let sentences = in_batches(feed, |batch| {
            simulations.par_iter_mut().filter(|simulation| !simulation.is_offline()).for_each(|simulation| {
                simulation.play(batch, &[]);
                advanced(batch.len() as u64);
            });
            if any_offline {
                everything.extend_from_slice(batch);
            }
        })?;
        let next_uses = next_uses(&everything);
        simulations.par_iter_mut().filter(|simulation| simulation.is_offline()).for_each(|simulation| {
            for (batch, next_uses) in everything.chunks(BATCH).zip(next_uses.chunks(BATCH)) {
                simulation.play(batch, next_uses);
                advanced(batch.len() as u64);
            }
        });
        let (requests, warmup) = (simulations.first().map_or(0, |simulation| simulation.played), self.warmup);
        ensure!(
            requests > warmup,
            "--warmup {warmup} leaves nothing to measure: the trace has {requests} requests"
        );
        let timings = simulations.iter().map(|simulation| simulation.spent).collect();
        Ok(Results { metrics: simulations.into_iter().map(Simulation::finish).collect(), timings, sentences })
    }
}

/// Reads on a thread of its own while `each` works. Two buffers go back and forth: the allocator is slow to
/// reuse large blocks that another thread has freed.
fn in_batches(feed: Feed, mut each: impl FnMut(&[Request])) -> anyhow::Result<Vec<String>> {
    let (send_full, full) = mpsc::sync_channel::<Vec<Request>>(1);
    let (send_spare, spare) = mpsc::sync_channel(2);
    send_spare.send(Vec::new())?;
    let reader = std::thread::spawn(move || {
        let mut batch = Vec::new();
        let sentences = feed.play(|request| {
            batch.push(request);
            if batch.len() == BATCH {
                match send_full.send(std::mem::take(&mut batch)).ok().and_then(|()| spare.recv().ok()) {
                    Some(empty) => batch = empty,
                    None => return ControlFlow::Break(()),
                }
            }
            ControlFlow::Continue(())
        })?;
        send_full.send(batch)?;
        Ok(sentences)
    });
    for mut batch in full {
        each(&batch);
        batch.clear();
        // After the last batch nobody is listening.
        let _ = send_spare.send(batch);
    }
    reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// For each request, the number of the next one that the same copy could serve.
fn next_uses(requests: &[Request]) -> Vec<u64> {
    let mut later = HashMap::default();
    let mut next_uses = vec![u64::MAX; requests.len()];
    for (number, request) in requests.iter().enumerate().rev().filter(|(_, request)| request.pass.is_none()) {
        let this = if request.reference > 1 { number as u64 } else { u64::MAX };
        next_uses[number] = later.insert(request.key, this).unwrap_or(u64::MAX);
    }
    next_uses
}

struct Simulation {
    engine: Engine<(), ()>,
    released: Vec<Released<(), ()>>,
    charges: Charges,
    warmup: u64,
    played: u64,
    tally: Tally,
    stats_after_warmup: Stats,
    spent: Duration,
}

impl Simulation {
    fn new(settings: &Settings, plan: &Plan) -> Self {
        Self {
            engine: Engine::new(settings.clone()),
            released: Vec::new(),
            charges: plan.charges,
            warmup: plan.warmup,
            played: 0,
            tally: Tally::default(),
            stats_after_warmup: Stats::default(),
            spent: Duration::ZERO,
        }
    }

    fn is_offline(&self) -> bool {
        let settings = self.engine.settings();
        settings.memory_policy.is_offline() || settings.disk_policy.is_offline()
    }

    fn play(&mut self, batch: &[Request], next_uses: &[u64]) {
        let started = sys::thread_time();
        for (number, request) in batch.iter().enumerate() {
            if number.is_multiple_of(LOOK_AHEAD) {
                self.engine.warm(batch[number..].iter().take(LOOK_AHEAD).map(|request| request.key));
            }
            if let Some(&next_use) = next_uses.get(number) {
                self.engine.foresee(next_use);
            }
            self.serve(request);
            self.played += 1;
            if self.played == self.warmup {
                self.tally = Tally::default();
                self.stats_after_warmup = self.engine.stats();
                self.engine.take_evicted_histogram();
            }
        }
        self.spent += sys::thread_time().saturating_sub(started);
    }

    fn serve(&mut self, request: &Request) {
        self.tally.all.add(request);
        if request.pass.is_some() {
            return self.tally.missed.add(request);
        }
        let (key, now, object) = (request.key, request.time_ms, self.object(request));
        if request.reference > 1 {
            self.tally.repeated.add(request);
            let (found, _) = self.engine.request(key, &object, now, &mut self.released);
            if found == Found::Nowhere {
                self.tally.missed.add(request)
            } else {
                self.tally.hit.add(request)
            }
            self.tally.memory_hits += u64::from(found == Found::InMemory);
        } else {
            // Any resident copy is of an earlier version.
            self.tally.missed.add(request);
            self.engine.insert(key, &object, 1, now, Some(()), Some(()), &mut self.released);
        }
        self.released.clear();
    }

    fn object(&self, request: &Request) -> Object {
        let charge = request.size + self.charges.per_object;
        Object {
            size: request.size,
            memory_charge: charge,
            disk_charge: charge.next_multiple_of(self.charges.disk_block),
            host: request.host,
            latency_ms: request.latency_ms.max(0.01),
            charge_rate: (request.cost * 1e9 / request.bytes.max(1) as f64) as f32,
            ttl_secs: request.ttl_secs,
            admission: None,
        }
    }

    fn finish(mut self) -> Metrics {
        let histograms = [self.engine.resident_histogram(), self.engine.take_evicted_histogram()];
        let stats = [self.stats_after_warmup, self.engine.stats()];
        Metrics::new(self.engine.settings(), &self.tally, stats, histograms)
    }
}
