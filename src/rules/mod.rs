//! What may be cached, and under which key, judged from the URL alone.
//!
//! Rules only relax or tighten Reprise's own limits. Whether a response may be shared at all is
//! decided by `semantics`, which no rule can overrule.

mod prefilter;
pub mod presets;
mod rule;
mod template;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::time::Duration;

use self::prefilter::Prefilter;
pub use self::rule::{AccessCheck, Rule};
pub use self::template::Template;
use crate::policy::Admission;
use crate::semantics::{Digest, Lifetimes};

/// Ends the key of an object that is served only with the origin's consent. No URL has a fragment, so
/// such an object is out of reach once its rule is gone.
const CHECKED: &str = "#checked";

/// Fragments that mark a URL as dynamic, in any letter case.
#[derive(Clone, Debug)]
pub struct Uncacheable {
    fragments: Vec<Box<[u8]>>,
}

impl Uncacheable {
    pub fn new(fragments: &[String]) -> Self {
        Self { fragments: fragments.iter().map(|fragment| fragment.as_bytes().into()).collect() }
    }

    pub fn matches(&self, url: &[u8]) -> bool {
        self.find(url).is_some()
    }

    /// The first listed fragment that `url` contains.
    pub fn find(&self, url: &[u8]) -> Option<&[u8]> {
        self.fragments.iter().map(|fragment| &**fragment).find(|fragment| {
            let Some(first) = fragment.first() else { return false };
            memchr::memchr2_iter(first.to_ascii_lowercase(), first.to_ascii_uppercase(), url).any(|at| {
                url.get(at..at + fragment.len()).is_some_and(|found| found.eq_ignore_ascii_case(fragment))
            })
        })
    }
}

impl Default for Uncacheable {
    fn default() -> Self {
        Self::new(&["?".into(), "cgi".into()])
    }
}

#[derive(Clone, Debug)]
pub struct Rules {
    pub max_object: u64,
    pub max_heuristic: Duration,
    pub uncacheable: Uncacheable,
    /// The first match wins.
    list: Vec<Rule>,
    prefilter: Prefilter,
}

/// Why a URL is never cached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It contains an [`Uncacheable`] fragment.
    Url,
    /// Its rule says `cache = false`, or finds no digest in it.
    Rule,
}

/// How one URL is to be cached.
#[derive(Clone, Debug)]
pub struct Plan<'a> {
    pub rule: Option<&'a Rule>,
    pub refusal: Option<Refusal>,
    pub key: Cow<'a, str>,
    /// The rule rewrites keys, so other URLs may share this one even if it equals the URL.
    pub rewritten: bool,
    pub max_object: u64,
    pub admission: Option<Admission>,
    pub lifetimes: Lifetimes,
    /// What the body must hash to.
    pub digest: Option<Digest>,
    pub check_access: Option<AccessCheck>,
    /// Replaces `refusal` and `max_object` for a response whose origin gives it no lifetime.
    pub without_lifetime: Option<(Option<Refusal>, u64)>,
}

impl Rules {
    pub fn with_list(self, list: Vec<Rule>) -> Self {
        Self { prefilter: Prefilter::new(list.iter().map(|rule| rule.url.as_str())), list, ..self }
    }

    pub fn list(&self) -> &[Rule] {
        &self.list
    }

    /// `url` must already be normalised.
    pub fn plan<'a>(&'a self, url: &'a str) -> Plan<'a> {
        let mut plan = Plan {
            rule: None,
            refusal: None,
            key: Cow::Borrowed(url),
            rewritten: false,
            max_object: self.max_object,
            admission: None,
            lifetimes: Lifetimes::guessed_up_to(self.max_heuristic),
            digest: None,
            check_access: None,
            without_lifetime: None,
        };
        let mut candidates = self.prefilter.candidates(url).into_iter().map(|place| &self.list[place]);
        match candidates.find(|rule| rule.url.is_match(url)) {
            Some(rule) => self.apply(rule, url, &mut plan),
            None => plan.refusal = self.refusal_of(url),
        }
        plan
    }

    fn apply<'a>(&self, rule: &'a Rule, url: &str, plan: &mut Plan<'a>) {
        if let Some(groups) =
            (rule.key.is_some() || rule.digest.is_some()).then(|| rule.url.captures(url)).flatten()
        {
            plan.digest = rule.digest.as_ref().and_then(|digest| Digest::parse(&digest.expand(&groups)));
            if let Some(key) = &rule.key {
                (plan.key, plan.rewritten) = (Cow::Owned(key.expand(&groups)), true);
            }
        }
        // The key is judged, so that a rule which drops the query needs no exemption from `?`.
        let by_default = || self.refusal_of(&plan.key);
        plan.refusal = match rule.cache {
            _ if rule.digest.is_some() && plan.digest.is_none() => Some(Refusal::Rule),
            Some(true) => None,
            Some(false) => Some(Refusal::Rule),
            None => by_default(),
        };
        plan.without_lifetime = rule.if_explicit_lifetime.then(|| (by_default(), self.max_object));
        if rule.check_access.is_some() {
            plan.key.to_mut().push_str(CHECKED);
        }
        let min_heuristic = rule.min_lifetime.unwrap_or_default();
        plan.lifetimes = Lifetimes {
            rule: rule.lifetime,
            min_heuristic,
            error: rule.error_lifetime,
            heuristic_percent: rule.lifetime_percent.unwrap_or(plan.lifetimes.heuristic_percent),
            max_heuristic: rule.max_lifetime.unwrap_or(self.max_heuristic.max(min_heuristic)),
            ..plan.lifetimes
        };
        plan.max_object = rule.max_object.unwrap_or(self.max_object);
        (plan.rule, plan.admission, plan.check_access) = (Some(rule), rule.admission, rule.check_access);
    }

    fn refusal_of(&self, key: &str) -> Option<Refusal> {
        self.uncacheable.matches(key.as_bytes()).then_some(Refusal::Url)
    }
}

impl Plan<'_> {
    /// Whether only a 200 may be stored. Any other response speaks of one URL, or to one client.
    pub fn is_for_content_alone(&self) -> bool {
        self.rewritten || self.digest.is_some() || self.check_access.is_some()
    }
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            max_object: 1 << 20,
            max_heuristic: Duration::from_secs(86_400),
            uncacheable: Uncacheable::default(),
            list: Vec::new(),
            prefilter: Prefilter::default(),
        }
    }
}
