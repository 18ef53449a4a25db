//! Moves one response's bytes into a partial object, independently of any client.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use tokio::time::{Instant, timeout};
use tracing::Instrument;

use super::object::{BLOCK_SIZE, Partial, Phase, TICK};
use crate::cache::clock::now;
use crate::cache::disk::io::{BackgroundDrop, OpenBody, blocking};
use crate::cache::disk::reservation::Reservation;
use crate::cache::entry::{Entry, Source, StoreOptions};
use crate::cache::fill::download::{UNATTENDED_BYTES, UNATTENDED_PERIOD};
use crate::cache::fill::draft::{OrphanGuard, WriteError, on_disk};
use crate::cache::shared::Cache;
use crate::engine::{Admission, Key, Object};
use crate::semantics::Digest;
use crate::store::{Name, PartialFile, Wait};

/// How many blocks are gathered for one write.
const BATCH: usize = 4;
/// How much is hashed in one turn on a thread that may wait for the disk.
const HASHED_AT_ONCE: u64 = 16 << 20;

/// The right and the duty to fetch a range. Dropping it lets a reader have it fetched again.
pub struct Fill {
    cache: Arc<Cache>,
    partial: Arc<Partial>,
    id: u64,
    range: Range<u64>,
    reservation: Reservation,
}

type Handles = (Arc<BackgroundDrop<PartialFile>>, OpenBody);

impl Cache {
    /// A fill for the first gap in `wanted`, if `entry` is a partial object and nobody is about to bring that.
    pub fn claim(self: &Arc<Self>, entry: &Entry, wanted: &Range<u64>) -> Option<Fill> {
        let Source::Partial(partial) = &entry.body else { return None };
        let (id, range) = partial.claim(wanted)?;
        let fill = Fill::reserve(self, partial, id, range);
        if fill.is_none() {
            self.detach(&mut self.state.lock(), partial);
        }
        fill
    }

    /// The file of `partial`, which the first caller creates.
    pub(in crate::cache) async fn open_partial(&self, partial: &Arc<Partial>) -> io::Result<Handles> {
        if let Some(handles) = partial.state.lock().file.clone() {
            return Ok(handles);
        }
        let (store, partial) = (self.disk_of(partial.name.location).store.clone(), partial.clone());
        blocking(partial.name.location.folder(), move || {
            let _turn = partial.opening.lock();
            let progress = partial.state.lock();
            let (handles, exists) = (progress.file.clone(), progress.has_file);
            drop(progress);
            let file = match handles {
                Some(handles) => return Ok(handles),
                None if exists => store.open_partial(partial.name),
                None => store.create_partial(partial.name, &partial.meta.metadata),
            };
            // Its removal may have been done before there was a file.
            if partial.state.lock().phase == Phase::Detached {
                let _ = store.remove(&partial.name);
            }
            let file = file?;
            let body = Arc::new(BackgroundDrop::new(file.blocks.clone()));
            let handles = (Arc::new(BackgroundDrop::new(file)), body);
            let mut progress = partial.state.lock();
            (progress.file, progress.has_file) = (Some(handles.clone()), true);
            Ok(handles)
        })
        .await
    }
}

impl Fill {
    /// Takes over the registration `id`. `None` if the budgets have no room for `range`.
    pub(super) fn reserve(
        cache: &Arc<Cache>,
        partial: &Arc<Partial>,
        id: u64,
        range: Range<u64>,
    ) -> Option<Self> {
        let is_first = partial.state.lock().charge == 0;
        let charge = cache.parts_charge(partial, range.end - range.start, is_first);
        let reservation = Reservation::new(cache.clone(), partial.name.location.folder());
        let mut fill = Self { cache: cache.clone(), partial: partial.clone(), id, range, reservation };
        fill.reservation.extend(0, charge).then_some(fill)
    }

    pub fn range(&self) -> Range<u64> {
        self.range.clone()
    }

    pub fn entry(&self) -> Arc<Entry> {
        Entry::of_partial(self.partial.clone())
    }

