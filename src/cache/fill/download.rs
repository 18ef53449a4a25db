//! Moves a storable body from the origin into the cache, independently of any client.
//!
//! A body starts in memory. If it outgrows that, it goes on into a file if the engine wants it on
//! disk, and else is only passed through to those who are reading it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use tokio::time::Instant;
use tracing::Instrument;

use super::buffer::FillBuffer;
use super::draft::{DraftWriter, WriteError};
use super::source::{BodySource, Readers};
use crate::cache::collapse::Leader;
use crate::cache::entry::{Entry, Source, StoreOptions};
use crate::cache::fetches::{FetchResult, SharedResponse};
use crate::cache::memory_budget::{MemoryPermit, TRANSFER_BUFFER};
use crate::cache::meta::CacheMeta;
use crate::cache::reader::Reader;
use crate::engine::Key;
use crate::semantics::{Digest, Fingerprint, Verifier};
use crate::telemetry::{Reason, Storage, Tier};

/// How far a body that is passing through may be ahead of its slowest reader.
const WINDOW: u64 = 512 * 1024;
/// Slow readers may keep fast ones waiting for this long, plus a quarter of the time.
const GRACE: Duration = Duration::from_millis(500);
/// A download that nobody reads is dropped if it brings less than this in one period.
pub const UNATTENDED_BYTES: u64 = 64 * 1024;
pub const UNATTENDED_PERIOD: Duration = Duration::from_secs(30);

pub struct Started {
    pub entry: Arc<Entry>,
    /// For the whole body.
    pub reader: Reader,
    pub storage: Storage,
}

#[derive(Debug, thiserror::Error)]
enum Stopped<E> {
    #[error("{0}")]
    Source(E),
    #[error("Nobody was reading it.")]
    Unattended,
}

struct Download<B> {
    leader: Leader,
    meta: Arc<CacheMeta>,
    options: StoreOptions,
    body: B,
    buffer: Arc<FillBuffer>,
    received: u64,
    verifier: Option<Box<Verifier>>,
    /// Room in memory, and room on disk, that the body has been promised.
    reserved_memory: Option<MemoryPermit>,
    file: Option<Box<DraftWriter>>,
    /// The time and the bytes received at the last check of an unattended download.
    checkpoint: Option<(Instant, u64)>,
}

impl Leader {
    /// Starts to store `body`, and lets other requests share it. Gives both back if it is too large.
    pub fn download<B: BodySource>(
        self,
        meta: Arc<CacheMeta>,
        body: B,
        options: StoreOptions,
        request: Option<Fingerprint>,
    ) -> Result<Started, Box<(Self, B)>> {
        let (cache, fetch) = (self.cache.clone(), self.fetch.clone());
        let forecast = body.remaining().map(|length| self.destination(&meta, length, &options));
        let buffer = FillBuffer::new(body.remaining(), cache.memory_budget.acquire(0));
        let arriving = Entry::new(meta.clone(), Source::Download(buffer.clone()));
        let reader = cache.read(&arriving, 0..u64::MAX).filter(|_| forecast != Some(Err(Reason::TooLarge)));
        let Some(reader) = reader else { return Err(Box::new((self, body))) };

        let mut download = Download {
            leader: self,
            meta,
            options,
            body,
            buffer,
            received: 0,
            verifier: options.digest.map(Digest::verifier),
            reserved_memory: None,
            file: None,
            checkpoint: None,
        };
        let storage = forecast.map_or(Storage::LengthUnknown, |forecast| download.secure(forecast));
        tracing::debug!(length = download.buffer.length(), forecast = ?storage, "filling the cache");
        // Announced first: dropping the leader would tell the followers to try again.
        fetch.announce(FetchResult::Response(SharedResponse { entry: arriving.clone(), request }));
        let mut running = Box::pin(download.run());
        // A small body has usually come with its head, and needs no task.
        let finished = (&mut running).now_or_never();
        if finished.is_none() {
            tokio::spawn(running.in_current_span());
        }
        let (entry, storage) = finished.flatten().unwrap_or((arriving, storage));
        Ok(Started { entry, reader, storage })
    }
}

