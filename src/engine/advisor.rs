//! Live advice: what other sizes, admissions and policies would make of the traffic.
//!
//! A share of the URLs, chosen by hash, is played through miniature engines whose budgets are scaled by the
//! same share (the idea is Waldspurger et al.'s). A miniature's difference from the one with the current
//! settings is added to what the real cache measured, so errors that they share cancel out.

use serde::{Deserialize, Serialize};

use super::{Admission, Engine, Found, Key, Object, PolicyName, Released, Settings};

/// One URL in this many is sampled at first. The share is halved whenever memory runs short.
const FIRST_DIVISOR: u64 = 2;
/// It is also halved when, after a first burst, more requests than this are sampled in a millisecond.
/// That keeps the cost near a hundredth of one core.
const REQUESTS_PER_MS: u64 = 2;
const BURST: u64 = 1 << 17;
/// For time's sake, only a large cache is sampled more thinly than one URL in eight.
const COARSEST_DIVISOR: u64 = 8;
const SMALLEST_MINIATURE: u64 = 32 << 20;
/// Each miniature plays this many requests in a row, while its tables are in the processor's cache.
const BATCH: usize = 128;
const MEMORY_LIMIT: u64 = 10 << 20;
/// What a miniature needs for each copy, and for each entry of its URL cache.
const BYTES_PER_COPY: u64 = 160;
const BYTES_PER_RECORD: u64 = 56;
/// With fewer sampled misses, a difference of a few hundredths could be chance.
const ENOUGH_MISSES: u64 = 1000;

/// What the real cache measured since the advisor was made, uncacheable requests included.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub requests: u64,
    pub hits: u64,
    /// Bytes of bodies.
    pub bytes: u64,
    pub hit_bytes: u64,
    pub disk_bytes_written: u64,
}

/// The field names are those of the admin API.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Advice {
    /// While this is false, `estimates` is empty.
    pub enough_data: bool,
    /// How far the figures can be trusted, in a sentence.
    pub note: String,
    pub sampled_requests: u64,
    pub sampled_share: f64,
    /// The first is for the current settings.
    pub estimates: Vec<Estimate>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Estimate {
    /// How the settings differ from the current ones, in words.
    pub label: String,
    pub admission: String,
    pub policy: String,
    pub memory_policy: String,
    pub memory: u64,
    pub disk: u64,
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    pub disk_bytes_written: u64,
}

struct Miniature {
    label: String,
    /// At full size.
    settings: Settings,
    engine: Engine<(), ()>,
    /// These three are scaled up to all of the traffic.
    misses: f64,
    missed_bytes: f64,
    written_bytes: f64,
}

pub struct Advisor {
    miniatures: Vec<Miniature>,
    divisor: u64,
    sampled_requests: u64,
    sampled_misses: u64,
    waiting: Vec<(Key, Object, u64)>,
    /// How many more requests may be sampled without thinning, as of the last batch.
    credit: u64,
    last_batch: u64,
    released: Vec<Released<(), ()>>,
}

/// Whether `key` is sampled under [`Advisor::threshold`]. A URL's variants are sampled together.
pub fn is_sampled(key: Key, threshold: u32) -> bool {
    u32::from_be_bytes([key.0[0], key.0[1], key.0[2], key.0[3]]) < threshold
}

impl Advisor {
    pub fn new(settings: &Settings) -> Self {
        let miniature = |(label, settings): (String, Settings)| Miniature {
            engine: Engine::new(scaled(&settings, FIRST_DIVISOR)),
            label,
            settings,
            misses: 0.0,
            missed_bytes: 0.0,
            written_bytes: 0.0,
        };
        Self {
            miniatures: alternatives(settings).into_iter().map(miniature).collect(),
            divisor: FIRST_DIVISOR,
            sampled_requests: 0,
            sampled_misses: 0,
            waiting: Vec::with_capacity(BATCH),
            credit: BURST,
            last_batch: 0,
            released: Vec::new(),
        }
    }

    /// It only ever falls, so a stale copy is safe to filter with.
    pub fn threshold(&self) -> u32 {
        ((1 << 32) / self.divisor) as u32
    }

    /// Takes a cacheable request, hit or miss. One that is not sampled is ignored.
    pub fn observe(&mut self, key: Key, object: &Object, now: u64) {
        if is_sampled(key, self.threshold()) {
            self.waiting.push((key, *object, now));
        }
        if self.waiting.len() == BATCH {
            self.play_waiting();
        }
    }

    fn play_waiting(&mut self) {
        let Some(&(.., now)) = self.waiting.last() else { return };
        let (weight, out) = (self.divisor as f64, &mut self.released);
        for (number, miniature) in self.miniatures.iter_mut().enumerate() {
            for (key, object, time) in &self.waiting {
                let (found, placed) = miniature.engine.request(*key, object, *time, out);
                out.clear();
                if found == Found::Nowhere {
                    miniature.misses += weight;
                    miniature.missed_bytes += weight * object.size as f64;
                    self.sampled_misses += u64::from(number == 0);
                }
                if placed.disk {
                    miniature.written_bytes += weight * object.disk_charge as f64;
                }
            }
        }
        let played = self.waiting.drain(..).len() as u64;
        self.sampled_requests += played;
        let earned =
            now.saturating_sub(std::mem::replace(&mut self.last_batch, now)).min(BURST) * REQUESTS_PER_MS;
        self.credit = (self.credit + earned).min(BURST).saturating_sub(played);

        let Settings { memory, disk, .. } = self.miniatures[0].settings;
        let can_thin = self.divisor < (memory.max(disk) / SMALLEST_MINIATURE).max(COARSEST_DIVISOR);
        if (self.credit == 0 && can_thin) || self.memory_needed() > MEMORY_LIMIT {
            self.sample_less(now);
        }
    }