    /// Notes that the origin has answered the request for this range with the whole body.
    pub fn note_lack_of_ranges(&self) {
        self.partial.state.lock().lacks_ranges = true;
    }

    /// Starts to take in `body`, which is `range` of the same version of the object.
    pub fn start<E: Send + 'static>(
        self,
        range: Range<u64>,
        body: impl Stream<Item = Result<Bytes, E>> + Send + 'static,
        options: StoreOptions,
    ) {
        if self.partial.begin_fill(self.id, range.clone()) {
            tracing::debug!("storing bytes {range:?} of {}", self.partial.length());
            tokio::spawn(self.run(body, options).in_current_span());
        }
    }

    async fn run<E: Send>(mut self, body: impl Stream<Item = Result<Bytes, E>>, options: StoreOptions) {
        let (mut body, mut whole) = (Some(Box::pin(body)), Vec::new());
        let (mut attended, mut brought) = (Instant::now(), 0);
        while let Some(stream) = &mut body {
            let next = timeout(TICK, stream.next()).await;
            let mut goes_on = match &next {
                Ok(Some(Ok(chunk))) => {
                    brought += chunk.len() as u64;
                    self.partial.push(self.id, chunk.clone(), &mut whole)
                }
                Ok(_) => false,
                Err(_) => self.partial.needs(self.id),
            };
            if self.partial.has_readers() || brought >= UNATTENDED_BYTES {
                (attended, brought) = (Instant::now(), 0);
            }
            goes_on &= attended.elapsed() < UNATTENDED_PERIOD;
            goes_on &= self.partial.has_readers() || self.partial.state.lock().phase == Phase::Open;
            if !goes_on {
                body = None;
            }
            if whole.len() >= BATCH || !whole.is_empty() && (!goes_on || next.is_err()) {
                let written = match self.write(std::mem::take(&mut whole)).await {
                    Ok(true) => self.finish(&options).await,
                    result => result.map(drop),
                };
                if let Err(error) = written {
                    return self.give_up(error);
                }
            }
        }
    }

    /// True if the file has all its blocks now.
    async fn write(&mut self, blocks: Vec<(u64, Bytes)>) -> Result<bool, WriteError> {
        let (cache, partial) = (self.cache.clone(), self.partial.clone());
        let bytes = blocks.iter().map(|(_, block)| block.len() as u64).sum();
        let is_first = partial.state.lock().charge == 0 && self.reservation.drafted() == 0;
        let drafted = self.reservation.drafted() + cache.parts_charge(&partial, bytes, is_first);
        if !self.reservation.make_room(drafted).await {
            return Err(WriteError::NoRoom);
        }
        let (file, _) = cache.open_partial(&partial).await.map_err(WriteError::Failed)?;
        let (numbers, blocks): (Vec<u64>, Vec<Bytes>) = blocks.into_iter().unzip();
        let (writing, to_write) = (partial.clone(), numbers.clone());
        let write = move || {
            let (file, mut rest) = (file.get().ok_or(io::ErrorKind::NotFound)?, &blocks[..]);
            for numbers in to_write.chunk_by(|one, next| one + 1 == *next) {
                let run = rest.split_off(..numbers.len()).unwrap_or_default();
                file.write(numbers[0], run)?;
                hash_in_order(&writing, numbers[0] * BLOCK_SIZE, run);
            }
            Ok(())
        };
        on_disk(self.reservation.folder, || partial.has_readers(), write).await?;
        let mut state = cache.state.lock();
        // A detached object's file lasts as long as its fills, and so stays on their account.
        if partial.state.lock().phase == Phase::Open {
            let charge = self.reservation.hand_over(&mut state);
            state.engine.charge_write(charge, now());
            cache.count_parts(&mut state, &partial, charge);
        }
        drop(state);
        Ok(partial.written(numbers.into_iter()))
    }

    /// Verifies the file, and makes it an ordinary object.
    async fn finish(&mut self, options: &StoreOptions) -> Result<(), WriteError> {
        let (cache, partial) = (self.cache.clone(), self.partial.clone());
        let (file, body) = cache.open_partial(&partial).await.map_err(WriteError::Failed)?;
        if let Some(digest) = options.digest
            && !self.verify(digest, body).await.map_err(WriteError::Failed)?
        {
            partial.meta.report_wrong_digest();
            let mut progress = partial.state.lock();
            // One response is what the origin sent. Several may be of different versions.
            progress.is_wrong = progress.responses > 1;
            return Err(WriteError::NoRoom);
        }
        let name = Name { location: partial.name.location.partial(false), ..partial.name };
        if partial.state.lock().phase == Phase::Open {
            let (store, orphan) =
                (cache.disk_of(name.location).store.clone(), OrphanGuard::new(&cache, name));
            let rename =
                move || store.finish_partial(file.get().ok_or(io::ErrorKind::NotFound)?).map(|()| orphan);
            match blocking(name.location.folder(), rename).await {
                Ok(orphan) if self.store(name, options) => orphan.disarm(),
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    return Err(WriteError::Failed(error));
                }
                _ => return Err(WriteError::NoRoom),
            }
        }
        partial.release();
        Ok(())
    }

    /// Reads back what did not arrive in order.
    async fn verify(&self, digest: Digest, body: OpenBody) -> io::Result<bool> {
        let (hashed, length) = (self.partial.state.lock().hashed.take(), self.partial.length());
        let (mut verifier, mut offset) = hashed.unwrap_or_else(|| (digest.verifier(), 0));
        while offset < length {
            let (body, end) = (body.clone(), length.min(offset + HASHED_AT_ONCE));
            let hash = move || {
                while offset < end {
                    let bytes = body.get().ok_or(io::ErrorKind::NotFound)?.read(
                        offset..end,
                        length,
                        Wait::ForDisk,
                    )?;
                    verifier.update(&bytes);
                    offset += bytes.len() as u64;
                }
                Ok((verifier, offset))
            };
            (verifier, offset) = blocking(self.reservation.folder, hash).await?;
        }
        Ok(verifier.matches())
    }

    /// False if it was purged or replaced meanwhile.
    fn store(&self, name: Name, options: &StoreOptions) -> bool {
        let (cache, partial, key, now) = (&self.cache, &self.partial, Key(name.key), now());
        let described = cache.settings.load().describe_body(&partial.meta, partial.length(), 0, options);
        let (object, references) = (
            Object { admission: Some(Admission::Always), ..described },
            partial.state.lock().references.max(1),
        );
        let stored = cache.change(|state, out| {
            if !cache.close_partial(state, partial, Phase::Stored) {
                return false;
            }
            state.remove_outdated_variants(key, &partial.meta, out);
            let placed = state.engine.insert_written(key, &object, references, now, name.location, out);
            if placed {
                cache.count_file(state, name.location);
            }
            placed
        });
        tracing::debug!(stored, "the parts are complete");
        cache.sampling.observe(key, references, now, || described);
        stored
    }

    fn give_up(self, error: WriteError) {
        match error {
            // Its file went with a purge.
            WriteError::Failed(_) if self.partial.state.lock().phase == Phase::Detached => {}
            WriteError::Failed(error) => self.cache.disk_of(self.partial.name.location).pause_writing(&error),
            WriteError::NoRoom => {}
        }
        self.cache.detach(&mut self.cache.state.lock(), &self.partial);
        self.partial.release();
    }
}

impl Drop for Fill {
    fn drop(&mut self) {
        self.partial.end_fill(self.id);
    }
}

/// Hashes `blocks`, which begin at `offset`, if all before them has been.
fn hash_in_order(partial: &Partial, offset: u64, blocks: &[Bytes]) {
    let hashed = partial.state.lock().hashed.take_if(|(_, end)| *end == offset);
    if let Some((mut verifier, _)) = hashed {
        blocks.iter().for_each(|block| verifier.update(block));
        partial.state.lock().hashed =
            Some((verifier, offset + blocks.iter().map(|it| it.len() as u64).sum::<u64>()));
    }
}
