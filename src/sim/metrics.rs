//! What one simulation measured. The field names are those of `--json`.

use serde::{Serialize, Serializer};

use super::catalog::Request;
use super::survey::{DAY_MS, HOUR_MS, Span};
use super::{Survey, ratio};
use crate::engine::{Admission, Histogram, Objective, PolicyName, Settings, Stats};

/// Totals over some requests.
#[derive(Clone, Copy, Default)]
pub struct Sums {
    requests: u64,
    bytes: u64,
    latency_ms: f64,
    cost: f64,
}

impl Sums {
    pub fn add(&mut self, request: &Request) {
        self.requests += 1;
        self.bytes = self.bytes.saturating_add(request.bytes);
        self.latency_ms += f64::from(request.latency_ms);
        self.cost += request.cost;
    }
}

#[derive(Default)]
pub struct Tally {
    pub all: Sums,
    pub hit: Sums,
    pub missed: Sums,
    /// What an infinite cache would hit.
    pub repeated: Sums,
    pub memory_hits: u64,
    pub span: Span,
}

/// Index 0 is one reference, and the last is ten or more.
#[derive(Clone, Debug, Serialize)]
pub struct References {
    pub objects: [u64; Histogram::BINS],
    pub bytes: [u64; Histogram::BINS],
}

#[derive(Clone, Debug, Serialize)]
pub struct Metrics {
    #[serde(serialize_with = "as_text")]
    pub policy: PolicyName,
    #[serde(serialize_with = "as_text")]
    pub memory_policy: PolicyName,
    #[serde(serialize_with = "as_text")]
    pub admission: Admission,
    #[serde(serialize_with = "as_text")]
    pub objective: Objective,
    pub memory: u64,
    pub disk: u64,
    pub requests: u64,
    pub bytes: u64,
    pub hits: u64,
    pub memory_hits: u64,
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    pub infinite_hit_ratio: f64,
    pub infinite_byte_hit_ratio: f64,
    pub relative_hit_ratio: f64,
    pub relative_byte_hit_ratio: f64,
    pub disk_writes: u64,
    pub disk_bytes_written: u64,
    pub miss_latency_ms: f64,
    /// `None` if the trace has no latencies.
    pub delay_saving_ratio: Option<f64>,
    pub miss_cost: f64,
    pub cost_saving_ratio: f64,
    /// `None` if nothing was evicted.
    pub cache_effectiveness: Option<f64>,
    pub byte_cache_effectiveness: Option<f64>,
    pub resident_references: References,
    pub evicted_references: References,
    pub bytes_saved: u64,
    /// `None` if the trace has no times, or covers less than an hour.
    pub disk_bytes_written_per_day: Option<u64>,
    pub duration_secs: Option<f64>,
    pub logged_hit_ratio: Option<f64>,
    /// The admission and the policies are the proxy's own, or those of `--config`.
    pub is_default: bool,
    pub recommended: bool,
    #[serde(skip)]
    pub settings: Settings,
}

impl Metrics {
    pub(super) fn new(
        settings: &Settings,
        base: &Settings,
        survey: &Survey,
        tally: &Tally,
        [before, after]: [Stats; 2],
        [resident, evicted]: [Histogram; 2],
    ) -> Self {
        let Tally { all, hit, missed, repeated, memory_hits, span } = *tally;
        let method = |settings: &Settings| (settings.admission, settings.memory_policy, settings.disk_policy);
        let span_ms = survey.span_ms().map(|whole| whole.min(span.length_ms()));
        let written = after.disk_bytes_written - before.disk_bytes_written;
        let per_day = |span_ms: u64| (written as f64 * DAY_MS as f64 / span_ms as f64) as u64;
        let share = |part: u64, whole: u64| ratio(part as f64, whole as f64);
        let mean = |sum: f64, weights: &[u64]| {
            let total: f64 = weights.iter().map(|&weight| weight as f64).sum();
            (total > 0.0).then(|| sum / total)
        };
        Self {
            policy: settings.disk_policy,
            memory_policy: settings.memory_policy,
            admission: settings.admission,
            objective: settings.objective,
            memory: settings.memory,
            disk: settings.disk,
            requests: all.requests,
            bytes: all.bytes,
            hits: hit.requests,
            memory_hits,
            hit_ratio: share(hit.requests, all.requests),
            byte_hit_ratio: share(hit.bytes, all.bytes),
            infinite_hit_ratio: share(repeated.requests, all.requests),
            infinite_byte_hit_ratio: share(repeated.bytes, all.bytes),
            relative_hit_ratio: share(hit.requests, repeated.requests),
            relative_byte_hit_ratio: share(hit.bytes, repeated.bytes),
            disk_writes: after.disk_writes - before.disk_writes,
            disk_bytes_written: written,
            miss_latency_ms: missed.latency_ms,
            delay_saving_ratio: (all.latency_ms > 0.0).then(|| hit.latency_ms / all.latency_ms),
            miss_cost: missed.cost,
            cost_saving_ratio: ratio(hit.cost, all.cost),
            cache_effectiveness: mean(evicted.references as f64, &evicted.objects),
            byte_cache_effectiveness: mean(evicted.byte_references as f64, &evicted.bytes),
            resident_references: References { objects: resident.objects, bytes: resident.bytes },
            evicted_references: References { objects: evicted.objects, bytes: evicted.bytes },
            bytes_saved: hit.bytes,
            disk_bytes_written_per_day: span_ms.filter(|&span_ms| span_ms >= HOUR_MS).map(per_day),
            duration_secs: span_ms.map(|span_ms| span_ms as f64 / 1e3),
            logged_hit_ratio: survey.logged_hit_ratio(),
            is_default: method(settings) == method(base),
            recommended: false,
            settings: settings.clone(),
        }
    }
}

fn as_text<S: Serializer>(value: &impl std::fmt::Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}
