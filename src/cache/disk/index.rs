//! Builds the directory from the cache folder while requests are already being served.
//!
//! A request does not wait for that: it has its own URL's files taken in first. So nothing is stored
//! or purged under a key while a file for it is still unknown.

use std::sync::Arc;

use parking_lot::Mutex;

use super::handle::{Disk, Job};
use super::io::{ALL_FOLDERS, blocking};
use super::listing::Listing;
use crate::cache::clock::now;
use crate::cache::shared::Cache;
use crate::engine::{History, Key, Object};
use crate::store::snapshot::{Snapshot, SnapshotRecord};
use crate::store::{Name, SHARDS, Store};

/// Objects taken in for each hold of the lock.
const BATCH: usize = 256;

impl Cache {
    /// Reads the names in a shard of every folder, and takes in its partial objects.
    fn listing(&self, shard: usize) -> &Mutex<Listing> {
        self.index.listings[shard].get_or_init(|| {
            let mut names = Vec::new();
            for disk in &self.disks {
                let listed =
                    disk.store.list(shard).inspect_err(|error| disk.report("list the objects", error));
                names.append(&mut listed.unwrap_or_default());
                self.restore_partials(disk, shard);
            }
            names.sort_unstable_by_key(|name| (name.key, std::cmp::Reverse(name.location.generation)));
            // A kill between a write and the removal of the copy before it leaves both.
            names.dedup_by(|older, newer| {
                (older.key == newer.key).then(|| self.disk_of(older.location).remove(*older)).is_some()
            });
            names.shrink_to_fit();
            Mutex::new(Listing { taken: vec![false; names.len()], names })
        })
    }

    pub(in crate::cache) fn is_indexed(&self) -> bool {
        self.disks.is_empty() || self.index.done.initialized()
    }

    pub async fn indexed(&self) {
        if !self.disks.is_empty() {
            self.index.done.wait().await;
        }
    }

    /// Makes sure that the directory knows the files of every variant of `key`. False if the disk is too slow.
    pub(in crate::cache) async fn ensure_indexed(self: &Arc<Self>, key: Key) -> bool {
        if !self.is_indexed() {
            let cache = self.clone();
            let restore = move || {
                cache.restore_family(key.family());
                Ok(())
            };
            return Box::pin(blocking(ALL_FOLDERS, restore)).await.is_ok();
        }
        true
    }

    fn restore_family(&self, family: Key) {
        let mut listing = self.listing(Store::shard_of(&family.0)).lock();
        let first = listing.names.partition_point(|name| name.key < family.0);
        let count = listing.names[first..].iter().take_while(|name| Key(name.key).family() == family).count();
        for place in first..first + count {
            self.restore(&mut listing, place, None);
        }
    }

    fn restore(&self, listing: &mut Listing, place: usize, history: Option<History>) {
        if std::mem::replace(&mut listing.taken[place], true) {
            return;
        }
        let Name { key, location } = listing.names[place];
        let disk_charge = self.settings.load().disk_charge(location);
        let object = Object { size: location.length(), disk_charge, charge_rate: 1.0, ..Object::default() };
        self.change(|state, out| {
            self.count_file(state, location);
            state.engine.restore(Key(key), &object, history, location, now(), out);
        });
    }

    pub(in crate::cache) fn index_folder(&self) {
        let started = std::time::Instant::now();
        let load = |disk: &Disk| {
            let loaded = disk.store.load_snapshot().inspect_err(|error| {
                tracing::warn!(
                    "cannot read the cache's snapshot: {error}; no object is lost, only its popularity"
                );
            });
            loaded.ok().filter(|snapshot| *snapshot != Snapshot::default())
        };
        let mut snapshot = self.disks.iter().find_map(load).unwrap_or_default();
        snapshot.objects.sort_unstable_by_key(|record| record.key);

        let mut order = Vec::with_capacity(snapshot.objects.len());
        let (mut records, now) = (snapshot.objects.into_iter().peekable(), now());
        for shard in 0..SHARDS {
            for (place, name) in self.listing(shard).lock().names.iter().enumerate() {
                while records.next_if(|record| record.key < name.key).is_some() {}
                // A generation is roughly the time of writing, in microseconds.
                let written = (name.location.generation.get() / 1000).min(now);
                let unrecorded = History { popularity: 1.0, references: 1, last_reference: written };
                let history = records.next_if(|record| record.key == name.key).map_or(unrecorded, history_of);
                order.push((history, shard as u8, place as u32));
            }
        }
        drop(records);
        order.sort_unstable_by_key(|(history, ..)| history.last_reference);
        for &(history, shard, place) in &order {
            self.restore(&mut self.listing(shard.into()).lock(), place as usize, Some(history));
        }
        for batch in snapshot.remembered.chunks(BATCH) {
            let mut state = self.state.lock();
            batch
                .iter()
                .for_each(|&record| state.engine.restore_remembered(Key(record.key), history_of(record)));
        }
        for shard in 0..SHARDS {
            *self.listing(shard).lock() = Listing::default();
        }
        let _ = self.index.done.set(());
        self.disks.iter().for_each(|disk| disk.queue(Job::CheckSpace));
        tracing::info!("indexed {} objects on disk in {} ms", order.len(), started.elapsed().as_millis());
        drop((order, snapshot.remembered));
        crate::allocator::release_freed();
    }
}

fn history_of(record: SnapshotRecord) -> History {
    History {
        popularity: record.popularity,
        references: record.references,
        last_reference: record.last_reference,
    }
}
