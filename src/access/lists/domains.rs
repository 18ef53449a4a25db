//! A set of domains. A look-up costs one hash probe per label, however long the list is.

use std::fmt;
use std::hash::BuildHasher;
use std::net::IpAddr;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::list::{List, Syntax};
use super::patterns::Patterns;
use crate::access::host::Host;

#[derive(Clone, Default)]
pub struct Domains {
    /// Every name end to end: a million separate strings would take twice the memory.
    names: String,
    entries: HashTable<Entry>,
    hasher: RandomState,
    addresses: foldhash::HashSet<IpAddr>,
    everything: bool,
    regexes: Patterns,
    /// Further sets, each with its exceptions.
    filtered: Vec<(Self, Self)>,
}

#[derive(Clone, Copy)]
struct Entry {
    start: u32,
    length: u8,
    itself: bool,
    below: bool,
}

impl Entry {
    fn name(self, names: &str) -> &str {
        &names[self.start as usize..][..self.length.into()]
    }
}

impl Domains {
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn len(&self) -> usize {
        let filtered: usize = self.filtered.iter().map(|(names, _)| names.len()).sum();
        let named = self.entries.len() + self.addresses.len() + usize::from(self.everything);
        named + self.regexes.sources().len() + filtered
    }

    pub fn contains(&self, host: &Host) -> bool {
        self.names_host(host)
            || matches!(host, Host::Name(name) if self.regexes.is_match(name.as_bytes()))
            || self.filtered.iter().any(|(names, except)| names.contains(host) && !except.contains(host))
    }

    fn is_plain(&self) -> bool {
        !self.everything && self.regexes.sources().is_empty() && self.filtered.is_empty()
    }

    /// Names that every host in the set is or lies below, if it has no wildcards.
    pub(in crate::access) fn hosts(&self) -> Option<impl Iterator<Item = String>> {
        let names = self.entries.iter().map(|entry| entry.name(&self.names).to_owned());
        self.is_plain()
            .then(|| names.chain(self.addresses.iter().map(|&address| Host::Ip(address).to_string())))
    }

    /// Whether `other` is known to hold all that this does.
    pub fn is_subset(&self, other: &Self) -> bool {
        let covered = |entry: &Entry| {
            let name = entry.name(&self.names);
            other.lies_below(name)
                || other
                    .find(name)
                    .is_some_and(|found| found.itself >= entry.itself && found.below >= entry.below)
        };
        other.everything
            || self.is_plain()
                && self.addresses.is_subset(&other.addresses)
                && self.entries.iter().all(covered)
    }

    fn lies_below(&self, name: &str) -> bool {
        memchr::memchr_iter(b'.', name.as_bytes())
            .any(|dot| self.find(&name[dot + 1..]).is_some_and(|entry| entry.below))
    }

    fn names_host(&self, host: &Host) -> bool {
        match host {
            _ if self.everything => true,
            Host::Ip(address) => self.addresses.contains(address),
            Host::Name(_) if self.entries.is_empty() => false,
            Host::Name(name) => self.find(name).is_some_and(|entry| entry.itself) || self.lies_below(name),
        }
    }

    /// The named hosts as sorted shell patterns, in which `*` stands for any text.
    pub(in crate::access) fn patterns(&self) -> Vec<String> {
        let mut patterns = Vec::from_iter(self.everything.then(|| "*".to_owned()));
        for entry in &self.entries {
            let name = entry.name(&self.names);
            patterns.extend(entry.itself.then(|| name.to_owned()));
            patterns.extend(entry.below.then(|| format!("*.{name}")));
        }
        let unconditional = self.filtered.iter().filter(|(_, except)| except.is_empty());
        patterns.extend(unconditional.flat_map(|(names, _)| names.patterns()));
        patterns.sort();
        patterns
    }

    fn find(&self, name: &str) -> Option<&Entry> {
        self.entries.find(self.hasher.hash_one(name), |entry| entry.name(&self.names) == name)
    }

