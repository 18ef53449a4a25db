//! The one directory that covers both tiers.

use std::num::NonZeroU32;
use std::ops::{Index as Indexing, IndexMut};

use super::adaptive::Watch;
use super::index::Index;
use super::url_cache::Past;
use super::{History, Key};
use crate::policy::Slot;
use crate::policy::parts::Slab;

/// A slot that takes no more room inside an `Option`.
#[derive(Clone, Copy)]
pub struct Place(NonZeroU32);

impl Place {
    pub fn new(slot: Slot) -> Self {
        Self(NonZeroU32::MIN.saturating_add(slot))
    }

    pub fn slot(self) -> Slot {
        self.0.get() - 1
    }
}

/// An object with a copy in at least one tier.
#[derive(Default)]
pub struct DirectoryEntry {
    pub key: Key,
    pub history: History,
    /// See [`Past::spared`].
    pub spared: bool,
    pub watch: Watch,
    /// References since the object entered the directory.
    pub stay_references: u16,
    pub memory: Option<Place>,
    pub disk: Option<Place>,
}

impl DirectoryEntry {
    pub fn past(&self) -> Past {
        Past { history: self.history, spared: self.spared, watch: self.watch }
    }
}

pub struct Directory {
    index: Index,
    entries: Slab<DirectoryEntry>,
}

impl Directory {
    pub fn new(seed: u64) -> Self {
        Self { index: Index::new(seed), entries: Slab::default() }
    }

    pub fn find(&self, key: Key) -> Option<Slot> {
        self.index.find(key, |id| self.entries[id].key)
    }

    /// Most likely what `find` gives, without a look at the entry.
    pub fn guess(&self, key: Key) -> Option<Slot> {
        self.index.candidates(key).next()
    }

    pub fn family(&self, key: Key) -> impl Iterator<Item = &DirectoryEntry> {
        let entries = self.index.candidates(key).map(|id| &self.entries[id]);
        entries.filter(move |entry| entry.key.family() == key.family())
    }

    /// `key` must be absent.
    pub fn insert(&mut self, key: Key, Past { history, spared, watch }: Past) -> Slot {
        let id =
            self.entries.insert(DirectoryEntry { key, history, spared, watch, ..DirectoryEntry::default() });
        self.index.insert(key, id, |id| self.entries[id].key);
        id
    }

    pub fn remove(&mut self, id: Slot) -> DirectoryEntry {
        let entry = self.entries.remove(id);
        self.index.remove(entry.key, id);
        entry
    }
}

impl Indexing<Slot> for Directory {
    type Output = DirectoryEntry;

    fn index(&self, id: Slot) -> &DirectoryEntry {
        &self.entries[id]
    }
}

impl IndexMut<Slot> for Directory {
    fn index_mut(&mut self, id: Slot) -> &mut DirectoryEntry {
        &mut self.entries[id]
    }
}
