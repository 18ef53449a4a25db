//! The partial objects that requests can find.

use std::sync::Arc;

use hashbrown::HashMap;

use super::object::Partial;
use crate::engine::Key;

/// By URL. It can have one for each variant, and under a digest one for each origin.
#[derive(Default)]
pub struct PartialTable {
    by_family: HashMap<Key, Vec<Arc<Partial>>>,
    /// What their files count for in the budget.
    pub bytes: u64,
}

impl PartialTable {
    pub fn of(&self, key: Key) -> &[Arc<Partial>] {
        self.by_family.get(&key.family()).map_or(&[], Vec::as_slice)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Partial>> {
        self.by_family.values().flatten()
    }

    pub fn len(&self) -> usize {
        self.by_family.values().map(Vec::len).sum()
    }

    pub fn insert(&mut self, partial: Arc<Partial>) {
        self.by_family.entry(Key(partial.name.key).family()).or_default().push(partial);
    }

    /// False if it was not there.
    pub fn remove(&mut self, partial: &Arc<Partial>) -> bool {
        let family = Key(partial.name.key).family();
        let Some(list) = self.by_family.get_mut(&family) else { return false };
        let removed = list.extract_if(.., |other| Arc::ptr_eq(other, partial)).count();
        if list.is_empty() {
            self.by_family.remove(&family);
        }
        removed > 0
    }
}
