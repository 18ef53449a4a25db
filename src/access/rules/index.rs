//! Finds the few rules that a request could match, so that a thousand cost little more than one.
//!
//! Each feature of a request (its host, its client, its URL and so on) gives a bit set of the rules that
//! it does not rule out, and the candidates are those left by all. This is the bit-vector scheme of
//! packet classifiers (Lakshman and Stiliadis, 1998). A candidate is then judged in full, so the index
//! may keep too many rules but must never drop one that would match or ask for a login.

use std::net::IpAddr;

use smallvec::{SmallVec, smallvec};

use super::condition::Condition;
use super::facts::{Facts, Subject};
use crate::access::lists::{Networks, Patterns, Ports};

/// Fewer rules are quicker to try one by one.
const MIN_RULES: usize = 8;
/// A longer list is not copied into the index. Few rules have one, and it is its own index.
const MAX_NAMES: usize = 1024;
const MAX_RANGES: usize = 64;

/// A set of rules, by their places.
#[derive(Clone, Debug, Default)]
pub struct Bits(SmallVec<[u64; 16]>);

impl Bits {
    pub fn none(rules: usize) -> Self {
        Self(smallvec![0; rules.div_ceil(64)])
    }

    fn all(rules: usize) -> Self {
        let mut bits = Self(smallvec![u64::MAX; rules / 64]);
        bits.0.extend((!rules.is_multiple_of(64)).then(|| (1 << (rules % 64)) - 1));
        bits
    }

    pub fn insert(&mut self, rule: usize) {
        self.0[rule / 64] |= 1 << (rule % 64);
    }

    fn remove(&mut self, rule: usize) {
        self.0[rule / 64] &= !(1 << (rule % 64));
    }

    pub fn remove_all(&mut self, other: &Self) {
        self.combine(other, |own, other| own & !other);
    }

