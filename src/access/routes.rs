//! `[[upstream.rule]]`: the way out, chosen by rule.

use std::net::IpAddr;
use std::sync::Arc;

/// Whatever is not set is left to later rules, and in the end to `[upstream]`.
#[derive(Clone, Debug, Default)]
pub struct RouteRule {
    /// Places in the list of all parents, in order of preference. None at all is direct.
    pub parents: Option<Arc<[usize]>>,
    pub direct_fallback: Option<bool>,
    /// At most one of each family.
    pub outgoing: Option<Arc<[IpAddr]>>,
}

#[derive(Clone, Debug, Default)]
pub struct RouteChoice {
    pub parents: Arc<[usize]>,
    pub direct_fallback: bool,
    pub outgoing: Arc<[IpAddr]>,
}

impl RouteChoice {
    /// Each key comes from the first rule that has it, or else from `self`.
    pub fn refine(&self, matching: &[&RouteRule]) -> Self {
        let rules = || matching.iter();
        Self {
            parents: rules().find_map(|rule| rule.parents.as_ref()).unwrap_or(&self.parents).clone(),
            direct_fallback: rules().find_map(|rule| rule.direct_fallback).unwrap_or(self.direct_fallback),
            outgoing: rules().find_map(|rule| rule.outgoing.as_ref()).unwrap_or(&self.outgoing).clone(),
        }
    }
}
