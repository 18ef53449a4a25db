//! The names that an authority may sign for (RFC 5280 §4.2.1.10). Clients would refuse any other.

use std::net::IpAddr;

use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::{GeneralName, GeneralSubtree};

use crate::access::Host;

/// For each certificate of the chain that has any: the permitted subtrees, and the excluded ones.
pub struct Constraints(Vec<(Vec<Subtree>, Vec<Subtree>)>);

enum Subtree {
    Domain(String),
    /// An address and then its mask.
    Network(Vec<u8>),
}

impl Constraints {
    pub fn of(chain: &[X509Certificate<'_>]) -> Self {
        let read = |subtrees: &Option<Vec<GeneralSubtree<'_>>>| {
            Vec::from_iter(subtrees.iter().flatten().filter_map(|subtree| match subtree.base {
                GeneralName::DNSName(domain) => Some(Subtree::Domain(domain.to_ascii_lowercase())),
                GeneralName::IPAddress(network) => Some(Subtree::Network(network.to_vec())),
                _ => None,
            }))
        };
        let all = chain.iter().filter_map(|certificate| certificate.name_constraints().ok()?);
        Self(all.map(|it| (read(&it.value.permitted_subtrees), read(&it.value.excluded_subtrees))).collect())
    }

    pub fn permit(&self, host: &Host) -> bool {
        self.0.iter().all(|(permitted, excluded)| {
            let mut verdicts = permitted.iter().filter_map(|subtree| subtree.holds(host)).peekable();
            (verdicts.peek().is_none() || verdicts.any(|holds| holds))
                && !excluded.iter().any(|subtree| subtree.holds(host) == Some(true))
        })
    }
}

impl Subtree {
    /// `None` if it is about another kind of name.
    fn holds(&self, host: &Host) -> Option<bool> {
        match (self, host) {
            (Self::Domain(domain), Host::Name(name)) => {
                Some(name.strip_suffix(domain.as_str()).is_some_and(|rest| {
                    rest.is_empty() || rest.ends_with('.') || domain.is_empty() || domain.starts_with('.')
                }))
            }
            (Self::Network(network), Host::Ip(address)) => {
                let octets = match address {
                    IpAddr::V4(address) => address.octets().to_vec(),
                    IpAddr::V6(address) => address.octets().to_vec(),
                };
                let (base, mask) = network.split_at(network.len() / 2);
                let differs = |at: usize| (octets[at] ^ base[at]) & mask[at] != 0;
                Some(base.len() == octets.len() && !(0..octets.len()).any(differs))
            }
            _ => None,
        }
    }
}
