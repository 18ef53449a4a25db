//! Looking into the cache and removing from it. A purge succeeds once the files are unlinked and their
//! folders synced, so what it removed stays gone after a kill or a power cut.

use std::cell::RefCell;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashSet;

use super::clock::now;
use super::disk::io::{ALL_FOLDERS, blocking};
use super::meta::CacheMeta;
use super::shared::Cache;
use super::state::in_parts;
use crate::engine::{Key, Released};
use crate::store::{Location, Name, SHARDS, Store, Wait};
use crate::telemetry::Tier;

/// A purge that the disk did not let finish.
#[derive(Debug, thiserror::Error)]
#[error("the purge did not finish ({cause}): objects may remain, or come back after a restart; purge again")]
pub struct UnfinishedPurge {
    cause: io::Error,
}

impl From<io::Error> for UnfinishedPurge {
    fn from(cause: io::Error) -> Self {
        Self { cause }
    }
}

/// Chooses objects by their URL or key. `None` takes all.
type Filter = Option<Arc<dyn Fn(&str) -> bool + Send + Sync>>;

fn is_doomed(filter: &Filter, meta: &CacheMeta) -> bool {
    filter.as_ref().is_none_or(|matches| meta.urls().any(&**matches))
}

/// All that the cache knows about a URL.
pub struct Inspection {
    pub variants: Vec<StoredVariant>,
    /// Whether it is in the URL cache.
    pub remembered: bool,
    /// Of each partial object, the bytes that have arrived and its length.
    pub partials: Vec<(u64, u64)>,
}

pub struct StoredVariant {
    pub meta: Arc<CacheMeta>,
    pub length: u64,
    pub in_memory: bool,
    pub on_disk: bool,
}

impl Cache {
    /// Counts no reference. `url` is the cache key.
    pub async fn inspect(self: &Arc<Self>, url: &str) -> Inspection {
        let key = Key::of(url.as_bytes());
        self.ensure_indexed(key).await;
        let (candidates, remembered) =
            self.change(|state, _| (state.candidates(key), state.engine.is_remembered(key)));
        let mut variants = Vec::new();
        for candidate in candidates {
            let entry = match (candidate.loaded, candidate.file) {
                (None, Some(file)) => self.read_meta(file).await.ok(),
                (loaded, _) => loaded,
            };
            variants.extend(entry.filter(|entry| entry.meta.is_for(url)).map(|entry| StoredVariant {
                meta: entry.meta.clone(),
                length: entry.length().unwrap_or(0),
                in_memory: candidate.in_memory,
                on_disk: candidate.file.is_some(),
            }));
        }
        let partials = self.state.lock().partials.of(key).to_vec();
        let partials =
            partials.iter().filter(|it| it.meta.is_for(url)).map(|it| (it.arrived(), it.length())).collect();
        Inspection { variants, remembered, partials }
    }

    /// Removes every variant of the cache key `url`, and says how many there were.
    pub async fn purge(self: &Arc<Self>, url: &str) -> Result<usize, UnfinishedPurge> {
        let key = Key::of(url.as_bytes());
        let indexed = self.ensure_indexed(key).await;
        let (removed, _) = self.remove_variants(key);
        if !indexed {
            return Err(io::Error::new(io::ErrorKind::TimedOut, "the cache folder cannot be listed").into());
        }
        // Even if nothing was held: a copy that was evicted a moment ago could come back too.
        self.make_removals_last(Some(key)).await?;
        Ok(removed)
    }

    /// As [`Self::purge`], for a request that has changed the resource and must not wait for a slow disk.
    pub async fn invalidate(self: &Arc<Self>, url: &str) {
        let key = Key::of(url.as_bytes());
        self.ensure_indexed(key).await;
        for folder in self.remove_variants(key).1 {
            self.disks[folder].flush_briefly().await;
        }
    }

    /// How many there were, and the folders that had files of them.
    fn remove_variants(&self, key: Key) -> (usize, HashSet<usize>) {
        self.change(|state, out| {
            state.fetches.cancel(key);
            state.note_change(key);
            let variants: Vec<Key> = state.engine.variants(key).map(|(key, ..)| key).collect();
            let removed = variants.into_iter().filter(|&key| state.engine.remove(key, now(), out)).count();
            let partials = self.detach_partials(state, key, |_| true);
            let files = out.iter().filter_map(|released| match released {
                Released::Disk(_, location) => Some(*location),
                Released::Memory(_) => None,
            });
            (removed + partials.len(), files.chain(partials).map(Location::folder).collect())
        })
    }

