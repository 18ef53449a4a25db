//! `/metrics`. The names and labels are a released interface, and no label holds a client's text.

use std::collections::BTreeMap;
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge, Histogram};
use prometheus_client::registry::Registry;

use super::reply::{self, Reply};
use super::status::Traffic;
use super::{Status, TierStatus};
use crate::telemetry::metrics::{Count, DURATION_BOUNDS, Source, Totals};

pub fn page(status: Status, totals: Totals) -> Reply {
    let mut registry = Registry::with_prefix("reprise");
    registry.register_collector(Box::new(Scrape { status, totals }));
    let mut text = String::new();
    let _ = prometheus_text::encode(&mut text, &registry);
    reply::content(prometheus_text::CONTENT_TYPE, text)
}

#[derive(Debug)]
struct Scrape {
    status: Status,
    totals: Totals,
}

impl Collector for Scrape {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let mut page = Page(encoder);
        self.requests(&mut page)?;
        self.durations(&mut page)?;
        self.tiers(&mut page)?;
        self.presets_and_folders(&mut page)?;
        self.unlabelled(&mut page)?;
        let version = [(&*self.status.version, 1)];
        page.family(Gauge, "build_info", "The running version.", "version", version)
    }
}

impl Scrape {
    fn requests(&self, page: &mut Page) -> fmt::Result {
        let Status { results, not_stored, failures, .. } = &self.status;
        let mut counter = |name, help, label, counts: &BTreeMap<String, Count>, of: fn(&Count) -> u64| {
            page.family(Counter, name, help, label, counts.iter().map(|(word, count)| (&**word, of(count))))
        };
        counter("requests", "Requests by how they ended.", "result", results, |count| count.requests)?;
        counter("sent_bytes", "Body bytes sent to clients.", "result", results, |count| count.bytes)?;
        counter("not_stored", "Responses that were not stored.", "reason", not_stored, |count| {
            count.requests
        })?;
        counter("not_stored_bytes", "Body bytes that were not stored.", "reason", not_stored, |count| {
            count.bytes
        })?;
        counter("origin_failures", "Requests that no origin answered.", "cause", failures, |count| {
            count.requests
        })?;
        let statuses = ["1xx", "2xx", "3xx", "4xx", "5xx"].into_iter().zip(self.totals.statuses);
        page.family(Counter, "responses", "Responses by status.", "status", statuses)
    }

    fn durations(&self, page: &mut Page) -> fmt::Result {
        let help = "From a request's head to the last byte of its response.";
        let mut family = page.0.encode_descriptor("request_duration_seconds", help, None, Histogram)?;
        for (name, source) in [("cache", Source::Cache), ("origin", Source::Origin)] {
            let durations = self.totals.durations(source);
            // The encoder writes the largest float as +Inf.
            let bounds = DURATION_BOUNDS.into_iter().map(|bound| bound as f64 / 1e6).chain([f64::MAX]);
            let buckets: Vec<_> = bounds.zip(durations.buckets).collect();
            let (sum, count) = (durations.microseconds as f64 / 1e6, durations.buckets.iter().sum());
            family
                .encode_family(&[("source", name)])?
                .encode_histogram::<NoLabelSet>(sum, count, &buckets, None)?;
        }
        Ok(())
    }

    fn tiers(&self, page: &mut Page) -> fmt::Result {
        let Status { memory, disk, .. } = &self.status;
        let mut by_tier = |kind, name, help, of: fn(&TierStatus) -> u64| {
            page.family(kind, name, help, "tier", [("memory", of(memory)), ("disk", of(disk))])
        };
        by_tier(Gauge, "cache_used_bytes", "Space in use.", |tier| tier.used)?;
        by_tier(Gauge, "cache_capacity_bytes", "The tier's budget.", |tier| tier.capacity)?;
        by_tier(Gauge, "cache_objects", "Objects held.", |tier| tier.objects)?;
        by_tier(Counter, "cache_evictions", "Objects evicted to make room.", |tier| tier.evictions)
    }

