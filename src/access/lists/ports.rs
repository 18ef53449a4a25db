//! Sets of TCP ports, and of status codes.

use std::ops::RangeInclusive;

use super::list::List;

#[derive(Clone, Debug, Default)]
pub struct Ports(pub Vec<RangeInclusive<u16>>);

impl Ports {
    pub fn contains(&self, port: u16) -> bool {
        self.0.iter().any(|range| range.contains(&port))
    }

    /// Whether `other` is known to hold all that this does.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.0.iter().all(|range| {
            other.0.iter().any(|outer| outer.contains(range.start()) && outer.contains(range.end()))
        })
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.0.iter().any(|a| other.0.iter().any(|b| a.start() <= b.end() && b.start() <= a.end()))
    }
}

impl List for Ports {
    fn add(&mut self, entry: &str) -> Result<(), String> {
        let (first, last) = entry.split_once(['-', '–']).unwrap_or((entry, entry));
        match (first.trim().parse(), last.trim().parse()) {
            (Ok(first), Ok(last)) if first <= last => self.0.push(first..=last),
            _ => return Err(format!("{entry:?} is not a port; write 443, or a range such as 1025-65535")),
        }
        Ok(())
    }
}

#[derive(Clone, Debug, Default)]
pub struct Statuses(Ports);

impl Statuses {
    pub fn contains(&self, status: u16) -> bool {
        self.0.contains(status)
    }
}

impl List for Statuses {
    fn add(&mut self, entry: &str) -> Result<(), String> {
        self.0
            .add(entry)
            .map_err(|_| format!("{entry:?} is not a status; write 404, or a range such as 200-399"))
    }
}
