//! `/api/status`, which `reprise status` reads back. The field names are a released interface.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::Admin;
use crate::cache::FolderStats;
use crate::config::Tls;
use crate::engine::Advice;
use crate::telemetry::metrics::{Class, Count, Source, Totals};

#[derive(Debug, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub name: Option<String>,
    pub start_time: f64,
    pub uptime_seconds: u64,
    /// What is wrong, in sentences. The proxy serves all the same.
    pub problems: Vec<String>,
    /// What is wrong with clients, in sentences.
    #[serde(default)]
    pub notices: Vec<String>,
    pub indexing: bool,
    pub connections: u64,
    pub fetches: u64,
    pub log_lines_dropped: u64,
    pub admission: String,
    pub traffic: Traffic,
    pub memory: TierStatus,
    pub disk: TierStatus,
    #[serde(default)]
    pub folders: Vec<Folder>,
    #[serde(default)]
    pub partial: Partial,
    pub disk_writes: DiskWrites,
    pub url_cache: UrlCache,
    pub results: BTreeMap<String, Count>,
    pub not_stored: BTreeMap<String, Count>,
    pub failures: BTreeMap<String, Count>,
    #[serde(default)]
    pub presets: BTreeMap<String, Traffic>,
    pub advice: Option<Advice>,
}

/// HTTP responses that came from the cache or from an origin.
#[derive(Debug, Serialize, Deserialize)]
pub struct Traffic {
    pub requests: u64,
    pub hits: u64,
    pub hit_ratio: f64,
    pub bytes: u64,
    pub hit_bytes: u64,
    pub byte_hit_ratio: f64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct TierStatus {
    pub policy: String,
    pub used: u64,
    pub capacity: u64,
    pub objects: u64,
    pub evictions: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Folder {
    pub dir: String,
    pub used: u64,
    pub capacity: u64,
    pub failing: bool,
}

/// The objects of which only parts are stored.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Partial {
    pub objects: u64,
    pub bytes: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct DiskWrites {
    pub objects: u64,
    pub bytes: u64,
    pub avoided_objects: u64,
    pub avoided_bytes: u64,
    pub errors: u64,
    pub suspended: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct UrlCache {
    pub entries: u64,
    pub capacity: u64,
}

impl Status {
    pub(super) fn gather(admin: &Admin) -> Self {
        let sources = &admin.sources;
        let (config, stats, totals) =
            (sources.config.load(), sources.cache.stats(), sources.metrics.totals());
        let (settings, engine) = (&config.cache.engine, stats.engine);
        let folders = sources.cache.folders();
        let describe = |folder: &FolderStats| Folder {
            dir: folder.path.display().to_string(),
            used: folder.used,
            capacity: folder.size,
            failing: folder.failing,
        };
        let named = |&(word, count): &(&str, Count)| (word.to_owned(), count);
        Self {
            version: env!("CARGO_PKG_VERSION").into(),
            name: config.name.clone(),
            start_time: admin.start_time as f64 / 1000.0,
            uptime_seconds: admin.started.elapsed().as_secs(),
            problems: problems(&folders, &config.cache.folders),
            notices: refusals(admin, &config.tls),
            indexing: !stats.indexed,
            connections: (sources.open_connections)() as u64,
            fetches: stats.fetches_in_progress,
            log_lines_dropped: sources.log.dropped_lines(),
            admission: settings.admission.to_string(),
            traffic: Traffic::of(totals.from(Some(Source::Cache)), totals.from(Some(Source::Origin))),
            memory: TierStatus {
                policy: settings.memory_policy.to_string(),
                used: engine.memory_used,
                capacity: stats.memory_budget,
                objects: engine.memory_objects,
                evictions: engine.memory_evictions,
            },
            disk: TierStatus {
                policy: settings.disk_policy.to_string(),
                used: engine.disk_used + stats.partial_bytes,
                capacity: stats.disk_budget,
                objects: engine.disk_objects,
                evictions: engine.disk_evictions,
            },
            folders: folders.iter().map(describe).collect(),
            partial: Partial { objects: stats.partial_objects, bytes: stats.partial_bytes },
            disk_writes: DiskWrites {
                objects: engine.disk_writes,
                bytes: engine.disk_bytes_written,
                avoided_objects: engine.writes_avoided,
                avoided_bytes: engine.write_bytes_avoided,
                errors: stats.disk_errors,
                suspended: folders.iter().any(|folder| folder.failing),
            },
            url_cache: UrlCache { entries: engine.remembered, capacity: settings.url_cache as u64 },
            results: Class::ALL.into_iter().map(|class| (class.as_str().into(), totals.of(class))).collect(),
            not_stored: totals.not_stored.0.iter().map(named).collect(),
            failures: totals.failures.0.iter().map(named).collect(),
            presets: Traffic::by_preset(&totals),
            advice: sources.cache.advice(),
        }
    }
}

impl Traffic {
    fn by_preset(totals: &Totals) -> BTreeMap<String, Self> {
        // The two lists gain their words together.
        let both = totals.presets.0.iter().zip(&totals.preset_hits.0);
        both.map(|(&(name, all), &(_, cache))| {
            (
                name.to_owned(),
                Self::of(
                    cache,
                    Count { requests: all.requests - cache.requests, bytes: all.bytes - cache.bytes },
                ),
            )
        })
        .collect()
    }

    fn of(cache: Count, origin: Count) -> Self {
        let (requests, bytes) = (cache.requests + origin.requests, cache.bytes + origin.bytes);
        let ratio = |part: u64, all: u64| part as f64 / all.max(1) as f64;
        Self {
            requests,
            hits: cache.requests,
            hit_ratio: ratio(cache.requests, requests),
            bytes,
            hit_bytes: cache.bytes,
            byte_hit_ratio: ratio(cache.bytes, bytes),
        }
    }
}

/// The clients that keep refusing our certificate, each with the cure.
fn refusals(admin: &Admin, tls: &Tls) -> Vec<String> {
    const SHOWN: usize = 5;
    let mut pairs = admin.sources.metrics.refusals.persistent();
    pairs.retain(|(_, host)| tls.intercepts(host));
    let effect =
        if tls.tunnel_after_refusals { "so it is given a tunnel" } else { "so it cannot reach that host" };
    let describe = |(client, host): &(_, _)| {
        format!(
            "{client} keeps refusing the proxy's certificate for {host}, {effect}. Have it trust the authority \
             (/ca.pem on the proxy's port) or, if it pins a certificate, add the host to tls.except."
        )
    };
    let more = pairs.len().checked_sub(SHOWN).filter(|&more| more > 0);
    let more =
        more.map(|more| format!("So do {more} more pairs of a client and a host; see tls-error in the log."));
    pairs.iter().take(SHOWN).map(describe).chain(more).collect()
}

fn problems(in_use: &[FolderStats], configured: &[(PathBuf, u64)]) -> Vec<String> {
    if in_use.is_empty() && !configured.is_empty() {
        return vec![
            "The cache folder is not in use, so objects are kept in RAM alone until a restart.".into(),
        ];
    }
    let failing = in_use.iter().filter(|folder| folder.failing).map(|folder| {
        format!(
            "The cache disk is full or failing, so nothing new is stored on it: {}.",
            folder.path.display()
        )
    });
    let is_missing =
        |dir: &PathBuf| in_use.len() < configured.len() && in_use.iter().all(|it| it.path != *dir);
    let missing = configured.iter().filter(|(dir, _)| is_missing(dir));
    failing
        .chain(
            missing
                .map(|(dir, _)| format!("The cache folder {} is not in use until a restart.", dir.display())),
        )
        .collect()
}
