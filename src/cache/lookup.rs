//! Finding the stored response for a request, and counting its use.

use std::io;
use std::sync::Arc;

use http::HeaderMap;
use smallvec::SmallVec;

use super::disk::io::{BackgroundDrop, is_damage, try_cached};
use super::entry::{Entry, Source, StoreOptions};
use super::fetches::SharedResponse;
use super::meta::CacheMeta;
use super::settings::Settings;
use super::shared::Cache;
use super::state::{Evicted, State};
use crate::engine::Key;
use crate::store::Name;
use crate::telemetry::Tier;

#[derive(Clone)]
pub struct Lookup {
    /// Fresh or not.
    pub hit: Option<Hit>,
    /// Whether anything is stored for the URL, for this request or another.
    pub any_variant: bool,
    /// The partial objects under the key that answer the request.
    pub partials: Vec<SharedResponse>,
    pub(super) version: u32,
}

#[derive(Clone)]
pub struct Hit {
    pub entry: Arc<Entry>,
    pub tier: Tier,
    /// The key of the variant's slot.
    pub(super) key: Key,
    file: Option<Name>,
    version: u32,
}

/// One stored variant of a URL.
pub(super) struct Candidate {
    pub key: Key,
    /// From the RAM tier, or else on its way to the disk.
    pub loaded: Option<Arc<Entry>>,
    pub in_memory: bool,
    pub file: Option<Name>,
}

impl State {
    pub(super) fn candidates(&self, key: Key) -> SmallVec<[Candidate; 2]> {
        let variants = self.engine.variants(key).map(|(key, memory, disk)| Candidate {
            key,
            loaded: memory.or_else(|| self.unwritten.get(&disk?.generation)).cloned(),
            in_memory: memory.is_some(),
            file: disk.map(|&location| Name { key: key.0, location }),
        });
        variants.collect()
    }

    /// Whether the slot of `hit` still holds the body that was found there.
    pub(super) fn still_holds(&self, hit: &Hit) -> bool {
        match (self.engine.get(hit.key), hit.file) {
            (Some((Some(entry), _)), _) if Arc::ptr_eq(entry, &hit.entry) => true,
            (Some((_, Some(location))), Some(file)) => location.generation == file.location.generation,
            _ => false,
        }
    }
}

impl Cache {
    /// The most recent response that answers `request`. `key` is the digest of `url`.
    pub async fn lookup(self: &Arc<Self>, key: Key, url: &str, request: &HeaderMap) -> Lookup {
        self.ensure_indexed(key).await;
        self.allow_for_fragmentation();
        let (mut candidates, partials, version) = {
            let mut state = self.state.lock();
            (state.candidates(key), state.partials.of(key).to_vec(), state.bucket(key).version)
        };
        let any_variant = !candidates.is_empty();
        let answers = |meta: &CacheMeta| meta.is_for(url) && meta.response.answers(request);
        candidates.retain(|candidate| candidate.loaded.as_ref().is_none_or(|entry| answers(&entry.meta)));
        let partials = partials.into_iter().filter(|partial| answers(&partial.meta));
        let partials =
            Vec::from_iter(partials.map(|partial| SharedResponse {
                request: partial.request,
                entry: Entry::of_partial(partial),
            }));
        // Loaded ones last, and the newest last of all.
        candidates.sort_unstable_by_key(|candidate| {
            let received = candidate.loaded.as_ref().map(|entry| entry.meta.response.timing.received);
            (received, candidate.file.map(|file| file.location.generation))
        });
        while let Some(Candidate { key, loaded, in_memory, file }) = candidates.pop() {
            let entry = match (loaded, file) {
                (None, Some(file)) => {
                    Box::pin(self.load(file, version, !candidates.is_empty(), answers)).await
                }
                (loaded, _) => loaded,
            };
            if let Some(entry) = entry {
                let tier = if in_memory { Tier::Memory } else { Tier::Disk };
                return Lookup {
                    hit: Some(Hit { entry, tier, key, file, version }),
                    any_variant,
                    partials,
                    version,
                };
            }
        }
        Lookup { hit: None, any_variant, partials, version }
    }

