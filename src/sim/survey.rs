//! What a trace says of itself: the time it covers, its order, the logging proxy's hits, and its tunnels.

use std::cmp::Reverse;

use foldhash::HashMap;
use serde::Serialize;

use super::catalog::Request;
use super::ratio;
use super::report::percent;
use crate::rules::presets;
use crate::trace::{EARLIEST_CLOCK_MS, Record};
use crate::units::format_size;

pub const HOUR_MS: u64 = 3_600_000;
pub const DAY_MS: u64 = 24 * HOUR_MS;
/// A log is a little out of order when it gives the time at which each request began.
const FAR_OUT_OF_ORDER_MS: u64 = 600_000;
/// Past this many, a tunnel counts only in the total.
const MOST_HOSTS: usize = 100_000;
const HOSTS_LISTED: usize = 10;

/// The earliest and the latest of some times.
#[derive(Clone, Copy, Default)]
pub struct Span(Option<(u64, u64)>);

impl Span {
    pub fn add(&mut self, time_ms: u64) {
        let (first, last) = self.0.unwrap_or((time_ms, time_ms));
        self.0 = Some((first.min(time_ms), last.max(time_ms)));
    }

    pub fn length_ms(self) -> u64 {
        self.0.map_or(0, |(first, last)| last - first)
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct TunnelHost {
    pub host: String,
    pub bytes: u64,
    /// The preset that has rules for the host.
    pub preset: Option<&'static str>,
}

#[derive(Default)]
pub struct Survey {
    /// On what was read and left out, and then on the rest of these figures.
    pub sentences: Vec<String>,
    pub requests: u64,
    bytes: u64,
    /// What an infinite cache would hit.
    repeats: u64,
    /// Of the distinct cacheable objects.
    pub object_bytes: u64,
    span: Span,
    /// The format's times are surely a clock's.
    pub(super) from_log: bool,
    late: u64,
    far_late: u64,
    latest_by_ms: u64,
    /// The requests whose lines say whether they were hits, and those that were.
    judged: u64,
    logged_hits: u64,
    pub tunnel_bytes: u64,
    tunnels: HashMap<Vec<u8>, u64>,
}

impl Survey {
    pub(super) fn see_record(&mut self, record: &Record) {
        self.judged += u64::from(record.logged_hit.is_some());
        self.logged_hits += u64::from(record.logged_hit == Some(true));
        let Some(time_ms) = record.time_ms else { return };
        if let Some(by) = self.span.0.and_then(|(_, last)| last.checked_sub(time_ms)).filter(|&by| by > 0) {
            self.late += 1;
            self.far_late += u64::from(by > FAR_OUT_OF_ORDER_MS);
            self.latest_by_ms = self.latest_by_ms.max(by);
        }
        self.span.add(time_ms);
    }

    pub(super) fn see_request(&mut self, request: &Request) {
        self.requests += 1;
        self.bytes = self.bytes.saturating_add(request.bytes);
        self.repeats += u64::from(request.reference > 1);
        self.object_bytes = self.object_bytes.saturating_add(request.new_bytes());
    }

    pub(super) fn see_tunnel(&mut self, record: &Record) {
        let bytes = record.size.unwrap_or(0);
        self.tunnel_bytes = self.tunnel_bytes.saturating_add(bytes);
        let port =
            record.url.iter().rposition(|byte| !byte.is_ascii_digit()).filter(|&at| record.url[at] == b':');
        let host = record.url[..port.unwrap_or(record.url.len()).min(255)].to_ascii_lowercase();
        if self.tunnels.len() < MOST_HOSTS || self.tunnels.contains_key(&host) {
            let total = self.tunnels.entry(host).or_default();
            *total = total.saturating_add(bytes);
        }
    }

    pub fn logged_hit_ratio(&self) -> Option<f64> {
        (self.judged > 0).then(|| ratio(self.logged_hits as f64, self.judged as f64))
    }

    /// `None` if the trace has no times, or they only number its requests.
    pub fn span_ms(&self) -> Option<u64> {
        let length = self.span.0.map(|_| self.span.length_ms())?;
        let numbers = length / 1000 + 1 == self.requests && self.late == 0;
        (self.is_clock() || (length > 0 && !numbers)).then_some(length)
    }

    fn is_clock(&self) -> bool {
        self.from_log || self.span.0.is_some_and(|(_, last)| last > EARLIEST_CLOCK_MS)
    }

    /// The hosts with the most tunnelled bytes, and after them the first of the others that a preset covers.
    pub fn tunnel_hosts(&self) -> Vec<TunnelHost> {
        let describe = |(host, &bytes): (&Vec<u8>, &u64)| {
            let host = host.escape_ascii().to_string();
            TunnelHost { preset: preset_for(&host), host, bytes }
        };
        let mut hosts: Vec<_> = self.tunnels.iter().map(describe).collect();
        hosts.sort_by_cached_key(|host| (Reverse(host.bytes), host.host.clone()));
        let others = hosts.split_off(hosts.len().min(HOSTS_LISTED));
        hosts.extend(others.into_iter().filter(|host| host.preset.is_some()).take(HOSTS_LISTED));
        hosts
    }

    /// Why the trace cannot support a recommendation, if it cannot.
    pub fn objections(&self) -> Vec<String> {
        let mut objections = Vec::new();
        if let Some(span) = self.span_ms().filter(|&span| span < HOUR_MS) {
            objections.push(format!(
                "The trace covers only {}. Most repeats come later than that, so it understates what any cache \
                 would hit. Use a day or more.",
                format_span(span)
            ));
        }
        if self.logged_hits > self.repeats + self.repeats / 4 + self.requests / 100 {
            objections.push(format!(
                "The logging proxy had {} hits, and an infinite cache has {} here. That proxy held objects from \
                 before the trace, or cached what these rules do not, so the figures understate.",
                self.logged_hits, self.repeats
            ));
        }
        if self.far_late * 10 > self.requests {
            objections.push("The trace is far out of order. Sort it by time, oldest first.".into());
        }
        objections
    }

    /// The share of all bytes that went through tunnels.
    pub fn tunnel_share(&self) -> f64 {
        ratio(self.tunnel_bytes as f64, self.tunnel_bytes as f64 + self.bytes as f64)
    }

    pub(super) fn add_own_sentences(&mut self) {
        let span = self.span_ms().map(|span| match (format_span(span), self.is_clock()) {
            (text, false) => format!("the trace covers {text}, if its times are seconds"),
            (text, true) if span < HOUR_MS => {
                format!("the trace covers only {text}; so short a trace understates what a cache would hit")
            }
            (text, true) => format!("the trace covers {text}"),
        });
        let logged = self.logged_hit_ratio().map(|share| {
            let warm = if self.logged_hits > self.repeats {
                "; a simulation starts empty, and understates"
            } else {
                ""
            };
            format!(
                "the logging proxy hit {} of {} requests ({}){warm}",
                self.logged_hits,
                self.judged,
                percent(share)
            )
        });
        let order = (self.late > 0).then(|| {
            let (late, most) = (self.late, format_span(self.latest_by_ms));
            format!(
                "{late} requests are out of order, by up to {most}; they are played as they come, not sorted"
            )
        });
        self.sentences.extend([span, logged, order].into_iter().flatten());
        if self.tunnel_bytes == 0 {
            return;
        }
        let (bytes, share) = (format_size(self.tunnel_bytes), percent(self.tunnel_share()));
        self.sentences
            .push(format!("tunnels carried {bytes}, {share} of all bytes, which no figure includes:"));
        for TunnelHost { host, bytes, preset } in self.tunnel_hosts() {
            let remedy = preset.map(|name| format!(" (the preset {name} would cache it, if intercepted)"));
            self.sentences.push(format!(
                "  {:>10}  {host}{}",
                format_size(bytes),
                remedy.unwrap_or_default()
            ));
        }
    }
}

fn preset_for(host: &str) -> Option<&'static str> {
    let covers = |listed: &&str| match listed.strip_prefix('.') {
        Some(domain) => host == domain || host.ends_with(listed),
        None => host == *listed,
    };
    presets::named("all")
        .ok()?
        .into_iter()
        .find(|preset| preset.hosts.iter().any(covers))
        .map(|preset| preset.name)
}

pub fn format_span(ms: u64) -> String {
    match ms {
        ..1000 => format!("{ms} ms"),
        1000..120_000 => format!("{} s", ms / 1000),
        _ if ms < 2 * HOUR_MS => format!("{} minutes", ms / 60_000),
        _ if ms < 2 * DAY_MS => format!("{:.1} hours", ms as f64 / HOUR_MS as f64),
        _ => format!("{:.1} days", ms as f64 / DAY_MS as f64),
    }
}