impl<B: BodySource> Download<B> {
    /// Sets aside the room that a body of announced length needs. The client is told `stored` before the body
    /// has arrived, so it is told only if nothing but a failure or a purge can prevent that.
    fn secure(&mut self, forecast: Result<Tier, Reason>) -> Storage {
        let (cache, length) = (&self.leader.cache, self.buffer.length().unwrap_or(0));
        let tier = match forecast {
            Ok(tier) => tier,
            Err(reason) => return Storage::NotStored(reason),
        };
        let sure = if length > self.memory_limit() {
            self.file = DraftWriter::reserve(cache, &self.buffer, &self.meta);
            if self.file.is_none() {
                return Storage::NotStored(Reason::NoRoom);
            }
            !cache.settings.load().engine.disk_policy.may_decline()
        } else {
            self.reserved_memory = cache.reserve_memory(length);
            self.reserved_memory.is_some() && cache.settings.load().is_sure_of(tier, length)
        };
        if sure { Storage::Stored(tier) } else { Storage::Undecided }
    }

    fn memory_limit(&self) -> u64 {
        self.leader.cache.settings.load().whole_limit().min(self.options.max_object)
    }

    /// Returns the entry and its fate if the whole body was held in memory.
    async fn run(mut self) -> Option<(Arc<Entry>, Storage)> {
        let result = async {
            if self.file.is_none() && self.fill_memory().await? {
                return Ok((!self.body.may_be_cut()).then(|| self.store_from_memory()));
            }
            self.reserved_memory = None;
            Box::pin(self.go_on_beyond_memory()).await.map(|()| None)
        };
        let result: Result<_, Stopped<B::Error>> = result.await;
        self.buffer.finish(result.is_ok());
        result.inspect_err(|error| tracing::debug!("a download failed. {error}")).ok()?
    }

