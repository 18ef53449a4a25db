//! `reprise status`

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::Value;

use super::node::{Node, Nodes};
use crate::admin::{Status, TierStatus};
use crate::engine::{Advice, Estimate};
use crate::sim::report::align;
use crate::telemetry::metrics::Count;
use crate::units::format_size;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    nodes: Nodes,

    /// Print the JSON of /api/status, one line for each node
    #[arg(long)]
    json: bool,
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        let mut gap = "";
        let show = |node: &Node, status: Value| {
            if self.json {
                return super::print(format!("{status}\n"));
            }
            let status = serde_json::from_value(status).context("cannot read its status; try --json")?;
            super::print(std::mem::replace(&mut gap, "\n").to_owned() + &describe(node, &status))
        };
        self.nodes.ask_each(async |node| node.get("/api/status").await, show)
    }
}

fn describe(node: &Node, status: &Status) -> String {
    let Status { traffic, disk_writes: writes, .. } = status;
    let health = match (&status.problems[..], status.indexing) {
        ([], false) => "healthy".into(),
        ([], true) => "healthy, and still indexing the disk".into(),
        (problems, _) => format!("degraded. {}", problems.join(" ")),
    };
    let avoided = format!(
        "{} written, {} avoided ({}) by {} admission",
        format_size(writes.bytes),
        format_size(writes.avoided_bytes),
        percent(writes.avoided_bytes as f64 / (writes.bytes + writes.avoided_bytes).max(1) as f64),
        status.admission,
    );
    let saved = format!("{} of {}", format_size(traffic.hit_bytes), format_size(traffic.bytes));
    let lines = [
        ("Health", Some(health)),
        ("Clients", (!status.notices.is_empty()).then(|| status.notices.join(" "))),
        ("Uptime", Some(humantime::format_duration(Duration::from_secs(status.uptime_seconds)).to_string())),
        ("Connections", Some(status.connections.to_string())),
        (
            "Hits",
            Some(format!(
                "{} of {} requests ({})",
                traffic.hits,
                traffic.requests,
                percent(traffic.hit_ratio)
            )),
        ),
        ("Saved", Some(format!("{saved} ({})", percent(traffic.byte_hit_ratio)))),
        ("RAM", Some(fullness(&status.memory))),
        ("Disk", Some(fullness(&status.disk))),
        ("Disk writes", (status.disk.capacity > 0).then_some(avoided)),
        ("Not stored", commonest(&status.not_stored)),
        ("Failed", commonest(&status.failures)),
        ("Log", (status.log_lines_dropped > 0).then(|| format!("{} lines lost", status.log_lines_dropped))),
        ("Advice", status.advice.as_ref().map(advise)),
    ];
    let lines = lines
        .into_iter()
        .filter_map(|(label, text)| Some(format!("  {:<13}{}\n", format!("{label}:"), text?)));
    format!("Reprise {} at {}\n{}", status.version, node.address, lines.collect::<String>())
}

fn advise(advice: &Advice) -> String {
    let row = |estimate: &Estimate| {
        let (hits, bytes) = (percent(estimate.hit_ratio), percent(estimate.byte_hit_ratio));
        vec![estimate.label.clone(), hits, bytes, format_size(estimate.disk_bytes_written)]
    };
    let mut rows = Vec::from_iter(advice.estimates.iter().map(row));
    if !rows.is_empty() {
        rows.insert(0, ["", "hit ratio", "by bytes", "disk writes"].map(String::from).into());
    }
    align(&rows, 1).lines().fold(advice.note.clone(), |text, line| text + "\n    " + line)
}

fn fullness(tier: &TierStatus) -> String {
    if tier.capacity == 0 {
        return "off".into();
    }
    let (used, capacity) = (format_size(tier.used), format_size(tier.capacity));
    let share = percent(tier.used as f64 / tier.capacity as f64);
    format!("{used} of {capacity} ({share}), objects: {}, policy: {}", tier.objects, tier.policy)
}

fn commonest(counts: &BTreeMap<String, Count>) -> Option<String> {
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|(_, count)| Reverse(count.requests));
    let words = Vec::from_iter(counts.iter().map(|(word, count)| format!("{} {word}", count.requests)));
    (!words.is_empty()).then(|| words.join(", "))
}

fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}
