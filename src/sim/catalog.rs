//! Turns a trace's records into requests, by way of what is known about each object.

use std::collections::BTreeMap;
use std::fmt;
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;

use super::url;
use crate::engine::{Admission, Key, host_id};
use crate::rules::{Refusal, Rules};
use crate::trace::{Record, Reply};

/// Reprise's reasons not to store that come from its settings or its state. Here the simulation decides.
const OWN_CHOICES: [&[u8]; 6] =
    [b"uncacheable-url", b"never-cache-rule", b"too-large", b"first-sight", b"no-room", b"partial"];
/// Logged sizes include headers, which vary. A size this near the known one is the same object's.
const WOBBLE_BYTES: u64 = 1024;

/// The price of fetching a gigabyte.
#[derive(Default)]
pub struct ChargeRates {
    pub flat: Option<f64>,
    /// In lower case. A name that starts with a dot covers a domain and all below it.
    pub by_host: HashMap<String, f64>,
    /// A configuration's, for the hosts that the others leave open.
    pub configured: Option<Box<RateOfHost>>,
}

type RateOfHost = dyn Fn(&str) -> f64 + Send;

impl ChargeRates {
    fn of(&self, host: &str) -> f64 {
        let listed = || {
            let above = host.match_indices('.').map(|(dot, _)| &host[dot..]);
            [host, &format!(".{host}")]
                .into_iter()
                .chain(above)
                .find_map(|name| self.by_host.get(name).copied())
        };
        (!self.by_host.is_empty())
            .then(listed)
            .flatten()
            .or(self.flat)
            .or_else(|| self.configured.as_ref().map(|rate| rate(host)))
            .unwrap_or(1.0)
    }
}

/// Why a request is a miss in any cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pass {
    Url,
    Rule,
    CutQuery,
    NotStored,
    TooLarge,
    Method,
    Status,
    SizeUnknown,
}

impl fmt::Display for Pass {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Url => "the URL matches --uncacheable",
            Self::Rule => "a cache rule says so",
            Self::CutQuery => "the log cut the queries off, so their objects cannot be told apart",
            Self::NotStored => "the log says that the response may not be stored",
            Self::TooLarge => "larger than --max-object",
            Self::Method => "a method such as POST",
            Self::Status => "an error or a temporary redirect",
            Self::SizeUnknown => "a 304, HEAD or partial reply for an object of unknown size",
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub key: Key,
    pub time_ms: u64,
    /// The object's size, and what the client was sent of it.
    pub size: u64,
    pub bytes: u64,
    /// The price of a miss.
    pub cost: f64,
    /// Zero if the trace does not say.
    pub latency_ms: f32,
    pub host: u32,
    pub ttl_secs: u32,
    /// Counts the requests for this version of the object, from 1. An infinite cache hits from 2.
    pub reference: u32,
    pub pass: Option<Pass>,
    /// A rule's.
    pub admission: Option<Admission>,
}

impl Request {
    /// What it adds to an infinite cache.
    pub fn new_bytes(&self) -> u64 {
        if self.reference == 1 { self.size } else { 0 }
    }
}

/// A request as its own line tells it, before it is matched with its object.
pub struct Sighting {
    request: Request,
    whole: bool,
    from_cache: bool,
    latency_ms: Option<f32>,
    max_object: u64,
    /// The price of the fetch, or else of each gigabyte.
    cost: Option<f64>,
    rate: f64,
}

#[derive(Default)]
struct Known {
    size: u64,
    latency_ms: f32,
    ttl_secs: u32,
    references: u32,
    /// The size is from `store.log`, and no logged size overrules it.
    exact: bool,
}

/// Has one entry for each distinct cacheable object.
pub struct Catalog {
    rules: Rules,
    charge_rates: ChargeRates,
    objects: HashMap<Key, Known>,
    time_ms: u64,
    passes: BTreeMap<Pass, u64>,
    changes: u64,
    assumed_lifetimes: u64,
    sized: bool,
}

impl Catalog {
    pub fn new(rules: Rules, charge_rates: ChargeRates) -> Self {
        Self {
            rules,
            charge_rates,
            objects: HashMap::default(),
            time_ms: 0,
            passes: BTreeMap::new(),
            changes: 0,
            assumed_lifetimes: 0,
            sized: false,
        }
    }

    /// Takes an object's true size from a record of `store.log`.
    pub fn learn(&mut self, record: &Record) {
        let (size, ttl_secs) = (record.size.unwrap_or(1), record.ttl_secs.unwrap_or(0));
        let key = self.sight(record).request.key;
        self.objects.insert(key, Known { size, ttl_secs, exact: true, ..Known::default() });
    }