    pub fn report(&mut self, totals: Totals) -> Advice {
        self.play_waiting();
        let current = &self.miniatures[0];
        let enough_data = self.sampled_misses >= ENOUGH_MISSES && totals.requests > 0;
        let stats = current.engine.stats();
        let filled =
            if current.settings.disk > 0 { stats.disk_evictions } else { stats.memory_evictions } > 0;
        let note = match (enough_data, filled) {
            (false, _) => {
                format!("Too little data: {} of {ENOUGH_MISSES} sampled misses so far.", self.sampled_misses)
            }
            (true, false) => {
                "The traffic so far would not fill the cache, so a larger one shows no gain yet.".into()
            }
            (true, true) => format!("Estimated from one URL in {}.", self.divisor),
        };
        let estimate = |other: &Miniature| {
            let ratio = |hits: u64, gained: f64, all: u64| {
                ((hits as f64 + gained) / all.max(1) as f64).clamp(0.0, 1.0)
            };
            let correction = match current.written_bytes > 0.0 && totals.disk_bytes_written > 0 {
                true => totals.disk_bytes_written as f64 / current.written_bytes,
                false => 1.0,
            };
            Estimate {
                label: other.label.clone(),
                admission: other.settings.admission.to_string(),
                policy: other.settings.disk_policy.to_string(),
                memory_policy: other.settings.memory_policy.to_string(),
                memory: other.settings.memory,
                disk: other.settings.disk,
                hit_ratio: ratio(totals.hits, current.misses - other.misses, totals.requests),
                byte_hit_ratio: ratio(
                    totals.hit_bytes,
                    current.missed_bytes - other.missed_bytes,
                    totals.bytes,
                ),
                disk_bytes_written: (other.written_bytes * correction).round() as u64,
            }
        };
        Advice {
            enough_data,
            note,
            sampled_requests: self.sampled_requests,
            sampled_share: 1.0 / self.divisor as f64,
            estimates: self.miniatures.iter().filter(|_| enough_data).map(estimate).collect(),
        }
    }

    pub(super) fn memory_needed(&self) -> u64 {
        let stats = self.miniatures.iter().map(|miniature| miniature.engine.stats());
        stats
            .map(|stats| {
                (stats.memory_objects + stats.disk_objects) * BYTES_PER_COPY
                    + stats.remembered * BYTES_PER_RECORD
            })
            .sum()
    }

    fn sample_less(&mut self, now: u64) {
        self.divisor *= 2;
        // Enough to see what the new rate is.
        self.credit = self.credit.max(8 * BATCH as u64);
        let threshold = self.threshold();
        for Miniature { engine, settings, .. } in &mut self.miniatures {
            engine.retain(|key| is_sampled(key, threshold), &mut self.released);
            engine.reconfigure(scaled(settings, self.divisor), now, &mut self.released);
            self.released.clear();
        }
    }
}

fn scaled(settings: &Settings, divisor: u64) -> Settings {
    Settings {
        memory: settings.memory / divisor,
        disk: settings.disk / divisor,
        write_budget: settings.write_budget.map(|budget| budget / divisor),
        url_cache: (settings.url_cache as u64).div_ceil(divisor) as usize,
        ..settings.clone()
    }
}

/// The current settings first.
fn alternatives(current: &Settings) -> Vec<(String, Settings)> {
    let has_disk = current.disk > 0;
    let mut list = vec![("current settings".to_string(), current.clone())];
    for (words, halves) in [("half", 1), ("twice", 4), ("four times", 8)] {
        let mut settings = current.clone();
        let (tier, size) =
            if has_disk { ("disk", &mut settings.disk) } else { ("RAM", &mut settings.memory) };
        *size = size.saturating_mul(halves) / 2;
        list.push((format!("{words} the {tier}"), settings));
    }
    let defaults = |admission| {
        let policy = PolicyName::default_for(admission, current.objective);
        (admission, policy, policy)
    };
    let method = |settings: &Settings| (settings.admission, settings.memory_policy, settings.disk_policy);
    let admissions = Admission::ALL.map(|admission| match method(current) == defaults(current.admission) {
        true => defaults(admission),
        false => (admission, current.memory_policy, current.disk_policy),
    });
    let others = [PolicyName::GDSP, PolicyName::GDSF, PolicyName::LFUDA]
        .into_iter()
        .filter(|&name| name != current.disk_policy);
    let policies = others.map(|policy| (current.admission, policy, policy));
    let squid =
        (if has_disk { Admission::Always } else { current.admission }, PolicyName::LRU, PolicyName::LRU);
    for other in admissions.into_iter().filter(|_| has_disk).chain(policies).chain([squid]) {
        if !list.iter().any(|(_, settings)| method(settings) == other) {
            let (admission, memory_policy, disk_policy) = other;
            let settings = Settings { admission, memory_policy, disk_policy, ..current.clone() };
            list.push((format!("{admission} + {disk_policy}"), settings));
        }
    }
    list
}