    fn presets_and_folders(&self, page: &mut Page) -> fmt::Result {
        let Status { presets, folders, .. } = &self.status;
        let by_preset =
            |of: fn(&Traffic) -> u64| presets.iter().map(move |(name, traffic)| (&**name, of(traffic)));
        let help = "Body bytes sent under each preset.";
        page.family(Counter, "preset_bytes", help, "preset", by_preset(|traffic| traffic.bytes))?;
        let help = "Body bytes under each preset that did not have to come from an origin.";
        page.family(Counter, "preset_hit_bytes", help, "preset", by_preset(|traffic| traffic.hit_bytes))?;
        // By number, since a path could hold anything.
        let numbers = Vec::from_iter((0..folders.len()).map(|number| number.to_string()));
        let used = numbers.iter().zip(folders).map(|(number, folder)| (&**number, folder.used));
        page.family(Gauge, "folder_used_bytes", "Space in use in each cache folder.", "folder", used)
    }

    fn unlabelled(&self, page: &mut Page) -> fmt::Result {
        let (status, writes) = (&self.status, &self.status.disk_writes);
        let counters = [
            ("hits", "Responses whose body did not have to come from an origin.", status.traffic.hits),
            ("hit_bytes", "Body bytes that did not have to come from an origin.", status.traffic.hit_bytes),
            ("misses", "Responses that came from an origin.", status.traffic.requests - status.traffic.hits),
            (
                "miss_bytes",
                "Body bytes that came from an origin.",
                status.traffic.bytes - status.traffic.hit_bytes,
            ),
            ("aborted_requests", "Transfers that broke off.", self.totals.aborted),
            ("disk_writes", "Objects written to disk.", writes.objects),
            ("disk_written_bytes", "Bytes written to disk.", writes.bytes),
            ("disk_errors", "Failed disk operations.", writes.errors),
            ("log_lines_dropped", "Access log lines that could not be written.", status.log_lines_dropped),
        ];
        for (name, help, value) in counters {
            page.0
                .encode_descriptor(name, help, None, Counter)?
                .encode_counter::<NoLabelSet, _, u64>(&value, None)?;
        }
        let gauges = [
            (
                "disk_writes_avoided",
                "Objects kept off the disk and not written since.",
                writes.avoided_objects,
            ),
            ("disk_writes_avoided_bytes", "The size of the objects kept off the disk.", writes.avoided_bytes),
            ("url_cache_entries", "Evicted URLs that are remembered.", status.url_cache.entries),
            ("client_connections", "Open connections from clients.", status.connections),
            ("fetches_in_progress", "Cacheable downloads under way.", status.fetches),
            ("indexing", "1 while the cache folder is being scanned.", status.indexing.into()),
            ("problems", "Faults that the proxy is working around.", status.problems.len() as u64),
            ("start_time_seconds", "When the process started, in Unix time.", status.start_time as u64),
        ];
        gauges.into_iter().try_for_each(|(name, help, value)| {
            page.0.encode_descriptor(name, help, None, Gauge)?.encode_gauge(&value)
        })
    }
}

struct Page<'a>(DescriptorEncoder<'a>);

impl Page<'_> {
    /// A counter or a gauge with one label.
    fn family<'a>(
        &mut self,
        kind: MetricType,
        name: &str,
        help: &str,
        label: &str,
        values: impl IntoIterator<Item = (&'a str, u64)>,
    ) -> fmt::Result {
        let mut family = self.0.encode_descriptor(name, help, None, kind)?;
        values.into_iter().try_for_each(|(word, value)| {
            let labels = [(label, word)];
            let mut metric = family.encode_family(&labels)?;
            match kind {
                Counter => metric.encode_counter::<NoLabelSet, _, u64>(&value, None),
                _ => metric.encode_gauge(&value),
            }
        })
    }
}
