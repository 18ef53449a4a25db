//! `/api/lookup` and `/api/purge`. The field names are a released interface.

use std::sync::Arc;

use http::StatusCode;
use regex::Regex;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Admin;
use super::reply::{self, Refusal, Reply};
use crate::access::{Domains, Host, List};
use crate::cache::{StoredVariant, UnfinishedPurge, now};
use crate::rules;
use crate::semantics::Target;
use crate::telemetry::Reason;

/// What to purge. Exactly one field is given.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Selection {
    pub url: Option<String>,
    pub domain: Option<String>,
    pub pattern: Option<String>,
    pub all: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Purged {
    pub purged: usize,
}

type Filter = Arc<dyn Fn(&str) -> bool + Send + Sync>;

/// Counts as no reference, so looking changes nothing.
pub async fn look_up(admin: &Admin, url: Option<&str>) -> Result<Reply, Refusal> {
    let target = parse_url(url.ok_or_else(|| Refusal::bad_request("add ?url= and the URL to look up"))?)?;
    let config = admin.sources.config.load_full();
    let plan = config.cache.rules.plan(target.url());
    let found = admin.sources.cache.inspect(&plan.key).await;
    let describe = |variant: &StoredVariant| {
        let response = &variant.meta.response;
        let fields = response.headers.iter();
        let fields = fields.map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())));
        json!({
            "status": response.status.as_u16(),
            "bytes": variant.length,
            "in_memory": variant.in_memory,
            "on_disk": variant.on_disk,
            "age_seconds": response.age(now()) / 1000,
            "ttl_seconds": response.time_to_live(plan.lifetimes, now()) / 1000,
            "headers": Vec::from_iter(fields),
        })
    };
    let never_stored = plan.refusal.map(|refusal| match refusal {
        rules::Refusal::Url => Reason::Url.as_str(),
        rules::Refusal::Rule => Reason::Rule.as_str(),
    });
    Ok(reply::json(&json!({
        "url": target.url(),
        "key": plan.key,
        "rule": plan.rule.map(|rule| &rule.name),
        "preset": plan.rule.and_then(|rule| rule.preset),
        "never_stored": never_stored,
        "remembered": found.remembered,
        "partial": Vec::from_iter(found.partials.iter().map(|(held, of)| json!({ "held_bytes": held, "bytes": of }))),
        "variants": Vec::from_iter(found.variants.iter().map(describe)),
    })))
}

pub async fn purge(admin: &Admin, selection: Selection) -> Result<Reply, Refusal> {
    let Selection { url, domain, pattern, all } = selection;
    let purged = match (url, domain, pattern, all) {
        (Some(url), None, None, false) => {
            let config = admin.sources.config.load_full();
            admin
                .sources
                .cache
                .purge(&config.cache.rules.plan(parse_url(&url)?.url()).key)
                .await
                .map_err(unfinished)
        }
        (None, Some(domain), None, false) => search(admin, Some(in_domain(&domain)?)).await,
        (None, None, Some(pattern), false) => search(admin, Some(matching(&pattern)?)).await,
        (None, None, None, true) => search(admin, None).await,
        _ => return Err(Refusal::bad_request("give exactly one of url, domain, pattern and all")),
    }?;
    Ok(reply::json(&Purged { purged }))
}

fn unfinished(error: UnfinishedPurge) -> Refusal {
    tracing::warn!("{error}");
    Refusal::new(StatusCode::SERVICE_UNAVAILABLE, error.to_string())
}

/// Once begun, it goes on to the end even if the caller leaves.
async fn search(admin: &Admin, doomed: Option<Filter>) -> Result<usize, Refusal> {
    let (turn, cache) = (admin.search.clone().acquire_owned().await, admin.sources.cache.clone());
    let purge = async move {
        let purged = cache.purge_where(doomed).await.map_err(unfinished)?;
        drop(turn);
        tracing::info!("purged {purged} objects at the administrator's request");
        Ok(purged)
    };
    let interrupted =
        |_| Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "the purge did not finish; purge again"));
    tokio::spawn(purge).await.unwrap_or_else(interrupted)
}

fn parse_url(url: &str) -> Result<Target, Refusal> {
    Target::parse(url.trim())
        .map_err(|error| Refusal::bad_request(format!("the URL cannot be used: {error}")))
}

fn in_domain(domain: &str) -> Result<Filter, Refusal> {
    let mut domains = Domains::default();
    domains.add(domain.trim()).map_err(Refusal::bad_request)?;
    let host = |url: &str| Host::parse(Target::parse(url).ok()?.host()).ok();
    Ok(Arc::new(move |url| host(url).is_some_and(|host| domains.contains(&host))))
}

fn matching(pattern: &str) -> Result<Filter, Refusal> {
    // An unset shell variable must not empty the cache.
    if pattern.is_empty() {
        return Err(Refusal::bad_request("the pattern is empty; to purge everything, ask for all"));
    }
    let pattern = Regex::new(pattern)
        .map_err(|error| Refusal::bad_request(format!("the pattern is not a regular expression: {error}")))?;
    Ok(Arc::new(move |url| pattern.is_match(url)))
}
