//! An ordered list of rules, each a condition and what it leads to.

use jiff::tz::TimeZone;

use super::condition::{Condition, Need, Truth};
use super::facts::Facts;
use super::index::{Bits, Index};
use crate::access::helper::Question;
use crate::access::request::Request;

#[derive(Clone, Debug)]
pub struct RuleSet<T> {
    rules: Vec<(Condition, T)>,
    index: Index,
    timezone: TimeZone,
}

/// The rules that may match a request, in order.
pub struct Candidates<'a, T> {
    rules: &'a [(Condition, T)],
    left: Bits,
}

/// Some of the rules of a set.
#[derive(Clone, Debug, Default)]
pub struct Selection(Bits);

impl<T> RuleSet<T> {
    pub fn new(rules: Vec<(Condition, T)>, timezone: TimeZone) -> Self {
        let index = Index::new(&rules.iter().map(|(condition, _)| condition).collect::<Vec<_>>());
        Self { rules, index, timezone }
    }

    pub fn len(&self) -> usize {
        self.rules.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &(Condition, T)> {
        self.rules.iter()
    }

    pub fn timezone(&self) -> &TimeZone {
        &self.timezone
    }

    /// Every rule that matches, unless a helper must be asked first. Nobody is asked to log in, and no
    /// name is looked up, for the sake of these rules.
    pub fn matching(&self, request: &Request) -> Result<Vec<&T>, Question> {
        let mut matching = Vec::new();
        if self.rules.is_empty() {
            return Ok(matching);
        }
        let request = Request { can_log_in: false, can_resolve: false, ..*request };
        let facts = Facts::new(&request, &self.timezone);
        for (condition, rule) in self.candidates(&facts) {
            match condition.test(&facts) {
                Ok(Truth::Yes) => matching.push(rule),
                Err(Need::Answer(question)) => return Err(question),
                _ => {}
            }
        }
        Ok(matching)
    }

    pub(in crate::access) fn candidates(&self, facts: &Facts) -> Candidates<'_, T> {
        Candidates { rules: &self.rules, left: self.index.candidates(facts) }
    }

    pub(in crate::access) fn select(&self, is_wanted: impl Fn(&[&Condition], &T) -> bool) -> Selection {
        let mut selected = Bits::none(self.rules.len());
        for (place, (condition, rule)) in self.rules.iter().enumerate() {
            if is_wanted(&condition.conjuncts(), rule) {
                selected.insert(place);
            }
        }
        Selection(selected)
    }
}

impl<T> Default for RuleSet<T> {
    fn default() -> Self {
        Self::new(Vec::new(), TimeZone::UTC)
    }
}

impl<T> Candidates<'_, T> {
    pub fn pass_over(&mut self, rules: &Selection) {
        self.left.remove_all(&rules.0);
    }
}

impl<'a, T> Iterator for Candidates<'a, T> {
    type Item = &'a (Condition, T);

    fn next(&mut self) -> Option<Self::Item> {
        self.left.pop_first().map(|place| &self.rules[place])
    }
}