    /// Reads a file whose head is `wanted`. With `doubt` about that, the head is read first.
    async fn load(
        &self,
        name: Name,
        version: u32,
        doubt: bool,
        wanted: impl Fn(&CacheMeta) -> bool,
    ) -> Option<Arc<Entry>> {
        let length = name.location.length();
        let permit =
            (length <= self.settings.load().whole_limit()).then(|| self.memory_budget.acquire(length));
        // Streaming a small body would take as much memory.
        let permit = permit.filter(|_| length <= Settings::SMALL || self.make_room());
        let read = async {
            let streamed = match doubt || permit.is_none() {
                true => Some(self.read_meta(name).await?),
                false => None,
            };
            let Some(permit) = permit.filter(|_| streamed.as_ref().is_none_or(|entry| wanted(&entry.meta)))
            else {
                return Ok(streamed);
            };
            let store = self.disk_of(name.location).store.clone();
            // What may stay in the RAM tier is allocated here. Memory from a thread that comes and goes with the
            // disk's work would keep that thread's half-empty pages alive.
            let mut body = vec![0; length as usize];
            let read = move |wait| Ok((store.read_whole(&name, &mut body, wait)?, std::mem::take(&mut body)));
            let (metadata, body) = try_cached(name.location.folder(), read).await?;
            // For the same reason.
            let metadata = bytes::Bytes::copy_from_slice(&metadata);
            let body = Source::Memory { capacity: length, bytes: permit.attach_to(body), own_pages: false };
            Ok(Some(Entry::new(CacheMeta::decode(metadata).ok_or(io::ErrorKind::InvalidData)?, body)))
        };
        let entry = read.await.inspect_err(|error| self.lose(name, Some(version), error)).ok()??;
        wanted(&entry.meta).then_some(entry)
    }

    pub(super) async fn read_meta(&self, name: Name) -> io::Result<Arc<Entry>> {
        let store = self.disk_of(name.location).store.clone();
        let (metadata, blocks) =
            try_cached(name.location.folder(), move |wait| store.read_metadata(&name, wait)).await?;
        let meta = CacheMeta::decode(metadata).ok_or(io::ErrorKind::InvalidData)?;
        Ok(Entry::new(meta, Source::Disk { blocks: Arc::new(BackgroundDrop::new(Arc::new(blocks))), name }))
    }

    /// Forgets a file that could not be read, unless it was being changed since `version`.
    pub(super) fn lose(&self, name: Name, version: Option<u32>, error: &io::Error) {
        let disk = self.disk_of(name.location);
        if !is_damage(error) {
            return disk.report("read an object", error);
        }
        let key = Key(name.key);
        let lost = self.change(|state, _| {
            let unchanged = version.is_none_or(|version| version == state.bucket(key).version);
            let file = state.same_file(key, name.location.generation).filter(|_| unchanged)?;
            self.drop_file(state, key);
            Some(file)
        });
        if let Some(file) = lost {
            disk.report("read an object", error);
            disk.remove(file);
        }
    }

    /// Counts a use of `hit`, which may take it to the tier that lacks it.
    pub fn count_hit(&self, hit: &Hit, options: &StoreOptions, now: u64) {
        self.change(|state, out| {
            if state.still_holds(hit) {
                // After an update, what was read may no longer be what the other tier holds.
                let current = state.bucket(hit.key).version == hit.version;
                self.refer(state, hit.key, &hit.entry, current, options, now, out);
            }
        });
        self.sampling.observe(hit.key, 1, now, || self.settings.load().describe(&hit.entry, options));
        self.consider_pages(hit, options, now);
    }

    #[expect(clippy::too_many_arguments, reason = "the engine's call, and whether to make its offers")]
    pub(super) fn refer(
        &self,
        state: &mut State,
        key: Key,
        entry: &Arc<Entry>,
        offer: bool,
        options: &StoreOptions,
        now: u64,
        out: &mut Evicted,
    ) {
        let Some((memory, disk)) = state.engine.get(key) else { return };
        let settings = self.settings.load();
        let object = settings.describe(entry, options);
        let for_memory = entry.bytes().is_some() && object.size <= settings.memory_limit();
        let memory = (offer && memory.is_none() && for_memory).then(|| entry.clone());
        let disk = (offer && disk.is_none()).then(|| self.offer_file(state, entry)).flatten();
        if state.engine.hit(key, &object, now, memory, disk, out).disk {
            self.create(state, key, entry, out);
        }
    }
}
