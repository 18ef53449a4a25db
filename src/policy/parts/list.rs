//! Doubly linked lists of slots.

use super::Column;
use crate::policy::Slot;

const NONE: Slot = Slot::MAX;

#[derive(Clone, Copy, Default)]
struct Link {
    older: Slot,
    newer: Slot,
}

/// The links of any number of lists. A slot is in at most one of them.
#[derive(Default)]
pub struct Links(Column<Link>);

impl Links {
    pub fn newer(&self, slot: Slot) -> Option<Slot> {
        some(self.0[slot].newer)
    }

    /// Takes `slot` out of whichever of `lists` it is in.
    pub fn remove_from_any(&mut self, lists: &mut [List], slot: Slot) {
        let Link { older, newer } = self.0[slot];
        // A list changes only if it loses one of its ends.
        let at_an_end = older == NONE || newer == NONE;
        let own = at_an_end.then(|| lists.iter_mut().find(|list| list.oldest == slot || list.newest == slot));
        own.flatten().unwrap_or(&mut List::default()).remove(self, slot);
    }
}

/// The two ends of one list.
#[derive(Clone, Copy)]
pub struct List {
    oldest: Slot,
    newest: Slot,
}

impl Default for List {
    fn default() -> Self {
        Self { oldest: NONE, newest: NONE }
    }
}

impl List {
    pub fn oldest(&self) -> Option<Slot> {
        some(self.oldest)
    }

    /// Adds `slot` as the newest.
    pub fn push(&mut self, links: &mut Links, slot: Slot) {
        links.0.set(slot, Link { older: self.newest, newer: NONE });
        match self.newest {
            NONE => self.oldest = slot,
            newest => links.0[newest].newer = slot,
        }
        self.newest = slot;
    }

    /// Adds all of `other` at the newest end.
    pub fn append(&mut self, links: &mut Links, other: List) {
        let Some(first) = other.oldest() else { return };
        links.0[first].older = self.newest;
        match self.newest {
            NONE => self.oldest = first,
            newest => links.0[newest].newer = first,
        }
        self.newest = other.newest;
    }

    pub fn remove(&mut self, links: &mut Links, slot: Slot) {
        let Link { older, newer } = links.0[slot];
        match older {
            NONE => self.oldest = newer,
            _ => links.0[older].newer = newer,
        }
        match newer {
            NONE => self.newest = older,
            _ => links.0[newer].older = older,
        }
    }

    /// Takes the oldest.
    pub fn pop(&mut self, links: &mut Links) -> Option<Slot> {
        let slot = self.oldest()?;
        self.remove(links, slot);
        Some(slot)
    }

    /// Oldest first.
    pub fn iter(self, links: &Links) -> impl Iterator<Item = Slot> {
        std::iter::successors(self.oldest(), |&slot| links.newer(slot))
    }
}

fn some(slot: Slot) -> Option<Slot> {
    (slot != NONE).then_some(slot)
}
