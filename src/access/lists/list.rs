//! What all lists have in common.

/// What a line of a list's file may hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Syntax {
    /// Several entries.
    Words,
    /// Several entries, or a line of a hosts file, of dnsmasq or of an ad blocker.
    Hosts,
    /// Several entries, and then a remark.
    Addresses,
    /// One entry, which may contain spaces.
    Line,
    /// One entry, in which even quotes and semicolons count.
    Verbatim,
}

/// A set built from entries as users write them.
pub trait List: Default {
    const SYNTAX: Syntax = Syntax::Words;
    /// Whether a dot before an entry makes it cover subdomains.
    const HOLDS_HOSTS: bool = matches!(Self::SYNTAX, Syntax::Hosts);

    fn add(&mut self, entry: &str) -> Result<(), String>;

    /// Adds the entries of `names` that `except` does not cover.
    fn add_except(&mut self, _names: Self, _except: Self) {}

    /// Adds the hosts that a regular expression matches.
    fn add_host_pattern(&mut self, pattern: &str) -> Result<(), String> {
        Err(format!("this list cannot hold the pattern '{pattern}'"))
    }

    /// Our spelling of an entry of a Squid `acl`, or `None` if it matches nothing there.
    fn from_squid(entry: &str) -> Result<Option<String>, String> {
        Ok(Some(entry.to_owned()))
    }

    fn reserve(&mut self, _entries: usize) {}

    /// Called once, after the last entry.
    fn finish(&mut self) -> Result<(), String> {
        Ok(())
    }

    #[cfg(test)]
    fn of(entries: &[&str]) -> Self {
        let mut list = Self::default();
        entries.iter().for_each(|entry| list.add(entry).unwrap());
        list.finish().unwrap();
        list
    }
}
