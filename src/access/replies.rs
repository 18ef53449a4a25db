//! `[[reply.rule]]`: what is decided once the head of the response is known.

use super::policy::Denial;

#[derive(Clone, Debug)]
pub struct ReplyRule {
    /// What the client is told if this rule stops the reply.
    pub denial: Denial,
    pub is_allowed: Option<bool>,
    /// `Some(None)` lifts the caps of later rules.
    pub max_size: Option<Option<u64>>,
}

/// What the matching rules come to. Each key is settled by the first that has it.
pub struct ReplyLimits<'a> {
    pub denial: Option<&'a Denial>,
    pub max_size: Option<(u64, &'a Denial)>,
}

impl<'a> ReplyLimits<'a> {
    pub fn of(matching: &[&'a ReplyRule]) -> Self {
        let verdict = matching.iter().find_map(|rule| Some((rule.is_allowed?, &rule.denial)));
        let cap = matching.iter().find_map(|rule| Some((rule.max_size?, &rule.denial)));
        Self {
            denial: verdict.and_then(|(is_allowed, denial)| (!is_allowed).then_some(denial)),
            max_size: cap.and_then(|(size, denial)| Some((size?, denial))),
        }
    }
}
