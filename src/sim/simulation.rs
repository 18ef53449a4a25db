//! Plays one stream of requests through many engines at once.

use std::ops::ControlFlow;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::ensure;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::candidates::candidates;
use super::catalog::Request;
use super::metrics::{Metrics, Tally};
use super::{Feed, Survey};
use crate::engine::{Admission, Engine, Found, LOOK_AHEAD, Object, Released, Settings, Stats};
use crate::sys;

/// Requests are read in batches, so memory does not grow with a trace's length. A batch is long enough to
/// repay loading an engine into the processor's caches.
const BATCH: usize = 1 << 16;
/// The sizes to try are chosen from this many requests, which wait in memory until then.
const PREVIEW: usize = 32 * BATCH;

/// What an object costs the budgets beyond its body.
#[derive(Clone, Copy, Debug)]
pub struct Charges {
    /// Headers and bookkeeping, in both tiers.
    pub per_object: u64,
    pub disk_block: u64,
}

pub struct Plan {
    /// The proxy's defaults, or a configuration's settings.
    pub base: Settings,
    /// With none, they are chosen to suit the trace.
    pub combinations: Vec<Settings>,
    /// Whether a rule may give an object another admission.
    pub has_rules: bool,
    pub charges: Charges,
    /// This many requests fill the caches before anything is counted.
    pub warmup: u64,
}

pub struct Results {
    /// In the order of the combinations.
    pub metrics: Vec<Metrics>,
    /// The processor time that each spent on all requests, reading aside.
    pub timings: Vec<Duration>,
    pub survey: Survey,
    /// Whether the combinations were chosen here.
    pub explored: bool,
}

impl Plan {
    /// `advanced` is told how many requests have been simulated.
    pub fn run(&self, feed: Feed, advanced: impl Fn(u64)) -> anyhow::Result<Results> {
        let start = |all: &[Settings]| all.iter().map(|settings| Simulation::new(settings, self)).collect();
        let explore = |preview: &[Request], goes_on| {
            let bytes = preview.iter().map(Request::new_bytes).fold(0, u64::saturating_add);
            let mut simulations: Vec<Simulation> = start(&candidates(&self.base, bytes, goes_on));
            in_parallel(simulations.iter_mut(), |simulation| simulation.play(preview, &[]));
            simulations
        };
        let mut simulations: Vec<Simulation> = start(&self.combinations);
        let any_offline = simulations.iter().any(Simulation::is_offline);
        let mut kept = Vec::new();
        let survey = in_batches(feed, |batch| {
            if simulations.is_empty() && kept.len() >= PREVIEW {
                simulations = explore(&std::mem::take(&mut kept), true);
            }
            if any_offline || simulations.is_empty() {
                kept.extend_from_slice(batch);
            }
            let online = simulations.iter_mut().filter(|simulation| !simulation.is_offline());
            in_parallel(online, |simulation| simulation.play(batch, &[]));
            advanced(simulations.iter().map(|simulation| simulation.played).max().unwrap_or(0));
        })?;
        let (requests, warmup) = (survey.requests, self.warmup);
        ensure!(
            requests > warmup,
            "--warmup {warmup} leaves nothing to measure: the trace has {requests} requests"
        );
        if simulations.is_empty() {
            simulations = explore(&kept, false);
        } else if any_offline {
            let next_uses = next_uses(&kept);
            let offline = simulations.iter_mut().filter(|simulation| simulation.is_offline());
            in_parallel(offline, |simulation| simulation.play(&kept, &next_uses));
        }
        let timings = simulations.iter().map(|simulation| simulation.spent).collect();
        let metrics =
            simulations.into_iter().map(|simulation| simulation.finish(&self.base, &survey)).collect();
        Ok(Results { metrics, timings, survey, explored: self.combinations.is_empty() })
    }
}

/// Each core takes the next of `simulations` whenever it is free.
fn in_parallel<'a>(
    simulations: impl Iterator<Item = &'a mut Simulation>,
    work: impl Fn(&mut Simulation) + Sync,
) {
    let waiting: Vec<_> = simulations.collect();
    let threads = std::thread::available_parallelism().map_or(1, usize::from).min(waiting.len());
    let waiting = Mutex::new(waiting);
    let take_turns = || std::iter::from_fn(|| waiting.lock().pop()).for_each(&work);
    std::thread::scope(|scope| {
        for _ in 1..threads {
            scope.spawn(take_turns);
        }
        take_turns();
    });
}

/// Reads on a thread of its own while `each` works. Two buffers go back and forth: the allocator is slow to
/// reuse large blocks that another thread has freed.
fn in_batches(feed: Feed, mut each: impl FnMut(&[Request])) -> anyhow::Result<Survey> {
    let (send_full, full) = mpsc::sync_channel::<Vec<Request>>(1);
    let (send_spare, spare) = mpsc::sync_channel(2);
    send_spare.send(Vec::new())?;
    let reader = std::thread::spawn(move || {
        let mut batch = Vec::new();
        let survey = feed.play(|request| {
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
        Ok(survey)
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
    settings: Settings,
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
        // The URL cache is half the work of a miss, so it is left out where nothing would read it.
        let remembers = plan.has_rules
            || settings.admission != Admission::Always
            || settings.memory_policy.reads_popularity()
            || settings.disk_policy.reads_popularity();
        let url_cache = if remembers { settings.url_cache } else { 0 };
        Self {
            settings: settings.clone(),
            engine: Engine::new(Settings { url_cache, ..settings.clone() }),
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
        self.tally.span.add(request.time_ms);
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
            admission: request.admission,
        }
    }

    fn finish(mut self, base: &Settings, survey: &Survey) -> Metrics {
        let histograms = [self.engine.resident_histogram(), self.engine.take_evicted_histogram()];
        let stats = [self.stats_after_warmup, self.engine.stats()];
        Metrics::new(&self.settings, base, survey, &self.tally, stats, histograms)
    }
}