    fn insert(&mut self, name: &str, itself: bool, below: bool) -> Result<(), String> {
        let Self { names, entries, hasher, .. } = self;
        let hash = hasher.hash_one(name);
        if let Some(entry) = entries.find_mut(hash, |entry| entry.name(names) == name) {
            entry.itself |= itself;
            entry.below |= below;
            return Ok(());
        }
        let (Ok(start), Ok(length)) = (names.len().try_into(), name.len().try_into()) else {
            return Err("the list holds over 4 GiB of names".into());
        };
        names.push_str(name);
        let entry = Entry { start, length, itself, below };
        entries.insert_unique(hash, entry, |entry| hasher.hash_one(entry.name(names)));
        Ok(())
    }
}

impl List for Domains {
    const SYNTAX: Syntax = Syntax::Hosts;

    fn add(&mut self, entry: &str) -> Result<(), String> {
        if entry == "*" {
            self.everything = true;
            return Ok(());
        }
        let (name, itself, below) = if let Some(name) = entry.strip_prefix('.') {
            (name, true, true)
        } else if let Some(name) = entry.strip_prefix("*.") {
            (name, false, true)
        } else if let Some(name) = entry.strip_prefix("||").and_then(|rest| rest.strip_suffix('^')) {
            (name, true, true)
        } else if let Some(rest) = entry.strip_prefix("http://").or(entry.strip_prefix("https://")) {
            (rest.strip_suffix('/').unwrap_or(rest), true, false)
        } else {
            (entry, true, false)
        };
        match Host::parse(name) {
            Ok(Host::Name(name)) => self.insert(&name, itself, below),
            Ok(Host::Ip(address)) => {
                self.addresses.insert(address);
                Ok(())
            }
            Err(_) => Err(format!(
                "{entry:?} is not a domain; write example.com for one host, or .example.com for it and all \
                 below it, with no port or path"
            )),
        }
    }

    fn add_except(&mut self, names: Self, except: Self) {
        self.filtered.extend((!names.is_empty()).then_some((names, except)));
    }

    fn add_host_pattern(&mut self, pattern: &str) -> Result<(), String> {
        self.regexes.add(pattern)
    }

    /// Squid compares the text of the host, and has no wildcards but the leading dot.
    fn from_squid(entry: &str) -> Result<Option<String>, String> {
        let name = entry.strip_prefix('.').unwrap_or(entry);
        let is_as_written = |host: Host| host.to_string().eq_ignore_ascii_case(name);
        Ok(Host::parse(name).is_ok_and(is_as_written).then(|| entry.to_owned()))
    }

    fn finish(&mut self) -> Result<(), String> {
        self.regexes.finish()?;
        self.filtered.iter_mut().try_for_each(|(names, except)| names.finish().and(except.finish()))
    }

    fn reserve(&mut self, entries: usize) {
        self.entries.reserve(entries, |entry| self.hasher.hash_one(entry.name(&self.names)));
    }
}

impl fmt::Debug for Domains {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} domains", self.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn covered(entries: &[&str]) -> Vec<&'static str> {
        let domains = Domains::of(entries);
        let hosts =
            ["a.example", "www.a.example", "x.y.a.example", "ba.example", "a.example.org", "192.0.2.1"];
        hosts.into_iter().filter(|host| domains.contains(&Host::parse(host).unwrap())).collect()
    }

    #[test]
    fn an_entry_covers_whole_labels_only() {
        assert_eq!(covered(&["A.example."]), ["a.example"]);
        assert_eq!(covered(&["https://a.example/"]), ["a.example"]);
        assert_eq!(covered(&["*.a.example"]), ["www.a.example", "x.y.a.example"]);
        for entries in [&[".a.example"][..], &["||a.example^"], &["*.a.example", "a.example"]] {
            assert_eq!(covered(entries), ["a.example", "www.a.example", "x.y.a.example"]);
        }
        assert_eq!(covered(&["0xc0.0.2.1"]), ["192.0.2.1"]);
        assert_eq!(covered(&["*"]).len(), 6);
    }

    #[test]
    fn an_entry_that_could_never_match_is_refused() {
        for entry in
            ["", "a.example/path", "http://a.example/path", "a.example:80", "a*.example", "10.0.0.0/8"]
        {
            assert!(Domains::default().add(entry).is_err(), "{entry}");
        }
    }
}