    /// True if the body ended within the limit and the room that there is.
    async fn fill_memory(&mut self) -> Result<bool, Stopped<B::Error>> {
        let limit = self.memory_limit();
        while let Some(chunk) = self.next().await? {
            let allowed = self.buffer.push(chunk) || self.body.remaining() == Some(0);
            if self.received > limit || !(allowed || self.finds_room(limit)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether the body may stay in memory although the memory budget is overdrawn.
    fn finds_room(&mut self, limit: u64) -> bool {
        let cache = &self.leader.cache;
        let length = self.buffer.length().unwrap_or(TRANSFER_BUFFER);
        if self.received > length || self.buffer.length() > Some(limit) {
            return false;
        }
        self.reserved_memory = self.reserved_memory.take().or_else(|| cache.reserve_memory(length));
        // Nothing is evicted for a body that may yet prove too large.
        self.reserved_memory.is_some() || self.buffer.length().is_some() && cache.make_room()
    }

    fn store_from_memory(&mut self) -> (Arc<Entry>, Storage) {
        let whole = self.buffer.chunks(0..self.received).concat();
        let bytes = self.leader.cache.memory_budget.acquire(self.received).attach_to(whole);
        self.buffer.replace_with(bytes.clone());
        let body = Source::Memory { bytes, capacity: self.received, own_pages: false };
        let entry = Entry::new(self.meta.clone(), body);
        if !self.verify() {
            return (entry, Storage::NotStored(Reason::Digest));
        }
        let storage = match self.leader.store(&entry, &self.options) {
            placed if placed.disk => Storage::Stored(Tier::Disk),
            placed if placed.memory => Storage::Stored(Tier::Memory),
            // Its key is in the URL cache now, so the forecast is that of the next request.
            _ => {
                Storage::NotStored(match self.leader.destination(&self.meta, self.received, &self.options) {
                    Ok(Tier::Disk) => Reason::FirstSight,
                    Ok(Tier::Memory) => Reason::NoRoom,
                    Err(reason) => reason,
                })
            }
        };
        (entry, storage)
    }

    async fn go_on_beyond_memory(&mut self) -> Result<(), Stopped<B::Error>> {
        let cache = self.leader.cache.clone();
        let length = self.buffer.length().unwrap_or_else(|| {
            self.received.max(cache.state.lock().lengths.get(self.variant_key()).copied().unwrap_or(0))
        });
        if self.file.is_none() {
            match self.leader.destination(&self.meta, length, &self.options) {
                Ok(Tier::Disk) => self.file = DraftWriter::reserve(&cache, &self.buffer, &self.meta),
                Err(Reason::TooLarge) => {}
                _ => self.leader.remember(&self.meta, length, &self.options),
            }
        }
        if let Some(file) = self.file.take() {
            let folder = file.folder();
            match self.fill_file(*file).await? {
                Ok(()) => return Ok(()),
                Err(WriteError::NoRoom) => self.note_length(length.max(self.received)),
                Err(WriteError::Failed(error)) => cache.disks[folder].pause_writing(&error),
            }
        }
        tracing::debug!(length, "not storing the body, only passing it on");
        self.leader.give_up();
        self.pass_through().await?;
        // Now it is exact, and may be less than before.
        self.note_length(self.buffer.received());
        Ok(())
    }

    /// Keeps the next request from finding out again that a body of unannounced length does not fit.
    fn note_length(&self, length: u64) {
        if self.buffer.length().is_none() {
            self.leader.cache.state.lock().lengths.set(self.variant_key(), length);
        }
    }

    fn variant_key(&self) -> Key {
        self.leader.key.variant(self.meta.response.variant.0[0])
    }

    /// The outer error is the origin's and the inner one the disk's.
    async fn fill_file(
        &mut self,
        mut file: DraftWriter,
    ) -> Result<Result<(), WriteError>, Stopped<B::Error>> {
        let limit =
            (self.leader.cache.settings.load().folders[file.folder()].1 / 2).min(self.options.max_object);
        loop {
            if self.received > limit || file.is_due() && !self.is_registered() {
                return Ok(Err(WriteError::NoRoom));
            }
            if file.is_due()
                && let Err(why) = file.flush().await
            {
                return Ok(Err(why));
            }
            let Some(chunk) = self.next().await? else { break };
            self.buffer.push(chunk);
        }
        if self.body.may_be_cut() || !self.verify() {
            return Ok(Ok(()));
        }
        Ok(file.finish(&mut self.leader, &self.meta, &self.options).await)
    }

    /// Whether the body, which has ended, has the hash that its URL states. If not, its readers still get it:
    /// it is what the origin sent them, and a rule may be mistaken.
    fn verify(&mut self) -> bool {
        let matches = self.verifier.take().is_none_or(|verifier| verifier.matches());
        if !matches {
            self.meta.report_wrong_digest();
            self.leader.deregister(&mut self.leader.cache.clone().state.lock(), None);
        }
        matches
    }

    fn is_registered(&self) -> bool {
        self.leader.is_registered(&self.leader.cache.state.lock())
    }

    async fn pass_through(&mut self) -> Result<(), Stopped<B::Error>> {
        let (started, mut starved) = (Instant::now(), Duration::ZERO);
        loop {
            let window = self.buffer.slide();
            if window.readers == 0 {
                return Err(Stopped::Unattended);
            }
            if window.held < WINDOW {
                tokio::select! {
                    biased;
                    chunk = self.body.next(Readers(&self.buffer)) => match chunk.map_err(Stopped::Source)? {
                        Some(chunk) => drop(self.buffer.push(chunk)),
                        None => return Ok(()),
                    },
                    () = self.buffer.consumed.notified() => {}
                }
            } else if self.body.remaining() == Some(0) {
                return Ok(());
            } else if window.starving && window.readers > 1 {
                let (since, left) = (Instant::now(), (GRACE + started.elapsed() / 4).saturating_sub(starved));
                if left.is_zero()
                    || tokio::time::timeout(left, self.buffer.consumed.notified()).await.is_err()
                {
                    self.buffer.cut_slowest();
                }
                starved += since.elapsed();
            } else {
                // A reader that never reads is dropped by its connection's timeout.
                self.buffer.consumed.notified().await;
            }
        }
    }

    async fn next(&mut self) -> Result<Option<Bytes>, Stopped<B::Error>> {
        let chunk = self.body.next(Readers(&self.buffer)).await.map_err(Stopped::Source)?;
        self.received += chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
        if let (Some(verifier), Some(chunk)) = (&mut self.verifier, &chunk) {
            verifier.update(chunk);
        }
        if self.buffer.has_readers() {
            self.checkpoint = None;
        } else if let (since, before) =
            *self.checkpoint.get_or_insert_with(|| (Instant::now(), self.received))
            && since.elapsed() >= UNATTENDED_PERIOD
        {
            self.checkpoint = None;
            if chunk.is_some() && self.received - before < UNATTENDED_BYTES {
                return Err(Stopped::Unattended);
            }
        }
        Ok(chunk)
    }
}

impl<B> Drop for Download<B> {
    /// No reader may wait for a download that is gone.
    fn drop(&mut self) {
        self.buffer.finish(false);
    }
}
