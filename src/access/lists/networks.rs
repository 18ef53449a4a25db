//! A set of IP networks.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv4Subnets};

use super::list::{List, Syntax};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Networks {
    /// From first to last address. No two ranges overlap.
    ranges: BTreeMap<IpAddr, IpAddr>,
}

impl Networks {
    pub fn loopback() -> Self {
        let mut networks = Self::default();
        networks.insert(Ipv4Addr::new(127, 0, 0, 0).into(), Ipv4Addr::new(127, 255, 255, 255).into());
        networks.insert(Ipv6Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into());
        networks
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.ranges.range(..=address).next_back().is_some_and(|(_, last)| address <= *last)
    }

    pub fn is_only_loopback(&self) -> bool {
        self.ranges.iter().all(|(first, last)| first.is_loopback() && last.is_loopback())
    }

    /// Whether a whole address family is covered.
    pub fn has_everyone(&self) -> bool {
        self.ranges.iter().any(|(first, last)| {
            first.is_unspecified()
                && (*last == Ipv4Addr::BROADCAST || *last == Ipv6Addr::from_bits(u128::MAX))
        })
    }

    /// Whether `other` is known to hold all that this does.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.ranges().all(|(first, last)| {
            other.ranges.range(..=first).next_back().is_some_and(|(_, end)| last <= *end)
        })
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.ranges().any(|(first, last)| {
            other.ranges.range(..=last).next_back().is_some_and(|(_, end)| first <= *end)
        })
    }

    pub fn extend(&mut self, other: &Self) {
        other.ranges().for_each(|(first, last)| self.insert(first, last));
    }

    /// The first and last address of each range.
    pub(in crate::access) fn ranges(&self) -> impl ExactSizeIterator<Item = (IpAddr, IpAddr)> {
        self.ranges.iter().map(|(&first, &last)| (first, last))
    }

    pub(in crate::access) fn ipv4_subnets(&self) -> impl Iterator<Item = Ipv4Net> {
        let subnets = self.ranges.iter().filter_map(|range| match range {
            (IpAddr::V4(first), IpAddr::V4(last)) => Some(Ipv4Subnets::new(*first, *last, 0)),
            _ => None,
        });
        subnets.flatten()
    }

    fn insert(&mut self, mut first: IpAddr, mut last: IpAddr) {
        while let Some((&start, &end)) = self.ranges.range(..=last).next_back()
            && end >= first
        {
            self.ranges.remove(&start);
            (first, last) = (first.min(start), last.max(end));
        }
        self.ranges.insert(first, last);
    }
}

impl List for Networks {
    const SYNTAX: Syntax = Syntax::Addresses;

    fn add(&mut self, entry: &str) -> Result<(), String> {
        let (first, last) = parse_range(entry).ok_or_else(|| {
            format!("{entry:?} is not a network; write 192.0.2.7, 192.0.2.0/24 or 192.0.2.10-192.0.2.99")
        })?;
        if first.to_canonical().is_ipv4() && last.to_canonical().is_ipv4() {
            self.insert(first.to_canonical(), last.to_canonical());
        } else {
            self.insert(first, last);
        }
        Ok(())
    }

    /// Squid also takes a range with a mask, which then applies to both of its ends.
    fn from_squid(entry: &str) -> Result<Option<String>, String> {
        let masked = entry.split_once('/').and_then(|(range, mask)| {
            let (first, last) = range.split_once('-')?;
            Some((parse_range(&format!("{first}/{mask}"))?.0, parse_range(&format!("{last}/{mask}"))?.1))
        });
        Ok(Some(masked.map_or_else(|| entry.to_owned(), |(first, last)| format!("{first}-{last}"))))
    }
}

fn parse_range(text: &str) -> Option<(IpAddr, IpAddr)> {
    let address = |text: &str| text.trim().trim_matches(['[', ']']).parse::<IpAddr>().ok();
    if let Some((base, mask)) = text.split_once('/') {
        let network = match address(mask) {
            Some(mask) => IpNet::with_netmask(address(base)?, mask).ok()?,
            None => IpNet::new(address(base)?, mask.trim().parse().ok()?).ok()?,
        };
        return Some((network.network(), network.broadcast()));
    }
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let (first, last) = (address(first)?, address(last)?);
    (first.is_ipv4() == last.is_ipv4() && first <= last).then_some((first, last))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn contains(entries: &[&str], address: &str) -> bool {
        Networks::of(entries).contains(address.parse().unwrap())
    }

    #[test]
    fn every_notation_gives_the_same_network() {
        for entry in
            ["192.0.2.9/24", "192.0.2.0/255.255.255.0", "192.0.2.0-192.0.2.255", "::ffff:192.0.2.0/120"]
        {
            assert_eq!(Networks::of(&[entry]), Networks::of(&["192.0.2.0/24"]), "{entry}");
        }
    }

    #[test]
    fn a_nested_network_hides_no_part_of_the_outer_one() {
        for entries in [["10.0.0.0/8", "10.1.0.0/16"], ["10.1.0.0/16", "10.0.0.0/8"]] {
            assert!(contains(&entries, "10.255.255.255") && contains(&entries, "::ffff:10.0.0.0"));
            assert!(!contains(&entries, "11.0.0.0") && !contains(&entries, "9.255.255.255"));
        }
    }

    #[test]
    fn address_families_stay_apart() {
        assert!(!contains(&["::/0"], "192.0.2.1") && !contains(&["0.0.0.0/0"], "::1"));
    }

    #[test]
    fn what_is_no_network_is_refused() {
        for entry in
            ["", "10.0.0.0/33", "10.0/8", "10.0.0.0/255.0.255.0", "10.0.0.2-10.0.0.1", "10.0.0.1-::1"]
        {
            assert!(Networks::default().add(entry).is_err(), "{entry}");
        }
    }
}