    /// Removes the objects that `filter` chooses. The directory holds no URLs, so a choice means reading the
    /// head of every file.
    pub async fn purge_where(self: &Arc<Self>, filter: Filter) -> Result<usize, UnfinishedPurge> {
        self.indexed().await;
        self.cancel_fetches(&filter);
        let mut removed = self.purge_partials(&filter);
        // Requests go on meanwhile, and can move an object to the other tier. The last pass finds those.
        for tier in [Tier::Memory, Tier::Disk, Tier::Memory] {
            let count = self.change(|state, _| match tier {
                Tier::Memory => state.engine.memory_slots(),
                Tier::Disk => state.engine.disk_slots(),
            });
            for slots in in_parts(count) {
                let (cache, filter) = (self.clone(), filter.clone());
                removed += blocking(ALL_FOLDERS, move || Ok(cache.remove_in(tier, slots, &filter))).await?;
            }
        }
        self.make_removals_last(None).await?;
        Ok(removed)
    }

    /// The filter is the administrator's and may be slow, so it runs between two holds of the lock.
    fn cancel_fetches(&self, filter: &Filter) {
        let arriving = RefCell::new(Vec::new());
        self.state.lock().fetches.cancel_where(|entry| {
            arriving.borrow_mut().push(entry.meta.clone());
            false
        });
        let arriving = arriving.into_inner();
        let doomed: HashSet<_> =
            arriving.iter().filter(|meta| is_doomed(filter, meta)).map(Arc::as_ptr).collect();
        self.state.lock().fetches.cancel_where(|entry| doomed.contains(&Arc::as_ptr(&entry.meta)));
    }

    fn purge_partials(&self, filter: &Filter) -> usize {
        let mut doomed = Vec::from_iter(self.state.lock().partials.iter().cloned());
        doomed.retain(|partial| is_doomed(filter, &partial.meta));
        doomed.iter().filter(|partial| self.detach(&mut self.state.lock(), partial)).count()
    }

    fn remove_in(&self, tier: Tier, slots: Range<u32>, filter: &Filter) -> usize {
        let (mut loaded, mut files) = (Vec::new(), Vec::new());
        self.step(|state, _| match tier {
            Tier::Memory => loaded
                .extend(state.engine.memory_objects_in(slots).map(|(key, entry)| (key, entry.meta.clone()))),
            Tier::Disk => {
                for (key, &location, _) in state.engine.disk_objects_in(slots) {
                    match state.unwritten.get(&location.generation) {
                        Some(entry) => loaded.push((key, entry.meta.clone())),
                        None => files.push(Name { key: key.0, location }),
                    }
                }
            }
        });
        // A file that cannot be read cannot be shown to be innocent.
        let file_is_doomed = |name: &Name| {
            let metadata = self.disk_of(name.location).store.read_metadata(name, Wait::ForDisk);
            let meta = metadata.ok().and_then(|(metadata, _)| CacheMeta::decode(metadata));
            meta.is_none_or(|meta| is_doomed(filter, &meta))
        };
        loaded.retain(|(_, meta)| is_doomed(filter, meta));
        files.retain(|name| filter.is_none() || file_is_doomed(name));
        let keys = loaded.iter().map(|(key, _)| *key).chain(files.iter().map(|name| Key(name.key)));
        self.step(|state, out| {
            keys.clone().for_each(|key| state.note_change(key));
            keys.filter(|&key| state.engine.remove(key, now(), out)).count()
        })
    }

    /// Makes sure that no removed file of the URL with this `key`, or of any URL, can come back.
    async fn make_removals_last(self: &Arc<Self>, key: Option<Key>) -> io::Result<()> {
        self.flush().await?;
        let only = key.map(|key| Store::shard_of(&key.0));
        for (folder, disk) in self.disks.iter().enumerate() {
            let (cache, store) = (self.clone(), disk.store.clone());
            blocking(folder, move || {
                cache.retry_removals(folder, key).and_then(|()| store.sync_partial_removals())
            })
            .await?;
            for shard in (0..SHARDS).filter(|&shard| only.is_none_or(|only| only == shard)) {
                let store = disk.store.clone();
                blocking(folder, move || store.sync_removals(shard)).await?;
            }
        }
        Ok(())
    }

    /// Tries again to unlink what could not be, so that a second purge does not pass for having found nothing.
    fn retry_removals(&self, folder: usize, key: Option<Key>) -> io::Result<()> {
        let disk = &self.disks[folder];
        let mut result = Ok(());
        disk.undeleted.lock().retain(|name| {
            if result.is_err() || key.is_some_and(|key| key.family() != Key(name.key).family()) {
                return true;
            }
            result = disk.store.remove(name);
            result.is_err()
        });
        result
    }
}