    /// Applies the rules to a record.
    pub fn sight(&mut self, record: &Record) -> Sighting {
        let (url, host) = url::of(record);
        let host = if host.is_empty() { "" } else { str::from_utf8(&url[host]).unwrap_or_default() };
        let text = (!self.rules.list().is_empty()).then(|| String::from_utf8_lossy(&url));
        let plan = text.as_ref().map(|text| self.rules.plan(text));
        let key = plan.as_ref().filter(|plan| plan.rewritten).map_or(&*url, |plan| plan.key.as_bytes());
        let refusal = match &plan {
            Some(plan) => plan.refusal,
            None => self.rules.uncacheable.matches(key).then_some(Refusal::Url),
        };
        let rule = plan.as_ref().and_then(|plan| plan.rule);
        let forbidden = match record.not_stored {
            b"" => false,
            b"no-store" => !rule.is_some_and(|rule| rule.overrides.ignore_no_store),
            b"set-cookie" => !rule.is_some_and(|rule| rule.overrides.ignore_set_cookie),
            b"no-lifetime" => rule.is_none_or(|rule| rule.lifetime.or(rule.min_lifetime).is_none()),
            b"authorization" => rule.is_none_or(|rule| rule.check_access.is_none()),
            reason => !OWN_CHOICES.contains(&reason),
        };
        // A log does not say whether the origin gave a lifetime.
        self.assumed_lifetimes += u64::from(rule.is_some_and(|rule| rule.if_explicit_lifetime));
        let pass = match (record.reply, refusal) {
            (Reply::OtherMethod, _) => Some(Pass::Method),
            (Reply::OtherStatus, _) => Some(Pass::Status),
            (_, Some(Refusal::Url)) => Some(Pass::Url),
            (_, Some(Refusal::Rule)) => Some(Pass::Rule),
            _ if forbidden => Some(Pass::NotStored),
            _ => key.ends_with(b"?").then_some(Pass::CutQuery),
        };
        let size = record.size.unwrap_or(1);
        self.sized |= record.size.is_some();
        self.time_ms = record.time_ms.unwrap_or(self.time_ms);
        Sighting {
            request: Request {
                key: key_of(key),
                time_ms: self.time_ms,
                size,
                bytes: size,
                cost: 0.0,
                latency_ms: record.latency_ms.unwrap_or(0.0),
                host: host_id(host),
                ttl_secs: record.ttl_secs.unwrap_or(0),
                reference: 0,
                pass,
                admission: plan.as_ref().and_then(|plan| plan.admission),
            },
            whole: record.reply == Reply::Whole,
            from_cache: record.logged_hit == Some(true),
            latency_ms: record.latency_ms,
            max_object: plan.as_ref().map_or(self.rules.max_object, |plan| plan.max_object),
            cost: record.cost,
            rate: self.charge_rates.of(host),
        }
    }

    /// Loads the objects of `sightings` into the processor's caches, so that the waits for memory overlap.
    pub fn warm(&self, sightings: &[Sighting]) {
        for sighting in sightings {
            std::hint::black_box(self.objects.contains_key(&sighting.request.key));
        }
    }

    /// Call it for each sighting, in order.
    pub fn request(&mut self, sighting: &Sighting) -> Request {
        let mut request = sighting.request;
        request.pass = request.pass.or_else(|| self.identify(sighting, &mut request).err());
        if let Some(pass) = request.pass {
            *self.passes.entry(pass).or_default() += 1;
        }
        request.cost = sighting.cost.unwrap_or(sighting.rate * request.bytes as f64 / 1e9);
        request
    }

    /// Matches a request with its object, and fills in what the record lacks.
    fn identify(&mut self, sighting: &Sighting, request: &mut Request) -> Result<(), Pass> {
        let whole = sighting.whole;
        let known = match whole {
            true => {
                self.objects.entry(request.key).or_insert(Known { size: request.size, ..Known::default() })
            }
            false => self.objects.get_mut(&request.key).ok_or(Pass::SizeUnknown)?,
        };
        if whole && !known.exact && !sighting.from_cache && known.size.abs_diff(request.size) > WOBBLE_BYTES {
            *known = Known { size: request.size, ..Known::default() };
            self.changes += 1;
        }
        if (whole && !sighting.from_cache) || known.references == 0 {
            known.latency_ms = sighting.latency_ms.unwrap_or(known.latency_ms);
        }
        request.size = known.size;
        request.bytes = if whole { known.size } else { request.bytes.min(known.size) };
        if known.size > sighting.max_object {
            return Err(Pass::TooLarge);
        }
        known.references = known.references.saturating_add(1);
        request.reference = known.references;
        request.latency_ms = known.latency_ms;
        request.ttl_secs = request.ttl_secs.max(known.ttl_secs);
        Ok(())
    }

    /// What a reader of the figures should know about the requests.
    pub fn sentences(&self) -> Vec<String> {
        let passes = self
            .passes
            .iter()
            .map(|(pass, count)| format!("{count} requests are uncacheable, and count as misses: {pass}"));
        let changes =
            format!("{} requests count as misses because the object had changed in size", self.changes);
        let no_sizes = "the trace has no sizes, so every object has size 1".to_string();
        let assumed = format!(
            "{} requests match a rule that needs the origin to give a lifetime, which is assumed",
            self.assumed_lifetimes
        );
        passes
            .chain((self.changes > 0).then_some(changes))
            .chain((self.assumed_lifetimes > 0).then_some(assumed))
            .chain((!self.sized).then_some(no_sizes))
            .collect()
    }
}

/// Much quicker than the MD5 of [`Key::of`]. Nobody gains by making two ids of their own trace collide.
fn key_of(url: &[u8]) -> Key {
    let half = |seed| u128::from(FixedState::with_seed(seed).hash_one(url));
    Key((half(0x9e37_79b9_7f4a_7c15) << 64 | half(0xbf58_476d_1ce4_e5b9)).to_le_bytes())
}
