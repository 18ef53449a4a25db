//! Domains and networks in one list, as in a no-proxy setting.

use super::domains::Domains;
use super::list::{List, Syntax};
use super::networks::Networks;
use crate::access::host::Host;

#[derive(Clone, Debug, Default)]
pub struct Destinations {
    pub(in crate::access) domains: Domains,
    pub(in crate::access) networks: Networks,
}

impl Destinations {
    /// A network matches only a host written as an address: no name is resolved.
    pub fn contains(&self, host: &Host) -> bool {
        self.domains.contains(host) || host.address().is_some_and(|address| self.networks.contains(address))
    }
}

impl List for Destinations {
    const SYNTAX: Syntax = Syntax::Hosts;

    fn add(&mut self, entry: &str) -> Result<(), String> {
        self.networks.add(entry).or_else(|_| self.domains.add(entry))
    }

    fn add_except(&mut self, names: Self, except: Self) {
        self.domains.add_except(names.domains, except.domains);
        self.networks.extend(&names.networks);
    }

    fn finish(&mut self) -> Result<(), String> {
        self.domains.finish()
    }
}