    fn combine(&mut self, other: &Self, operation: impl Fn(u64, u64) -> u64) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, &other)| *own = operation(*own, other));
    }

    pub fn pop_first(&mut self) -> Option<usize> {
        let (place, word) = self.0.iter_mut().enumerate().find(|(_, word)| **word != 0)?;
        let bit = word.trailing_zeros() as usize;
        *word &= *word - 1;
        Some(place * 64 + bit)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Index {
    all: Bits,
    /// Each with the rules that need a match in it.
    features: Vec<(Feature, Bits)>,
}

type ByName = foldhash::HashMap<String, Vec<usize>>;

#[derive(Clone, Debug)]
enum Feature {
    /// By a name that the host is or lies below.
    Host(ByName),
    User(ByName),
    Client(Intervals),
    Address(Intervals),
    Port(Intervals),
    ListenAddress(Intervals),
    /// With the rule of each pattern.
    Regex(Subject, Patterns, Vec<usize>),
}

impl Index {
    pub fn new(conditions: &[&Condition]) -> Self {
        let count = conditions.len();
        let mut index = Self { all: Bits::all(count), features: Vec::new() };
        if count < MIN_RULES {
            return index;
        }
        // A rule that fails only after it has asked for a login must still be tried.
        let required: Vec<Vec<&Condition>> = (conditions.iter().map(|condition| {
            let mut parts = condition.conjuncts();
            parts.truncate(parts.iter().position(|part| part.asks()).map_or(usize::MAX, |first| first + 1));
            parts
        }))
        .collect();
        index.add(&required, host_names, |keys| Some(Feature::Host(by_name(keys))));
        index.add(&required, user_names, |keys| Some(Feature::User(by_name(keys))));
        type Numbers = (fn(&Condition) -> Option<Ranges>, fn(Intervals) -> Feature);
        let numbers: [Numbers; 4] = [
            (
                |part| if let Condition::Clients(set) = part { network_ranges(set) } else { None },
                Feature::Client,
            ),
            (
                |part| if let Condition::Networks(set) = part { network_ranges(set) } else { None },
                Feature::Address,
            ),
            (|part| if let Condition::Ports(set) = part { port_ranges(set) } else { None }, Feature::Port),
            (
                |part| if let Condition::ListenAddresses(set) = part { network_ranges(set) } else { None },
                Feature::ListenAddress,
            ),
        ];
        for (ranges, feature) in numbers {
            index.add(&required, ranges, |keys| Some(feature(Intervals::new(&keys, count))));
        }
        for subject in [Subject::Host, Subject::Url, Subject::Path] {
            let sources = |part: &Condition| match part {
                Condition::Regex(own, set) if *own == subject && set.sources().len() <= MAX_RANGES => {
                    Some(set.sources().to_vec())
                }
                _ => None,
            };
            index.add(&required, sources, |keys| {
                let (sources, rules) = keys.into_iter().unzip();
                Some(Feature::Regex(subject, Patterns::from_sources(sources).ok()?, rules))
            });
        }
        index
    }

    /// Adds a feature, if `keys_of` finds it in enough rules.
    fn add<K>(
        &mut self,
        required: &[Vec<&Condition>],
        keys_of: impl Fn(&Condition) -> Option<Vec<K>>,
        build: impl FnOnce(Vec<(K, usize)>) -> Option<Feature>,
    ) {
        let (mut keys, mut bound, mut count) = (Vec::new(), Bits::none(required.len()), 0);
        for (rule, parts) in required.iter().enumerate() {
            if let Some(own) = parts.iter().find_map(|part| keys_in(part, &keys_of)) {
                keys.extend(own.into_iter().map(|key| (key, rule)));
                bound.insert(rule);
                count += 1;
            }
        }
        if count >= MIN_RULES / 2 {
            self.features.extend(build(keys).map(|feature| (feature, bound)));
        }
    }

    pub fn candidates(&self, facts: &Facts) -> Bits {
        let (request, mut candidates) = (facts.request, self.all.clone());
        for (feature, bound) in &self.features {
            if !candidates.0.iter().zip(&bound.0).any(|(candidates, bound)| candidates & bound != 0) {
                continue;
            }
            let mut failed = bound.clone();
            let mut pass_name = |rules: &ByName, name: &str| {
                rules.get(name).into_iter().flatten().for_each(|&rule| failed.remove(rule));
            };
            match feature {
                Feature::Host(rules) => {
                    let host = facts.host();
                    pass_name(rules, host);
                    memchr::memchr_iter(b'.', host.as_bytes())
                        .for_each(|dot| pass_name(rules, &host[dot + 1..]));
                }
                Feature::User(rules) => match request.user {
                    Some(user) => pass_name(rules, &user.to_lowercase()),
                    None if request.can_log_in => continue,
                    None => {}
                },
                Feature::Client(rules) => failed.remove_all(rules.at(number(request.client))),
                Feature::Address(_) if request.awaits_address() => continue,
                Feature::Address(rules) => {
                    request.addresses().for_each(|address| failed.remove_all(rules.at(number(address))));
                }
                Feature::Port(rules) => failed.remove_all(rules.at(request.port.into())),
                Feature::ListenAddress(rules) => failed.remove_all(rules.at(number(request.listener.ip()))),
                Feature::Regex(subject, patterns, rules) => {
                    let matched = facts.text(*subject).into_iter().flat_map(|text| patterns.matches(text));
                    matched.for_each(|pattern| failed.remove(rules[pattern]));
                }
            }
            candidates.remove_all(&failed);
        }
        candidates
    }
}

/// The keys of `part`, or of all its alternatives.
fn keys_in<K>(part: &Condition, keys_of: &dyn Fn(&Condition) -> Option<Vec<K>>) -> Option<Vec<K>> {
    let Condition::Any(alternatives) = part else { return keys_of(part) };
    let of_one = |one: &Condition| one.conjuncts().into_iter().find_map(|part| keys_in(part, keys_of));
    let keys: Option<Vec<_>> = alternatives.iter().map(of_one).collect();
    keys.filter(|_| !part.asks()).map(|keys| keys.into_iter().flatten().collect())
}

fn host_names(part: &Condition) -> Option<Vec<String>> {
    match part {
        Condition::Domains(domains) if domains.len() <= MAX_NAMES => Some(domains.hosts()?.collect()),
        Condition::Urls(urls) if urls.hosts().len() <= MAX_NAMES => {
            Some(urls.hosts().map(String::from).collect())
        }
        _ => None,
    }
}

fn user_names(part: &Condition) -> Option<Vec<String>> {
    let Condition::Users { names, .. } = part else { return None };
    (!names.has_everyone() && names.names().len() <= MAX_NAMES).then(|| names.names().cloned().collect())
}

fn by_name(keys: Vec<(String, usize)>) -> ByName {
    let mut rules = ByName::default();
    keys.into_iter().for_each(|(name, rule)| rules.entry(name).or_default().push(rule));
    rules
}

/// Each from its first number to its last.
type Ranges = Vec<(u128, u128)>;

fn network_ranges(networks: &Networks) -> Option<Ranges> {
    let ranges = networks.ranges();
    (ranges.len() <= MAX_RANGES).then(|| ranges.map(|(first, last)| (number(first), number(last))).collect())
}

fn port_ranges(ports: &Ports) -> Option<Ranges> {
    let ranges = ports.0.iter().map(|range| ((*range.start()).into(), (*range.end()).into()));
    (ranges.len() <= MAX_RANGES).then(|| ranges.collect())
}

fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(v4) => v4.to_ipv6_mapped().to_bits(),
        IpAddr::V6(v6) => v6.to_bits(),
    }
}

/// The numbers, cut at every end of a range, with the rules that cover each piece.
#[derive(Clone, Debug)]
struct Intervals {
    /// Sorted, and the first is zero.
    starts: Vec<u128>,
    rules: Vec<Bits>,
}

impl Intervals {
    fn new(ranges: &[((u128, u128), usize)], count: usize) -> Self {
        let cuts = ranges.iter().flat_map(|&((first, last), _)| [first, last.saturating_add(1)]);
        let mut starts: Vec<u128> = cuts.chain([0]).collect();
        starts.sort_unstable();
        starts.dedup();
        let mut rules = vec![Bits::none(count); starts.len()];
        for &((first, last), rule) in ranges {
            let pieces = starts.partition_point(|&start| start < first)
                ..starts.partition_point(|&start| start <= last);
            rules[pieces].iter_mut().for_each(|piece| piece.insert(rule));
        }
        Self { starts, rules }
    }

    fn at(&self, number: u128) -> &Bits {
        &self.rules[self.starts.partition_point(|&start| start <= number) - 1]
    }
}
